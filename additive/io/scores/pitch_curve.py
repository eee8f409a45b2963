"""Pitch curves from trackers and annotation tools: rows of seconds and Hz, or Praat's own files."""

import numpy as np

from ...errors import InputError, warn
from ...model.keys import hz_of
from ..paths import FilePath, blaming, readable
from ..tables import Table, table_of
from ..text import is_number, is_spreadsheet_error, read_lines
from . import praat

MAX_BYTES = 128 << 20
_RESTS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--undefined--", "?"}
_LEAST_CONFIDENCE = 0.5
_HIGHEST_KEY = 108  # a piano's; a lead that stayed under so many Hz would be a rare bass


def read_pitch_curve(path: FilePath) -> tuple[np.ndarray, np.ndarray]:
    """Return rising times and their frequencies, 0 in rests."""
    path = readable(path)
    with blaming(path):
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"is over {MAX_BYTES >> 20} MB, the limit for a pitch curve")
        praat.refuse_binary(path)
        lines = read_lines(path, has_names=False)
        points, as_keys = (praat.points_of(lines), False) if praat.is_praat(lines) else _points_of(table_of(lines))
        if len(points) < 2:
            raise InputError("needs at least two rows of a time in seconds and a frequency in Hz")
    times, values = points[np.argsort(points[:, 0], kind="stable")].T
    if as_keys:
        warn(f"{path}: the pitches were taken for MIDI note numbers; if they are Hz, head their column 'Hz'")
    return times, np.where(values > 0, hz_of(values.clip(0, 200)), 0) if as_keys else values


def _points_of(table: Table) -> tuple[np.ndarray, bool]:
    """Rows of time and pitch, and whether the pitches are MIDI numbers."""
    if len(table.rows) < 2:
        return np.empty((0, 2)), False
    when, pitch = table.column("time", "sec", "t$", r"t\W"), table.column("freq", "f0", "k?hz")
    pitch = table.column("pitch", "midi") if pitch is None else pitch
    line, cells = table.rows[0]
    if when is None:
        when = next(
            (
                i
                for i, cell in enumerate(cells)
                if is_number(cell) or is_spreadsheet_error(cell) or cell.startswith("##")
            ),
            0,
        )
    pitch, trust = when + 1 if pitch is None or pitch == when else pitch, table.column("conf", "periodicity")
    points = []
    for row in table.rows:
        filled = {column for column, cell in enumerate(row[1]) if cell.casefold() not in _RESTS}
        value = table.number(row, pitch, "frequency") if pitch in filled else 0.0
        if trust in filled and table.number(row, trust, "confidence") < _LEAST_CONFIDENCE:
            value = 0.0
        points.append((table.number(row, when, "time"), value))
    found = np.array(points) * [table.unit(when), table.unit(pitch)]
    names = {cells[0] for _, cells in table.rows if cells[0] and not is_number(cells[0])}
    if len(names) > 1 and (np.diff(found[:, 0]) < 0).any():
        raise InputError(
            f"holds the curves of several files ({', '.join(sorted(names)[:3])[:100]}); keep the rows of one"
        )
    if 2 * len(np.unique(found[:, 0])) <= len(found):
        raise InputError(
            f"line {line} on: most times repeat. If commas mark both decimals and columns, "
            "save it with semicolons or tabs between the columns"
        )
    small = 0 < found[:, 1].max() <= _HIGHEST_KEY and not table.is_named(pitch, "k?hz", "hertz", "freq")
    return found, small or table.is_named(pitch, "midi")
