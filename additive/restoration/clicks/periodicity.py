"""This module measures whether a candidate is one of a train of pulses, as in a voice or a sawtooth, and so no click.

The prediction error p around the candidate is compared with the error q at each lag, by a normalised cross-correlation:

    similarity = max(p . q, 0) / (|p| max(|q|, |p| / 2))

It is 1 if q has the shape of p and at least half its size. Two clicks can be alike by chance, but three evenly spaced
ones rarely are. So the period is the lag at which three pulses in a row match best.
"""

import numpy as np

from ...runtime.jit import F32, U64, kernel
from .bands import Band, Sizes
from .candidates import Candidates

_MIN_PERIOD_SAMPLES = 40  # This is 1,100 Hz.
_MAX_PERIOD_SAMPLES = 1700  # This is 26 Hz.
_MAX_JITTER_SHARE = 0.03  # The third pulse may lie this share of a period away from its exact place.
_MIN_POWER_RATIO = 0.25  # The similarity falls if the other pulse has less than this share of the candidate's power.
_LOG_PERIOD_DIVISOR = 4  # It brings the log of the period to about the range of the other features.

# These lengths are in the samples of the candidate's band.
_MIN_PERIOD_BAND_SAMPLES = 8
_PULSE_SAMPLES = 20  # So many are compared.
_PULSE_LEAD_SAMPLES = 6  # So many of those lie before the peak.
_SPARE_LAGS = 2  # So many more lags are computed on each side, to allow for rounding.

# These are the columns of the features.
_BEST_PAIR = 0  # This is the highest similarity at any period.
_BEST_TRIPLE = 1  # This is the lower of the similarities of a second and a third pulse, at the best period.
_LOG_PERIOD = 2  # This is the log of that period over the longest one.
_WAVEFORM_SIMILARITY = 3  # This is 2 x . y / (x . x + y . y), for one period x of the sound and its neighbour y.
_FEATURE_COUNT = 4


def periodicity_features(bands: list[Band], candidates: Candidates, sizes: Sizes) -> np.ndarray:
    """Return the features of each candidate, measured in its own band, with the shape (candidates, 4)."""
    features = np.empty((len(candidates.positions), _FEATURE_COUNT))
    for band_index, band in enumerate(bands):
        in_band = candidates.bands == band_index
        min_period, max_period = (
            max(int(period * sizes.scale / band.decimation), _MIN_PERIOD_BAND_SAMPLES)
            for period in (_MIN_PERIOD_SAMPLES, _MAX_PERIOD_SAMPLES)
        )
        positions = candidates.positions[in_band] // band.decimation
        features[in_band] = measure_periodicity(band.error, band.samples, positions, min_period, max_period)
    return features


def measure_periodicity(
    error: np.ndarray, samples: np.ndarray, positions: np.ndarray, min_period: int, max_period: int
) -> np.ndarray:
    """Return the features of the peaks of `error` at `positions`. All lengths are in the samples of these arrays."""
    max_lag = int((2 + _MAX_JITTER_SHARE) * max_period) + _SPARE_LAGS  # The third pulse may be two periods away.
    similarities = np.empty(2 * max_lag + 1, np.float32)
    excerpt = np.empty(len(similarities) + _PULSE_SAMPLES, np.float32)
    features = np.zeros((len(positions), _FEATURE_COUNT))
    _measure_periodicity(error, samples, positions, min_period, max_period, excerpt, similarities, features)
    return features


@kernel
def _measure_periodicity(
    error: np.ndarray,
    samples: np.ndarray,
    positions: np.ndarray,
    min_period: int,
    max_period: int,
    excerpt: np.ndarray,
    similarities: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill `features`, which must start as zeros. `excerpt` and `similarities` are working space.

    Indices in the inner loops are cast to `U64` for speed: numba then skips its check for a negative index.
    """
    max_lag = len(similarities) // 2
    zero_lag = max_lag  # This is the index of lag 0, in `similarities` and in `excerpt`.
    for n in range(len(positions)):
        # Copy the error around the pulse, scaled so that the pulse has a power of 1, with zeros beyond the ends.
        pulse_start, pulse_power = positions[n] - _PULSE_LEAD_SAMPLES, 1e-300
        for i in range(_PULSE_SAMPLES):
            pulse_power += error[pulse_start + i] ** 2
        padding, scale = max(max_lag - pulse_start, 0), pulse_power**-0.5
        source, target = error[pulse_start - max_lag + padding :], excerpt[padding:]
        for j in range(len(excerpt)):
            excerpt[j] = 0
        for j in range(min(len(source), len(target))):
            target[j] = source[j] * scale

        # Compute the similarity at every lag.
        pulse = excerpt[zero_lag:]
        for j in range(len(similarities)):
            correlation, other_power = F32(0), F32(1e-20)
            for i in range(_PULSE_SAMPLES):
                correlation += pulse[i] * excerpt[U64(j + i)]
                other_power += excerpt[U64(j + i)] ** 2
            similarities[j] = max(correlation, F32(0)) / np.sqrt(max(other_power, F32(_MIN_POWER_RATIO)))

        # Find the lag of the best three pulses in a row. The third lies at -lag or at 2 * lag.
        best_lag = min_period
        for lag in range(-max_period, max_period + 1):
            second, third = similarities[zero_lag + lag], F32(0)
            if second > features[n, _BEST_TRIPLE] and abs(lag) >= min_period:
                max_jitter = 1 + int(_MAX_JITTER_SHARE * abs(lag))
                for jitter in range(-max_jitter, max_jitter + 1):
                    opposite = similarities[U64(zero_lag - lag + jitter)]
                    beyond = similarities[U64(zero_lag + 2 * lag + jitter)]
                    third = max(third, opposite, beyond)
                features[n, _BEST_PAIR] = max(features[n, _BEST_PAIR], second)
                if min(second, third) > features[n, _BEST_TRIPLE]:
                    features[n, _BEST_TRIPLE], best_lag = min(second, third), lag

        # Compare one period of the sound itself with the period at that lag.
        half_period = abs(best_lag) // 2
        here, shifted = samples[positions[n] - half_period :], samples[positions[n] - half_period + best_lag :]
        product, energy = 0.0, 1e-200
        for i in range(2 * half_period):
            product += here[i] * shifted[i]
            energy = energy + here[i] ** 2 + shifted[i] ** 2
        features[n, _LOG_PERIOD] = np.log(abs(best_lag) / max_period) / _LOG_PERIOD_DIVISOR
        features[n, _WAVEFORM_SIMILARITY] = 2 * product / energy
