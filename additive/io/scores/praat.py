"""Praat's PitchTier and Pitch objects, as text, short text or a spreadsheet. All are one run of numbers."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError

_UNDEFINED = "--undefined--"
_VALUE = re.compile(rf"[-+]?\d{{1,20}}(\.\d*)?(e[-+]?\d{{1,2}})?|{_UNDEFINED}", re.ASCII)
_CUT_OFF = "is cut off or damaged: it holds fewer numbers than it says"


def refuse_binary(path: Path) -> None:
    with open(path, "rb") as file:
        if file.read(12) == b"ooBinaryFile":
            raise InputError("is one of Praat's binary files; choose 'Save as text file' there")


def is_praat(lines: list[str]) -> bool:
    return "ooTextFile" in lines[0]


def points_of(lines: list[str]) -> np.ndarray:
    """Rows of seconds and Hz, with 0 Hz where there is no voice."""
    kind = re.search(r'"(\w+)[ \d]*"', " ".join(lines[1:4]))
    if not kind or kind[1] not in ("PitchTier", "Pitch"):
        raise InputError(f"is a Praat {kind[1] if kind else 'file of no known kind'}; save a Pitch or a PitchTier")
    words = (word for line in lines[1:] for word in re.sub(r'"[^"]*"|!.*', " ", line).replace("=", " ").split())
    values = np.array([0.0 if word == _UNDEFINED else float(word) for word in words if _VALUE.fullmatch(word)])
    return _of_tier(values) if kind[1] == "PitchTier" else _of_frames(values)


def _of_tier(values: np.ndarray) -> np.ndarray:
    """After the start, the end and the count come the points."""
    if len(values) < 3 or len(values) != 3 + 2 * int(values[2]):
        raise InputError(_CUT_OFF)
    return values[3:].reshape(-1, 2)


def _of_frames(values: np.ndarray) -> np.ndarray:
    """Each frame has an intensity and a count of candidates; the first one's frequency is the pitch."""
    if len(values) < 7 or not 0 <= values[2] <= len(values):
        raise InputError(_CUT_OFF)
    (count, step, first, ceiling), position, pitches = values[2:6], 7, []
    for _ in range(int(count)):
        if position + 2 > len(values) or not 1 <= values[position + 1] <= (len(values) - position - 2) / 2:
            raise InputError(_CUT_OFF)
        pitches.append(values[position + 2] * (values[position + 2] < ceiling))
        position += 2 + 2 * int(values[position + 1])
    return np.column_stack([first + step * np.arange(len(pitches)), pitches])
