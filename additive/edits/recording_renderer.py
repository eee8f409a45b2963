"""Rendering a recording's edited stems, in two stages that each add only a difference to the stems.

1. Edited rows are synthesised, and (gain - 1) times their sound is added. So the noise around them stays.
2. Each changed note is extracted from the result and changed as `retouch` does it. The changed note is added, and the
   extracted one is subtracted.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..model import Note
from ..retouching.extracted_notes import ExtractedNotes, NoteBatch, NoteChange, NoteSounds
from ..runtime.recording import Rendered
from ..sources.extraction.priors import IN_A_STEM
from ..sources.extraction.single_notes import Clip, clip_span
from .recording_changes import RecordingChanges
from .rendering import StemRenderer, TimeSpan, play_partials, span_with_fades, spans_affected_by
from .steps import Selection

_CACHED_BATCHES = 100


class RecordingRenderer:
    """The `StemRenderer` of a recording. That interface describes the public methods."""

    def __init__(self, changes: RecordingChanges, previous: StemRenderer | None = None) -> None:
        """Share the extracted notes of `previous`, which is an earlier renderer of the same decomposition."""
        self._changes = changes
        self._state = changes.state
        self._decomposition = changes.state.decomposition
        self._recording = self._decomposition.recording
        self._extraction_cache: Callable[[NoteBatch], ExtractedNotes] = lru_cache(_CACHED_BATCHES)(ExtractedNotes)
        if isinstance(previous, RecordingRenderer):
            self._extraction_cache = previous._extraction_cache  # noqa: SLF001

    def stems(self, start: int, stop: int) -> np.ndarray:
        stems = self._stems_with_row_edits(start, stop)
        for index, change in self._changes.note_changes.items():
            if change != self._state.no_change(index) and self._is_heard_between(index, start, stop):
                original, changed = self._note_sounds(index)
                original_source = self._state.note_table.sources[index]
                Clip(original.start, -original.samples).add_to(stems[original_source], start)
                changed.add_to(stems[change.source], start)
        return stems

    def selection_sound(self, selection: Selection, start: int, stop: int) -> np.ndarray:
        if notes := self._state.selected_notes(selection):
            sound = np.zeros((stop - start, self._recording.channels), np.float32)
            for index in notes:
                if self._is_heard_between(index, start, stop):
                    self._note_sounds(index).changed.add_to(sound, start)
            return sound
        partials = self._decomposition.partials
        span = span_with_fades(self._recording, start, stop)
        points, rows = partials.excerpt(partials.during(*span), *span)
        gains = np.where(np.isin(rows, self._state.selected_rows(selection)), self._state.row_gains[rows], 0)
        scaled = points._replace(amplitudes=points.amplitudes * gains[:, None])
        return play_partials(scaled, self._recording, start, stop)

    def prefetch(self, selection: Selection) -> None:
        """Extract the selected note, if exactly one is selected."""
        notes = self._state.selected_notes(selection)
        if len(notes) == 1 and not self._decomposition.is_preview:
            self._note_sounds(notes[0])

    def changed_spans(self, other: StemRenderer) -> list[TimeSpan]:
        assert isinstance(other, RecordingRenderer)
        ours, theirs = self._changes, other._changes  # noqa: SLF001
        gain_differs = ours.state.row_gains != theirs.state.row_gains
        source_differs = ours.state.row_sources != theirs.state.row_sources
        row_spans = spans_affected_by(self._decomposition.partials.points.times[gain_differs | source_differs])
        differing_notes = _rendered_notes(ours) ^ _rendered_notes(theirs)
        return row_spans + [_affected_span(note, change) for note, change, _ in differing_notes]

    def _stems_with_row_edits(self, start: int, stop: int) -> np.ndarray:
        """Return the stems with the rows' gains and sources applied, but with no note changed."""
        stems = self._decomposition.read_stems(start, stop)
        partials = self._decomposition.partials
        span = span_with_fades(self._recording, start, stop)
        sounding = partials.during(*span)
        edited = sounding[self._state.is_edited[sounding]]
        points, rows = partials.excerpt(edited, *span)
        old_sources = partials.sources[edited][points.owners()]
        new_sources = self._state.row_sources[rows]
        for source in np.union1d(old_sources, new_sources):
            # A row was in its old stem with a gain of 1, and is to be in its new stem with its own gain.
            old_gains = (old_sources == source).astype(np.float32)
            new_gains = np.where(new_sources == source, self._state.row_gains[rows], 0)
            difference = points._replace(amplitudes=points.amplitudes * (new_gains - old_gains)[:, None])
            stems[source] += play_partials(difference, self._recording, start, stop)
        return stems

    def _note_sounds(self, index: int) -> NoteSounds:
        """Return a note's sound as it is extracted from its stem, and after its change."""
        table = self._state.note_table
        source = table.sources[index]
        batch = self._changes.batch_by_note.get(index) or self._changes.make_batch([index])
        stem = Rendered(self._recording, lambda start, stop: self._stems_with_row_edits(start, stop)[source])
        return self._extraction_cache(batch).sounds(stem, table.notes[index], self._changes.note_change(index))

    def _is_heard_between(self, index: int, start: int, stop: int) -> bool:
        """Return whether a note sounds between two samples, either before or after its change."""
        note_start, note_stop = _affected_span(self._state.note_table.notes[index], self._changes.note_change(index))
        span_start, span_stop = span_with_fades(self._recording, start, stop)
        return note_start < span_stop and note_stop > span_start


def _rendered_notes(changes: RecordingChanges) -> set[tuple[Note, NoteChange, NoteBatch]]:
    """Return each changed note with its change and its batch, which together decide how it sounds."""
    notes = changes.state.note_table.notes
    return {(notes[index], changes.note_change(index), batch) for index, batch in changes.batch_by_note.items()}


def _affected_span(note: Note, change: NoteChange) -> TimeSpan:
    """Return the span that holds a note's sound both before and after its delay."""
    start, stop = clip_span(note, IN_A_STEM)
    return start + min(change.delay, 0), stop + max(change.delay, 0)
