"""What the steps of an edits document have done so far.

`EditState` holds what a recording and a model have in common: a gain and a source for each row (breakpoint), and the
corrected notes. The two differ in how they move things in pitch and time. Each does that in a class of its own, which
has the interface `Changes`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..errors import InputError
from ..retouching.note_edit import NoteChange
from .corrections import NoteCorrector, holds_a_chord
from .decomposition import Decomposition
from .note_table import NewNotes
from .steps import Box, Correction, NoteSelection, Selection, Step, note_locations

# The gains of repeated steps multiply up to this linear limit, which is 60 dB.
MAX_TOTAL_GAIN = 1e3
# A note cannot be added where other notes already have its pitch for more than this share of its time.
_MAX_COVERED_SHARE = 0.5


class RowChanges(NamedTuple):
    """The effect of all steps on some rows. Each array has one entry for each row."""

    gains: np.ndarray  # linear
    sources: np.ndarray  # the index of the source in which the row sounds after the edits
    semitones: np.ndarray
    delays: np.ndarray  # seconds
    # The transposition and the change of time that the row was given, as (rows, parameters). Neighbouring rows with
    # equal parameters moved together. Where they differ, the partial has been cut.
    move_parameters: np.ndarray


class MoveBounds(NamedTuple):
    """Bounds on how far the steps have moved each partial, for finding those that may have come into view."""

    min_delays: np.ndarray  # seconds
    max_delays: np.ndarray
    min_semitones: np.ndarray
    max_semitones: np.ndarray


class NoteReplacement(NamedTuple):
    """The effect of a correction on the note table."""

    old: list[int]  # the indices of the notes to remove, in order of their starts
    new: NewNotes
    # A reason to refuse the correction as a new step. It is still applied, since a saved file may rely on it.
    objection: InputError | None = None


class EditState:
    """The gains, sources and corrected notes that result from the steps that have been applied.

    Attributes:
        decomposition: The sound before any edit. It is never changed.
        corrector: The maker of corrected notes, which later states of the same decomposition share.
        tuning: The reference pitch, in semitones above A440: the one that the user named, or the recording's own.
        note_table: The notes, with the corrections so far.
        row_gains: For each row, its linear gain.
        row_sources: For each row, the index of the source in which it sounds.
        is_edited: For each partial, whether a step has changed any of its rows.
    """

    def __init__(self, decomposition: Decomposition, corrector: NoteCorrector, tuning: float | None) -> None:
        self.tuning = decomposition.notes.tuning if tuning is None else tuning
        self.decomposition = decomposition
        self.corrector = corrector
        self.note_table = decomposition.notes
        row_counts = np.diff(decomposition.partials.points.offsets)
        self.row_gains = np.ones(row_counts.sum(), np.float32)
        self.row_sources = np.repeat(decomposition.partials.sources.astype(np.int16), row_counts)
        self.is_edited = np.zeros(len(row_counts), bool)

    def selected_notes(self, selection: Selection) -> list[int]:
        """Return the indices of the notes that a selection refers to, each once."""
        indices = map(self.note_table.note_at, note_locations(selection))
        return list(dict.fromkeys(index for index in indices if index is not None))

    def selected_rows(self, selection: Selection) -> np.ndarray:
        """Return the rows of a selection, which refers to the places where the partials were found."""
        if isinstance(selection, NoteSelection):
            return np.unique(np.concatenate([np.empty(0, int), *map(self.selected_rows, selection.locations)]))
        if notes := self.selected_notes(selection):
            return self.note_table.rows_of(notes[0])
        return self.decomposition.partials.selected_rows(selection)

    def change_rows(self, rows: np.ndarray, step: Step) -> None:
        """Apply a step's gain and its new source to these rows."""
        self.row_gains[rows] = np.minimum(self.row_gains[rows] * step.gain, MAX_TOTAL_GAIN)
        if step.new_source is not None:
            self.row_sources[rows] = self.decomposition.names.index(step.new_source)
        self.is_edited[self.decomposition.partials.of_rows(rows)] = True

    def no_change(self, index: int) -> NoteChange:
        """Return the `NoteChange` that leaves a note as it was found."""
        return NoteChange(int(self.note_table.sources[index]))

    def plan_correction(self, selection: Selection, correction: Correction) -> NoteReplacement:
        """Return what a correction would replace, without applying it. Raise `InputError` if it is impossible."""
        table = self.note_table
        if isinstance(selection, Box):  # Only a note that is added is given as a box.
            added = self.corrector.add(selection)
            if table.covered_frames(added.notes[0]).mean() > _MAX_COVERED_SHARE:
                raise InputError("there is a note there already; resize or split it instead")
            return NoteReplacement([], added)
        old = sorted(self.selected_notes(selection), key=lambda index: table.starts[index])
        notes = tuple(table.notes[index] for index in old)
        new = self.corrector.correct(correction, notes, tuple(table.sources[table.with_shadows(old)].tolist()))
        if correction.kind == "join" and holds_a_chord(notes):
            return NoteReplacement(old, new, InputError("those notes sound together at different pitches"))
        return NoteReplacement(old, new)

    def replace_notes(self, replacement: NoteReplacement) -> range:
        """Apply a planned correction, and return the indices of the new notes."""
        self.note_table = self.note_table.writable()
        return self.note_table.replace(replacement.old, replacement.new)


class Changes(Protocol):
    """The interface that applies steps to a recording or to a model, and reports their combined effect."""

    state: EditState

    def apply(self, step: Step, step_index: int) -> None:
        """Apply the next step. If some of it is impossible, apply what can be applied and raise `InputError`."""

    def selected_rows(self, selection: Selection) -> np.ndarray:
        """Return the rows of a selection."""

    def row_changes(self, rows: np.ndarray) -> RowChanges:
        """Return the effect of all steps on these rows."""

    def note_change(self, index: int) -> NoteChange:
        """Return the effect of all steps on a note."""

    @property
    def move_bounds(self) -> MoveBounds:
        """Bounds on how far each partial has moved."""

    @property
    def length(self) -> int:
        """The number of samples in the edited sound."""
