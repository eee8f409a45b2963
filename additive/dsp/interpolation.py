"""This module interpolates linearly along one axis of an array, which numpy.interp cannot do."""

import numpy as np


def interpolate_along(values: np.ndarray, known: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate `values` linearly along `axis`, from the rising coordinates `known` to the coordinates `wanted`.

    Beyond the ends of `known`, the first or last value is repeated.
    """
    positions = np.interp(wanted, known, np.arange(len(known)))
    lower = positions.astype(int)
    later_axes = values.ndim - 1 - axis
    fractions = (positions % 1).astype(np.float32).reshape((-1,) + (1,) * later_axes)
    differences = np.diff(values, axis=axis, append=values.take([-1], axis))
    return values.take(lower, axis) + fractions * differences.take(lower, axis)
