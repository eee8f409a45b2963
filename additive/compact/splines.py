"""Least-squares splines through values at the centres of cells. Knots are whole numbers, on the cells' edges.

Each fit solves its normal equations, which are banded.
"""

import numpy as np

from ..runtime.jit import kernel

_STIFFNESS = 1e-3  # of a cell's weight, against a slope of the broken line, so that one cell can fix two knots
_SLOPE_WEIGHT = 0.1  # of the mean weight, on each expected slope, so that a faint end does not curl


@kernel
def _solve_banded(bands: np.ndarray, sums: np.ndarray) -> None:
    """Replace `sums` by the solution of a positive definite system whose entry (i, i + d) is `bands[i, d]`."""
    size, width = bands.shape
    for i in range(size):
        for d in range(1, min(width, size - i)):
            factor = bands[i, d] / bands[i, 0]
            for e in range(d, width):
                bands[i + d, e - d] -= factor * bands[i, e]
            for column in range(sums.shape[1]):
                sums[i + d, column] -= factor * sums[i, column]
    for i in range(size - 1, -1, -1):
        for column in range(sums.shape[1]):
            for d in range(1, min(width, size - i)):
                sums[i, column] -= bands[i, d] * sums[i + d, column]
            sums[i, column] /= bands[i, 0]


@kernel
def fit_linear(
    knots: np.ndarray, values: np.ndarray, weights: np.ndarray, free_start: bool, free_stop: bool
) -> np.ndarray:
    """Return the heights at the knots of the broken line nearest to each column. An end that is not free is 0."""
    bands, heights = np.zeros((len(knots), 2)), np.zeros((len(knots), values.shape[1]))
    for k in range(len(knots) - 1):
        for cell in range(knots[k], knots[k + 1]):
            right = (cell + 0.5 - knots[k]) / (knots[k + 1] - knots[k])
            left = 1 - right
            weight = weights[cell]
            bands[k, 0] += weight * (left * left + _STIFFNESS)
            bands[k, 1] += weight * (left * right - _STIFFNESS)
            bands[k + 1, 0] += weight * (right * right + _STIFFNESS)
            for column in range(values.shape[1]):
                heights[k, column] += weight * left * values[cell, column]
                heights[k + 1, column] += weight * right * values[cell, column]
    first, stop = 0 if free_start else 1, len(knots) if free_stop else len(knots) - 1
    _solve_banded(bands[first:stop], heights[first:stop])
    for column in range(values.shape[1]):
        heights[0, column] *= free_start
        heights[-1, column] *= free_stop
    return heights


@kernel
def fit_quadratic(
    knots: np.ndarray, values: np.ndarray, weights: np.ndarray, expected_slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the heights and slopes at the knots of the nearest curve whose slope is a broken line.

    It is a sum of quadratic B-splines. Where the weights leave a slope free, it is the one expected in that cell.
    """
    count = len(knots)
    lengths = np.zeros(count + 1)  # of the segment before each knot
    for k in range(1, count):
        lengths[k] = knots[k] - knots[k - 1]
    bands, coefficients = np.zeros((count + 1, 3)), np.zeros((count + 1, 1))
    stiffness = _SLOPE_WEIGHT * weights.sum() / len(weights)
    for k in range(count):
        gain = 2 / (lengths[k] + lengths[k + 1])  # from the difference of two coefficients to the slope
        pull = stiffness * gain * expected_slopes[min(knots[k], len(values) - 1)]
        bands[k, 0] += stiffness * gain**2
        bands[k, 1] -= stiffness * gain**2
        bands[k + 1, 0] += stiffness * gain**2
        coefficients[k, 0] -= pull
        coefficients[k + 1, 0] += pull
    for k in range(count - 1):
        before, length, after = lengths[k], lengths[k + 1], lengths[k + 2]
        left_gain, right_gain = 1 / (length * (before + length)), 1 / (length * (length + after))
        for cell in range(knots[k], knots[k + 1]):
            x, weight, value = cell + 0.5 - knots[k], weights[cell], values[cell]
            left, right = left_gain * (length - x) ** 2, right_gain * x**2  # the three B-splines that reach this cell
            middle = 1 - left - right
            bands[k, 0] += weight * left * left
            bands[k, 1] += weight * left * middle
            bands[k, 2] += weight * left * right
            bands[k + 1, 0] += weight * middle * middle
            bands[k + 1, 1] += weight * middle * right
            bands[k + 2, 0] += weight * right * right
            coefficients[k, 0] += weight * left * value
            coefficients[k + 1, 0] += weight * middle * value
            coefficients[k + 2, 0] += weight * right * value
    _solve_banded(bands, coefficients)
    heights, slopes = np.empty(count), np.empty(count)
    for k in range(count):
        slopes[k] = 2 * (coefficients[k + 1, 0] - coefficients[k, 0]) / (lengths[k] + lengths[k + 1])
        heights[k] = coefficients[k, 0] + slopes[k] * lengths[k] / 2
    return heights, slopes
