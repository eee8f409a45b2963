"""Extracting the editor's lines of notes from their stem, and caching their sound before and after a change."""

import threading
from collections.abc import Hashable
from typing import NamedTuple

from ..model import Note
from ..runtime.recording import Recording
from ..sources.extraction.priors import IN_A_STEM
from ..sources.extraction.single_notes import Clip, clip_span
from .legato import Line
from .lines import change_line, extract_lines
from .note_edit import NoteChange

# Extraction reads this much around the notes. A stem holds no other timbre to learn, so little is needed.
_CONTEXT_SECONDS = 1.0
# Extraction rounds the start of its context down to a whole second, so it may read this much earlier.
_START_ROUNDING_SECONDS = 1.0


class NoteBatch(NamedTuple):
    """Lines that are extracted together. It names all that their sound depends on, so it serves as a cache key."""

    lines: tuple[Line, ...]
    neighbours: tuple[Note, ...]  # all notes of the source around that time, including those of the lines
    stem_edits: tuple[Hashable, ...]  # the edits that changed the stem there; they are only compared, never read


def context_span(lines: tuple[Line, ...]) -> tuple[float, float]:
    """Return the start and stop, in seconds, of the part of the stem that is read to extract these lines."""
    starts, stops = zip(*(clip_span(note, IN_A_STEM) for line in lines for note in line), strict=True)
    return min(starts) - (_CONTEXT_SECONDS + _START_ROUNDING_SECONDS), max(stops) + _CONTEXT_SECONDS


class LineSounds(NamedTuple):
    """The sound of one line as it was extracted, and after its changes."""

    original: Clip
    changed: Clip


class ExtractedNotes:
    """A thread-safe cache of the sounds of one `NoteBatch`. The first request extracts all its lines."""

    def __init__(self, batch: NoteBatch) -> None:
        self._batch = batch
        self._lock = threading.Lock()
        self._originals: dict[Line, Clip] = {}
        self._latest_changes: dict[Line, tuple[NoteChange, ...]] = {}
        self._changed: dict[Line, Clip] = {}

    def sounds(self, stem: Recording, line: Line, changes: tuple[NoteChange, ...]) -> LineSounds:
        """Return the sound of one of the batch's lines in `stem`, before and after the `changes` of its notes."""
        with self._lock:
            if not self._originals:
                lines = self._batch.lines
                clips = extract_lines(stem, [list(self._batch.neighbours)], IN_A_STEM, lines, _CONTEXT_SECONDS)
                self._originals = dict(zip(lines, clips, strict=True))
            if self._latest_changes.get(line) != changes:
                by_note = dict(zip(line, changes, strict=True))
                self._changed[line] = change_line(self._originals[line], line, by_note, stem.rate)
                self._latest_changes[line] = changes
            return LineSounds(self._originals[line], self._changed[line])
