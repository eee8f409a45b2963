"""Linear and quadratic splines are fitted here by weighted least squares.

The data lie at the centres of cells: value `i` is at position i + 0.5. The knots are whole numbers, so they lie on the
cells' edges. Each fit builds its normal equations, which are banded, and solves them.
"""

import numpy as np

from ..runtime.jit import allocating_kernel

# The linear fit penalises the squared difference of neighbouring knots, by this share of each cell's weight. That keeps
# the equations solvable even if a single cell must determine two knots.
_DIFFERENCE_PENALTY = 1e-3
# The quadratic fit pulls the slope at each knot towards its expected value, with this share of the cells' mean weight.
# That keeps the curve from bending wildly at a faint end, where the weights are small.
_SLOPE_PRIOR_WEIGHT = 0.1


@allocating_kernel
def _solve_banded(bands: np.ndarray, right_sides: np.ndarray) -> None:
    """Solve a symmetric positive definite system whose entry (i, i + d) is `bands[i, d]`, by Gaussian elimination.

    Each column of `right_sides` is replaced by its solution, and `bands` is overwritten.
    """
    size, width = bands.shape
    for i in range(size):
        for d in range(1, min(width, size - i)):
            factor = bands[i, d] / bands[i, 0]
            for e in range(d, width):
                bands[i + d, e - d] -= factor * bands[i, e]
            for column in range(right_sides.shape[1]):
                right_sides[i + d, column] -= factor * right_sides[i, column]
    # Back substitution follows.
    for i in range(size - 1, -1, -1):
        for column in range(right_sides.shape[1]):
            for d in range(1, min(width, size - i)):
                right_sides[i, column] -= bands[i, d] * right_sides[i + d, column]
            right_sides[i, column] /= bands[i, 0]


@allocating_kernel
def fit_linear(
    knots: np.ndarray, values: np.ndarray, weights: np.ndarray, fit_first: bool, fit_last: bool
) -> np.ndarray:
    """Fit a piecewise linear curve to each column of `values` (cells, columns). Return its heights (knots, columns).

    If `fit_first` or `fit_last` is false, the height at that end is fixed at 0.
    """
    bands = np.zeros((len(knots), 2))
    heights = np.zeros((len(knots), values.shape[1]))  # It holds the right-hand sides until they are solved.
    for k in range(len(knots) - 1):
        for cell in range(knots[k], knots[k + 1]):
            # These are the two triangular basis functions that cover the cell.
            right = (cell + 0.5 - knots[k]) / (knots[k + 1] - knots[k])
            left = 1 - right
            weight = weights[cell]
            bands[k, 0] += weight * (left * left + _DIFFERENCE_PENALTY)
            bands[k, 1] += weight * (left * right - _DIFFERENCE_PENALTY)
            bands[k + 1, 0] += weight * (right * right + _DIFFERENCE_PENALTY)
            for column in range(values.shape[1]):
                heights[k, column] += weight * left * values[cell, column]
                heights[k + 1, column] += weight * right * values[cell, column]
    first = 0 if fit_first else 1
    stop = len(knots) if fit_last else len(knots) - 1
    _solve_banded(bands[first:stop], heights[first:stop])
    for column in range(values.shape[1]):
        if not fit_first:
            heights[0, column] = 0.0
        if not fit_last:
            heights[-1, column] = 0.0
    return heights


@allocating_kernel
def fit_quadratic(
    knots: np.ndarray, values: np.ndarray, weights: np.ndarray, expected_slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a curve with a piecewise linear slope to `values` (cells,). Return its heights and its slopes at the knots.

    The curve is a sum of quadratic B-splines, with one coefficient more than there are knots. Where the weights are too
    small to determine a slope, it tends to that cell's entry of `expected_slopes`.
    """
    count = len(knots)
    lengths = np.zeros(count + 1)  # Entry k is the length of the segment before knot k, or 0 if there is none.
    for k in range(1, count):
        lengths[k] = knots[k] - knots[k - 1]
    bands = np.zeros((count + 1, 3))
    coefficients = np.zeros((count + 1, 1))  # It holds the right-hand side until that is solved.

    # The prior adds one equation for each knot: slope_factor * (coefficient[k + 1] - coefficient[k]) = expected slope.
    prior_weight = _SLOPE_PRIOR_WEIGHT * weights.sum() / len(weights)
    for k in range(count):
        slope_factor = 2 / (lengths[k] + lengths[k + 1])
        right_side = prior_weight * slope_factor * expected_slopes[min(knots[k], len(values) - 1)]
        bands[k, 0] += prior_weight * slope_factor**2
        bands[k, 1] -= prior_weight * slope_factor**2
        bands[k + 1, 0] += prior_weight * slope_factor**2
        coefficients[k, 0] -= right_side
        coefficients[k + 1, 0] += right_side

    # The data add one equation for each cell.
    for k in range(count - 1):
        before, length, after = lengths[k], lengths[k + 1], lengths[k + 2]
        left_scale, right_scale = 1 / (length * (before + length)), 1 / (length * (length + after))
        for cell in range(knots[k], knots[k + 1]):
            x, weight, value = cell + 0.5 - knots[k], weights[cell], values[cell]
            # These are the three B-splines that cover the cell. Their sum is 1.
            left, right = left_scale * (length - x) ** 2, right_scale * x**2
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
