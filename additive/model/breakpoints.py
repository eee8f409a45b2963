"""The flat arrays behind a model: the breakpoints of its partials."""

import zlib
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

MAX_SECONDS = 86_400.0
MAX_VALUE = 1e18  # of a frequency, an amplitude or a phase
_CLOSE_SECONDS = 0.02  # between breakpoints that are averaged for drawing


class Breakpoints(NamedTuple):
    """Partials end to end: partial `i` owns rows `offsets[i]` to `offsets[i + 1]` of the other arrays."""

    offsets: np.ndarray  # (partials + 1,) int64
    times: np.ndarray  # (n,) float64
    frequencies: np.ndarray  # (n,)
    amplitudes: np.ndarray  # (n, channels)
    phases: np.ndarray  # (n, channels); NaN throughout a partial that has none

    def owners(self) -> np.ndarray:
        """The partial of each breakpoint."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def starts(self) -> np.ndarray:
        return self.times[self.offsets[:-1]]

    def ends(self) -> np.ndarray:
        return self.times[self.offsets[1:] - 1]

    def fingerprint(self) -> int:
        """Tells one set of curves from another, whatever their levels."""
        return reduce(lambda crc, values: zlib.crc32(np.ascontiguousarray(values).data, crc), self[:3], 0)

    def levels(self) -> np.ndarray:
        """Each breakpoint's rms amplitude over the channels."""
        return np.sqrt(np.mean(np.square(self.amplitudes, dtype=float), axis=1))

    def powers(self) -> np.ndarray:
        """Return each breakpoint's squared amplitude, summed over the channels."""
        return np.einsum("ij,ij->i", self.amplitudes, self.amplitudes, dtype=float)

    def per_partial(self, values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        return how.reduceat(values, self.offsets[:-1]) if len(values) else values

    def energies(self) -> np.ndarray:
        """The mean square over the channels, integrated over the hop that ends at each breakpoint."""
        durations, levels = np.diff(self.times, prepend=0), self.levels()
        durations[self.offsets[:-1]] = 0
        before = np.roll(levels, 1)
        return durations * (levels**2 + levels * before + before**2) / 6

    def mean_frequencies(self) -> np.ndarray:
        """Each partial's frequency, weighted by power."""
        weights = self.levels() ** 2 + 1e-300
        return self.per_partial(weights * self.frequencies) / self.per_partial(weights)

    def steady_frequencies(self) -> np.ndarray:
        """To draw, averaged with close neighbours: a beat swings them wildly just where a partial is faint."""
        if len(self.times) < 3:
            return self.frequencies
        weights, inner = self.levels() ** 2 + 1e-60, np.gradient(self.times) < _CLOSE_SECONDS
        inner[self.offsets[:-1]] = inner[self.offsets[1:] - 1] = False
        summed, weight = (np.convolve(values, np.ones(3), "same") for values in (weights * self.frequencies, weights))
        return np.where(inner, summed / weight, self.frequencies).astype(self.frequencies.dtype)

    def rows(self, kept: np.ndarray) -> tuple["Breakpoints", np.ndarray]:
        """Only the flagged breakpoints, and which partials still have any."""
        counts = self.per_partial(kept.astype(np.int64))
        return Breakpoints(offsets_of(counts[counts > 0]), *(values[kept] for values in self[1:])), counts > 0

    def partials(self, chosen: np.ndarray) -> "Breakpoints":
        """Return the partials with these indices, in that order."""
        counts = np.diff(self.offsets)[chosen]
        rows = rows_of(self.offsets[chosen], counts)
        return Breakpoints(offsets_of(counts), *(values[rows] for values in self[1:]))

    def check(self) -> None:
        """Refuse values that no sound could have. The arrays' shapes must already agree."""
        if (np.diff(self.offsets) < 1).any():
            raise InputError("a partial has no breakpoints; it needs at least one")
        for name, values, low, high in (
            ("time", self.times, -MAX_SECONDS, MAX_SECONDS),
            ("frequency", self.frequencies, 0, MAX_VALUE),
            ("amplitude", self.amplitudes, 0, MAX_VALUE),
        ):
            if values.size and not low <= values.min() <= values.max() <= high:
                value = values[~((values >= low) & (values <= high))][0]
                raise InputError(f"a partial has the {name} {value}; it must lie from {low:g} to {high:g}")
        if (np.abs(self.phases) > MAX_VALUE).any():
            raise InputError("a partial has an infinite or huge phase; phases must be finite radians")
        backward = self.times[1:] < self.times[:-1]
        backward[self.offsets[1:-1] - 1] = False
        if backward.any():
            earlier, later = self.times[backward.argmax() :][:2]
            raise InputError(f"a partial's times go back from {earlier:g} to {later:g} s; sort its breakpoints")


class Column(NamedTuple):
    """An array that comes a few rows at a time, so that it need never be held."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: Iterable[np.ndarray]

    def whole(self) -> np.ndarray:
        joined, row = np.empty(self.shape, self.dtype), 0
        for chunk in self.chunks:
            joined[row : row + len(chunk)], row = chunk, row + len(chunk)
        return joined


def offsets_of(counts: ArrayLike) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def no_partials(channels: int) -> Breakpoints:
    """Return empty arrays, of the types that an analysis gives."""
    return Breakpoints(offsets_of([]), np.empty(0), np.empty(0, np.float32), *np.empty((2, 0, channels), np.float32))


def concatenated(each: Sequence[Breakpoints]) -> Breakpoints:
    """The partials of one after those of another. All have the same channels."""
    offsets, *columns = zip(*each, strict=True)
    return Breakpoints(offsets_of(np.concatenate(list(map(np.diff, offsets)))), *map(np.concatenate, columns))


def rows_of(starts: np.ndarray, counts: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
    """Several runs of row numbers, end to end."""
    within = np.arange(counts.sum()) - np.repeat(offsets_of(counts)[:-1], counts)
    return np.repeat(starts, counts) + within * (steps if isinstance(steps, int) else np.repeat(steps, counts))


class Labels(NamedTuple):
    """Which source each partial belongs to."""

    names: tuple[str, ...]
    indices: np.ndarray  # (partials,); -1 for none

    @classmethod
    def of(cls, sources: Sequence[str | None]) -> "Labels | None":
        places = {name: i for i, name in enumerate(dict.fromkeys(name for name in sources if name))}
        return cls(tuple(places), np.array([places.get(name or "", -1) for name in sources])) if places else None

    def name(self, partial: int) -> str | None:
        return None if self.indices[partial] < 0 else self.names[self.indices[partial]]

    def each(self) -> list[str | None]:
        return [(*self.names, None)[index] for index in self.indices.tolist()]
