"""The pitch offsets that tune a note, or that change the depth of its vibrato.

Tuning moves a whole note by one offset, so its vibrato and slides stay. Vibrato is taken to be the pitch curve minus
its trend, which is the curve after Gaussian smoothing:

    offset(t) = (depth - 1) * (pitch(t) - trend(t))

All pitches are in semitones.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..model.note import FRAME_SECONDS, Note
from ..model.pitch_units import midi_of

# A smaller change of pitch cannot be heard, but its artefacts might be.
_MIN_AUDIBLE_SEMITONES = 0.04
# Shorter notes are slides and ornaments, which are not tuned.
_MIN_TUNED_SECONDS = 0.1
# A vibrato needs a cycle and a half to be recognised.
_MIN_VIBRATO_SECONDS = 0.25
# With this standard deviation, the trend holds 4% of a vibrato at 4 Hz, and most of a slow drift.
_TREND_SIGMA_SECONDS = 0.1
# A larger deviation from the trend is a slide or a jump, and not vibrato.
_MAX_VIBRATO_SEMITONES = 1.5
# The offset fades to zero over this many frames at each end, so that the note still meets its neighbours.
_FADE_FRAMES = 6
# The editor applies all its steps again at every change, so the measurements of this many notes are cached.
_CACHED_NOTES = 10_000


def tuning_offset(note: Note, semitones: float, tuning: float, *, even_if_short: bool) -> float:
    """Return the offset that moves a note to the nearest semitone, or 0 if it should be left alone.

    Args:
        note: The note as it was played.
        semitones: How far the note is already transposed.
        tuning: How far the recording's tuning lies above A440, in semitones.
        even_if_short: Whether to tune a very short note too, as when the user chose this note by itself.
    """
    midi_pitch = float(midi_of(note.pitch)) + semitones - tuning
    offset = round(midi_pitch) - midi_pitch
    long_enough = even_if_short or note.end - note.start >= _MIN_TUNED_SECONDS
    return offset if long_enough and abs(offset) > _MIN_AUDIBLE_SEMITONES else 0.0


@lru_cache(_CACHED_NOTES)
def has_vibrato(note: Note) -> bool:
    """Return whether the note is long enough for a vibrato, and its pitch varies audibly around its trend."""
    if note.end - note.start < _MIN_VIBRATO_SECONDS:
        return False
    vibrato = -vibrato_offsets(note, depth=0)  # The offsets that remove a vibrato are its negative.
    return vibrato.std() > _MIN_AUDIBLE_SEMITONES


def vibrato_offsets(note: Note, depth: float) -> np.ndarray:
    """Return the semitones to add in each of the note's frames to make its vibrato `depth` times as deep."""
    midi_pitches = midi_of(note.frequencies)
    trend = ndimage.gaussian_filter1d(midi_pitches, _TREND_SIGMA_SECONDS / FRAME_SECONDS)
    vibrato = (midi_pitches - trend).clip(-_MAX_VIBRATO_SEMITONES, _MAX_VIBRATO_SEMITONES)
    frames = np.arange(len(midi_pitches))
    frames_from_an_end = np.minimum(frames, frames[::-1])
    fade = np.minimum(frames_from_an_end / _FADE_FRAMES, 1)
    return (depth - 1) * vibrato * fade
