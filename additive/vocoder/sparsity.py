"""This module weights the spectra of several window lengths by how sparse each is, and blends them.

A cell is a few neighbouring bins of one frame. The cost of a window in a cell is the sum of the square roots of its
magnitudes, smoothed over nearby cells and frames. The square root lets faint partials and pre-echo count beside loud
partials. A sparser spectrum has a lower cost, and the weights of the windows, which add up to 1, are

    weight ~ cost ^ -_COST_EXPONENT

The kernels take complex spectra as float32, in which real and imaginary parts alternate.
"""

import numpy as np

from ..runtime.jit import F32, kernel
from ..runtime.maths import exp2, log2

# With this exponent, a window whose magnitudes are 5% lower gets twice the weight.
_COST_EXPONENT = 28.0
# No weight is smaller than the largest weight times 2 to this power.
_MIN_LOG2_WEIGHT = -30
_CELL_BINS = 4
# Costs are smoothed with a triangular kernel, which extends this many cells and frames to each side.
_COST_RADIUS_CELLS = 4
_COST_RADIUS_FRAMES = 8
# For that smoothing, a block needs this many extra frames at each end. They get no weights of their own.
MARGIN_FRAMES = _COST_RADIUS_FRAMES
# Weights are averaged over this many cells on each side. A weight that changed within a partial's lobe would distort
# it.
_WEIGHT_RADIUS_CELLS = 2


def window_weights(spectra: np.ndarray, first_bin: int, bin_count: int, power_divisors: np.ndarray) -> np.ndarray:
    """Return the weight of each window, as (windows, frames, cells).

    Args:
        spectra: Complex64, as (windows, channels, frames, bins), with MARGIN_FRAMES more frames at each end.
        first_bin: The first bin that the cells cover.
        bin_count: The number of bins that they cover.
        power_divisors: The number by which each window's power spectrum is divided, to make the windows comparable.
    """
    windows, all_frames = len(spectra), spectra.shape[2]
    cells = (bin_count + _CELL_BINS - 1) // _CELL_BINS
    weights = np.empty((windows, all_frames - 2 * MARGIN_FRAMES, cells), np.float32)
    frame_costs = np.empty((all_frames, cells), np.float32)
    # The three rows are for one frame's root magnitudes, its sums over each cell with padding, and its summed weights.
    scratch = np.zeros((3, cells * _CELL_BINS + 2 * _COST_RADIUS_CELLS), np.float32)
    _compute_weights(spectra.view(np.float32), first_bin, bin_count, power_divisors, weights, frame_costs, scratch)
    return weights


