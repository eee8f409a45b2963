"""The fit of a score to a recording, which gives each part's notes in the recording's time and tuning.

1. The recording becomes a piano roll, and its tuning is estimated (`piano_roll.py`).
2. The whole score is transposed to the recording (`transposition.py`) and aligned to it (`alignment.py`).
3. Each part is tested for a transposition of its own, or for being absent. After any change the score is aligned again.
4. Each part's starts are moved to its own onsets, and its notes become pitch curves.
"""

from dataclasses import dataclass, field

import numpy as np

from ...errors import warn
from ...model.note import FRAME_SECONDS, Note, Score
from ...model.pitch_units import hz_of
from ...pitch.grid import HIGHEST_HZ, LOWEST_HZ, frame_count
from ...runtime.recording import Recording
from .alignment import align_notes, refine_onsets
from .piano_roll import recording_rolls, transpose
from .transposition import MIN_SIMILARITY, SMALL_SHIFTS, find_part_shifts, find_score_shift

_MAX_ROUNDS = 2  # Parts are shifted, and the score is aligned again, at most this many times.
_MAX_BEND_SEMITONES = 0.75  # A smaller interval between two adjoining notes of a score is a pitch bend in one note.


def fit_score(recording: Recording, score: Score, align: bool) -> list[list[Note]]:
    """Return each part's notes, in the recording's time and tuning. A part that is not in the recording gets none.

    If `align` is false, the score's times are trusted.
    """
    rolls = recording_rolls(recording)
    score_shift, alignment = find_score_shift(rolls.note_roll, score, align)
    shifts = dict.fromkeys(score, score_shift)
    absent: list[str] = []
    for _ in range(_MAX_ROUNDS):
        further_shifts = find_part_shifts(rolls.note_roll, _transpose_parts(score, shifts), alignment, align)
        unmatched = [name for name, shift in further_shifts.items() if shift is None]
        is_unchanged = unmatched == absent and not any(further_shifts.values())
        if is_unchanged or len(unmatched) == len(score):
            break
        shifts = {name: shifts[name] + (shift or 0) for name, shift in further_shifts.items()}
        absent = unmatched
        present_parts = [notes for name, notes in _transpose_parts(score, shifts).items() if name not in absent]
        alignment = align_notes(rolls.note_roll, np.concatenate(present_parts), align)

    if alignment.similarity < MIN_SIMILARITY:
        remedy = (
            "check that it is the same piece, key and repeats" if align else "let it be aligned, or check the piece"
        )
        # The message uses the everyday word "likeness" for the alignment's similarity.
        warn(f"the score does not seem to match the recording (likeness {alignment.similarity:.2f} of 1); {remedy}")
    _warn_about_parts(shifts, absent)

    frames = frame_count(recording.length, recording.rate)
    parts = []
    for name, notes in _transpose_parts(score, shifts).items():
        aligned = alignment.apply(notes)
        if alignment.is_warped:
            aligned = refine_onsets(rolls.onset_roll, aligned)
        parts.append([] if name in absent else _to_pitch_curves(transpose(aligned, rolls.tuning), frames))
    return parts


def _transpose_parts(score: Score, shifts: dict[str, int]) -> Score:
    return {name: transpose(notes, shifts[name]) for name, notes in score.items()}


def _warn_about_parts(shifts: dict[str, int], absent: list[str]) -> None:
    """Warn about each part that is transposed or absent. A small shift of the whole score needs no warning."""
    present = {name: shift for name, shift in shifts.items() if name not in absent}
    distinct_shifts = set(present.values())
    if len(distinct_shifts) > 1 or not distinct_shifts <= set(SMALL_SHIFTS):
        for name, shift in present.items():
            if shift:
                unit = "semitones" if abs(shift) > 1 else "semitone"
                direction = "higher" if shift > 0 else "lower"
                warn(f"the part {name!r} sounds {abs(shift)} {unit} {direction} than it is written, and was taken so")
    for name in absent:
        warn(f"the part {name!r} does not fit the recording at any pitch, so it is left silent")


@dataclass(eq=False)
class _GrowingNote:
    """A note whose pitch curve is being put together from segments of constant pitch."""

    first_frame: int
    last_key: float
    segments: list[np.ndarray] = field(default_factory=list)


def _to_pitch_curves(score_notes: np.ndarray, frames: int) -> list[Note]:
    """Return one part's notes as `Note`s within this many frames, without those that are too short, low or high.

    A score holds a pitch bend as a chain of short notes, each starting exactly where the last one ends. Such a chain
    becomes one `Note`.
    """
    growing_notes: list[_GrowingNote] = []
    by_end_time: dict[float, list[_GrowingNote]] = {}
    for start, end, key in score_notes.tolist():
        first, stop = min(round(start / FRAME_SECONDS), frames), min(round(end / FRAME_SECONDS), frames)
        bent = [note for note in by_end_time.get(start, []) if 0 < abs(note.last_key - key) < _MAX_BEND_SEMITONES]
        if bent:
            note = bent[0]
            by_end_time[start].remove(note)
            note.last_key = key
        else:
            note = _GrowingNote(first, key)
            growing_notes.append(note)
        note.segments.append(np.full(max(stop - first, 0), hz_of(key)))
        if bent or stop > first:  # A note of no length cannot begin a chain.
            by_end_time.setdefault(end, []).append(note)

    notes = []
    for note in growing_notes:
        hz = np.concatenate(note.segments)
        if len(hz) >= 2 and hz.min() > LOWEST_HZ and hz.max() < HIGHEST_HZ:
            notes.append(Note(note.first_frame, hz))
    return notes
