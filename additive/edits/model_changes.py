"""Applying steps to a model.

A model's partials can be changed directly, so every step changes rows (breakpoints), whether it selects a note, a
partial or a box. Each row gets

    new time      = stretch * time + shift
    new frequency = frequency * 2 ** ((transposition + vibrato offset) / 12)
"""

import math
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..pitch.vibrato import vibrato_offsets
from ..retouching.intonation import tuning_offset
from ..retouching.note_edit import NoteChange
from .note_table import NO_NOTE
from .partials import POWER_FLOOR
from .state import EditState, MoveBounds, RowChanges
from .steps import MAX_DURATION_SECONDS, MAX_MINUTES, MAX_STRETCH, Box, Selection, Step

# Ten octaves are the range of hearing.
_MAX_TOTAL_SEMITONES = 120
# A move may exceed a limit by these amounts, so that rounding does not refuse one that reaches it exactly.
_TIME_TOLERANCE_SECONDS = 1e-6
_LOG_STRETCH_TOLERANCE = 1e-9

_ALL_ROWS = slice(None)


class ModelChanges:
    """The effect of the steps on a model. `Changes` describes the methods that it shares with a recording.

    Attributes:
        stretches: For each row, the factor by which its time is multiplied.
    """

    def __init__(self, state: EditState) -> None:
        self.state = state
        self._partials = state.decomposition.partials
        row_count = len(self._partials.levels)
        self.stretches = np.ones(row_count)
        self._shifts = np.zeros(row_count)  # seconds
        self._transpositions = np.zeros(row_count)  # semitones
        self._vibrato_offsets = np.zeros(row_count)  # semitones
        self._vibrato_depths = np.ones(row_count, np.float32)
        self._rows_by_box: dict[Box, np.ndarray] = {}

    def new_times(self, rows: np.ndarray | slice) -> np.ndarray:
        """Return the times of these rows, in seconds, after the steps so far."""
        return self.stretches[rows] * self._partials.points.times[rows] + self._shifts[rows]

    def selected_rows(self, selection: Selection) -> np.ndarray:
        """Return the rows of a selection.

        A box with `as_moved` keeps the rows that it held when it was first used. So further steps on the same selection
        change the same rows, even after an earlier one has moved them out of the box.
        """
        if not (isinstance(selection, Box) and selection.as_moved):
            return self.state.selected_rows(selection)
        if selection not in self._rows_by_box:
            self._rows_by_box[selection] = self._moved_rows_in_box(selection)
        return self._rows_by_box[selection]

    def _moved_rows_in_box(self, box: Box) -> np.ndarray:
        """Return the rows that lie in a box at their new times, frequencies and sources."""
        times = self.new_times(_ALL_ROWS)
        is_inside = (times >= box.start) & (times <= box.stop)
        if box.sources is not None:
            is_inside &= np.isin(self.state.row_sources, [self._partials.names.index(name) for name in box.sources])
        rows = np.flatnonzero(is_inside)
        points, _ = self._partials.points.select_rows(is_inside)
        points = points._replace(frequencies=points.frequencies * 2 ** (self._transpositions[rows] / 12))
        hz = points.mean_frequencies()[points.owners()]
        return rows[(hz >= box.low) & (hz <= box.high)]

    def apply(self, step: Step, step_index: int) -> None:
        if step.correction:
            replacement = self.state.plan_correction(step.selection, step.correction)
            self.state.replace_notes(replacement)
            if replacement.objection:
                raise replacement.objection
            return
        rows = self.selected_rows(step.selection)
        notes = self.state.selected_notes(step.selection) if step.needs_notes else []
        if (step.moves and not len(rows)) or (step.needs_notes and not notes):
            raise InputError("nothing was found there, so there is nothing to move")
        if step.moves:
            self._move_rows(rows, step)
        self.state.change_rows(rows, step)
        for index in notes:
            self._change_intonation(index, step, is_only_note=len(notes) == 1)

    def _move_rows(self, rows: np.ndarray, step: Step) -> None:
        """Transpose, stretch and delay rows, or raise `InputError`. A stretch keeps the earliest row in its place."""
        times = self.new_times(rows)
        first_row_time, last_row_time = times.min(), times.max()
        shift = first_row_time * (1 - step.stretch) + step.delay
        stretches = self.stretches[rows] * step.stretch

        # The onset is the start of the first selected note, or the first row if no note is selected. It may not be
        # moved before 0 s. If the first row already lies before 0 s, that row's time is the limit.
        new_onset = first_row_time + self._lead_in_seconds(rows, step.selection) + step.delay
        earliest_onset = min(first_row_time, 0)
        if new_onset < earliest_onset - _TIME_TOLERANCE_SECONDS:
            new_first_row_time = first_row_time + step.delay
            raise InputError(f"that would move partials to {-new_first_row_time:.2f} s before the start")
        if last_row_time * step.stretch + shift > MAX_DURATION_SECONDS:
            raise InputError(f"that would make the model last over {MAX_MINUTES} minutes, the editor's limit")
        if np.abs(np.log(stretches)).max() > math.log(MAX_STRETCH) + _LOG_STRETCH_TOLERANCE:
            raise InputError(f"partials can be made up to {MAX_STRETCH} times as long or as short, in all")
        if np.abs(self._transpositions[rows] + step.semitones).max() > _MAX_TOTAL_SEMITONES:
            raise InputError(f"partials can be moved by up to {_MAX_TOTAL_SEMITONES} semitones, in all")

        self._transpositions[rows] += step.semitones
        self.stretches[rows] = stretches
        self._shifts[rows] = self._shifts[rows] * step.stretch + shift

    def _lead_in_seconds(self, rows: np.ndarray, selection: Selection) -> float:
        """Return how long the rows begin before the first selected note, or 0 if no note is selected.

        This lead-in may be moved before the start of the sound, so that the note itself can be placed at 0 s.
        """
        note_starts = self.state.note_table.starts[self.state.selected_notes(selection)]
        if not len(note_starts):
            return 0
        return max(note_starts.min() - self._partials.points.times[rows].min(), 0)

    def _change_intonation(self, index: int, step: Step, *, is_only_note: bool) -> None:
        """Apply a step's tuning and vibrato to the rows of one note."""
        table = self.state.note_table
        note, rows = table.notes[index], table.rows_of(index)
        if step.tune and len(rows):
            loudest_row = rows[self._partials.levels[rows].argmax()]
            offset = tuning_offset(
                note, self._transpositions[loudest_row], self.state.tuning, even_if_short=is_only_note
            )
            self._transpositions[rows] += step.tune * offset
        if step.vibrato is not None:
            times = self._partials.points.times[rows]
            self._vibrato_offsets[rows] = np.interp(times, note.times, vibrato_offsets(note, step.vibrato))
            self._vibrato_depths[rows] = step.vibrato

    def row_changes(self, rows: np.ndarray) -> RowChanges:
        transpositions = self._transpositions[rows]
        return RowChanges(
            gains=self.state.row_gains[rows],
            sources=self.state.row_sources[rows],
            semitones=transpositions + self._vibrato_offsets[rows],
            delays=self.new_times(rows) - self._partials.points.times[rows],
            move_parameters=np.column_stack([transpositions, self._shifts[rows], self.stretches[rows]]),
        )

    @cached_property
    def move_bounds(self) -> MoveBounds:
        points = self._partials.points
        delays = self.new_times(_ALL_ROWS) - points.times
        return MoveBounds(
            min_delays=points.per_partial(delays, np.minimum),
            max_delays=points.per_partial(delays, np.maximum),
            min_semitones=points.per_partial(self._transpositions, np.minimum),
            max_semitones=points.per_partial(self._transpositions, np.maximum),
        )

    @property
    def length(self) -> int:
        """The number of samples in the edited sound, which grows to hold the rows that were moved past its end."""
        sound = self.state.decomposition.recording
        moved_rows = np.flatnonzero((self._shifts != 0) | (self.stretches != 1))
        return max(sound.length, math.ceil(self.new_times(moved_rows).max(initial=0) * sound.rate))

    @cached_property
    def rows_of_edited_partials(self) -> np.ndarray:
        """All rows of every partial of which a step has changed any row."""
        return self._partials.all_rows(np.flatnonzero(self.state.is_edited))

    def note_change(self, index: int) -> NoteChange:
        return self._note_changes.get(index) or self.state.no_change(index)

    @cached_property
    def _note_changes(self) -> dict[int, NoteChange]:
        """The change of each note that has an edited partial, derived from its rows for display and for MIDI.

        The note's gain is the change in its rms level. In all else the note follows its loudest row.
        """
        table = self.state.note_table
        notes = np.setdiff1d(table.row_notes[self.rows_of_edited_partials], [NO_NOTE])
        rows = np.flatnonzero(np.isin(table.row_notes, notes))
        groups = np.searchsorted(notes, table.row_notes[rows])  # the position of each row's note in `notes`
        old_powers = self._partials.levels[rows] ** 2 + POWER_FLOOR
        new_powers = old_powers * self.state.row_gains[rows] ** 2
        gains = np.sqrt(np.bincount(groups, new_powers) / np.bincount(groups, old_powers))
        loudest_rows = rows[_argmax_by_group(new_powers, groups)]
        # A note's delay is its new start, which is stretch * start + shift, minus its old start.
        delays = (self.stretches[loudest_rows] - 1) * table.starts[notes] + self._shifts[loudest_rows]
        return {
            int(note): NoteChange(
                source=int(self.state.row_sources[row]),
                gain=float(gain),
                semitones=float(self._transpositions[row]),
                delay=float(delay),
                vibrato=float(self._vibrato_depths[row]),
                stretch=float(self.stretches[row]),
            )
            for note, row, gain, delay in zip(notes, loudest_rows, gains, delays, strict=True)
        }


def _argmax_by_group(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the index of the largest value in each group. Groups are numbered from 0, and none is empty."""
    by_group_then_value = np.lexsort((values, groups))
    last_of_each_group = np.cumsum(np.bincount(groups)) - 1
    return by_group_then_value[last_of_each_group]
