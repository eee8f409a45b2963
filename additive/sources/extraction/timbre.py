"""A model of one source's timbre, which predicts its overlapped harmonics from its isolated ones.

The log power of harmonic n of note i, whose pitch is f_i, is a sum of four terms:

    level[i, n] = rolloff(n f_i) + gain[i] + formants(n f_i) + detail_n(f_i)

The roll-off is fixed. The formants are one curve over frequency. The detail is what harmonic n has in common among
notes of nearly the same pitch, such as a clarinet's weak even harmonics. The last three terms are found by backfitting:
each in turn is set to a weighted mean of what the others leave unexplained.

Compare Hahn, Röbel, Burred and Weinzierl, "A source-filter model for quasi-harmonic instruments" (2010).
"""

import numpy as np

from ...synthesis.harmonic_bank import NUMBERS

_ROLLOFF_CORNER_HZ = 500  # A typical spectrum is flat up to here.
_ROLLOFF_EXPONENT = 3  # Above the corner, its power falls as f ^ -3, which is 9 dB an octave.
_BAND_SEMITONES = 2  # The formant curve has one value in each band of this width. Formants are broader.
_BAND_SMOOTHING_KERNEL = (0.5, 1, 0.5)
_DETAIL_SEMITONES = 1.5  # Another note's weight in the detail term falls by a factor e over this distance.
_BACKFITTING_ROUNDS = 4

# Each of these weights is added to the denominator of a mean. It shrinks the term toward 0 where there is little data.
_FORMANT_SHRINKAGE = 1
_DETAIL_SHRINKAGE = 0.5


def typical_shares(pitches: np.ndarray) -> np.ndarray:
    """Return each harmonic's share of its note's power (notes, harmonics) by the roll-off alone, for pitches in Hz."""
    powers = 1 / (1 + (pitches[:, None] * NUMBERS / _ROLLOFF_CORNER_HZ) ** _ROLLOFF_EXPONENT)
    return powers / powers.sum(axis=1, keepdims=True)


def predict_levels(levels: np.ndarray, reliability: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    """Fit the model to one source's notes, and return its log powers (notes, harmonics).

    Args:
        levels: The measured natural logarithms of the powers, as (notes, harmonics).
        reliability: The weight of each measurement, from 0 to 1.
        pitches: Each note's fundamental, in Hz.
    """
    semitones = 12 * np.log2(pitches)
    bands = np.rint((semitones[:, None] + 12 * np.log2(NUMBERS)) / _BAND_SEMITONES).astype(int)
    bands -= bands.min()
    closeness = np.exp(-np.abs(semitones[:, None] - semitones) / _DETAIL_SEMITONES)
    # A note's gain is taken mostly from its low harmonics, which hold most of its power.
    gain_weights = reliability * (1 / NUMBERS) + 1e-9

    def sum_by_band(values: np.ndarray) -> np.ndarray:
        return np.convolve(np.bincount(bands.ravel(), values.ravel()), _BAND_SMOOTHING_KERNEL)[1:-1]

    rolloff = np.log(typical_shares(pitches))
    formants, detail = np.zeros(levels.shape), np.zeros(levels.shape)
    for _ in range(_BACKFITTING_ROUNDS):
        unexplained = levels - rolloff
        gains = np.average(unexplained - formants - detail, axis=1, weights=gain_weights)[:, None]
        unexplained -= gains
        formant_curve = sum_by_band(reliability * unexplained) / (sum_by_band(reliability) + _FORMANT_SHRINKAGE)
        formants = formant_curve[bands]
        detail = closeness @ (reliability * (unexplained - formants)) / (closeness @ reliability + _DETAIL_SHRINKAGE)
    return rolloff + gains + formants + detail
