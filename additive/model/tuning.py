"""This module estimates the tuning of a recording: the offset of its notes from equal temperament at A440."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .note import Note, powers_of
from .pitch_units import midi_of

# A tuning is evident if at least this many different pitches show it, and they agree well enough.
_MIN_DISTINCT_PITCHES = 3
# Their agreement is the mean resultant length of their offsets on the unit circle, which lies from 0 to 1.
_MIN_RESULTANT_LENGTH = 0.25
# Under this share of a note's peak power, its pitch is hardly measured, and counts less.
_MIN_RELIABLE_POWER_RATIO = 1e-3


def estimate_tuning(midi: ArrayLike, weights: ArrayLike) -> float:
    """Return the offset of fractional MIDI note numbers from whole ones, in semitones from -0.5 to 0.5.

    It is their weighted circular mean, with one semitone as the full circle.
    """
    return float(np.angle(np.dot(weights, np.exp(2j * np.pi * np.asarray(midi)))) / (2 * np.pi))


def mean_midi_pitch(note: Note) -> float:
    """Return a note's mean pitch, as a fractional MIDI note number.

    A Hann window keeps a slide into the note, or part of a cycle of vibrato, from biasing the mean. Nearly silent
    frames count less.
    """
    weights = np.hanning(len(note.frequencies) + 2)[1:-1]
    powers = powers_of(note)
    if powers.any():
        weights *= np.minimum(powers / (_MIN_RELIABLE_POWER_RATIO * powers.max()), 1)
    return float(np.average(midi_of(note.frequencies), weights=weights))


def tuning_of(notes: Sequence[Note], *, if_evident: bool = True) -> float:
    """Return the tuning of some notes, in semitones above A440. Each note is weighted by its duration.

    With `if_evident`, the result is 0 unless several different pitches agree on it.
    """
    midi = np.array([mean_midi_pitch(note) for note in notes])
    durations = np.array([note.end - note.start for note in notes])
    tuning = estimate_tuning(midi, durations)
    if not if_evident:
        return tuning
    notes_agree = durations @ np.cos(2 * np.pi * (midi - tuning)) > _MIN_RESULTANT_LENGTH * durations.sum()
    distinct_pitches = len(set(np.rint(midi - tuning)))
    return tuning if notes_agree and distinct_pitches >= _MIN_DISTINCT_PITCHES else 0.0
