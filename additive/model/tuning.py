"""This module estimates the tuning of a recording: the offset of its notes from equal temperament at A440.

The estimate is the circular mean of the notes' offsets. It is used only if it explains the notes better than A440 does,
by two measures of likelihood: how closely the notes lie on its semitones, and how well the keys that it gives them fit
one scale. So a melody that is out of tune both ways is not taken for one that is a quarter tone off.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import check_number
from .note import Note
from .pitch_units import midi_of

_MIN_A4_HZ, _MAX_A4_HZ = 392, 494  # These lie a tone from 440 Hz, and cover the historical pitches.
_MIN_DISTINCT_PITCHES = 3  # A tuning shows only in at least this many different pitches.
_FULL_NOTE_SECONDS = 0.3  # This is one observation. A longer note counts by the root of its length.
# The evidence is in nats. A tuning needs this much, and more by the square of its semitones from A440.
_MIN_EVIDENCE = 0.5
_EVIDENCE_PER_SQUARED_SEMITONE = 20.0
_OUTSIDE_SCALE_COST = 2.0  # Each key outside the best major scale takes this much away.
_CONCENTRATIONS = np.append(0, np.geomspace(0.1, 8, 24))  # The errors have a von Mises distribution with one of these.
_MAJOR_SCALES = np.array([np.roll([1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1], tonic) for tonic in range(12)])


def estimate_tuning(midi: ArrayLike, weights: ArrayLike) -> float:
    """Return the offset of fractional MIDI note numbers from whole ones, in semitones from -0.5 to 0.5.

    It is their weighted circular mean, with one semitone as the full circle.
    """
    return float(np.angle(np.dot(weights, np.exp(2j * np.pi * np.asarray(midi)))) / (2 * np.pi))


def tuning_of_a4(a4: float | None) -> float | None:
    """Check a reference pitch in Hz, and return it in semitones above A440. None stays None."""
    return None if a4 is None else 12 * math.log2(check_number("a4", a4, _MIN_A4_HZ, _MAX_A4_HZ, "Hz") / 440)


def tuning_of(notes: Sequence[Note], given: float | None = None) -> float:
    """Return the tuning of some notes in semitones above A440, or 0 if none is evident. One that is `given` stands."""
    if given is not None:
        return given
    midi = midi_of(np.array([note.pitch for note in notes]))
    durations = np.array([note.end - note.start for note in notes])
    tuning = estimate_tuning(midi, durations)
    if len(set(np.rint(midi - tuning))) < _MIN_DISTINCT_PITCHES:
        return 0.0
    counts = np.minimum(durations / _FULL_NOTE_SECONDS, np.sqrt(durations / _FULL_NOTE_SECONDS))
    evidence = _log_likelihood(midi - tuning, counts) - _log_likelihood(midi, counts)
    return tuning if evidence > _MIN_EVIDENCE + _EVIDENCE_PER_SQUARED_SEMITONE * tuning**2 else 0.0


def _log_likelihood(keys: np.ndarray, counts: np.ndarray) -> float:
    """Return how well fractional keys lie on whole ones, and on one scale. Each is `counts` observations."""
    closeness = _CONCENTRATIONS * (counts @ np.cos(2 * np.pi * keys)) - counts.sum() * np.log(np.i0(_CONCENTRATIONS))
    pitch_classes = np.bincount(np.rint(keys).astype(int) % 12, counts, 12)
    return float(closeness.max() - _OUTSIDE_SCALE_COST * ((1 - _MAJOR_SCALES) @ pitch_classes).min())
