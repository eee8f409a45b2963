"""This module reads pitch curves from trackers and annotation tools: tables of time and pitch, or Praat's files."""

import numpy as np

from ...errors import InputError, warn
from ...model.pitch_units import hz_of
from ..paths import FilePath, check_readable, naming_file_in_errors
from ..tables import Table, parse_table
from ..text import is_number, read_lines, stands_for_number
from . import praat

MAX_BYTES = 128 << 20
_MISSING_VALUES = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--undefined--", "?"}
_LONE_T = r"t\b"  # This regular expression finds the time in headings such as "t" and "t (s)".
_MIN_CONFIDENCE = 0.5  # A row with a lower confidence is a rest.
# Pitches with no stated unit are MIDI numbers if none is above this one, the piano's top key. Read as Hz, they would be
# a melody that never rises above 108 Hz, which is rare.
_MAX_LIKELY_MIDI_NUMBER = 108
_MAX_MIDI_NUMBER = 200  # Larger numbers, far above hearing, are clipped so that their conversion cannot overflow.


def read_pitch_curve(path: FilePath) -> tuple[np.ndarray, np.ndarray]:
    """Return sorted times in seconds, and the frequency in Hz at each, which is 0 in rests."""
    path = check_readable(path)
    with naming_file_in_errors(path):
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"is over {MAX_BYTES >> 20} MB, the limit for a pitch curve")
        praat.refuse_binary(path)
        lines = read_lines(path, has_names=False)
        if praat.is_praat(lines):
            points, is_midi = praat.read_points(lines), False
        else:
            points, is_midi = _table_points(parse_table(lines))
        if len(points) < 2:
            raise InputError("needs at least two rows of a time in seconds and a frequency in Hz")
    times, pitches = points[np.argsort(points[:, 0], kind="stable")].T
    if not is_midi:
        return times, np.maximum(pitches, 0)  # Some trackers mark an unvoiced frame with a negative frequency.
    warn(f"{path}: the pitches were taken for MIDI note numbers; if they are Hz, head their column 'Hz'")
    return times, np.where(pitches > 0, hz_of(pitches.clip(0, _MAX_MIDI_NUMBER)), 0)


def _table_points(table: Table) -> tuple[np.ndarray, bool]:
    """Return rows of seconds and pitch, and whether the pitches are MIDI numbers and not Hz."""
    if len(table.rows) < 2:
        return np.empty((0, 2)), False
    time_column = _find_time_column(table)
    pitch_column = _find_pitch_column(table, time_column)
    confidence_column = table.column("conf", "periodicity")
    rows = []
    for row in table.rows:
        _, cells = row
        filled = {column for column, cell in enumerate(cells) if cell.casefold() not in _MISSING_VALUES}
        pitch = table.number(row, pitch_column, "frequency") if pitch_column in filled else 0.0
        if confidence_column in filled and table.number(row, confidence_column, "confidence") < _MIN_CONFIDENCE:
            pitch = 0.0
        rows.append((table.number(row, time_column, "time"), pitch))
    points = np.array(rows) * [table.unit_factor(time_column), table.unit_factor(pitch_column)]
    times, pitches = points.T
    _check_times(table, times)
    looks_like_midi = 0 < pitches.max() <= _MAX_LIKELY_MIDI_NUMBER
    is_named_hz = table.is_named(pitch_column, "k?hz", "hertz", "freq")
    return points, table.is_named(pitch_column, "midi") or (looks_like_midi and not is_named_hz)


def _find_time_column(table: Table) -> int:
    """Return the column that is named as time, or else the first numeric one."""
    if (column := table.column("time", "sec", _LONE_T)) is not None:
        return column
    _, first_cells = table.rows[0]
    return next((i for i, cell in enumerate(first_cells) if stands_for_number(cell)), 0)


def _find_pitch_column(table: Table, time_column: int) -> int:
    """Return the column that is named as frequency or pitch, or else the one after the times."""
    column = table.column("freq", "f0", "k?hz")
    if column is None:
        column = table.column("pitch", "midi")
    return time_column + 1 if column is None or column == time_column else column


def _check_times(table: Table, times: np.ndarray) -> None:
    """Raise InputError if the times show that the table holds several curves, or was split at its decimal commas."""
    names = {cells[0] for _, cells in table.rows if cells[0] and not is_number(cells[0])}
    if len(names) > 1 and (np.diff(times) < 0).any():
        raise InputError(
            f"holds the curves of several files ({', '.join(sorted(names)[:3])[:100]}); keep the rows of one"
        )
    if 2 * len(np.unique(times)) <= len(times):
        first_line, _ = table.rows[0]
        raise InputError(
            f"line {first_line} on: most times repeat. If commas mark both decimals and columns, "
            "save it with semicolons or tabs between the columns"
        )
