"""This module reads a score as MIDI or MusicXML, whichever its content shows it to be."""

from ...errors import InputError
from ...model.breakpoints import MAX_SECONDS
from ...model.note import Score
from ..paths import FilePath, check_readable, naming_file_in_errors
from . import midi, musicxml

MAX_BYTES = 8 << 20
MAX_PARTS = 64


def read_score(path: FilePath) -> Score:
    """Read a score from a file. See `parse_score`."""
    with open(check_readable(path), "rb") as file, naming_file_in_errors(path):
        return parse_score(file.read(MAX_BYTES + 1))


def parse_score(data: bytes) -> Score:
    """Return each part's notes under a unique name.

    A part is an array with a row for each note: its start and end in seconds, and its sounding pitch as a MIDI number.
    """
    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 20} MB, which is too large for a score")
    parts = musicxml.read_parts(data) if musicxml.is_musicxml(data) else midi.read_parts(data)
    if not parts:
        raise InputError("has no pitched notes; drums (channel 10) cannot be separated")
    if len(parts) > MAX_PARTS:
        raise InputError(f"has {len(parts)} parts; merge some, since at most {MAX_PARTS} are supported")
    if not all(notes[:, 1].max() <= MAX_SECONDS for _, notes in parts):
        raise InputError("lasts over 24 hours, so it is probably damaged")
    score: Score = {}
    for number, (name, notes) in enumerate(parts, 1):
        name = " ".join("".join(c if c.isprintable() else " " for c in name).split()) or f"part {number}"
        score[_unused_name(name, score)] = notes
    return score


def _unused_name(name: str, score: Score) -> str:
    """Return `name`, with a number after it if a part of the score already has it in any case."""
    taken = {"rest", *(known.casefold() for known in score)}  # Separation calls what is left over "rest".
    candidate, number = name, 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name} {number}"
    return candidate
