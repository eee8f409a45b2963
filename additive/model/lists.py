"""A model's partials and its notes, as sequences that print as tables and go into a DataFrame."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from typing import SupportsIndex, overload

import numpy as np

from .breakpoints import Breakpoints, Labels
from .keys import note_of
from .note import Note
from .partial import Partial
from .tuning import tuning_of

Table = dict[str, np.ndarray]

_SHOWN_ROWS = 10  # at each end of a long table
_FORMATS = {"start": ".3f", "end": ".3f", "frequency": ".1f", "pitch": ".1f", "cents": "+z.0f"}
_FORMATS |= {"amplitude": ".3g", "inharmonicity": ".2g", "duration": ".3f", "time": ".3f", "phase": "+z.2f"}


class Partials(Sequence[Partial]):
    """A model's partials: a sequence of `Partial`, which are views made on demand."""

    def __init__(self, points: Breakpoints, labels: Labels | None) -> None:
        self._points, self._labels = points, labels

    def __len__(self) -> int:
        return len(self._points.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> Partial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Partial]: ...
    def __getitem__(self, index: int | slice) -> Partial | list[Partial]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = range(len(self))[index]
        offsets, times, frequencies, amplitudes, phases = self._points
        rows = slice(offsets[index], offsets[index + 1])
        columns = 0 if amplitudes.shape[1] == 1 else slice(None)
        known = None if np.isnan(phases[rows.start, 0]) else phases[rows, columns]
        partial = object.__new__(Partial)
        source = None if self._labels is None else self._labels.name(index)
        partial.__setstate__((times[rows], frequencies[rows], amplitudes[rows, columns], known, source))
        return partial

    def __iter__(self) -> Iterator[Partial]:
        return map(self.__getitem__, range(len(self)))

    def table(self) -> Table:
        """One row for each partial, as `pandas.DataFrame` takes it.

        Returns:
            A dict of arrays: "start" and "end" in seconds, the mean "frequency" in Hz, the peak "amplitude" (rms over
            the channels), the number of "breakpoints", the "source" if the model has any, and the "duration".

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.partials.table()["frequency"]
            array([440.])
        """
        points = self._points
        table = {
            "start": points.starts(),
            "end": points.ends(),
            "frequency": points.mean_frequencies(),
            "amplitude": points.per_partial(points.levels(), np.maximum),
            "breakpoints": np.diff(points.offsets),
        }
        table |= {"source": np.array(self._labels.each(), object)} if self._labels else {}
        return table | {"duration": table["end"] - table["start"]}

    def __repr__(self) -> str:
        return as_text(self.table(), "partial")

    def _repr_html_(self) -> str:
        return as_html(self.table(), "partial")


class Notes(list[Note]):
    """A list of `Note`.

    Attributes:
        tuning: The cents, from -50 to 50, by which the notes as a whole lie above A440. It is 0 unless three or more
            keys agree on it.
    """

    @property
    def tuning(self) -> float:
        return 100 * tuning_of(self)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Note: ...
    @overload
    def __getitem__(self, index: slice) -> Notes: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Note | Notes:
        return Notes(super().__getitem__(index)) if isinstance(index, slice) else super().__getitem__(index)

    def table(self) -> Table:
        """One row for each note, as `pandas.DataFrame` takes it.

        Returns:
            A dict of arrays: "start" and "end" in seconds, the "pitch" in Hz, the nearest key at their
            `tuning` as "note" and the "cents" from it, the "inharmonicity", the number of "partials", and the
            "duration".

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.notes().table()["note"].tolist()
            ['A4']
        """
        tuning = tuning_of(self)
        keys = [note_of(note.pitch, tuning) for note in self]
        return {
            "start": np.array([note.start for note in self]),
            "end": np.array([note.end for note in self]),
            "pitch": np.array([note.pitch for note in self]),
            "note": np.array([name for name, _ in keys], str),
            "cents": np.array([cents for _, cents in keys]),
            "inharmonicity": np.array([note.inharmonicity for note in self]),
            "partials": np.array([len(note.partials) for note in self], int),
            "duration": np.array([note.end - note.start for note in self]),
        }

    def __repr__(self) -> str:
        return as_text(self.table(), "note")

    def _repr_html_(self) -> str:
        return as_html(self.table(), "note")


def _count(table: Table) -> int:
    return len(next(iter(table.values())))


def _cells(table: Table) -> list[list[str]]:
    """The header, and each row after its index. The middle of a long table is left out."""
    count = _count(table)

    def row(index: int) -> list[str]:
        return [str(index), *(format(column[index], _FORMATS.get(name, "")) for name, column in table.items())]

    if count <= 2 * _SHOWN_ROWS + 1:
        return [["", *table], *map(row, range(count))]
    head, tail = map(row, range(_SHOWN_ROWS)), map(row, range(count - _SHOWN_ROWS, count))
    return [["", *table], *head, ["..."] * (len(table) + 1), *tail]


def _counted(table: Table, noun: str) -> str:
    count = _count(table)
    return f"{count:,} {noun}{'s' * (count != 1)}"


def as_text(table: Table, noun: str, remark: str = "") -> str:
    rows = _cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows] if len(rows) > 1 else []
    return "\n".join([*lines, f"[{_counted(table, noun)}{remark}]"])


def as_html(table: Table, noun: str, remark: str = "") -> str:
    rows = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for index, row in enumerate(_cells(table))
        for tag in ["td" if index else "th"]
    )
    caption = _counted(table, noun) + remark
    return f"<table><caption>{caption}</caption>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
