"""Working out the notes that result when the user splits, joins, resizes, adds or dismisses notes."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.note import FRAME_SECONDS, MIN_NOTE_FRAMES, Note, crop_note, first_frame, join_notes, stop_frame
from ..pitch.grid import HIGHEST_HZ, LOWEST_HZ
from ..runtime.recording import Rendered
from ..sources.finding.note_lookup import track_pitch_near
from .decomposition import Decomposition
from .note_table import HARMONIC_TOLERANCE
from .steps import Box, Correction

# An added or resized note is measured and extracted in one piece, so its length is limited.
_MAX_NOTE_SECONDS = 60
_MIN_NOTE_MS = 1000 * MIN_NOTE_FRAMES * FRAME_SECONDS
# Notes that lie further apart than this cannot be joined.
_MAX_JOIN_GAP_SECONDS = 1.0
# Each of the two caches holds this many results, which is more than a document can have steps.
_CACHED_CORRECTIONS = 20_000


class NewNotes(NamedTuple):
    """The notes that a correction creates, and the index of their source."""

    notes: tuple[Note, ...]
    source: int


class NoteCorrector:
    """The maker of corrected notes for one decomposition. A correction that is impossible raises `InputError`.

    Results are cached, so the same correction gives the same `Note` objects each time the steps are applied. Notes
    compare by identity, so this lets their extracted sounds be used again.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        self._decomposition = decomposition
        self.correct = lru_cache(_CACHED_CORRECTIONS)(self._correct)
        self.add = lru_cache(_CACHED_CORRECTIONS)(self._add)

    def _correct(self, correction: Correction, notes: tuple[Note, ...], sources: frozenset[int]) -> NewNotes:
        """Return what replaces `notes`, which were found in `sources`, when they are corrected."""
        if not notes:
            raise InputError(f"no note was found there, so there is nothing to {correction.kind}")
        if correction.kind == "dismiss":
            return NewNotes((), source=0)
        if len(sources) > 1:
            raise InputError(f"those notes were found in different sources; {correction.kind} the notes of one")
        [source] = sources
        if correction.kind == "join":
            return NewNotes((_join(sorted(notes, key=first_frame)),), source)
        if len(notes) > 1:
            raise InputError(f"{correction.kind} one note at a time")
        [note] = notes
        if correction.kind == "split":
            [time] = correction.times
            return NewNotes(_split(note, round(time / FRAME_SECONDS)), source)
        first, stop = self._frame_range(*correction.times)
        return NewNotes((self._resize(note, source, first, stop),), source)

    def _add(self, box: Box) -> NewNotes:
        """Return a note that follows the pitch in a box, in the source whose partials hold most of its power."""
        if not LOWEST_HZ <= box.low <= box.high <= HIGHEST_HZ:
            raise InputError(f"a note's pitch must lie from {LOWEST_HZ:g} to {HIGHEST_HZ:g} Hz")
        first, stop = self._frame_range(box.start, box.stop)
        note = track_pitch_near(self._decomposition.recording, first, stop, np.sqrt(box.low * box.high))
        # The search starts at the last source, so that the residual source gets a note that has no partials in any.
        sources = reversed(range(len(self._decomposition.names)))
        return NewNotes((note,), max(sources, key=lambda source: self._harmonic_power(note, source)))

    def _harmonic_power(self, note: Note, source: int) -> float:
        """Return the summed power of a source's rows that lie on the note's harmonics."""
        partials = self._decomposition.partials
        rows, deviations = partials.harmonic_fit(source, note.times, note.frequencies)
        return np.sum(partials.levels[rows[deviations < HARMONIC_TOLERANCE]] ** 2)

    def _frame_range(self, start: float, end: float) -> tuple[int, int]:
        """Return the first and the stop frame of a note with these times in seconds, cut to fit the recording."""
        recording = self._decomposition.recording
        first = round(max(start, 0) / FRAME_SECONDS)
        stop = int(min(end + FRAME_SECONDS / 2, recording.length / recording.rate) / FRAME_SECONDS)
        if not MIN_NOTE_FRAMES <= stop - first <= _MAX_NOTE_SECONDS / FRAME_SECONDS:
            raise InputError(
                f"a note must last from {_MIN_NOTE_MS:.0f} ms to {_MAX_NOTE_SECONDS} s, within the recording"
            )
        return first, stop

    def _resize(self, note: Note, source: int, first: int, stop: int) -> Note:
        """Return the note over a new range of frames. In the added frames, its pitch is measured in its stem."""
        resized = crop_note(note, first, stop)
        frames = np.arange(first, stop)
        is_new = (frames < first_frame(note)) | (frames >= stop_frame(note))
        if not is_new.any():
            return resized
        stem = Rendered(self._decomposition.recording, lambda *span: self._decomposition.read_stems(*span)[source])
        measured = track_pitch_near(stem, first, stop, note.pitch).frequencies
        return replace(resized, frequencies=np.where(is_new, measured, resized.frequencies))


def _split(note: Note, frame: int) -> tuple[Note, Note]:
    """Return the note before `frame`, and the note from there on."""
    if not first_frame(note) + MIN_NOTE_FRAMES <= frame <= stop_frame(note) - MIN_NOTE_FRAMES:
        raise InputError(f"a note can be split only within it, {_MIN_NOTE_MS:.0f} ms from its ends")
    return crop_note(note, first_frame(note), frame), crop_note(note, frame, stop_frame(note))


def _join(notes: list[Note]) -> Note:
    """Return one note made of several, which are in order of their starts."""
    if len(notes) < 2:
        raise InputError("select two notes or more to join")
    latest_ends = np.maximum.accumulate([note.times[-1] for note in notes])
    gaps = [note.start - end for note, end in zip(notes[1:], latest_ends[:-1], strict=True)]
    if max(gaps) > _MAX_JOIN_GAP_SECONDS:
        raise InputError(f"notes that lie over {_MAX_JOIN_GAP_SECONDS:g} s apart cannot be joined")
    return join_notes(notes)
