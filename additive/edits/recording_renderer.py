"""Rendering a recording's edited stems, in two stages that each add only a difference to the stems.

1. Edited rows are synthesised, and (gain - 1) times their sound is added. So the noise around them stays.
2. Each changed note, or its whole legato line, is extracted from the result and changed as `retouch` does it. The
   changed sound is added, and the extracted one is subtracted.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..retouching.extracted_notes import ExtractedNotes, LineSounds, NoteBatch
from ..retouching.legato import Line
from ..retouching.note_edit import NoteChange
from ..runtime.recording import Rendered
from ..sources.extraction.priors import IN_A_STEM
from ..sources.extraction.single_notes import Clip, clip_span
from .recording_changes import LineIndices, RecordingChanges
from .rendering import StemRenderer, TimeSpan, play_partials, span_with_fades, spans_affected_by
from .steps import Selection

_CACHED_BATCHES = 100
_CUT_FADE_SECONDS = 0.02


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
        for line in self._changes.batch_by_line:
            is_changed = any(self._changes.note_change(index) != self._state.no_change(index) for index in line)
            if is_changed and self._is_heard_between(line, start, stop):
                original, changed = self._line_sounds(line)
                original_source = self._state.note_table.sources[line[0]]
                Clip(original.start, -original.samples).add_to(stems[original_source], start)
                changed.add_to(stems[self._changes.note_change(line[0]).source], start)
        return stems

    def selection_sound(self, selection: Selection, start: int, stop: int) -> np.ndarray:
        if notes := self._state.selected_notes(selection):
            sound = np.zeros((stop - start, self._recording.channels), np.float32)
            for index in self._state.note_table.with_shadows(notes):
                if self._is_heard_between((index,), start, stop):
                    self._note_sound(index).add_to(sound, start)
            return sound
        partials = self._decomposition.partials
        span = span_with_fades(self._recording, start, stop)
        points, rows = partials.excerpt(partials.during(*span), *span)
        gains = np.where(np.isin(rows, self._changes.selected_rows(selection)), self._state.row_gains[rows], 0)
        scaled = points._replace(amplitudes=points.amplitudes * gains[:, None])
        return play_partials(scaled, self._recording, start, stop)

    def prefetch(self, selection: Selection) -> None:
        """Extract the selected note, if exactly one is selected."""
        notes = self._state.selected_notes(selection)
        if len(notes) == 1:
            self._note_sound(notes[0])

    def changed_spans(self, other: StemRenderer) -> list[TimeSpan]:
        assert isinstance(other, RecordingRenderer)
        ours, theirs = self._changes, other._changes  # noqa: SLF001
        gain_differs = ours.state.row_gains != theirs.state.row_gains
        source_differs = ours.state.row_sources != theirs.state.row_sources
        row_spans = spans_affected_by(self._decomposition.partials.points.times[gain_differs | source_differs])
        differing_lines = _rendered_lines(ours) ^ _rendered_lines(theirs)
        return row_spans + [_affected_span(line, changes) for line, changes, _ in differing_lines]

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

    def _line_sounds(self, line: LineIndices) -> LineSounds:
        """Return a line's sound as it is extracted from its stem, and after its changes."""
        source = self._state.note_table.sources[line[0]]
        batch = self._changes.batch_by_line.get(line) or self._changes.make_batch([line])
        stem = Rendered(self._recording, lambda start, stop: self._stems_with_row_edits(start, stop)[source])
        return self._extraction_cache(batch).sounds(stem, *_notes_and_changes(line, self._changes))

    def _note_sound(self, index: int) -> Clip:
        """Return a note's sound after its change. A note in a longer line is cut out of it."""
        line = next((line for line in self._changes.batch_by_line if index in line), (index,))
        clip = self._line_sounds(line).changed
        note = self._state.note_table.notes[index]
        times = (clip.start + np.arange(len(clip.samples))) / self._recording.rate
        after_start = np.inf if index == line[0] else times - note.start
        before_end = np.inf if index == line[-1] else note.end - times
        fades = np.clip(np.minimum(after_start, before_end) / _CUT_FADE_SECONDS + 0.5, 0, 1)
        return Clip(clip.start, clip.samples * np.reshape(fades, (-1, 1)))

    def _is_heard_between(self, line: LineIndices, start: int, stop: int) -> bool:
        """Return whether a line sounds between two samples, either before or after its changes."""
        line_start, line_stop = _affected_span(*_notes_and_changes(line, self._changes))
        span_start, span_stop = span_with_fades(self._recording, start, stop)
        return line_start < span_stop and line_stop > span_start


def _notes_and_changes(line: LineIndices, changes: RecordingChanges) -> tuple[Line, tuple[NoteChange, ...]]:
    notes = changes.state.note_table.notes
    return tuple(notes[index] for index in line), tuple(map(changes.note_change, line))


def _rendered_lines(changes: RecordingChanges) -> set[tuple[Line, tuple[NoteChange, ...], NoteBatch]]:
    """Return each changed line with its changes and its batch, which together decide how it sounds."""
    return {(*_notes_and_changes(line, changes), batch) for line, batch in changes.batch_by_line.items()}


def _affected_span(line: Line, changes: tuple[NoteChange, ...]) -> TimeSpan:
    """Return the span that holds a line's sound both before and after its delay. Only a single note has one."""
    (start, _), (_, stop) = clip_span(line[0], IN_A_STEM), clip_span(line[-1], IN_A_STEM)
    return start + min(changes[0].delay, 0), stop + max(changes[0].delay, 0)
