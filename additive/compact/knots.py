"""The knots of one partial are chosen here, and its curves are fitted through them.

The frequency and the amplitude are piecewise linear, and are fitted to the measured phase and envelope by least
squares. The fit starts with few knots. Each segment whose error is more than allowed gets another knot, until no such
segment is left. Then each knot is removed on trial, since a later one may have made it needless.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import allocating_kernel
from ..runtime.maths import cos_cycles
from .demodulation import sin_cycles
from .splines import fit_linear, fit_quadratic

_MIN_SEGMENT_CELLS = 2
_MAX_INITIAL_SEGMENT_CELLS = 128


class Target(NamedTuple):
    """The measurements of a partial that are to be fitted. Each array has one entry a cell."""

    envelopes: np.ndarray  # complex (cells, channels), relative to the carrier
    carrier_cycles: np.ndarray  # the carrier's unwrapped phase, in cycles
    carrier_frequencies: np.ndarray  # the carrier's frequency, in cycles a cell
    phase_cycles: np.ndarray  # the partial's measured phase in cycles, unwrapped
    phase_weights: np.ndarray  # the least-squares weights of `phase_cycles`
    envelope_weights: np.ndarray  # the least-squares weights of `envelopes`
    radii: np.ndarray  # the cells on each side over which an error is averaged
    allowed_errors: np.ndarray  # the highest power that this averaged error may have


class Fit(NamedTuple):
    """A partial's fitted curves at its knots, and their error in each cell."""

    knots: np.ndarray  # their positions, in cells
    phase_cycles: np.ndarray  # the unwrapped phase at each knot, in cycles
    frequencies: np.ndarray  # the frequency at each knot, in cycles a cell
    envelopes: np.ndarray  # complex (knots, channels), relative to the fitted phase
    error_ratios: np.ndarray  # each cell's error over its allowed error; more than 1 is too much


@allocating_kernel
def sparse_fit(target: Target, abrupt_start: bool, abrupt_stop: bool) -> Fit:
    """Return a fit with few knots that keeps to the allowed errors. An end that is not abrupt has an amplitude of 0."""
    cell_count = len(target.phase_cycles)
    segment_count = (cell_count + _MAX_INITIAL_SEGMENT_CELLS - 1) // _MAX_INITIAL_SEGMENT_CELLS
    knots = np.array([k * cell_count // segment_count for k in range(segment_count + 1)])
    fit = _fit_at_knots(knots, target, abrupt_start, abrupt_stop)
    knots = _insert_knots(fit)
    while len(knots) > len(fit.knots):
        fit = _fit_at_knots(knots, target, abrupt_start, abrupt_stop)
        knots = _insert_knots(fit)
    # Each of two trials removes every other inner knot, so that no two removed knots share a segment. A knot is put
    # back if the error between its neighbours becomes too large.
    for first_removed in (1, 2):
        kept = np.ones(len(knots), np.bool_)
        kept[first_removed:-1:2] = False
        error_ratios = _fit_at_knots(knots[kept], target, abrupt_start, abrupt_stop).error_ratios
        for k in range(first_removed, len(knots) - 1, 2):
            kept[k] = error_ratios[knots[k - 1] : knots[k + 1]].max() > 1
        knots = knots[kept]
    return fit if len(knots) == len(fit.knots) else _fit_at_knots(knots, target, abrupt_start, abrupt_stop)


@allocating_kernel
def _insert_knots(fit: Fit) -> np.ndarray:
    """Return the fit's knots, with one more in each segment whose error is too large, at the error's centroid."""
    knots, count = np.empty(2 * len(fit.knots), np.int64), 0
    for k in range(len(fit.knots) - 1):
        first, stop = fit.knots[k], fit.knots[k + 1]
        worst, first_moment, total = 0.0, 0.0, 0.0
        for cell in range(first, stop):
            ratio = fit.error_ratios[cell]
            worst = max(worst, ratio)
            first_moment += (cell + 0.5) * ratio
            total += ratio
        knots[count] = first
        count += 1
        if worst > 1 and stop - first >= 2 * _MIN_SEGMENT_CELLS:
            centroid = round(first_moment / total)
            knots[count] = min(max(centroid, first + _MIN_SEGMENT_CELLS), stop - _MIN_SEGMENT_CELLS)
            count += 1
    knots[count] = fit.knots[-1]
    return knots[: count + 1]


@allocating_kernel
def _fit_at_knots(knots: np.ndarray, target: Target, abrupt_start: bool, abrupt_stop: bool) -> Fit:
    """Fit the phase with these knots, and then each channel's complex amplitude relative to that phase."""
    phase_cycles, frequencies = fit_quadratic(
        knots, target.phase_cycles, target.phase_weights, target.carrier_frequencies
    )

    # The measured envelopes are relative to the carrier. They are rotated to be relative to the fitted phase.
    cell_count, channels = target.envelopes.shape
    rotations, rotated = np.empty(cell_count, np.complex128), np.empty((cell_count, channels), np.complex128)
    for k in range(len(knots) - 1):
        curvature = (frequencies[k + 1] - frequencies[k]) / (2 * (knots[k + 1] - knots[k]))
        for cell in range(knots[k], knots[k + 1]):
            x = cell + 0.5 - knots[k]
            relative_cycles = phase_cycles[k] + x * (frequencies[k] + x * curvature) - target.carrier_cycles[cell]
            rotations[cell] = complex(cos_cycles(relative_cycles), sin_cycles(relative_cycles))
            for c in range(channels):
                rotated[cell, c] = target.envelopes[cell, c] * rotations[cell].conjugate()

    # Viewed as floats, the real and the imaginary parts are fitted as separate columns.
    columns = fit_linear(knots, rotated.view(np.float64), target.envelope_weights, abrupt_start, abrupt_stop)
    envelopes = columns.view(np.complex128)

    errors = rotated  # The array is reused, since its values have been fitted.
    for k in range(len(knots) - 1):
        for cell in range(knots[k], knots[k + 1]):
            fraction = (cell + 0.5 - knots[k]) / (knots[k + 1] - knots[k])
            for c in range(channels):
                fitted = envelopes[k, c] + fraction * (envelopes[k + 1, c] - envelopes[k, c])
                errors[cell, c] = target.envelopes[cell, c] - fitted * rotations[cell]
    return Fit(knots, phase_cycles, frequencies, envelopes, _error_ratios(errors.view(np.float64), target))


@allocating_kernel
def _error_ratios(errors: np.ndarray, target: Target) -> np.ndarray:
    """Return the power of each cell's moving average of `errors` (cells, columns), over its allowed error.

    `errors` is overwritten by its cumulative sum, so that each moving sum is one difference.
    """
    cell_count, columns = errors.shape
    for cell in range(1, cell_count):
        for column in range(columns):
            errors[cell, column] += errors[cell - 1, column]
    ratios = np.zeros(cell_count)
    for cell in range(cell_count):
        radius = target.radii[cell]
        before, last = max(cell - radius - 1, -1), min(cell + radius, cell_count - 1)
        for column in range(columns):
            ratios[cell] += (errors[last, column] - (errors[before, column] if before >= 0 else 0.0)) ** 2
        # A squared sum of N cells is divided by N^2 to give the power of their mean. At an end, only n < N cells are
        # summed. The power of summed noise grows with n, so dividing by n N gives noise the same ratio there.
        summed_cells, full_length = last - before, 2 * radius + 1
        ratios[cell] /= summed_cells * full_length * target.allowed_errors[cell]
    return ratios
