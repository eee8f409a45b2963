"""This module reads Praat's PitchTier and Pitch objects, saved as text, short text or a spreadsheet.

Without their labels and comments, all these forms are the same sequence of numbers.
"""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError

_UNDEFINED = "--undefined--"
_VALUE = re.compile(rf"[-+]?\d{{1,20}}(\.\d*)?(e[-+]?0?\d{{1,2}})?|{_UNDEFINED}", re.ASCII)
_CUT_OFF = "is cut off or damaged: it holds fewer numbers than it says"
_BINARY_SIGNATURE = b"ooBinaryFile"
_TIER_HEADER_VALUES = 3
_PITCH_HEADER_VALUES = 7


def refuse_binary(path: Path) -> None:
    """Raise InputError if the file is in Praat's binary format."""
    with open(path, "rb") as file:
        if file.read(len(_BINARY_SIGNATURE)) == _BINARY_SIGNATURE:
            raise InputError("is one of Praat's binary files; choose 'Save as text file' there")


def is_praat(lines: list[str]) -> bool:
    return "ooTextFile" in lines[0]


def read_points(lines: list[str]) -> np.ndarray:
    """Return rows of seconds and Hz, with 0 Hz where the sound is unvoiced."""
    kind = re.search(r'"(\w+)[ \d]*"', " ".join(lines[1:4]))
    if not kind or kind[1] not in ("PitchTier", "Pitch"):
        raise InputError(f"is a Praat {kind[1] if kind else 'file of no known kind'}; save a Pitch or a PitchTier")
    # Strings stand in quotes, a comment starts with "!", and a label ends with "=".
    words = (word for line in lines[1:] for word in re.sub(r'"[^"]*"|!.*', " ", line).replace("=", " ").split())
    values = np.array([0.0 if word == _UNDEFINED else float(word) for word in words if _VALUE.fullmatch(word)])
    return _tier_points(values) if kind[1] == "PitchTier" else _pitch_object_points(values)


def _tier_points(values: np.ndarray) -> np.ndarray:
    """Return the points of a PitchTier. Its values are the start, the end, the count, and pairs of time and Hz."""
    header, points = values[:_TIER_HEADER_VALUES], values[_TIER_HEADER_VALUES:]
    if len(header) < _TIER_HEADER_VALUES or len(points) != 2 * int(header[-1]):
        raise InputError(_CUT_OFF)
    return points.reshape(-1, 2)


def _pitch_object_points(values: np.ndarray) -> np.ndarray:
    """Return the points of a Pitch object, which is a header and then evenly spaced frames.

    A frame is an intensity, a count of candidates, and a frequency and a strength for each candidate. The first
    candidate is the pitch, unless it reaches the ceiling, which means that the frame is unvoiced.
    """
    if len(values) < _PITCH_HEADER_VALUES:
        raise InputError(_CUT_OFF)
    _start, _end, frame_count, hop, first_time, ceiling_hz, _max_candidates = values[:_PITCH_HEADER_VALUES]
    if not 0 <= frame_count <= len(values):
        raise InputError(_CUT_OFF)
    remaining, pitches = values[_PITCH_HEADER_VALUES:], []
    for _ in range(int(frame_count)):
        if len(remaining) < 2:
            raise InputError(_CUT_OFF)
        candidate_count, candidates = remaining[1], remaining[2:]
        if not 1 <= candidate_count <= len(candidates) / 2:
            raise InputError(_CUT_OFF)
        pitches.append(candidates[0] if candidates[0] < ceiling_hz else 0.0)
        remaining = candidates[2 * int(candidate_count) :]
    return np.column_stack([first_time + hop * np.arange(len(pitches)), pitches])
