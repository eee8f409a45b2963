"""Pitch curves from trackers and annotation tools: rows of seconds and Hz."""

import numpy as np

from ...errors import InputError
from ..paths import FilePath, blaming, readable
from ..text import number, read_table

_RESTS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--undefined--"}
_LEAST_CONFIDENCE = 0.5


def read_pitch_curve(path: FilePath) -> tuple[np.ndarray, np.ndarray]:
    """Return rising times and their frequencies, 0 in rests."""
    path = readable(path)
    with blaming(path):
        table = read_table(path)
        if len(table.rows) < 2:
            raise InputError("needs at least two rows of a time in seconds and a frequency in Hz")
        filled = [i for i, cell in enumerate(table.rows[0][1]) if cell]
        when, pitch = table.column("time", "sec", "t$"), table.column("freq", "f0", "hz", "pitch")
        when = filled[0] if when is None else when
        pitch = when + 1 if pitch is None or pitch == when else pitch
        trust = table.column("conf", "periodicity")
        unit = 0.001 if table.column("ms$", r"ms\W", "millis") == when else 1
        points = []
        for line, cells in table.rows:
            cells = cells + [""] * (max(when, pitch, trust or 0) + 1 - len(cells))
            hz = 0.0 if cells[pitch].casefold() in _RESTS else number(cells[pitch], line, "frequency")
            if trust is not None and cells[trust] and number(cells[trust], line, "confidence") < _LEAST_CONFIDENCE:
                hz = 0.0
            points.append((unit * number(cells[when], line, "time"), hz))
        times, hz_values = np.array(sorted(points, key=lambda point: point[0])).T
        if 2 * len(np.unique(times)) <= len(times):
            raise InputError(
                f"line {table.rows[0][0]} on: most times repeat. If commas mark both decimals and columns, "
                "save it with semicolons or tabs between the columns"
            )
    return times, hz_values
