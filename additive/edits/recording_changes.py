"""Applying steps to a recording.

A recording holds more than its partials. So a step on a note is kept as a `NoteChange`, for which the note's whole
sound is later extracted from its stem. A step on a partial or a box changes only the gain and the source of its rows.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..pitch.vibrato import has_vibrato
from ..retouching.extracted_notes import NoteBatch, context_span
from ..retouching.intonation import tuning_offset
from ..retouching.legato import changed_lines
from ..retouching.matching import check_delay
from ..retouching.note_edit import MAX_DELAY_SECONDS, MAX_SEMITONES, NoteChange, NoteEdit
from .state import MAX_TOTAL_GAIN, EditState, MoveBounds, RowChanges
from .steps import Correction, Location, Selection, Step, note_locations

# Notes of one step and one source that start in the same interval of this length are extracted together, which is far
# quicker than one by one.
_BATCH_SECONDS = 4


LineIndices = tuple[int, ...]  # These are the indices of the notes of one line.


class _RowEdit(NamedTuple):
    """A step that changed rows, with the times in seconds of the first and the last of them."""

    start: float
    stop: float
    step: Step


class RecordingChanges:
    """The effect of the steps on a recording. `Changes` describes the methods that it shares with a model.

    Attributes:
        note_changes: The change of each note that a step has changed, by the note's index.
    """

    def __init__(self, state: EditState) -> None:
        self.state = state
        self.note_changes: dict[int, NoteChange] = {}
        self._first_step_by_note: dict[int, int] = {}
        self._row_edits: list[_RowEdit] = []

    def apply(self, step: Step, step_index: int) -> None:
        if step.correction:
            self._correct_notes(step.selection, step.correction)
            return
        notes = self.state.selected_notes(step.selection)
        row_selections = self._selections_without_notes(step.selection)
        for selection in row_selections:
            self._change_rows(step._replace(selection=selection))
        error = None
        for index in notes:
            error = self._change_note(index, step, step_index, is_only_note=len(notes) == 1) or error
        if row_selections and (step.moves or step.needs_notes):
            raise InputError("no note was found there, so there is nothing to move")
        if error:
            raise error

    def _selections_without_notes(self, selection: Selection) -> list[Selection]:
        """Return what must be edited as rows: a box, a partial, or each location at which no note was found."""
        if locations := note_locations(selection):
            return [location for location in locations if self.state.note_table.note_at(location) is None]
        return [selection]

    def _change_rows(self, step: Step) -> None:
        rows = self.selected_rows(step.selection)
        self.state.change_rows(rows, step)
        if len(rows):
            times = self.state.decomposition.partials.points.times[rows]
            self._row_edits.append(_RowEdit(times.min(), times.max(), step))

    def _change_note(self, index: int, step: Step, step_index: int, *, is_only_note: bool) -> InputError | None:
        """Add a step to a note's change, clipped to the limits. Return the error if the move exceeds a limit.

        In a selection of several notes, the very short ones are not tuned, and the depth of vibrato is set only for
        those that have a vibrato.
        """
        table = self.state.note_table
        note, old = table.notes[index], self.note_change(index)
        semitones = old.semitones + step.semitones
        if step.tune:
            semitones += step.tune * tuning_offset(note, semitones, self.state.tuning, even_if_short=is_only_note)
        delay = old.delay + step.delay
        vibrato = old.vibrato
        if step.vibrato is not None and (is_only_note or has_vibrato(note)):
            vibrato = step.vibrato
        new = NoteChange(
            source=old.source if step.new_source is None else self.state.decomposition.names.index(step.new_source),
            gain=min(old.gain * step.gain, MAX_TOTAL_GAIN),
            semitones=min(max(semitones, -MAX_SEMITONES), MAX_SEMITONES),
            delay=min(max(delay, -MAX_DELAY_SECONDS), MAX_DELAY_SECONDS),
            vibrato=vibrato,
        )
        for each in table.with_shadows([index]):
            # A shadow stays in its own source, until a step names one for the whole note.
            change = new if step.new_source else new._replace(source=self.note_change(each).source)
            if change != self.note_change(each):
                self.note_changes[each] = change
                self._first_step_by_note.setdefault(each, step_index)
        return self._move_error(index, semitones, delay) if step.moves else None

    def _move_error(self, index: int, semitones: float, delay: float) -> InputError | None:
        """Return the error that `retouch` would raise for this move of a note, if any."""
        table, recording = self.state.note_table, self.state.decomposition.recording
        note = table.notes[index]
        try:
            edit = NoteEdit(note.start, table.pitches[index], semitones, delay=delay)
            check_delay(note, edit, recording.length / recording.rate)
        except InputError as error:
            return error
        return None

    def _correct_notes(self, selection: Selection, correction: Correction) -> None:
        """Replace the selected notes by corrected ones, which inherit the change of the earliest old note.

        The correction is refused if it would undo the change of any old note. Only a difference of tuning, of up to
        half a semitone, may be lost, so that notes that were tuned one by one can still be joined.
        """
        replacement = self.state.plan_correction(selection, correction)
        old = self.state.note_table.with_shadows(replacement.old)
        for index in replacement.old:
            # A dismissed note sounds as it was recorded, and so does one whose key now names another sound.
            is_dismissed = correction.kind in ("dismiss", "key")
            change_afterwards = self.state.no_change(index) if is_dismissed else self._inherited(old, index)
            if not self.note_change(index).equals_apart_from_tuning(change_afterwards):
                raise InputError(f"to {correction.verb} would undo an edit of a note; take that back first")

        new = self.state.replace_notes(replacement)
        if changed := [index for index in old if index in self.note_changes]:
            for index in self.state.note_table.with_shadows(new):
                self.note_changes[index] = self._inherited(old, index)
                self._first_step_by_note[index] = self._first_step_by_note[changed[0]]
            for index in changed:
                del self.note_changes[index]
        if replacement.objection:
            raise replacement.objection

    def _inherited(self, old: list[int], heir: int) -> NoteChange:
        """Return the first old note's change for an heir, with the source that the old notes of its stem were given."""
        sources = self.state.note_table.sources
        of_same_stem = [index for index in old if sources[index] == sources[heir]]
        source = self.note_change(of_same_stem[0]).source if of_same_stem else int(sources[heir])
        return self.note_change(old[0])._replace(source=source)

    def selected_rows(self, selection: Selection) -> np.ndarray:
        """Return the rows of a selection. A partial comes with its twins, which separation gave to other sources."""
        partials = self.state.decomposition.partials
        locations = [place for place in self._selections_without_notes(selection) if isinstance(place, Location)]
        rows = self.state.selected_rows(selection)
        return np.unique(np.concatenate([rows, *map(partials.rows_with_twins, locations)])) if locations else rows

    def note_change(self, index: int) -> NoteChange:
        return self.note_changes.get(index) or self.state.no_change(index)

    def row_changes(self, rows: np.ndarray) -> RowChanges:
        """Return each row's own gain and source, combined with the change of the note that it belongs to."""
        notes, note_of_row = np.unique(self.state.note_table.row_notes[rows], return_inverse=True)
        # A row whose note is unchanged, or that has no note, keeps its own source. The index -1 stands for that.
        unchanged = NoteChange(source=-1)
        changes = [self.note_changes.get(note, unchanged) for note in notes.tolist()]
        note_sources = np.array([change.source for change in changes], int)[note_of_row]
        note_gains = np.array([change.gain for change in changes], float)[note_of_row]
        semitones = np.array([change.semitones for change in changes], float)[note_of_row]
        delays = np.array([change.delay for change in changes], float)[note_of_row]
        return RowChanges(
            gains=self.state.row_gains[rows] * note_gains,
            sources=np.where(note_sources == unchanged.source, self.state.row_sources[rows], note_sources),
            semitones=semitones,
            delays=delays,
            move_parameters=np.column_stack([semitones, delays]),
        )

    @cached_property
    def move_bounds(self) -> MoveBounds:
        """The extremes of all notes' moves, which serve as the bounds of every partial."""
        delays = [0.0, *(change.delay for change in self.note_changes.values())]
        semitones = [0.0, *(change.semitones for change in self.note_changes.values())]
        extremes = min(delays), max(delays), min(semitones), max(semitones)
        return MoveBounds(*(np.broadcast_to(value, self.state.is_edited.shape) for value in extremes))

    @property
    def length(self) -> int:
        return self.state.decomposition.recording.length

    @cached_property
    def batch_by_line(self) -> dict[LineIndices, NoteBatch]:
        """The batch in which each line of changed notes is extracted.

        Lines are grouped by the step that first changed them. So a later step leaves the extracted sounds of an earlier
        batch valid, unless it lengthens one of its lines.
        """
        table = self.state.note_table
        groups: defaultdict[tuple[int, int, float], list[LineIndices]] = defaultdict(list)
        for line in self._changed_lines():
            first_step = min(self._first_step_by_note[index] for index in line if index in self.note_changes)
            groups[first_step, table.sources[line[0]], table.starts[line[0]] // _BATCH_SECONDS].append(line)
        batches: dict[LineIndices, NoteBatch] = {}
        for lines in groups.values():
            batches |= dict.fromkeys(lines, self.make_batch(lines))
        return batches

    def _changed_lines(self) -> Iterator[LineIndices]:
        """Yield the lines that hold changed notes. A note that was given to another source leaves its neighbours."""
        table = self.state.note_table
        current = table.during(with_shadows=True)
        for source in {table.sources[index] for index in self.note_changes}:
            index_of = {table.notes[index]: index for index in current[table.sources[current] == source].tolist()}
            changes = {note: self.note_changes[index] for note, index in index_of.items() if index in self.note_changes}
            staying = [note for note in index_of if note not in changes or changes[note].source == source]
            for line in changed_lines(staying, changes):
                yield tuple(index_of[note] for note in line)

    def make_batch(self, line_indices: list[LineIndices]) -> NoteBatch:
        """Return the batch for these lines of one source, with their neighbours and the row edits around them."""
        table = self.state.note_table
        lines = tuple(tuple(table.notes[index] for index in indices) for indices in line_indices)
        start, stop = context_span(lines)
        neighbours = tuple(table.notes_in_stem(table.sources[line_indices[0][0]], start, stop))
        stem_edits = tuple(edit.step for edit in self._row_edits if edit.start < stop and edit.stop > start)
        return NoteBatch(lines, neighbours, stem_edits)
