"""A partial's decay time, T60, is the time in which it would fall by 60 dB at the rate that it falls after its peak."""

import math

import numpy as np

from .breakpoints import Breakpoints

NEPERS_IN_60_DB = 3 * math.log(10)
_PEAK_SHARE = 0.8  # A partial is at its peak from when it first reaches this share of it.
_MIN_FALL_NEPERS = 0.35  # A partial that falls by less than this, which is 3 dB, does not decay.


def decay_times(points: Breakpoints) -> np.ndarray:
    """Return each partial's T60 in seconds, or infinity if it does not decay.

    A line is fitted to the logarithm of its amplitude from its peak on. Each breakpoint is weighted by its amplitude
    and by the time around it, so that a tail in the noise or a last fade counts for little.
    """
    levels, owners = points.rms_amplitudes(), points.owners()
    peaks = points.per_partial(levels, np.maximum)[owners]
    peak_times = points.per_partial(np.where(levels >= _PEAK_SHARE * peaks, points.times, np.inf), np.minimum)
    times = np.maximum(points.times - peak_times[owners], 0)
    hops = np.diff(times, prepend=0)
    hops[points.offsets[:-1]] = 0
    weights = (hops + np.roll(hops, -1)) * levels / (peaks + 1e-300)
    logs = np.log((levels + 1e-300) / (peaks + 1e-300))

    def mean(values: np.ndarray) -> np.ndarray:
        return points.per_partial(weights * values) / (points.per_partial(weights) + 1e-300)

    centred = times - mean(times)[owners]
    decays = -mean(centred * logs) / (mean(centred**2) + 1e-18)
    falls = decays * points.per_partial(times * (levels > 0), np.maximum)
    return np.divide(NEPERS_IN_60_DB, decays, np.full(len(decays), np.inf), where=falls > _MIN_FALL_NEPERS)
