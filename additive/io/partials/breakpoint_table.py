"""This module reads and writes partials as a CSV table with one row for each breakpoint.

The columns are the partial's index, the time, the frequency, each channel's amplitude and phase, and the source. When
reading, they are found by their headings, so their order does not matter.
"""

import csv
import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ...model import Model
from ...model.breakpoints import Labels
from ...model.model import checked_model
from ...runtime.blocks import spans
from ...runtime.recording import MAX_CHANNELS
from ..tables import Table, parse_table
from ..text import read_lines
from .foreign import DEFAULT_RATE, gather_partials

KEEPS = ("phases", "separate channels", "source names")
_COLUMNS = ["partial", "time", "frequency", "amplitude", "phase"]
# A spreadsheet would run a name that starts like this as a formula, or would drop its apostrophe.
_FORMULA_START = re.compile(r"\s*[=+\-@']")
_BLOCK_ROWS = 1 << 16


def read(path: Path) -> Model:
    """Read a table of breakpoints. With no header, it must have the columns of a mono model in their usual order."""
    table = parse_table(read_lines(path))
    width = len(table.rows[0][1]) if table.rows else 0
    if not table.header and len(_COLUMNS) - 1 <= width <= len(_COLUMNS):  # The phase is optional.
        table = Table(_COLUMNS[:width], table.rows)
    partial_column = table.column("partial", "track", "index", "id")
    time_column = table.column("time")
    frequency_column = table.column("freq", "hz")
    amplitude_columns = [i for i, name in enumerate(table.header) if name.startswith("amp")]
    phase_columns = [i for i, name in enumerate(table.header) if name.startswith("phase")]
    if (
        partial_column is None
        or time_column is None
        or frequency_column is None
        or not 0 < len(amplitude_columns) <= MAX_CHANNELS
        or len(phase_columns) not in (0, len(amplitude_columns))
    ):
        raise InputError(f"line 1: the header must name the columns {', '.join(_COLUMNS[:4])} and, if wanted, phase")
    if any("db" in table.header[column] for column in amplitude_columns):
        raise InputError("line 1: amplitudes must be linear, not in dB")
    _pad_rows(table)
    tracks, times, frequencies = _read_columns(table, [partial_column, time_column, frequency_column]).T
    amplitudes = _read_columns(table, amplitude_columns)
    phases = _read_columns(table, phase_columns, allow_empty=True) if phase_columns else None
    points, first_rows = gather_partials(tracks, times, frequencies, amplitudes, phases)
    labels = None
    if (source_column := table.column("source", "label")) is not None:
        rows = (table.rows[row] for row in first_rows)
        labels = Labels.of([cells[source_column].removeprefix("'") for _, cells in rows])
    return checked_model(points, DEFAULT_RATE, None, labels)


def _pad_rows(table: Table) -> None:
    """Fill short rows with empty cells, and refuse a row that has more values than the header has names."""
    for line, cells in table.rows:
        if any(cells[len(table.header) :]):
            raise InputError(
                f"line {line}: has {len(cells)} cells under {len(table.header)} headings; "
                "with decimal commas, put semicolons or tabs between the columns"
            )
        cells += [""] * (len(table.header) - len(cells))


def _read_columns(table: Table, columns: list[int], allow_empty: bool = False) -> np.ndarray:
    """Return some columns as (rows, columns), in seconds, Hz or radians. An empty cell, if allowed, is NaN."""
    values = [
        np.nan if allow_empty and not cells[column] else table.number((line, cells), column, table.header[column])
        for line, cells in table.rows
        for column in columns
    ]
    return np.array(values).reshape(-1, len(columns)) * [table.unit_factor(column) for column in columns]


def _header(model: Model) -> list[str]:
    """Return the column names. With several channels, amplitudes and phases are numbered from 1."""
    suffixes = [""] if model.channels == 1 else [f"_{channel + 1}" for channel in range(model.channels)]
    names = [*_COLUMNS[:3], *(name + suffix for name in _COLUMNS[3:] for suffix in suffixes)]
    return [*names, "source"] if model.sources else names


def write(model: Model, file: BinaryIO) -> None:
    """Write a model's breakpoints. An unknown phase is an empty cell."""
    points, labels = model.breakpoints, model.labels
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer, owners = csv.writer(text), points.owners()
    writer.writerow(_header(model))
    # A leading apostrophe keeps a spreadsheet from running a name as a formula.
    escaped = [f"'{name}" if _FORMULA_START.match(name) else name for name in model.sources]
    names = np.array([*escaped, ""], object)  # A partial with no source has the index -1, and so the empty name.
    for start, stop in spans(len(owners), _BLOCK_ROWS):
        rows = slice(start, stop)
        columns = [owners[rows], points.times[rows], points.frequencies[rows], *points.amplitudes[rows].T]
        columns += [np.where(np.isnan(phases), "", phases.astype(str)) for phases in points.phases[rows].T]
        if labels:
            columns.append(names[labels.indices[owners[rows]]])
        writer.writerows(zip(*(column.astype(str).tolist() for column in columns), strict=True))
    text.detach()
