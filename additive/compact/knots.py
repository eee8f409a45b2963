"""Choosing the knots of one partial, and fitting its curves through them.

The frequency and the amplitude are broken lines, fitted to the measured phase and envelope by least squares. The fit
starts with few knots, and each segment whose error is more than allowed gets another, until none is. Then each knot is
taken out on trial, since a later one may have made it idle.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import kernel
from ..runtime.maths import cos_turns
from .splines import fit_linear, fit_quadratic

_MIN_SEGMENT, _MAX_SEGMENT = 2, 128  # cells


class Target(NamedTuple):
    """What is to be fitted, cell by cell."""

    envelopes: np.ndarray  # complex (cells, channels), against the carrier
    carrier_cycles: np.ndarray
    carrier_slopes: np.ndarray  # cycles a cell
    cycles: np.ndarray  # the measured phase, unwrapped
    phase_weights: np.ndarray
    weights: np.ndarray  # of the envelope
    reaches: np.ndarray  # cells on each side over which an error is averaged
    allowed: np.ndarray  # the most power for that average


class Fit(NamedTuple):
    """A partial's curves at its knots, and how well they fit."""

    knots: np.ndarray  # in cells
    cycles: np.ndarray
    slopes: np.ndarray  # cycles a cell
    envelopes: np.ndarray  # complex (knots, channels), against the fitted phase
    excess: np.ndarray  # each cell's error, over what is allowed


@kernel
def sparse_fit(target: Target, free_ends: tuple[bool, bool]) -> Fit:
    """Return a fit with few knots. At an end that is not free, the amplitude is 0."""
    count = len(target.cycles)
    segments = -(-count // _MAX_SEGMENT)
    knots = np.array([k * count // segments for k in range(segments + 1)])
    fit = _fit_through(knots, target, free_ends)
    knots = _with_more_knots(fit)
    while len(knots) > len(fit.knots):
        fit = _fit_through(knots, target, free_ends)
        knots = _with_more_knots(fit)
    for first in (1, 2):  # every other knot at once, so that no two of them share a segment
        kept = np.ones(len(knots), np.bool_)
        kept[first:-1:2] = False
        excess = _fit_through(knots[kept], target, free_ends).excess
        for k in range(first, len(knots) - 1, 2):
            kept[k] = excess[knots[k - 1] : knots[k + 1]].max() > 1
        knots = knots[kept]
    return fit if len(knots) == len(fit.knots) else _fit_through(knots, target, free_ends)


@kernel
def _with_more_knots(fit: Fit) -> np.ndarray:
    """Split each segment in which the error passes what is allowed, at the error's centre."""
    knots, count = np.empty(2 * len(fit.knots), np.int64), 0
    for k in range(len(fit.knots) - 1):
        first, stop, worst, moment, mass = fit.knots[k], fit.knots[k + 1], 0.0, 0.0, 0.0
        for cell in range(first, stop):
            excess = fit.excess[cell]
            worst, moment, mass = max(worst, excess), moment + (cell + 0.5) * excess, mass + excess
        knots[count] = first
        count += 1
        if worst > 1 and stop - first >= 2 * _MIN_SEGMENT:
            knots[count] = min(max(round(moment / mass), first + _MIN_SEGMENT), stop - _MIN_SEGMENT)
            count += 1
    knots[count] = fit.knots[-1]
    return knots[: count + 1]


@kernel
def _fit_through(knots: np.ndarray, target: Target, free_ends: tuple[bool, bool]) -> Fit:
    """Fit the phase, and then each channel's complex amplitude against that phase."""
    cycles, slopes = fit_quadratic(knots, target.cycles, target.phase_weights, target.carrier_slopes)
    count, channels = target.envelopes.shape
    rotations, errors = np.empty(count, np.complex128), np.empty((count, channels), np.complex128)
    for k in range(len(knots) - 1):
        curvature = (slopes[k + 1] - slopes[k]) / (2 * (knots[k + 1] - knots[k]))
        for cell in range(knots[k], knots[k + 1]):
            x = cell + 0.5 - knots[k]
            lead = cycles[k] + x * (slopes[k] + x * curvature) - target.carrier_cycles[cell]
            rotations[cell] = complex(cos_turns(lead), cos_turns(lead - 0.25))
            for c in range(channels):
                errors[cell, c] = target.envelopes[cell, c] * rotations[cell].conjugate()
    heights = fit_linear(knots, errors.view(np.float64), target.weights, *free_ends).view(np.complex128)
    for k in range(len(knots) - 1):
        for cell in range(knots[k], knots[k + 1]):
            share = (cell + 0.5 - knots[k]) / (knots[k + 1] - knots[k])
            for c in range(channels):
                line = heights[k, c] + share * (heights[k + 1, c] - heights[k, c])
                errors[cell, c] = target.envelopes[cell, c] - line * rotations[cell]
    return Fit(knots, cycles, slopes, heights, _excess(errors.view(np.float64), target))


@kernel
def _excess(errors: np.ndarray, target: Target) -> np.ndarray:
    """Return the power of the averaged error over the allowed power. `errors` is summed up in place."""
    count, columns = errors.shape
    for cell in range(1, count):
        for column in range(columns):
            errors[cell, column] += errors[cell - 1, column]
    excess = np.zeros(count)
    for cell in range(count):
        before, last = max(cell - target.reaches[cell] - 1, -1), min(cell + target.reaches[cell], count - 1)
        for column in range(columns):
            excess[cell] += (errors[last, column] - (errors[before, column] if before >= 0 else 0.0)) ** 2
        excess[cell] /= (last - before) * (2 * target.reaches[cell] + 1) * target.allowed[cell]
    return excess
