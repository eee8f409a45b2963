"""`Partials` and `Notes` are sequences that print as tables, and can be put into a DataFrame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import SupportsIndex, overload

import numpy as np

from .breakpoints import Breakpoints, Labels
from .decay import decay_times
from .note import Note
from .partial import Partial
from .pitch_units import note_of
from .tables import Table, as_html, as_text
from .tuning import tuning_of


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
        index = range(len(self))[index]  # This resolves a negative index, and raises IndexError as a list does.
        offsets, times, frequencies, amplitudes, phases = self._points
        rows = slice(offsets[index], offsets[index + 1])
        columns = 0 if amplitudes.shape[1] == 1 else slice(None)  # A mono partial has no channel axis.
        known_phases = None if np.isnan(phases[rows.start, 0]) else phases[rows, columns]
        source = None if self._labels is None else self._labels.name(index)
        # The constructor is bypassed, because it would copy and check the arrays.
        partial = object.__new__(Partial)
        partial.__setstate__((times[rows], frequencies[rows], amplitudes[rows, columns], known_phases, source))
        return partial

    def __iter__(self) -> Iterator[Partial]:
        return map(self.__getitem__, range(len(self)))

    def table(self) -> Table:
        """One row for each partial, as `pandas.DataFrame` takes it.

        Returns:
            A dict of arrays: "start" and "end" in seconds, the mean "frequency" in Hz, the peak "amplitude" (rms over
            the channels), the number of "breakpoints", the "source" if the model has any, the "duration", and the
            "t60": the seconds in which it would fall by 60 dB, at its rate after its peak, or infinity.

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
            "amplitude": points.per_partial(points.rms_amplitudes(), np.maximum),
            "breakpoints": np.diff(points.offsets),
        }
        if self._labels:
            table["source"] = np.array(self._labels.each(), object)
        return table | {"duration": table["end"] - table["start"], "t60": decay_times(points)}

    def __repr__(self) -> str:
        return as_text(self.table(), "partial")

    def _repr_html_(self) -> str:
        return as_html(self.table(), "partial")


class Notes(list[Note]):
    """A list of `Note`.

    Attributes:
        tuning: The cents, from -50 to 50, by which the notes as a whole lie above A440. It is 0 unless three or more
            different pitches agree on it clearly.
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
            A dict of arrays: "start" and "end" in seconds, the "pitch" in Hz, the name of the nearest "note" at their
            `tuning` and the "cents" from it, the "inharmonicity", the number of "partials", and the "duration".

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.notes().table()["note"].tolist()
            ['A4']
        """
        tuning = tuning_of(self)
        names_and_cents = [note_of(note.pitch, tuning) for note in self]
        return {
            "start": np.array([note.start for note in self]),
            "end": np.array([note.end for note in self]),
            "pitch": np.array([note.pitch for note in self]),
            "note": np.array([name for name, _ in names_and_cents], str),
            "cents": np.array([cents for _, cents in names_and_cents]),
            "inharmonicity": np.array([note.inharmonicity for note in self]),
            "partials": np.array([len(note.partials) for note in self], int),
            "duration": np.array([note.end - note.start for note in self]),
        }

    def __repr__(self) -> str:
        return as_text(self.table(), "note")

    def _repr_html_(self) -> str:
        return as_html(self.table(), "note")
