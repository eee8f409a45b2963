"""A plain CSV of breakpoints: partial, time, frequency, then amplitude and phase for each channel, then source."""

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
from ..tables import Table, table_of
from ..text import read_lines
from .foreign import DEFAULT_RATE, gather

KEEPS = ("phases", "separate channels", "source names")
_COLUMNS = ["partial", "time", "frequency", "amplitude", "phase"]
_FORMULA_START = re.compile(r"\s*[=+\-@']")


def read(path: Path) -> Model:
    table = table_of(read_lines(path))
    width = len(table.rows[0][1]) if table.rows else 0
    if not table.header and 4 <= width <= 5:
        table = Table(_COLUMNS[:width], table.rows)
    partial, time, hz = (
        table.column("partial", "track", "index", "id"),
        table.column("time"),
        table.column("freq", "hz"),
    )
    amplitudes, phases = ([i for i, name in enumerate(table.header) if name.startswith(p)] for p in ("amp", "phase"))
    if (
        partial is None
        or time is None
        or hz is None
        or not 0 < len(amplitudes) <= MAX_CHANNELS
        or len(phases) not in (0, len(amplitudes))
    ):
        raise InputError(f"line 1: the header must name the columns {', '.join(_COLUMNS[:4])} and, if wanted, phase")
    if any("db" in table.header[column] for column in amplitudes):
        raise InputError("line 1: amplitudes must be linear, not in dB")
    for line, cells in table.rows:
        if any(cells[len(table.header) :]):
            raise InputError(
                f"line {line}: has {len(cells)} cells under {len(table.header)} headings; "
                "with decimal commas, put semicolons or tabs between the columns"
            )
        cells += [""] * (len(table.header) - len(cells))

    def values(columns: list[int], optional: bool = False) -> np.ndarray:
        rows = [
            table.number(row, c, table.header[c]) if row[1][c] or not optional else np.nan
            for row in table.rows
            for c in columns
        ]
        return np.array(rows).reshape(-1, len(columns)) * [table.unit(column) for column in columns]

    tracks, times, frequencies = values([partial, time, hz]).T
    points, firsts = gather(tracks, times, frequencies, values(amplitudes), values(phases, True) if phases else None)
    source = table.column("source", "label")
    labels = None if source is None else Labels.of([table.rows[row][1][source].removeprefix("'") for row in firsts])
    return checked_model(points, DEFAULT_RATE, None, labels)


def write(model: Model, file: BinaryIO) -> None:
    points, labels = model.breakpoints, model.labels
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer, owners = csv.writer(text), points.owners()
    endings = [""] if model.channels == 1 else [f"_{channel + 1}" for channel in range(model.channels)]
    writer.writerow(
        [*_COLUMNS[:3], *(name + e for name in _COLUMNS[3:] for e in endings), *["source"] * bool(model.sources)]
    )
    # A leading apostrophe keeps a spreadsheet from running a name as a formula.
    names = np.array([*("'" * bool(_FORMULA_START.match(name)) + name for name in model.sources), ""], object)
    for start, stop in spans(len(owners), 1 << 16):
        rows = slice(start, stop)
        columns = [owners[rows], points.times[rows], points.frequencies[rows], *points.amplitudes[rows].T]
        columns += [np.where(np.isnan(phases), "", phases.astype(str)) for phases in points.phases[rows].T]
        columns += [names[labels.indices[owners[rows]]]] if labels else []
        writer.writerows(zip(*(column.astype(str).tolist() for column in columns), strict=True))
    text.detach()
