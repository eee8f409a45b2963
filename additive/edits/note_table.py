"""The notes of all sources: which rows (breakpoints) belong to each note, and which note a selection refers to."""

import copy
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..dsp.runs import runs
from ..model import Note
from ..model.breakpoints import concatenate_ranges
from ..model.note import crop_note, first_frame
from ..model.tuning import tuning_of
from ..pitch.stiff_string import harmonic_deviation
from .partials import IndexedPartials
from .steps import Location

# This index marks a row that belongs to no note.
NO_NOTE = -1
# A partial can belong to a note if it deviates from one of its harmonics by less than this share of their spacing.
HARMONIC_TOLERANCE = 0.15
# Each harmonic number adds this to the deviation, so that a fundamental wins over a lower note's harmonic.
_COST_PER_HARMONIC_NUMBER = 0.01
# A location can refer to a note that ends or starts this far from it.
_LOCATION_TOLERANCE_SECONDS = 0.1
# Two notes have the same pitch if their frequencies differ by less than this share: two thirds of a semitone.
_SAME_PITCH_TOLERANCE = 0.04
# A note's rows may lie outside its own time, so they are looked for this far on each side.
_ROW_SEARCH_SECONDS = 1
# A time this far before a note's end counts as inside the note.
_EPSILON_SECONDS = 1e-6
_MIN_REMNANT_FRAMES = 2
_CACHED_REMNANTS = 1000


class NewNotes(NamedTuple):
    """The notes that a correction creates."""

    notes: tuple[Note, ...]
    source: int
    # For each note, its shadows: the source of each, and a copy of the note.
    shadows: tuple[tuple[tuple[int, Note], ...], ...] = ()
    inherits_rows: bool = True  # If not, the notes take only rows that fit their own harmonics.


def assign_rows_to_notes(partials: IndexedPartials, notes: Sequence[Note], sources: np.ndarray) -> np.ndarray:
    """Return, for each row, the index of the note of its source whose harmonics it fits best, or `NO_NOTE`."""
    row_notes = np.full(len(partials.levels), NO_NOTE, np.int32)
    best_costs = np.full(len(partials.levels), np.inf, np.float32)
    for index, (note, source) in enumerate(zip(notes, sources.tolist(), strict=True)):
        rows, deviations = partials.harmonic_fit(source, note.times, note.frequencies, note.inharmonicity)
        costs = deviations + _COST_PER_HARMONIC_NUMBER * partials.points.frequencies[rows] / note.pitch
        better = (deviations < HARMONIC_TOLERANCE) & (costs < best_costs[rows])
        row_notes[rows[better]] = index
        best_costs[rows[better]] = costs[better]
    return row_notes


@lru_cache(_CACHED_REMNANTS)
def _remnant(note: Note, start: int, stop: int) -> Note:
    """Return the frames from `start` to `stop` of a note, counted from its own start.

    Notes compare by identity and serve as keys of the cache of extracted sounds, so the same object must come back.
    """
    return crop_note(note, first_frame(note) + start, first_frame(note) + stop)


