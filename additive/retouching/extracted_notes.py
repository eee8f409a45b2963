"""Extracting the editor's notes from their source's stem, and caching their sound before and after a change."""

import math
import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..model import Note
from ..runtime.recording import Recording
from ..sources.extraction.priors import IN_A_STEM
from ..sources.extraction.single_notes import Clip, clip_span, extract_notes
from .intonation import vibrato_offsets
from .note_edit import NoteEdit
from .pipeline import apply_note_edit
from .wavetable import PitchBend, bend_difference

# Extraction reads this much around the notes. A stem holds no other timbre to learn, so little is needed.
_CONTEXT_SECONDS = 1.0
# Extraction rounds the start of its context down to a whole second, so it may read this much earlier.
_START_ROUNDING_SECONDS = 1.0
# Tuning moves a note to the nearest semitone, which is never further than this.
_MAX_TUNING_SEMITONES = 0.5


class NoteChange(NamedTuple):
    """The combined effect of all edits on one note. The defaults change nothing."""

    source: int  # the index of the source in which the note sounds after the edits
    gain: float = 1.0  # linear
    semitones: float = 0.0
    delay: float = 0.0  # seconds
    vibrato: float = 1.0  # its depth, as a multiple of the depth that was played
    stretch: float = 1.0  # its length, as a multiple of the length that was played

    def equals_apart_from_tuning(self, other: "NoteChange") -> bool:
        """Return whether the two differ at most in pitch, and by no more than tuning could explain."""
        same_otherwise = self._replace(semitones=other.semitones) == other
        return same_otherwise and abs(self.semitones - other.semitones) <= _MAX_TUNING_SEMITONES


class NoteBatch(NamedTuple):
    """Notes that are extracted together. It names all that their sound depends on, so it serves as a cache key."""

    notes: tuple[Note, ...]
    neighbours: tuple[Note, ...]  # all notes of the source around that time, including `notes`
    stem_edits: tuple[Hashable, ...]  # the edits that changed the stem there; they are only compared, never read


def context_span(notes: tuple[Note, ...]) -> tuple[float, float]:
    """Return the start and stop, in seconds, of the part of the stem that is read to extract these notes."""
    starts, stops = zip(*(clip_span(note, IN_A_STEM) for note in notes), strict=True)
    return min(starts) - (_CONTEXT_SECONDS + _START_ROUNDING_SECONDS), max(stops) + _CONTEXT_SECONDS


class NoteSounds(NamedTuple):
    """The sound of one note as it was extracted, and after its change."""

    original: Clip
    changed: Clip


class ExtractedNotes:
    """A thread-safe cache of the sounds of one `NoteBatch`. The first request extracts all its notes."""

    def __init__(self, batch: NoteBatch) -> None:
        self._batch = batch
        self._lock = threading.Lock()
        self._originals: dict[Note, Clip] = {}
        self._latest_changes: dict[Note, NoteChange] = {}
        self._changed: dict[Note, Clip] = {}

    def sounds(self, stem: Recording, note: Note, change: NoteChange) -> NoteSounds:
        """Return the sound of one of the batch's notes in `stem`, before and after `change`."""
        with self._lock:
            if not self._originals:
                notes = list(self._batch.notes)
                clips = extract_notes(stem, [list(self._batch.neighbours)], IN_A_STEM, notes, _CONTEXT_SECONDS)
                self._originals = dict(zip(notes, clips, strict=True))
            if self._latest_changes.get(note) != change:
                self._changed[note] = _apply_change(self._originals[note], note, change, stem.rate)
                self._latest_changes[note] = change
            return NoteSounds(self._originals[note], self._changed[note])


def _apply_change(clip: Clip, note: Note, change: NoteChange, rate: int) -> Clip:
    """Return an extracted note with its vibrato changed first, and then its pitch, level and time."""
    if change.vibrato != 1 and change.gain and len(clip.samples):
        bend = PitchBend(vibrato_offsets(note, change.vibrato), gains=np.ones(len(note.frequencies)))
        clip = Clip(clip.start, clip.samples + bend_difference(clip, note, bend, rate).samples)
    gain_db = 20 * math.log10(change.gain) if change.gain else -math.inf
    return apply_note_edit(clip, NoteEdit(note.start, note.pitch, change.semitones, gain_db, change.delay), rate)
