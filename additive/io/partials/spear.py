"""This module reads and writes the text files of the SPEAR editor. They have no phases and one channel.

After a header, a file lists its breakpoints either frame by frame or partial by partial.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ...model import Model
from ...model.model import checked_model
from ..text import is_comment, parse_numbers, read_lines
from .foreign import DEFAULT_RATE, gather_partials

KEEPS = ()
_BY_FRAME, _BY_PARTIAL = "par-text-frame-format", "par-text-partials-format"

_MAX_HEADER_LINES = 50

Lines = Iterator[tuple[int, list[str]]]  # Each item is a line's number and its words.


def read(path: Path) -> Model:
    """Read a file in either layout."""
    lines = _content_lines(path)
    header = _read_header(lines)
    by_frame = "frame-data" in header
    layout = _BY_FRAME if by_frame else _BY_PARTIAL
    if layout not in header or not (by_frame or "partials-data" in header):
        raise InputError(
            f"line 1: is not SPEAR text, which starts with {_BY_FRAME} or {_BY_PARTIAL}; name a table .csv"
        )
    blocks = list(_read_frames(lines) if by_frame else _read_partials(lines))
    count_name = "frame-count" if by_frame else "partials-count"
    declared = "".join(header.get(count_name, []))
    if declared.isdecimal() and len(blocks) < float(declared):
        raise InputError(f"is cut off: its {count_name} is {declared[:20]}, but it holds {len(blocks)}")
    indices, times, frequencies, amplitudes = np.concatenate([np.empty((0, 4)), *blocks]).T
    frames = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks]) if by_frame else None
    points, _ = gather_partials(indices, times, frequencies, amplitudes[:, None], frames=frames)
    return checked_model(points, DEFAULT_RATE, None)


def _content_lines(path: Path) -> Lines:
    """Yield each line that is neither blank nor a comment. Semicolons and quotes count as spaces."""
    for line, text in enumerate(read_lines(path, has_names=False), 1):
        words = re.sub('[;"]', " ", text).split()
        if words and not is_comment(words):
            yield line, words


def _read_header(lines: Lines) -> dict[str, list[str]]:
    """Read up to the line "frame-data" or "partials-data". Return each line's other words by its first word."""
    header = {}
    for line, words in lines:
        keyword = words[0].lower()
        header[keyword] = words[1:]
        if keyword.endswith("-data") or line > _MAX_HEADER_LINES:
            break
    return header


def _triples(values: np.ndarray, count: float, line: int) -> np.ndarray:
    """Return the values as `count` rows of three, or raise InputError."""
    if len(values) != 3 * count:
        raise InputError(f"line {line}: {count:g} points need {3 * count:g} numbers, but there are {len(values)}")
    return values.reshape(-1, 3)


def _read_frames(lines: Lines) -> Iterator[np.ndarray]:
    """Yield each frame as rows of (index, time, frequency, amplitude).

    A frame is one line: its time, its number of points, and each point's index, frequency and amplitude.
    """
    for line, words in lines:
        values = parse_numbers(words, line)
        if len(values) < 2:
            raise InputError(f"line {line}: a frame must start with its time and its number of points")
        time, count = values[:2]
        yield np.insert(_triples(values[2:], count, line), 1, time, axis=1)


def _read_partials(lines: Lines) -> Iterator[np.ndarray]:
    """Yield each partial as rows of (index, time, frequency, amplitude).

    A partial is two lines: its index, number of points, start and end; then each point's time, frequency and amplitude.
    """
    for index, (line, words) in enumerate(lines):
        head = parse_numbers(words, line)
        if len(head) != 4:
            raise InputError(f"line {line}: a partial must start with its index, number of points, start and end")
        count = head[1]
        line, words = next(lines, (line + 1, [])) if count else (line, [])
        yield np.insert(_triples(parse_numbers(words, line), count, line), 0, index, axis=1)


def write(model: Model, file: BinaryIO) -> None:
    """Write a model partial by partial, with the RMS amplitude of its channels."""
    points = model.breakpoints
    head = f"{_BY_PARTIAL}\npoint-type time frequency amplitude\npartials-count {len(model.partials)}\npartials-data\n"
    file.write(head.encode())
    table = np.column_stack([points.times, points.frequencies, points.rms_amplitudes()])
    for index, rows in enumerate(np.split(table, points.offsets[1:-1]) if len(table) else ()):
        values = " ".join(["%.9f %.6f %.12f"] * len(rows)) % tuple(rows.ravel().tolist())
        file.write(f"{index} {len(rows)} {rows[0, 0]:.9f} {rows[-1, 0]:.9f}\n{values}\n".encode())
