"""The partials of all sources, with an index that quickly finds the rows (breakpoints) in a time or a selection."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, concatenate_ranges, offsets_of
from ..pitch.stiff_string import harmonic_deviation
from ..runtime.scratch import Arrays
from .steps import Box, Location, Selection

# Where no note says what belongs together, a frequency counts as a harmonic of another if it deviates from a whole
# multiple by less than this share of that fundamental.
STRICT_HARMONIC_TOLERANCE = 0.06
# This is added to powers that serve as weights, so that a silent partial causes no division by zero.
POWER_FLOOR = 1e-60
# A location selects a partial only if it lies this close in frequency and in time.
_LOCATION_TOLERANCE_OCTAVES = 0.06
_LOCATION_TOLERANCE_SECONDS = 1e-3
# Two partials are one sound that the separation divided if, over this fraction of the shorter one, they lie within the
# larger of these distances from each other.
_MIN_TWIN_OVERLAP = 0.5
_TWIN_TOLERANCE_RATIO = 0.004
_TWIN_TOLERANCE_HZ = 4.0
_TWIN_SEARCH_OCTAVES = 1.0  # Only partials whose mean frequencies lie this close are compared.


def pack_partials(points: Breakpoints, sources: np.ndarray) -> Arrays:
    """Return the arrays from which `IndexedPartials` is built. `sources` is the source index of each partial."""
    return points._asdict() | {
        "sources": sources,
        "levels": points.rms_amplitudes(),
        "mean_frequencies": points.mean_frequencies(),
        "smoothed_frequencies": points.smoothed_frequencies(),
    }


class HarmonicFit(NamedTuple):
    """Some rows, and how well the partial of each one fits the harmonics of a pitch curve."""

    rows: np.ndarray
    deviations: np.ndarray  # the partial's mean distance from the nearest harmonic, as a share of their spacing


class IndexedPartials:
    """The partials of all sources, built from the arrays of `pack_partials`.

    Attributes:
        points: The breakpoints of all partials, end to end. A row is one breakpoint.
        names: The sources' names.
        sources: For each partial, the index of the source in which it was found.
        starts, ends: For each partial, its first and last time, in seconds.
        mean_frequencies: For each partial, its frequency weighted by power, in Hz.
        peak_levels: For each partial, its highest level.
        levels: For each row, its rms amplitude over the channels.
        smoothed_frequencies: For each row, its frequency as the editor draws it, in Hz.
    """

    def __init__(self, arrays: Arrays, names: list[str]) -> None:
        self.points = Breakpoints(*(arrays[field] for field in Breakpoints._fields))
        self.names = names
        self.sources = arrays["sources"]
        self.starts, self.ends = self.points.starts(), self.points.ends()
        self.mean_frequencies = arrays["mean_frequencies"]
        self.levels = arrays["levels"]
        self.smoothed_frequencies = arrays["smoothed_frequencies"]
        self.peak_levels = self.points.per_partial(self.levels, np.maximum)
        # A row's key is its time plus its partial's index times a stride that is longer than the whole sound. The keys
        # rise from row to row, so one binary search finds the row of any partial at any time.
        self._key_stride = self.ends.max(initial=0) - self.starts.min(initial=0) + 1
        self._search_keys = self.points.owners() * self._key_stride + self.points.times
        self._selection_cache: dict[Selection, np.ndarray] = {}
        self._twin_cache: dict[Location, np.ndarray] = {}

    def during(self, start: float | np.ndarray, stop: float | np.ndarray) -> np.ndarray:
        """Return the partials that overlap a span in seconds, which may be given for each partial separately."""
        return np.flatnonzero((self.starts <= stop) & (self.ends >= start))

    def of_source(self, source: int, start: float, stop: float) -> np.ndarray:
        """Return the partials of one source that overlap a span in seconds."""
        partials = self.during(start, stop)
        return partials[self.sources[partials] == source]

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the partial to which each row belongs."""
        return np.searchsorted(self.points.offsets, rows, "right") - 1

    def all_rows(self, partials: np.ndarray) -> np.ndarray:
        """Return every row of these partials."""
        offsets = self.points.offsets
        return concatenate_ranges(offsets[partials], offsets[partials + 1] - offsets[partials])

    def row_ranges(
        self, partials: np.ndarray, start: float | np.ndarray, stop: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each partial, the first row and the number of rows that cover a span in seconds.

        The range includes the nearest row outside each end of the span, so that the span can be interpolated.
        """
        first_rows = self.points.offsets[partials]
        last_rows = self.points.offsets[partials + 1] - 1
        base_keys = partials * self._key_stride
        low = np.clip(np.searchsorted(self._search_keys, base_keys + start, "right") - 1, first_rows, last_rows)
        high = np.clip(np.searchsorted(self._search_keys, base_keys + stop), low, last_rows)
        return low, high - low + 1

    def excerpt(self, partials: np.ndarray, start: float, stop: float) -> tuple[Breakpoints, np.ndarray]:
        """Return a copy of these partials over a span in seconds, and the rows that were copied."""
        first_rows, counts = self.row_ranges(partials, start, stop)
        rows = concatenate_ranges(first_rows, counts)
        return self.copy_rows(rows, offsets_of(counts)), rows

    def copy_rows(self, rows: np.ndarray, offsets: np.ndarray) -> Breakpoints:
        """Return a copy of these rows as new partials, which start at the `offsets` into `rows`."""
        points = self.points
        return Breakpoints(
            offsets, points.times[rows], points.frequencies[rows], points.amplitudes[rows], points.phases[rows]
        )

    def harmonic_fit(
        self, source: int, times: np.ndarray, fundamental_hz: np.ndarray, inharmonicity: float = 0.0
    ) -> HarmonicFit:
        """Return a source's rows during a pitch curve, and how far each one's partial lies from a harmonic of it."""
        points, rows = self.excerpt(self.of_source(source, times[0], times[-1]), times[0], times[-1])
        ratios = points.frequencies / np.interp(points.times, times, fundamental_hz)
        weights = self.levels[rows] ** 2 + POWER_FLOOR
        weighted_deviations = weights * harmonic_deviation(ratios, inharmonicity)
        mean_deviations = points.per_partial(weighted_deviations) / points.per_partial(weights)
        return HarmonicFit(rows, mean_deviations[points.owners()])

    def selected_rows(self, selection: Box | Location) -> np.ndarray:
        """Return the rows in a box or at a location, without regard to the notes that were found."""
        if selection not in self._selection_cache:
            rows = self._rows_in_box(selection) if isinstance(selection, Box) else self._rows_at_location(selection)
            self._selection_cache[selection] = rows
        return self._selection_cache[selection]

    def _rows_in_box(self, box: Box) -> np.ndarray:
        """Return the rows in the box's time span, of the partials whose mean frequency there lies in its band."""
        partials = self.during(box.start, box.stop)
        if box.sources is not None:
            partials = partials[np.isin(self.sources[partials], [self.names.index(name) for name in box.sources])]
        points, rows = self.excerpt(partials, box.start, box.stop)
        hz = points.mean_frequencies()[points.owners()]
        in_band = (hz >= box.low) & (hz <= box.high)
        in_time = (points.times >= box.start) & (points.times <= box.stop)
        return rows[in_band & in_time]

    def _rows_at_location(self, location: Location) -> np.ndarray:
        """Return the rows of the partial nearest the location. For a note, its harmonics are included."""
        source = self.names.index(location.source)
        nearest = self._nearest_partial(location, [source])
        if nearest is None:
            return np.empty(0, int)
        rows = np.arange(self.points.offsets[nearest], self.points.offsets[nearest + 1])
        if location.kind == "partial":
            return rows
        fit = self.harmonic_fit(source, self.points.times[rows], self.points.frequencies[rows].clip(1))
        return fit.rows[fit.deviations < STRICT_HARMONIC_TOLERANCE]

    def sources_to_search(self, location: Location) -> list[int]:
        """Return a location's own source, and the others in which its sound may lie."""
        others = self.names if location.sources is None else location.sources
        return [self.names.index(name) for name in (location.source, *others)]

    def rows_with_twins(self, location: Location) -> np.ndarray:
        """Return the rows at a location, and those of the partials in other sources that are drawn on the same line."""
        if location not in self._twin_cache:
            sources = self.sources_to_search(location)
            own_rows = self.selected_rows(location)
            given = set(self.of_rows(own_rows).tolist())
            found = given.copy()
            if not found and (nearest := self._nearest_partial(location, sources)) is not None:
                found = {nearest}  # The step was made on another analysis, which gave the sound to another source.
            unvisited = list(found)
            while unvisited:
                twins = set(self._twins_of(unvisited.pop(), sources)) - found
                found |= twins
                unvisited += twins
            self._twin_cache[location] = np.union1d(own_rows, self.all_rows(np.array(sorted(found - given), int)))
        return self._twin_cache[location]

    def _twins_of(self, partial: int, sources: list[int]) -> Iterator[int]:
        """Yield the partials of those `sources`, but not of its own, that coincide with a partial."""
        others = self.during(self.starts[partial], self.ends[partial])
        others = others[np.isin(self.sources[others], sources) & (self.sources[others] != self.sources[partial])]
        octaves_apart = np.abs(np.log2((self.mean_frequencies[others] + 1) / (self.mean_frequencies[partial] + 1)))
        for other in others[octaves_apart < _TWIN_SEARCH_OCTAVES].tolist():
            shorter, longer = sorted((partial, other), key=lambda index: self.ends[index] - self.starts[index])
            rows = slice(self.points.offsets[shorter], self.points.offsets[shorter + 1])
            times, hz = self.points.times[rows], self.smoothed_frequencies[rows]
            distances = np.abs(self._frequency_at(longer, times) - hz)
            coincides = distances < np.maximum(_TWIN_TOLERANCE_RATIO * hz, _TWIN_TOLERANCE_HZ)
            if np.mean(coincides & (times >= self.starts[longer]) & (times <= self.ends[longer])) > _MIN_TWIN_OVERLAP:
                yield other

    def _nearest_partial(self, location: Location, sources: list[int]) -> int | None:
        """Return the partial of some sources that is nearest to a location, if any is close."""
        near = self.during(location.time - _LOCATION_TOLERANCE_SECONDS, location.time + _LOCATION_TOLERANCE_SECONDS)
        candidates = near[np.isin(self.sources[near], sources)]
        hz = np.array([self._frequency_at(partial, location.time) for partial in candidates])
        # Adding 1 Hz keeps the logarithm finite at 0 Hz.
        octaves_away = np.abs(np.log2((hz + 1) / (location.frequency + 1)))
        if not len(candidates) or octaves_away.min() > _LOCATION_TOLERANCE_OCTAVES:
            return None
        return int(candidates[octaves_away.argmin()])

    def _frequency_at(self, partial: int, time: float | np.ndarray) -> np.ndarray:
        rows = slice(self.points.offsets[partial], self.points.offsets[partial + 1])
        return np.asarray(np.interp(time, self.points.times[rows], self.smoothed_frequencies[rows]))
