"""The costs of giving a note to a source, or to none, that do not depend on the order of the notes.

A note's *mismatch* with a source is a cost for each second of the note:

    mismatch = robust(range error^2) + timbre * robust(spectral error^2) + level * robust(level error^2)
               + robust(panning * panning error^2)

`timbre`, `level` and `panning` are weights in `Costs`. The errors are measured against the source's other notes, and
robust(x) = c log(1 + x / c) limits the effect of an outlier. `beam_search.py` adds the costs between successive notes.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .note_features import NoteFeatures

_ROBUST_SCALE = 4.0  # This is c. A squared error counts less and less beyond it.
_RANGE_SEMITONES = 5.0  # This is the unit of the range error, which is a note's distance from a source's mean pitch.
_TIMBRE_SEMITONES = 6.0  # A note's weight in predicting another's spectrum falls by a factor e over this distance.
_TIMBRE_PRIOR_SECONDS = 0.05  # Each source is given this much of the mean spectrum, for pitches that it has not played.
_OVERTONE_INTERVALS = 12 * np.log2(np.arange(2, 7))  # These are harmonics 2 to 6, in semitones over the fundamental.
_OVERTONE_TOLERANCE_SEMITONES = 0.2


class Costs(NamedTuple):
    """The weights of the costs in note streaming, which `fitting/streaming.py` fits and writes to `streaming.json`.

    Attributes:
        timbre: The cost per second of a squared error of 1 in the harmonics' log powers, apart from their mean.
        level: The cost per second of a squared error of 1 in that mean.
        panning: The cost per second of a squared error of 1 in the panning. It is high, since players do not move.
        overlap: The cost per second of two notes at once in one source.
        crossing: The cost per second of a source that sounds above a higher source, or below a lower one.
        leap: The cost per semitone of the interval from a source's last note.
        omission: The cost per second of giving a note to no source.
        overtone: The cost that replaces `omission` while the note lies on a harmonic of another note, since it may then
            be a false detection of that harmonic.
    """

    timbre: float
    level: float
    panning: float
    overlap: float
    crossing: float
    leap: float
    omission: float
    overtone: float


def as_costs(fitted: dict[str, float]) -> Costs:
    """Return the costs that have these values from `streaming.json`. The file calls `panning` "place"."""
    return Costs(**{"panning" if key == "place" else key: value for key, value in fitted.items()})


WEIGHTS = Path(__file__).with_name("streaming.json")
COSTS = as_costs(json.loads(WEIGHTS.read_text()))


class NoteArrays(NamedTuple):
    """Some notes in order of start, with their times in seconds and their pitches in semitones above 1 Hz."""

    starts: np.ndarray
    ends: np.ndarray
    pitches: np.ndarray

    @property
    def durations(self) -> np.ndarray:
        return self.ends - self.starts


def robust(squared_errors: np.ndarray) -> np.ndarray:
    """Return the Cauchy loss, which equals a small squared error and grows only as the logarithm of a large one."""
    return _ROBUST_SCALE * np.log1p(squared_errors / _ROBUST_SCALE)


def range_mismatch(notes: NoteArrays, source_pitches: np.ndarray) -> np.ndarray:
    """Return the range term of the mismatch, as (notes, sources), given each source's mean pitch."""
    return robust(((notes.pitches[:, None] - source_pitches) / _RANGE_SEMITONES) ** 2)


def feature_mismatch(notes: NoteArrays, features: NoteFeatures, seconds: np.ndarray, costs: Costs) -> np.ndarray:
    """Return the timbre, level and panning terms of the mismatch, as (notes, sources).

    `seconds` (notes, sources) holds each note's duration in the column of its present source, and 0 elsewhere. A note's
    spectrum is predicted by kernel regression over pitch, on the source's other notes.
    """
    semitones, semitone_of_note = np.unique(np.rint(notes.pitches), return_inverse=True)
    kernel = np.exp(-np.abs(semitones[:, None] - semitones) / _TIMBRE_SEMITONES)
    reliability = features.reliability
    mean_spectrum = np.average(features.levels, axis=0, weights=reliability)

    def leave_one_out_sum(values: np.ndarray) -> np.ndarray:
        """Return, for each note, the kernel-weighted sum of the `values` (notes, harmonics) of all other notes."""
        by_semitone = np.zeros((len(semitones), values.shape[1]))
        np.add.at(by_semitone, semitone_of_note, values)
        return (kernel @ by_semitone)[semitone_of_note] - values

    mismatch = np.empty(seconds.shape)
    for source, note_seconds in enumerate(seconds.T):
        weights = note_seconds[:, None] * reliability
        weighted_levels = leave_one_out_sum(weights * features.levels) + _TIMBRE_PRIOR_SECONDS * mean_spectrum
        predicted_levels = weighted_levels / (leave_one_out_sum(weights) + _TIMBRE_PRIOR_SECONDS)
        errors = features.levels - predicted_levels
        level_error = np.average(errors, axis=1, weights=reliability)
        timbre_loss = np.mean(reliability * robust((errors - level_error[:, None]) ** 2), axis=1)
        source_panning = np.average(features.panning, axis=0, weights=note_seconds + 1e-9)
        panning_distance = np.sum((features.panning - source_panning) ** 2, axis=1)
        mismatch[:, source] = (
            costs.timbre * timbre_loss + costs.level * robust(level_error**2) + robust(costs.panning * panning_distance)
        )
    return mismatch


def omission_costs(notes: NoteArrays, costs: Costs) -> np.ndarray:
    """Return each note's cost per second of being given to no source."""
    return costs.omission + (costs.overtone - costs.omission) * _overtone_fractions(notes)


def _overtone_fractions(notes: NoteArrays) -> np.ndarray:
    """Return the fraction of its duration for which each note lies on a harmonic of another note."""
    seconds = np.zeros(len(notes.pitches))
    for note, (end, pitch) in enumerate(zip(notes.ends, notes.pitches, strict=True)):
        later = slice(note + 1, np.searchsorted(notes.starts, end))  # These notes start while this one sounds.
        intervals = notes.pitches[later] - pitch
        deviations = np.abs(np.abs(intervals)[:, None] - _OVERTONE_INTERVALS)
        is_harmonic = (deviations < _OVERTONE_TOLERANCE_SEMITONES).any(axis=1)
        overlaps = np.where(is_harmonic, np.minimum(notes.ends[later], end) - notes.starts[later], 0)
        # The overlap counts for the higher note of each pair.
        seconds[later] += np.where(intervals > 0, overlaps, 0)
        seconds[note] += overlaps[intervals < 0].sum()
    return np.minimum(seconds / notes.durations, 1)
