"""This module reads a score as MIDI or MusicXML, whichever its content shows it to be."""

from ...errors import InputError
from ...model.breakpoints import MAX_SECONDS
from ...model.note import Score
from ..paths import FilePath, check_readable, naming_file_in_errors
from . import midi, musicxml
from .part import Part

MAX_BYTES = 8 << 20
MAX_PARTS = 64


def read_score(path: FilePath) -> Score:
    """Read a score from a file, for separation. See `parse_score`."""
    with open(check_readable(path), "rb") as file, naming_file_in_errors(path):
        return parse_score(file.read(MAX_BYTES + 1))


def read_parts(path: FilePath) -> list[Part]:
    """Read the parts of a score from a file, with their velocities and pitch bends."""
    with open(check_readable(path), "rb") as file, naming_file_in_errors(path):
        return _parse_parts(file.read(MAX_BYTES + 1))


def _parse_parts(data: bytes) -> list[Part]:
    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 20} MB, which is too large for a score")
    parts = musicxml.read_parts(data) if musicxml.is_musicxml(data) else midi.read_parts(data)
    if not parts:
        raise InputError("has no pitched notes; drums (channel 10) are left out")
    if not all(part.notes[:, 1].max() <= MAX_SECONDS for part in parts):
        raise InputError("lasts over 24 hours, so it is probably damaged")
    return parts


def parse_score(data: bytes) -> Score:
    """Return each part's notes under a unique name.

    A part is an array with a row for each note: its start and end in seconds, and its sounding pitch as a MIDI number.
    """
    parts = _parse_parts(data)
    if len(parts) > MAX_PARTS:
        raise InputError(f"has {len(parts)} parts; merge some, since at most {MAX_PARTS} are supported")
    score: Score = {}
    for number, part in enumerate(parts, 1):
        name = " ".join("".join(c if c.isprintable() else " " for c in part.name).split()) or f"part {number}"
        score[_unused_name(name, score)] = part.steady_notes()
    return score


def _unused_name(name: str, score: Score) -> str:
    """Return `name`, with a number after it if a part of the score already has it in any case."""
    taken = {"rest", *(known.casefold() for known in score)}  # Separation calls what is left over "rest".
    candidate, number = name, 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name} {number}"
    return candidate
