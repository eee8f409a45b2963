"""Predicting a harmonic that is shared, from those of its source that are not."""

import numpy as np

from .harmonics import HARMONICS, NUMBERS


def typical_shares(pitches: np.ndarray) -> np.ndarray:
    """How a note of an unknown instrument spreads its power (notes, harmonics): evenly at first, then falling."""
    powers = 1 / (1 + (pitches[:, None] * NUMBERS / 500) ** 3)
    return powers / powers.sum(axis=1, keepdims=True)


def predict_levels(levels: np.ndarray, trust: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Fit one source's log powers (notes, harmonics), each weighted by its `trust`.

    The fit is a gain for each note, a curve over harmonic number (a clarinet's weak even harmonics), a curve over
    frequency (formants), and what remains in notes of nearly the same pitch.
    """
    semitones = 12 * np.log2(pitches)
    bands = np.rint((semitones[:, None] + 12 * np.log2(NUMBERS)) / 2).astype(int)
    bands -= bands.min()
    near = np.exp(-np.abs(semitones[:, None] - semitones) / 1.5)
    slope = np.log(typical_shares(pitches))
    by_number, by_band, by_pitch = np.zeros(HARMONICS), np.zeros(levels.shape), np.zeros(levels.shape)
    weights = trust * (1 / NUMBERS) + 1e-9
    for _ in range(4):
        left = levels - slope
        gains = np.average(left - by_number - by_band - by_pitch, axis=1, weights=weights)[:, None]
        left -= gains
        by_number = np.sum(trust * (left - by_band), axis=0) / (trust.sum(axis=0) + 0.5)
        left -= by_number
        summed, count = (
            np.convolve(np.bincount(bands.ravel(), v.ravel()), [0.5, 1, 0.5])[1:-1] for v in (trust * left, trust)
        )
        by_band = (summed / (count + 1))[bands]
        by_pitch = near @ (trust * (left - by_band)) / (near @ trust + 0.5)
    return slope + gains + by_number + by_band + by_pitch
