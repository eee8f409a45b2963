"""Opening a score, in the format that its content shows."""

from ...errors import InputError
from ...model.breakpoints import MAX_SECONDS
from ...model.note import Score
from ..paths import FilePath, blaming, readable
from . import midi, musicxml

MAX_BYTES = 8 << 20
MAX_PARTS = 64


def read_score(path: FilePath) -> Score:
    with open(readable(path), "rb") as file, blaming(path):
        return parse_score(file.read(MAX_BYTES + 1))


def parse_score(data: bytes) -> Score:
    """Each part's notes at sounding pitch, under a name of its own."""
    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 20} MB, which is too large for a score")
    parts = musicxml.parts_of(data) if musicxml.is_musicxml(data) else midi.parts_of(data)
    if not parts:
        raise InputError("has no pitched notes; drums (channel 10) cannot be separated")
    if len(parts) > MAX_PARTS:
        raise InputError(f"has {len(parts)} parts; merge some, since at most {MAX_PARTS} are supported")
    if not all(notes[:, 1].max() <= MAX_SECONDS for _, notes in parts):
        raise InputError("lasts over 24 hours, so it is probably damaged")
    score: Score = {}
    for number, (name, notes) in enumerate(parts, 1):
        name = " ".join("".join(c if c.isprintable() else " " for c in name).split()) or f"part {number}"
        taken = {"rest", *(known.casefold() for known in score)}
        names = name, *(f"{name} {i + 2}" for i in range(len(taken)))
        score[next(free for free in names if free.casefold() not in taken)] = notes
    return score
