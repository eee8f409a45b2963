"""This module holds the flat arrays in which a model keeps its partials.

A breakpoint gives a partial's frequency, amplitude and phase at one time. It is one row of the arrays. A hop is the
time from one breakpoint of a partial to the next.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

# No time in a model may lie further from zero than one day.
MAX_SECONDS = 86_400.0
# No frequency, amplitude or phase may be larger than this.
MAX_VALUE = 1e18
# Frequencies are smoothed for drawing only where breakpoints lie closer together than this.
_MAX_SMOOTHED_HOP_SECONDS = 0.02


class Breakpoints(NamedTuple):
    """The breakpoints of many partials, laid end to end.

    Partial `i` has the rows from `offsets[i]` up to `offsets[i + 1]` of the other arrays.
    """

    offsets: np.ndarray  # (partials + 1,) int64
    times: np.ndarray  # (n,) float64, in seconds
    frequencies: np.ndarray  # (n,), in Hz
    amplitudes: np.ndarray  # (n, channels), linear peak amplitudes
    phases: np.ndarray  # (n, channels), in radians; NaN throughout a partial that has none

    def owners(self) -> np.ndarray:
        """Return the index of the partial to which each breakpoint belongs."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def starts(self) -> np.ndarray:
        """Return the time of each partial's first breakpoint."""
        return self.times[self.offsets[:-1]]

    def ends(self) -> np.ndarray:
        """Return the time of each partial's last breakpoint."""
        return self.times[self.offsets[1:] - 1]

    def fingerprint(self) -> int:
        """Return a CRC of the offsets, times and frequencies. It identifies these partials, whatever their levels."""
        crc = 0
        for values in (self.offsets, self.times, self.frequencies):
            crc = zlib.crc32(np.ascontiguousarray(values).data, crc)
        return crc

    def rms_amplitudes(self) -> np.ndarray:
        """Return each breakpoint's linear amplitude (not in dB), as the rms over the channels."""
        return np.sqrt(np.mean(np.square(self.amplitudes, dtype=float), axis=1))

    def summed_powers(self) -> np.ndarray:
        """Return each breakpoint's squared amplitude, summed over the channels and not averaged."""
        return np.einsum("ij,ij->i", self.amplitudes, self.amplitudes, dtype=float)

    def per_partial(self, values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Reduce `values`, which has a row for each breakpoint, to a row for each partial. The default is to sum."""
        return operation.reduceat(values, self.offsets[:-1]) if len(values) else values

    def energies(self) -> np.ndarray:
        """Return the energy of the hop that ends at each breakpoint, averaged over the channels.

        A sinusoid whose amplitude runs linearly from a to b in T seconds has the energy T (a^2 + a b + b^2) / 6.
        """
        durations, levels = np.diff(self.times, prepend=0), self.rms_amplitudes()
        durations[self.offsets[:-1]] = 0
        before = np.roll(levels, 1)
        return durations * (levels**2 + levels * before + before**2) / 6

    def mean_frequencies(self) -> np.ndarray:
        """Return each partial's mean frequency, weighted by power."""
        weights = self.rms_amplitudes() ** 2 + 1e-300
        return self.per_partial(weights * self.frequencies) / self.per_partial(weights)

    def smoothed_frequencies(self) -> np.ndarray:
        """Return the frequencies smoothed for drawing: each is a power-weighted mean with its two neighbours.

        Where two tones beat, the measured frequency swings widely just where the partial is faint. The weights hide
        that.
        """
        if len(self.times) < 3:
            return self.frequencies
        is_smoothed = np.gradient(self.times) < _MAX_SMOOTHED_HOP_SECONDS
        is_smoothed[self.offsets[:-1]] = is_smoothed[self.offsets[1:] - 1] = False
        weights = self.rms_amplitudes() ** 2 + 1e-60
        means = np.convolve(weights * self.frequencies, np.ones(3), "same") / np.convolve(weights, np.ones(3), "same")
        return np.where(is_smoothed, means, self.frequencies).astype(self.frequencies.dtype)

    def select_rows(self, kept: np.ndarray) -> tuple["Breakpoints", np.ndarray]:
        """Select the breakpoints for which `kept` is true.

        Return them, and a flag for each of the original partials that says whether it still has any breakpoints.
        """
        counts = self.per_partial(kept.astype(np.int64))
        remaining = counts > 0
        return self._take(kept, counts[remaining]), remaining

    def select_partials(self, chosen: np.ndarray) -> "Breakpoints":
        """Select the partials whose indices are in `chosen`, and return their breakpoints in that order."""
        counts = np.diff(self.offsets)[chosen]
        rows = concatenate_ranges(self.offsets[chosen], counts)
        return self._take(rows, counts)

    def _take(self, rows: np.ndarray, counts: np.ndarray) -> "Breakpoints":
        """Return some `rows`, divided into partials of `counts` breakpoints each."""
        return Breakpoints(
            offsets_of(counts), self.times[rows], self.frequencies[rows], self.amplitudes[rows], self.phases[rows]
        )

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
        backward[self.offsets[1:-1] - 1] = False  # Time may go back between one partial and the next.
        if backward.any():
            earlier, later = self.times[backward.argmax() :][:2]
            raise InputError(f"a partial's times go back from {earlier:g} to {later:g} s; sort its breakpoints")


class ChunkedArray(NamedTuple):
    """An array that is delivered in chunks of rows, so that it need not be in memory all at once.

    The breakpoints of a long recording pass in this form from the tracker to a file.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: Iterable[np.ndarray]

    def to_array(self) -> np.ndarray:
        """Read all the chunks into one array."""
        array = np.empty(self.shape, self.dtype)
        row = 0
        for chunk in self.chunks:
            array[row : row + len(chunk)] = chunk
            row += len(chunk)
        return array


def offsets_of(counts: ArrayLike) -> np.ndarray:
    """Return the index at which each group starts, given the size of each, and then the total."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def no_partials(channels: int) -> Breakpoints:
    """Return empty arrays, of the types that an analysis gives."""
    return Breakpoints(offsets_of([]), np.empty(0), np.empty(0, np.float32), *np.empty((2, 0, channels), np.float32))


def concatenate_partials(each: Sequence[Breakpoints]) -> Breakpoints:
    """Join several sets of partials into one, in order. All must have the same number of channels."""
    offsets, *columns = zip(*each, strict=True)
    counts = np.concatenate([np.diff(part) for part in offsets])
    return Breakpoints(offsets_of(counts), *map(np.concatenate, columns))


def concatenate_ranges(starts: np.ndarray, counts: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
    """Return several ranges of indices, end to end. Range i has `counts[i]` indices from `starts[i]`, `steps` apart."""
    within = np.arange(counts.sum()) - np.repeat(offsets_of(counts)[:-1], counts)
    return np.repeat(starts, counts) + within * (steps if isinstance(steps, int) else np.repeat(steps, counts))


class Labels(NamedTuple):
    """The source to which each partial belongs."""

    names: tuple[str, ...]
    indices: np.ndarray  # (partials,): an index into `names`, or -1 for no source

    @classmethod
    def of(cls, sources: Sequence[str | None]) -> "Labels | None":
        """Make labels from the name of each partial's source. Return None if no partial has one."""
        names = tuple(dict.fromkeys(name for name in sources if name))
        if not names:
            return None
        index_of = {name: index for index, name in enumerate(names)}
        return cls(names, np.array([index_of[name] if name else -1 for name in sources]))

    def name(self, partial: int) -> str | None:
        """Return the name of one partial's source, or None if it has none."""
        return None if self.indices[partial] < 0 else self.names[self.indices[partial]]

    def each(self) -> list[str | None]:
        """Return the name of each partial's source, or None where it has none."""
        return [None if index < 0 else self.names[index] for index in self.indices.tolist()]