@kernel
def _compute_weights(
    spectra: np.ndarray,
    first_bin: int,
    bin_count: int,
    power_divisors: np.ndarray,
    weights: np.ndarray,
    frame_costs: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fill `weights` for `window_weights`. `frame_costs` is scratch space too, and `scratch` must start as zeros."""
    windows, frames, cells = weights.shape
    roots, padded_cells, weight_sums = scratch[0], scratch[1], scratch[2]
    log_costs = weights  # Each weight later overwrites the cost from which it is made.
    for w in range(windows):
        for f in range(len(frame_costs)):
            # Take the square root of each bin's magnitude, which is the fourth root of its power.
            scale = F32(1) / power_divisors[w]
            for k in range(bin_count):
                roots[k] = 0
            for c in range(spectra.shape[1]):
                row = spectra[w, c, f, 2 * first_bin :]
                for k in range(bin_count):
                    roots[k] += row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]
            for k in range(bin_count):
                roots[k] = np.sqrt(np.sqrt(roots[k] * scale))

            # Sum the roots in each cell, and smooth the sums over frequency.
            for j in range(cells):
                total = F32(0)
                for k in range(_CELL_BINS):
                    total += roots[_CELL_BINS * j + k]
                padded_cells[_COST_RADIUS_CELLS + j] = total
            frame_cost = frame_costs[f]
            for j in range(cells):
                total = F32(0)
                for offset in range(2 * _COST_RADIUS_CELLS + 1):
                    triangle = F32(_COST_RADIUS_CELLS + 1 - abs(offset - _COST_RADIUS_CELLS))
                    total += triangle * padded_cells[j + offset]
                frame_cost[j] = total

        # Smooth the costs over time, and take the logarithm of cost ^ _COST_EXPONENT.
        for f in range(frames):
            cost = log_costs[w, f]
            for j in range(cells):
                cost[j] = F32(1e-20)
            for offset in range(2 * _COST_RADIUS_FRAMES + 1):
                frame_cost = frame_costs[f + offset]
                triangle = F32(_COST_RADIUS_FRAMES + 1 - abs(offset - _COST_RADIUS_FRAMES))
                for j in range(cells):
                    cost[j] += triangle * frame_cost[j]
            for j in range(cells):
                cost[j] = F32(_COST_EXPONENT) * log2(cost[j])

    # A softmin over the windows gives the weights. Subtracting the lowest cost first keeps them within range.
    lowest = frame_costs[0]
    for f in range(frames):
        for j in range(cells):
            lowest[j], weight_sums[j] = log_costs[0, f, j], F32(0)
        for w in range(windows):
            for j in range(cells):
                lowest[j] = min(lowest[j], log_costs[w, f, j])
        for w in range(windows):
            row = weights[w, f]
            for j in range(cells):
                row[j] = exp2(max(lowest[j] - row[j], F32(_MIN_LOG2_WEIGHT)))
                weight_sums[j] += row[j]
        for w in range(windows):
            for j in range(cells):
                weights[w, f, j] /= weight_sums[j]


def blend(
    spectra: np.ndarray,
    first_bin: int,
    bin_count: int,
    weights: np.ndarray,
    tone_gains: np.ndarray,
    first_out_bin: int,
    blended: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Write the weighted sum of the windows' spectra to `blended`, and its magnitudes to `levels`.

    Args:
        spectra, first_bin, bin_count: As for `window_weights`.
        weights: The result of `window_weights`. It is smoothed over frequency here.
        tone_gains: For each window, the height of the spectral peak of a sinusoid of amplitude 1.
        first_out_bin: The first of the `bin_count` bins that are written in the two outputs.
        blended: The output spectra, as (frames, channels, bins).
        levels: The output magnitudes over all channels, divided by the blended tone gain, as (frames, bins).
    """
    windows, _, cells = weights.shape
    padded = weights.take(np.arange(-_WEIGHT_RADIUS_CELLS, cells + _WEIGHT_RADIUS_CELLS), 2, mode="clip")
    scratch = np.empty((windows + 1, 2 * cells * _CELL_BINS), np.float32)
    _blend(
        spectra.view(np.float32),
        first_bin,
        bin_count,
        padded,
        tone_gains,
        first_out_bin,
        blended.view(np.float32),
        levels,
        scratch,
    )


@kernel
def _blend(
    spectra: np.ndarray,
    first_bin: int,
    bin_count: int,
    padded_weights: np.ndarray,
    tone_gains: np.ndarray,
    first_out_bin: int,
    blended: np.ndarray,
    levels: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Do the work of `blend`.

    `scratch` has a row for each window's weights, and a last row for the blended tone gain. Each row holds every bin's
    value twice, to line up with the real and imaginary parts.
    """
    windows, frames, padded_cells = padded_weights.shape
    cells = padded_cells - 2 * _WEIGHT_RADIUS_CELLS
    blended_gains = scratch[windows]
    for f in range(frames):
        level = levels[f, first_out_bin:]
        for k in range(bin_count):
            blended_gains[2 * k] = blended_gains[2 * k + 1] = level[k] = F32(0)

        # Smooth each window's weights over the cells, and repeat them for the bins of each cell.
        for w in range(windows):
            cell_weights, bin_weights = padded_weights[w, f], scratch[w]
            for j in range(cells):
                weight = F32(0)
                for offset in range(2 * _WEIGHT_RADIUS_CELLS + 1):
                    weight += cell_weights[j + offset] / F32(2 * _WEIGHT_RADIUS_CELLS + 1)
                for k in range(2 * _CELL_BINS):
                    bin_weights[j * 2 * _CELL_BINS + k] = weight
            gain = tone_gains[w]
            for k in range(2 * bin_count):
                blended_gains[k] += bin_weights[k] * gain

        # Mix the spectra of each channel, and sum the power over the channels.
        for c in range(blended.shape[1]):
            out = blended[f, c, 2 * first_out_bin :]
            for k in range(2 * bin_count):
                out[k] = 0
            for w in range(windows):
                row, bin_weights = spectra[w, c, f + MARGIN_FRAMES, 2 * first_bin :], scratch[w]
                for k in range(2 * bin_count):
                    out[k] += bin_weights[k] * row[k]
            for k in range(bin_count):
                level[k] += out[2 * k] * out[2 * k] + out[2 * k + 1] * out[2 * k + 1]
        for k in range(bin_count):
            level[k] = np.sqrt(level[k]) / blended_gains[2 * k]