class NoteTable:
    """The notes of all sources, either as the analysis found them or as the user corrected them.

    A correction appends its new notes, and marks the old ones as removed. So an index always means the same note.

    A note that was joined from pieces in several sources sounds in several stems. It is listed in one source, and has a
    *shadow* in each other: a copy that is never shown or selected, but is extracted and changed along with it.

    Attributes:
        notes: All notes, including those that were removed.
        sources: For each note, the index of the source in which it was found.
        starts, ends: For each note, its times in seconds. Both are NaN once the note is removed.
        pitches: For each note, its pitch in Hz.
        row_notes: For each row of the partials, the index of its note, or `NO_NOTE`.
        shadows: For each note that has shadows, their indices.
    """

    def __init__(
        self, partials: IndexedPartials, notes: list[Note], sources: np.ndarray, row_notes: np.ndarray
    ) -> None:
        self._partials = partials
        self.notes = notes
        self.sources = sources
        self.row_notes = row_notes
        self.starts = np.array([note.start for note in notes])
        self.ends = np.array([note.end for note in notes])
        self.pitches = np.array([note.pitch for note in notes])
        self.shadows: dict[int, list[int]] = {}
        self._is_shadow = np.zeros(len(notes), bool)
        # A corrected copy keeps the table that it was made from, and the spans in which it differs from that table.
        self._original = self
        self._corrected_spans = np.empty((0, 2))  # each row is a start and a stop, in seconds
        self._location_cache: dict[Location, int | None] = {}

    @property
    def _is_original(self) -> bool:
        return self is self._original

    @cached_property
    def tuning(self) -> float:
        """The tuning of the notes as they were found, in semitones above A440."""
        return tuning_of(self._original.notes)

    def during(self, start: float = -np.inf, stop: float = np.inf, *, with_shadows: bool = False) -> np.ndarray:
        """Return the indices of the notes that overlap a span in seconds. Removed notes are left out."""
        return np.flatnonzero((self.starts <= stop) & (self.ends >= start) & (with_shadows | ~self._is_shadow))

    def with_shadows(self, indices: Sequence[int]) -> list[int]:
        """Return these notes' indices, followed by those of their shadows."""
        return [*indices, *(shadow for index in indices for shadow in self.shadows.get(index, ()))]

    def note_at(self, location: Location) -> int | None:
        """Return the index of the note that has a harmonic at the location, if there is one."""
        if location not in self._location_cache:
            starts, stops = self._corrected_spans.T
            if self._is_original or np.any((starts <= location.time) & (location.time <= stops)):
                self._location_cache[location] = self._best_note_at(location)
            else:
                # The original table outlives its corrected copies, so its cache is more likely to hold the answer.
                self._location_cache[location] = self._original.note_at(location)
        return self._location_cache[location]

    def _best_note_at(self, location: Location) -> int | None:
        """Return the note whose harmonics fit the location best. One that sounds at that time is preferred."""
        source = self._partials.names.index(location.source)
        near = self.during(location.time - _LOCATION_TOLERANCE_SECONDS, location.time + _LOCATION_TOLERANCE_SECONDS)
        ranks: dict[int, tuple[bool, float]] = {}
        for index in near[self.sources[near] == source].tolist():
            note, pitch = self.notes[index], self.pitches[index]
            # The location may lie on the note's overall pitch, or on its pitch curve.
            fundamentals = np.array([pitch, np.interp(location.time, note.times, note.frequencies)])
            deviation = harmonic_deviation(location.frequency / fundamentals, note.inharmonicity).min()
            if deviation < HARMONIC_TOLERANCE:
                is_outside = not note.start <= location.time < note.end
                ranks[index] = is_outside, deviation + _COST_PER_HARMONIC_NUMBER * location.frequency / pitch
        best = min(ranks, key=lambda index: ranks[index], default=None)
        # The step may have been made on another analysis, such as a preview, which gave the note to another source.
        allowed = self._partials.sources_to_search(location)
        is_there = (self.starts[near] <= location.time) & (location.time < self.ends[near])
        distances = np.where(is_there, np.abs(self.pitches[near] / max(location.frequency, 1) - 1), np.inf)
        same = near[(distances < _SAME_PITCH_TOLERANCE) & np.isin(self.sources[near], allowed)]
        if len(same) and source not in self.sources[same]:
            return int(same[np.abs(self.pitches[same] - location.frequency).argmin()])
        return best

    def rows_of(self, index: int) -> np.ndarray:
        """Return the rows that belong to a note."""
        start = self.starts[index] - _ROW_SEARCH_SECONDS
        stop = self.ends[index] + _ROW_SEARCH_SECONDS
        partials = self._partials.during(start, stop)
        partials = partials[np.isin(self._partials.sources[partials], self.sources[self.with_shadows([index])])]
        rows = concatenate_ranges(*self._partials.row_ranges(partials, start, stop))
        return rows[self.row_notes[rows] == index]

    def covered_frames(self, note: Note) -> np.ndarray:
        """Return, for each frame of `note`, whether a note of the table has the same pitch then."""
        covered = np.zeros(len(note.frequencies), bool)
        for index in self.during(note.start, note.end):
            other = self.notes[index]
            hz = np.interp(note.times, other.times, other.frequencies, left=0, right=0)
            covered |= np.abs(hz / note.frequencies - 1) < _SAME_PITCH_TOLERANCE
        return covered

    def notes_in_stem(self, source: int, start: float, stop: float) -> list[Note]:
        """Return every note that sounds in a source's stem during a span in seconds.

        A correction does not change the stem. So where a note was shortened or dismissed, the remnant that no note
        covers still sounds, and is included. Otherwise extraction would give its sound to a neighbour.
        """
        current = self.during(start, stop, with_shadows=True)
        notes = [self.notes[index] for index in current[self.sources[current] == source]]
        found = self._original.during(start, stop)
        removed = found[np.isnan(self.starts[found]) & (self.sources[found] == source)]
        for index in removed:
            note = self.notes[index]
            for first_offset, stop_offset in runs(~self.covered_frames(note)).tolist():
                if stop_offset - first_offset >= _MIN_REMNANT_FRAMES:
                    notes.append(_remnant(note, first_offset, stop_offset))
        return notes

    def writable(self) -> "NoteTable":
        """Return a table that `replace` may change: a copy of the original table, or this one if it is a copy."""
        if not self._is_original:
            return self
        table = copy.copy(self)
        table.notes, table.row_notes = self.notes.copy(), self.row_notes.copy()
        table.starts, table.ends = self.starts.copy(), self.ends.copy()
        table.shadows = {}
        return table

    def replace(self, old: list[int], new: NewNotes) -> range:
        """Remove the notes with the indices `old`, add the `new` notes, and return their indices."""
        indices = range(len(self.notes), len(self.notes) + len(new.notes))
        self._hand_over_rows(old, dict(zip(indices, new.notes, strict=True)), new)

        spans = np.array([(note.start, note.end) for note in [*(self.notes[index] for index in old), *new.notes]])
        widened = spans.reshape(-1, 2) + (-_LOCATION_TOLERANCE_SECONDS, _LOCATION_TOLERANCE_SECONDS)
        self._corrected_spans = np.vstack([self._corrected_spans, widened])
        self._location_cache = {}

        removed = self.with_shadows(old)
        self.starts[removed] = self.ends[removed] = np.nan
        for note in new.notes:
            self._append(note, new.source, is_shadow=False)
        for index, shadows in zip(indices, new.shadows, strict=False):
            self.shadows[index] = [self._append(note, source, is_shadow=True) for source, note in shadows]
        return indices

    def _append(self, note: Note, source: int, *, is_shadow: bool) -> int:
        self.notes.append(note)
        self.starts, self.ends = np.append(self.starts, note.start), np.append(self.ends, note.end)
        self.pitches, self.sources = np.append(self.pitches, note.pitch), np.append(self.sources, source)
        self._is_shadow = np.append(self._is_shadow, is_shadow)
        return len(self.notes) - 1

    def _hand_over_rows(self, old: list[int], by_index: dict[int, Note], new: NewNotes) -> None:
        """Give each new note the old notes' rows in its time, and then any free rows that fit its harmonics."""
        freed = np.concatenate([np.empty(0, int), *map(self.rows_of, old)])
        self.row_notes[freed] = NO_NOTE
        # A partial may start before its note or outlast it. Such rows count as lying at the nearest end.
        earliest, latest = self.starts[old].min(initial=np.inf), self.ends[old].max(initial=-np.inf)
        times = self._partials.points.times[freed].clip(earliest, latest - _EPSILON_SECONDS)
        for index, note in by_index.items() if new.inherits_rows else ():
            self.row_notes[freed[(times >= note.start) & (times < note.end)]] = index
        for index, note in by_index.items():
            rows, deviations = self._partials.harmonic_fit(new.source, note.times, note.frequencies, note.inharmonicity)
            self.row_notes[rows[(deviations < HARMONIC_TOLERANCE) & (self.row_notes[rows] == NO_NOTE)]] = index
