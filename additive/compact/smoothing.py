"""The demodulated envelopes are smoothed in time, each cell by as much as the noise around it calls for.

A moving average over 2 r + 1 cells divides the noise's power by 2 r + 1. The radius r is chosen so that the phase can
be unwrapped safely: a strong partial is not smoothed at all. No average reaches outside its span. Nor does it reach
forward across an attack, which would cause pre-echo.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.onsets import running_maximum
from ..runtime.jit import kernel
from .demodulation import Cells

_POWER_RADIUS_CELLS = 8  # The powers of the noise and of the partial are averaged over this many cells on each side.
# The residual's geometric mean is multiplied by this to give the noise's power. A geometric mean lies under the true
# mean, and a track's first estimate has absorbed some of the noise.
_NOISE_BIAS_CORRECTION = 2.5
_TARGET_SNR = 30.0  # Smoothing aims for this ratio of powers, so that noise does not make the phase slip by a cycle.
_MAX_RADIUS_CELLS = 7


class SmoothedCells(NamedTuple):
    """The cells of all spans after smoothing. Each array has one entry a cell."""

    radii: np.ndarray  # the cells on each side that were averaged
    powers: np.ndarray  # the power of the averaged envelope, summed over the channels
    noise: np.ndarray  # the power of the noise that is left in that average
    phase_cycles: np.ndarray  # the partial's unwrapped phase in cycles, which is the carrier's plus the envelope's


def smooth_cells(cells: Cells, attacks: np.ndarray, rate: int, cell_samples: int) -> SmoothedCells:
    """Estimate the noise around each cell, and average it out. `attacks` are in samples."""
    cells_to_attack = _cells_to_next_attack(attacks, cells.times * rate, cell_samples)
    noise = _noise_powers(cells, cells_to_attack)
    powers = np.square(cells.envelopes.real) + np.square(cells.envelopes.imag)
    signal = _moving_average(powers, cells.offsets, _POWER_RADIUS_CELLS).sum(axis=1)
    # An average of this many cells reaches the target SNR. Half of it, rounded down, is the radius r of the nearest odd
    # length 2 r + 1.
    wanted_lengths = _TARGET_SNR * noise / (signal + 1e-100)
    radii = np.minimum(wanted_lengths / 2, _MAX_RADIUS_CELLS).astype(np.int64)
    radii = np.minimum(radii, cells_to_attack)
    # Viewed as floats, the real and the imaginary parts are averaged as separate columns.
    envelopes = _moving_average(cells.envelopes.view(float), cells.offsets, radii).view(complex)
    phases = np.unwrap(np.angle(_combine_channels(envelopes, powers, cells.offsets)))
    return SmoothedCells(
        radii,
        powers=np.sum(np.abs(envelopes) ** 2, axis=1),
        noise=noise / (2 * radii + 1),
        phase_cycles=cells.carrier_cycles + phases / math.tau,
    )


def _cells_to_next_attack(attacks: np.ndarray, centres: np.ndarray, cell_samples: int) -> np.ndarray:
    """Return how many whole cells lie between each cell and the next attack. All three arguments are in samples."""
    ends = centres + cell_samples / 2
    beyond_reach = ends.max() + _POWER_RADIUS_CELLS * cell_samples  # This stands in where no attack follows.
    next_attacks = np.append(attacks, beyond_reach)[np.searchsorted(attacks, ends)]
    return ((next_attacks - ends) // cell_samples).astype(int)


def _noise_powers(cells: Cells, cells_to_attack: np.ndarray) -> np.ndarray:
    """Return the power of the noise in each cell's envelope, estimated from the residual."""
    offsets, residual_powers = cells.offsets, cells.residual_powers[:, None]
    # The long geometric mean ignores a brief error of the track, and the short mean follows the burst of an attack.
    geometric_mean = np.exp(_moving_average(np.log(residual_powers + 1e-100), offsets, _POWER_RADIUS_CELLS)[:, 0])
    short_mean = _moving_average(residual_powers, offsets, 1)[:, 0]
    noise = np.maximum(_NOISE_BIAS_CORRECTION * geometric_mean, short_mean)
    # Just before an attack, the residual holds the pre-echo of the tracks. So the noise there is limited to its value
    # in the last cell that is a whole radius before the attack.
    earlier_cells = np.arange(len(noise)) - np.maximum(_POWER_RADIUS_CELLS - cells_to_attack, 0)
    first_cells_of_spans = np.repeat(offsets[:-1], np.diff(offsets))
    return np.minimum(noise, noise[np.maximum(earlier_cells, first_cells_of_spans)])


def _moving_average(values: np.ndarray, offsets: np.ndarray, radii: np.ndarray | int) -> np.ndarray:
    """Average each cell of `values` (cells, columns) with `radii` cells on each side, as far as its span goes."""
    means = np.zeros(values.shape)
    _fill_moving_average(values, offsets, np.full(len(values), radii), means)
    return means


@kernel
def _fill_moving_average(values: np.ndarray, offsets: np.ndarray, radii: np.ndarray, means: np.ndarray) -> None:
    for span in range(len(offsets) - 1):
        for cell in range(offsets[span], offsets[span + 1]):
            first, stop = max(cell - radii[cell], offsets[span]), min(cell + radii[cell] + 1, offsets[span + 1])
            for column in range(values.shape[1]):
                total = 0.0
                for neighbour in range(first, stop):
                    total += values[neighbour, column]
                means[cell, column] = total / (stop - first)


def _combine_channels(envelopes: np.ndarray, powers: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Sum the channels of `envelopes` (cells, channels) in phase, so that they cannot cancel.

    Each channel is weighted by its cross-correlation, over the span, with the channel that has the most of `powers`.
    """
    if envelopes.shape[1] == 1:
        return envelopes[:, 0]
    has_cells = np.diff(offsets) > 0
    starts, counts = offsets[:-1][has_cells], np.diff(offsets)[has_cells]
    loudest_channels = np.repeat(np.add.reduceat(powers, starts).argmax(axis=1), counts)
    reference = np.take_along_axis(envelopes, loudest_channels[:, None], axis=1)
    correlations = np.add.reduceat(reference * envelopes.conj(), starts)
    return np.sum(envelopes * np.repeat(correlations, counts, axis=0), axis=1)


def moving_maximum(values: np.ndarray, offsets: np.ndarray, radius: int) -> np.ndarray:
    """Return the highest of the non-negative `values` within `radius` cells of each cell, as far as its span goes."""
    # The spans are laid out with `radius` zeros between them, so that one running maximum serves them all.
    span_of_cell = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    positions = np.arange(len(values)) + radius * span_of_cell
    separated = np.zeros(positions[-1] + 1)
    separated[positions] = values
    return running_maximum(separated, radius, radius)[positions]
