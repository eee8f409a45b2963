"""Notes extracted from their source's stem, and how they sound once they are changed."""

import math
import threading
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..model import Note
from ..runtime.recording import Recording
from ..sources.extraction.priors import IN_A_STEM
from ..sources.extraction.single_notes import Clip, extract_notes, reach_of
from . import legato
from .intonation import vibrato_bend
from .note_edit import NoteEdit
from .pipeline import changed

CONTEXT = 1.0  # seconds around extracted notes; their stem holds no other timbre to learn


class Change(NamedTuple):
    """All that the steps do to one note."""

    owner: int  # the source whose fader it answers to
    gain: float = 1.0
    semitones: float = 0.0
    delay: float = 0.0
    vibrato: float = 1.0
    stretch: float = 1.0

    def is_like(self, other: "Change") -> bool:
        """But for what tuning may have done."""
        return self._replace(semitones=other.semitones) == other and abs(self.semitones - other.semitones) <= 0.5


class NoteBatch(NamedTuple):
    """Notes that are extracted together, and all else that their sound depends on."""

    notes: tuple[Note, ...]
    neighbours: tuple[Note, ...]  # among which they are
    steps_under: tuple[Hashable, ...]  # the edits of partials that their stem has


def surroundings(notes: tuple[Note, ...]) -> tuple[float, float]:
    """The seconds of the stem that have a say in extracting these notes."""
    starts, stops = zip(*(reach_of(note, IN_A_STEM) for note in notes), strict=True)
    return min(starts) - 2 * CONTEXT, max(stops) + CONTEXT


class ExtractedNotes:
    """The sounds of one `NoteBatch`, each made once, whichever thread asks first."""

    def __init__(self, batch: NoteBatch) -> None:
        self._batch, self._lock = batch, threading.Lock()
        self._old: dict[Note, Clip] = {}
        self._new: dict[Note, tuple[Change, Clip]] = {}

    def sounds(self, stem: Recording, note: Note, change: Change) -> tuple[Clip, Clip]:
        """A note as it was extracted, and as it now sounds."""
        with self._lock:
            if not self._old:
                notes = list(self._batch.notes)
                clips = extract_notes(stem, [list(self._batch.neighbours)], IN_A_STEM, notes, CONTEXT)
                self._old = dict(zip(notes, clips, strict=True))
            if note not in self._new or self._new[note][0] != change:
                self._new[note] = change, _changed(self._old[note], note, change, stem.rate)
            return self._old[note], self._new[note][1]


def _changed(clip: Clip, note: Note, change: Change, rate: int) -> Clip:
    if change.vibrato != 1 and change.gain and len(clip.samples):
        bend = legato.Bend(vibrato_bend(note, change.vibrato), np.ones(len(note.frequencies)))
        clip = Clip(clip.start, clip.samples + legato.change_of(clip, note, bend, rate).samples)
    gain_db = 20 * math.log10(change.gain) if change.gain else -math.inf
    return changed(clip, NoteEdit(note.start, note.pitch, change.semitones, gain_db, change.delay), rate)
