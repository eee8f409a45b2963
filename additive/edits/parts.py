"""A recording taken apart for editing: its stems, their partials, and what a selection means among them."""

import tempfile

import numpy as np

from ..errors import InputError
from ..model.breakpoints import Breakpoints, offsets_of, rows_of
from ..runtime.blocks import calling_it
from ..runtime.recording import ArrayRecording, Recording
from ..sources.naming import REST, Naming
from ..sources.separation import Separation, source_model, with_rest
from ..spectrum.pitch import harmonic_numbers
from ..transform.combination import merge
from .document import Box, Selection, Spot

MAX_MINUTES = 30
_NEAR = 0.06  # octaves from a point within which a partial can be meant by it


def check_length(recording: Recording) -> None:
    if (minutes := recording.length / recording.rate / 60) > MAX_MINUTES:
        raise InputError(f"lasts {minutes:.1f} minutes, and the editor takes up to {MAX_MINUTES}; cut it into pieces")


def scratch(*shape: int) -> np.ndarray:
    """Float32 zeros in a nameless file, which the system can drop from memory at will."""
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=shape)


class Parts:
    def __init__(self, recording: Recording, naming: Naming) -> None:
        check_length(recording)
        self.recording, self.names = recording, [*naming.names, REST]
        separation = Separation(recording, naming)
        self.stems = scratch(len(self.names), recording.length, recording.channels)
        for block in separation.blocks():
            self.stems[:, block.start : block.start + len(block.mix)] = with_rest(block)
        self.notes, self.summary = [*separation.parts, []], separation.summary()
        models = []
        for index, name in enumerate(self.names):
            with calling_it(f"finding the partials of {name}"):
                models.append(source_model(ArrayRecording(self.stems[index], recording.rate), name))
        self.points = merge(models)._points
        self.sources = np.repeat(np.arange(len(models)), [len(model.partials) for model in models])
        self.starts, self.ends, self.levels = self.points.starts(), self.points.ends(), self.points.levels()
        self.peaks, self.pitches = self.points.per_partial(self.levels, np.maximum), self.points.mean_frequencies()
        self.curves = self.points.steady_frequencies()
        self._found: dict[Selection, np.ndarray] = {}

    def during(self, start: float, stop: float) -> np.ndarray:
        return np.flatnonzero((self.starts <= stop) & (self.ends >= start))

    def spans(self, partials: np.ndarray, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The first row, and the count of rows, of each partial that cover a time. Breakpoints are evenly spaced."""
        first, last = self.points.offsets[partials], self.points.offsets[partials + 1] - 1
        per_second = (last - first) / np.maximum(self.ends[partials] - self.starts[partials], 1e-9)
        low = np.clip(first + np.floor((start - self.starts[partials]) * per_second), first, last).astype(int)
        high = np.clip(first + np.ceil((stop - self.starts[partials]) * per_second), low, last).astype(int)
        return low, high - low + 1

    def excerpt(self, partials: np.ndarray, start: float, stop: float) -> tuple[Breakpoints, np.ndarray]:
        """Those partials over that time, and the rows that they came from."""
        first, counts = self.spans(partials, start, stop)
        rows = rows_of(first, counts)
        return Breakpoints(offsets_of(counts), *(values[rows] for values in self.points[1:])), rows

    def selected(self, selection: Selection) -> np.ndarray:
        """The rows of `points` that a selection covers."""
        if selection not in self._found:
            self._found[selection] = self._in_box(selection) if isinstance(selection, Box) else self._at_spot(selection)
        return self._found[selection]

    def _in_box(self, box: Box) -> np.ndarray:
        points, rows = self.excerpt(self.during(box.start, box.stop), box.start, box.stop)
        hz = points.mean_frequencies()[points.owners()]
        return rows[(hz >= box.low) & (hz <= box.high) & (points.times >= box.start) & (points.times <= box.stop)]

    def _of_source(self, source: int, start: float, stop: float) -> np.ndarray:
        partials = self.during(start, stop)
        return partials[self.sources[partials] == source]

    def _at_spot(self, spot: Spot) -> np.ndarray:
        source, offsets = self.names.index(spot.source), self.points.offsets
        partials = self._of_source(source, spot.time - 1e-3, spot.time + 1e-3)
        curves = (slice(offsets[p], offsets[p + 1]) for p in partials)
        hz = np.array([np.interp(spot.time, self.points.times[c], self.curves[c]) for c in curves])
        distances = np.abs(np.log2((hz + 1) / (spot.frequency + 1)))
        if not len(partials) or distances.min() > _NEAR:
            return np.empty(0, int)
        partial = partials[distances.argmin()]
        own = np.arange(offsets[partial], offsets[partial + 1])
        if spot.kind == "partial":
            return own
        notes = [note for note in self.notes[source] if note.start - 0.1 <= spot.time <= note.end + 0.1]
        times, pitch, stiffness = self.points.times[own], self.points.frequencies[own].clip(1), 0.0
        if notes:  # otherwise, as in the rest, the partial is taken for a note's fundamental
            note = min(
                notes,
                key=lambda n: (not n.start <= spot.time < n.end, _miss(spot.frequency / n.pitch, n.inharmonicity)),
            )
            times, pitch, stiffness = note.times, note.frequencies, note.inharmonicity
        points, rows = self.excerpt(self._of_source(source, times[0], times[-1]), times[0], times[-1])
        weights = self.levels[rows] ** 2 + 1e-60
        misses = weights * _miss(points.frequencies / np.interp(points.times, times, pitch), stiffness)
        harmonic = points.per_partial(misses) < (0.2 if notes else 0.06) * points.per_partial(weights)
        return rows[harmonic[points.owners()]]


def _miss(ratios: np.ndarray | float, stiffness: float) -> np.ndarray:
    """How far each frequency over the fundamental lies from a harmonic, in fundamentals."""
    numbers = harmonic_numbers(np.asarray(ratios), 1.0, stiffness)
    return np.abs(numbers - np.maximum(np.rint(numbers), 1))
