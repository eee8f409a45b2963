"""Telling the noise in a residual from the error of the partials that were subtracted.

A fitted partial is never exact, so the residual has a faint ridge under each one. Played as noise, it would stay behind
when the partials are transposed. Under a strong partial, the noise's level is therefore read from the bins around it.
"""

import numpy as np

from ..runtime.jit import leaf

_ERROR_DB = -10.0  # against the partials in and near a bin: a residual under this may be their error
_ERROR_DECAY = 0.5  # of that power, with each bin of distance
_VALLEY_DECAY = 0.85  # of a bin's weight in the level of another, with each bin of distance
_GEOMETRIC_BIAS = 1.2  # the mean of the smoothed noise's power, over its geometric mean
_CHANCE_RISE, _SURE_RISE = 2.0, 4.0  # over that level: what noise may reach, and what only an error does
_LEAST = 1e-25  # of a power or a weight, in float32 and for a sound whose peak is 1


def noise_between(residual: np.ndarray, partials: np.ndarray) -> np.ndarray:
    """Return the noise in the powers of a `residual` (channels, frames, bins), given the `partials`' (frames, bins)."""
    summed = residual.sum(axis=0) + _LEAST
    smooth = _blurred(_blurred(summed.T).T)
    error = 10 ** (_ERROR_DB / 10) * _spread(_blurred(partials), _ERROR_DECAY)
    clearness = smooth / (smooth + error)
    # Bins that are clear of partials weigh most, and among those the lower ones, which no error has reached.
    weights = (np.square(np.square(clearness)) + _LEAST) / np.sqrt(smooth)
    level = _GEOMETRIC_BIAS * np.exp(_spread(weights * np.log(smooth), _VALLEY_DECAY) / _spread(weights, _VALLEY_DECAY))
    is_error = np.clip((smooth / level - _CHANCE_RISE) / (_SURE_RISE - _CHANCE_RISE), 0, 1) * (clearness < 0.5)
    return residual * np.power(level / summed, is_error, np.ones_like(summed), where=is_error > 0)


def _blurred(values: np.ndarray) -> np.ndarray:
    """Average each row with half of the row on each side."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return (padded[:-2] + 2 * values + padded[2:]) / 4


def _spread(values: np.ndarray, decay: float) -> np.ndarray:
    """Average along each row, with weights that fall by `decay` with each step of distance."""
    spread = np.empty_like(values, order="C")
    _spread_rows(np.ascontiguousarray(values), decay, spread)
    return spread


@leaf
def _spread_rows(values: np.ndarray, decay: float, spread: np.ndarray) -> None:
    gain = (1 - decay) / (1 + decay)
    for row in range(len(values)):
        carried = 0.0
        for k in range(values.shape[1]):
            spread[row, k] = carried = carried * decay + values[row, k]
        carried = 0.0
        for k in range(values.shape[1] - 1, -1, -1):
            spread[row, k] = gain * (spread[row, k] + carried * decay)
            carried = carried * decay + values[row, k]
