"""Working out the notes that result when the user splits, joins, resizes, adds or dismisses notes, or names a key."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from ..errors import InputError
from ..model.note import (
    FRAME_SECONDS,
    MIN_NOTE_FRAMES,
    Note,
    crop_note,
    first_frame,
    join_notes,
    powers_of,
    stop_frame,
    with_powers,
)
from ..pitch.grid import HIGHEST_HZ, LOWEST_HZ
from ..runtime.recording import Rendered
from ..sources.finding.note_lookup import track_pitch_near
from .decomposition import Decomposition
from .note_table import HARMONIC_TOLERANCE, NewNotes
from .steps import Box, Correction

# An added or resized note is measured and extracted in one piece, so its length is limited.
_MAX_NOTE_SECONDS = 60
_MIN_NOTE_MS = 1000 * MIN_NOTE_FRAMES * FRAME_SECONDS
# Notes that lie further apart than this cannot be joined.
_MAX_JOIN_GAP_SECONDS = 1.0
# Nor can two that lie over this many semitones apart, while they overlap for this fraction of the shorter one.
_MIN_CHORD_SEMITONES = 0.7
_MIN_CHORD_OVERLAP = 0.5
_HALF_SEMITONE_RATIO = 2 ** (1 / 24)
# Each of the two caches holds this many results, which is more than a document can have steps.
_CACHED_CORRECTIONS = 20_000


class NoteCorrector:
    """The maker of corrected notes for one decomposition. A correction that is impossible raises `InputError`.

    Results are cached, so the same correction gives the same `Note` objects each time the steps are applied. Notes
    compare by identity, so this lets their extracted sounds be used again.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        self._decomposition = decomposition
        self.correct = lru_cache(_CACHED_CORRECTIONS)(self._correct)
        self.add = lru_cache(_CACHED_CORRECTIONS)(self._add)

    def _correct(self, correction: Correction, notes: tuple[Note, ...], sources: tuple[int, ...]) -> NewNotes:
        """Return what replaces `notes` when they are corrected. `sources` lists theirs, then their shadows' too."""
        if not notes:
            raise InputError(f"no note was found there, so there is nothing to {correction.verb}")
        if correction.kind == "dismiss":
            return NewNotes((), source=0)
        if correction.kind != "join" and len(notes) > 1:
            raise InputError(f"{correction.verb} one note at a time")
        source = sources[max(range(len(notes)), key=lambda index: notes[index].end - notes[index].start)]
        if correction.kind == "key":
            note = self._rekey(notes[0], correction.keys)
            return NewNotes((note,), self._source_of(note, likeliest=source), inherits_rows=False)
        if correction.kind == "join":
            new: tuple[Note, ...] = (_join(sorted(notes, key=first_frame)),)
        elif correction.kind == "split":
            new = _split(notes[0], round(correction.times[0] / FRAME_SECONDS))
        else:
            new = (self._resize(notes[0], source, *self._frame_range(*correction.times)),)
        others = sorted(set(sources) - {source})
        return NewNotes(new, source, tuple(tuple((other, replace(note)) for other in others) for note in new))

    def _add(self, box: Box) -> NewNotes:
        """Return a note that follows the pitch in a box. With no height, it follows the pitch nearest to it."""
        note = self._follow_pitch(*self._frame_range(box.start, box.stop), box.low, box.high)
        return NewNotes((note,), self._source_of(note, likeliest=len(self._decomposition.names) - 1))

    def _rekey(self, note: Note, keys: int) -> Note:
        """Return a note that follows the pitch so many keys higher, at the same times and with the same power."""
        pitch = note.pitch * 2 ** (keys / 12)
        band = pitch / _HALF_SEMITONE_RATIO, pitch * _HALF_SEMITONE_RATIO
        return with_powers(self._follow_pitch(first_frame(note), stop_frame(note), *band), powers_of(note))

    def _follow_pitch(self, first: int, stop: int, low: float, high: float) -> Note:
        """Return a note that follows what sounds in a band, or a steady one at its centre if that lies outside it."""
        if not LOWEST_HZ <= low <= high <= HIGHEST_HZ:
            raise InputError(f"a note's pitch must lie from {LOWEST_HZ:g} to {HIGHEST_HZ:g} Hz")
        middle = np.sqrt(low * high)
        note = track_pitch_near(self._decomposition.recording, first, stop, middle)
        return note if low == high or low < note.pitch < high else Note(first, np.full(stop - first, middle))

    def _source_of(self, note: Note, likeliest: int) -> int:
        """Return the source whose partials hold most of a note's power, or the `likeliest` if none holds any."""
        sources = likeliest, *reversed(range(len(self._decomposition.names)))
        return max(sources, key=lambda source: self._harmonic_power(note, source))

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


def holds_a_chord(notes: tuple[Note, ...]) -> bool:
    """Return whether any two of the notes sound together at different pitches."""
    return any(
        min(a.end, b.end) - max(a.start, b.start) > _MIN_CHORD_OVERLAP * min(a.end - a.start, b.end - b.start)
        and abs(12 * np.log2(a.pitch / b.pitch)) > _MIN_CHORD_SEMITONES
        for a, b in combinations(notes, 2)
    )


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
