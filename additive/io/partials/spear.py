"""SPEAR's two text layouts, by frame and by partial. Neither has phases or channels."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ...model import Model
from ...model.model import checked_model
from ..text import is_comment, numbers, read_lines
from .foreign import DEFAULT_RATE, gather

KEEPS = ()
_BY_FRAME, _BY_PARTIAL = "par-text-frame-format", "par-text-partials-format"

Lines = Iterator[tuple[int, list[str]]]


def read(path: Path) -> Model:
    split = ((n, re.sub('[;"]', " ", line).split()) for n, line in enumerate(read_lines(path, has_names=False), 1))
    lines = ((n, words) for n, words in split if words and not is_comment(words))
    header: dict[str, list[str]] = {}
    for line, words in lines:
        header[words[0].lower()] = words[1:]
        if words[0].lower().endswith("-data") or line > 50:
            break
    layout = _BY_FRAME if "frame-data" in header else _BY_PARTIAL
    if layout not in header or not header.keys() & {"frame-data", "partials-data"}:
        raise InputError(
            f"line 1: is not SPEAR text, which starts with {_BY_FRAME} or {_BY_PARTIAL}; name a table .csv"
        )
    blocks = list(_frames(lines) if layout == _BY_FRAME else _partials(lines))
    name = "frame-count" if layout == _BY_FRAME else "partials-count"
    declared = "".join(header.get(name, []))
    if declared.isdecimal() and len(blocks) < float(declared):
        raise InputError(f"is cut off: its {name} is {declared[:20]}, but it holds {len(blocks)}")
    indices, times, hz, amplitudes = np.concatenate([np.empty((0, 4)), *blocks]).T
    frames = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks]) if layout == _BY_FRAME else None
    return checked_model(gather(indices, times, hz, amplitudes[:, None], frames=frames)[0], DEFAULT_RATE, None)


def _triples(values: np.ndarray, count: float, line: int) -> np.ndarray:
    if len(values) != 3 * count:
        raise InputError(f"line {line}: {count:g} points need {3 * count:g} numbers, but there are {len(values)}")
    return values.reshape(-1, 3)


def _frames(lines: Lines) -> Iterator[np.ndarray]:
    """Rows of (index, time, frequency, amplitude)."""
    for line, words in lines:
        values = numbers(words, line)
        if len(values) < 2:
            raise InputError(f"line {line}: a frame must start with its time and its number of points")
        yield np.insert(_triples(values[2:], values[1], line), 1, values[0], axis=1)


def _partials(lines: Lines) -> Iterator[np.ndarray]:
    for index, (line, words) in enumerate(lines):
        head = numbers(words, line)
        if len(head) != 4:
            raise InputError(f"line {line}: a partial must start with its index, number of points, start and end")
        line, words = next(lines, (line + 1, [])) if head[1] else (line, [])
        yield np.insert(_triples(numbers(words, line), head[1], line), 0, index, axis=1)


def write(model: Model, file: BinaryIO) -> None:
    points = model.breakpoints
    head = f"{_BY_PARTIAL}\npoint-type time frequency amplitude\npartials-count {len(model.partials)}\npartials-data\n"
    file.write(head.encode())
    table = np.column_stack([points.times, points.frequencies, points.levels()])
    for index, rows in enumerate(np.split(table, points.offsets[1:-1]) if len(table) else ()):
        values = " ".join(["%.9f %.6f %.12f"] * len(rows)) % tuple(rows.ravel().tolist())
        file.write(f"{index} {len(rows)} {rows[0, 0]:.9f} {rows[-1, 0]:.9f}\n{values}\n".encode())
