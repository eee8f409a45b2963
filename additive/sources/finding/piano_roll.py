"""Piano rolls, on which a recording and a score are compared.

A piano roll is an array (slices, keys) that says how strongly each piano key sounds over time. *Slice* i is centred on
the time i * `SLICE_SECONDS`. A recording's roll is its salience, corrected for its tuning, pooled to whole semitones
and compressed by a square root. A score's roll is drawn from its notes.

A score's notes are held as an array (notes, 3), with the columns `START` and `END` in seconds, and `KEY`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.tuning import estimate_tuning
from ...pitch import grid
from ...pitch.salience_network import NOTE, ONSET
from ...runtime.recording import Recording
from .chunks import map_saliences, step_count

START, END, KEY = 0, 1, 2
TIMES = slice(START, END + 1)

KEYS = np.arange(24, 104)  # These reach from a piano's lowest C to the top of the band in which pitches are found.
_STEPS_PER_SLICE = 2  # This gives 32 ms, which is finer than players keep together.
SLICE_SECONDS = _STEPS_PER_SLICE * grid.STEP_SECONDS

_POOLING_SEMITONES = 0.8  # The salience this close to a key counts toward it. Vibrato needs more than half a semitone.
_SILENCE_PROBABILITY = 0.03  # This is subtracted from the salience, so that silence gives zeros.
_RECORDING_EXPONENT = 0.5  # This compresses a recording's roll, so that soft parts count too.
SCORE_EXPONENT = 0.7  # This compresses a score's roll, in which notes add up, so that it resembles a recording's.

# A slice's activity is a ramp on its sum over the keys: 0 up to 6 % of a loud slice's sum, and 1 from 26 % of it.
_LOUD_QUANTILE = 0.95  # A loud slice is this quantile of all, which leaves out a rare crash.
_RAMP_START_FRACTION = 0.06
_RAMP_WIDTH_FRACTION = 0.2
ACTIVE_THRESHOLD = 0.5  # Something is played in a slice whose activity is higher.


class RecordingRolls(NamedTuple):
    """The piano rolls of a recording's notes and of their onsets."""

    note_roll: np.ndarray
    onset_roll: np.ndarray
    tuning: float  # The recording is this many semitones above standard pitch.


def recording_rolls(recording: Recording) -> RecordingRolls:
    """Return the recording's piano rolls, from its salience."""

    def notes_and_onsets(salience: np.ndarray) -> np.ndarray:
        return salience[..., [NOTE, ONSET]].astype(np.float16)  # Half precision saves memory on a long recording.

    steps = range(math.ceil(step_count(recording) / _STEPS_PER_SLICE) * _STEPS_PER_SLICE)
    salience = np.concatenate(list(map_saliences(recording, steps, notes_and_onsets)))
    note_salience, onset_salience = np.moveaxis(salience, -1, 0)
    tuning = estimate_tuning(grid.COLUMN_KEYS, note_salience.sum(axis=0, dtype=float))
    distances = np.abs(grid.COLUMN_KEYS[:, None] - tuning - KEYS)
    pooling = np.maximum(1 - distances / _POOLING_SEMITONES, 0).astype(np.float32)

    def pool(values: np.ndarray) -> np.ndarray:
        return (values @ pooling).reshape(-1, _STEPS_PER_SLICE, len(KEYS)).mean(axis=1)

    note_roll = np.maximum(pool(note_salience) - _SILENCE_PROBABILITY, 0) ** _RECORDING_EXPONENT
    return RecordingRolls(note_roll, pool(onset_salience), tuning)


def transpose(notes: np.ndarray, semitones: float) -> np.ndarray:
    """Return a copy of a score's notes, higher by this many semitones."""
    return np.column_stack([notes[:, TIMES], notes[:, KEY] + semitones])


def key_weights(pitches: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return how much each pitch counts toward each key, as (pitches, keys). One between two keys counts to both."""
    return np.maximum(1 - np.abs(pitches[:, None] - keys), 0).astype(np.float32)


def score_roll(notes: np.ndarray, slice_count: int, keys: np.ndarray = KEYS) -> np.ndarray:
    """Return the piano roll of a score's notes, without compression. Each note lasts at least one slice."""
    roll = np.zeros((slice_count, len(keys)), np.float32)
    for (start, end), weights in zip(notes[:, TIMES], key_weights(notes[:, KEY], keys), strict=True):
        first = round(start / SLICE_SECONDS)
        roll[first : max(round(end / SLICE_SECONDS), first + 1)] += weights
    return roll


def chroma(roll: np.ndarray) -> np.ndarray:
    """Return the roll summed over octaves, as (slices, 12 pitch classes)."""
    return roll @ (KEYS[:, None] % 12 == np.arange(12)).astype(np.float32)


def standardize(vectors: np.ndarray) -> np.ndarray:
    """Give each row a mean of 0 and a norm of 1, so that the dot product of two rows is their Pearson correlation."""
    vectors = vectors - vectors.mean(axis=1, keepdims=True)
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-20)


def activity(roll: np.ndarray) -> np.ndarray:
    """Return each slice's activity (slices, 1), from 0 in silence to 1 where anything is clearly played."""
    sums = roll.sum(axis=1, keepdims=True)
    ramp_width = _RAMP_WIDTH_FRACTION * np.quantile(sums, _LOUD_QUANTILE) + 1e-20
    return np.clip(sums / ramp_width - _RAMP_START_FRACTION / _RAMP_WIDTH_FRACTION, 0, 1)
