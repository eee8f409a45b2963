"""Vibrato is a note's pitch curve minus its trend, which is the curve after Gaussian smoothing.

The pitch offset that makes it `depth` times as deep is

    offset(t) = (depth - 1) * (pitch(t) - trend(t))

All pitches are in semitones.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..model.note import FRAME_SECONDS, Note
from ..model.pitch_units import midi_of

# A vibrato needs a cycle and a half to be recognised.
_MIN_VIBRATO_SECONDS = 0.25
_MIN_AUDIBLE_SEMITONES = 0.04  # This is the rms of the smallest vibrato.
# With this standard deviation, the trend holds 4% of a vibrato at 4 Hz, and most of a slow drift.
_TREND_SIGMA_SECONDS = 0.1
# A larger deviation from the trend is a slide or a jump, and not vibrato.
_MAX_VIBRATO_SEMITONES = 1.5
# The offset fades to zero over this many frames at each end, so that the note still meets its neighbours.
_FADE_FRAMES = 6
# The editor applies all its steps again at every change, so the measurements of this many notes are cached.
_CACHED_NOTES = 10_000


def without_trend(curves: np.ndarray) -> np.ndarray:
    """Return what varies at the pace of a vibrato, or faster, in curves whose last axis is a note's frames."""
    return curves - ndimage.gaussian_filter1d(curves, _TREND_SIGMA_SECONDS / FRAME_SECONDS)


def vibrato_offsets(note: Note, depth: float) -> np.ndarray:
    """Return the semitones to add in each of the note's frames to make its vibrato `depth` times as deep."""
    vibrato = without_trend(midi_of(note.frequencies)).clip(-_MAX_VIBRATO_SEMITONES, _MAX_VIBRATO_SEMITONES)
    frames = np.arange(len(vibrato))
    frames_from_an_end = np.minimum(frames, frames[::-1])
    fade = np.minimum(frames_from_an_end / _FADE_FRAMES, 1)
    return (depth - 1) * vibrato * fade


@lru_cache(_CACHED_NOTES)
def has_vibrato(note: Note) -> bool:
    """Return whether the note is long enough for a vibrato, and its pitch varies audibly around its trend."""
    if note.end - note.start < _MIN_VIBRATO_SECONDS:
        return False
    vibrato = -vibrato_offsets(note, depth=0)  # The offsets that remove a vibrato are its negative.
    return vibrato.std() > _MIN_AUDIBLE_SEMITONES
