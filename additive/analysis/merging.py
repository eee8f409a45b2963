"""Merging two lists of peaks: a longer window's steady partials, and a shorter window's peaks in what those leave.

The shorter window searches the residual spectrum, which is what is left once the steady partials are subtracted. That
subtraction is never exact, so a residual peak is dropped if it could be its error. The rest compete for the frame's
slots by the same score as in peaks/picking.py.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import Framing
from ..peaks.picking import keep_best, mask_weaker
from ..runtime.jit import F32, I64, U64, inlined, kernel
from .subtraction import SteadyPeaks

# What subtraction may leave close to a partial: a share of its power that falls with the fourth power of distance.
_ERROR_POWER_SHARE = 0.3
_ERROR_HALF_WIDTH_BINS = 0.4
_ERROR_REACH_BINS = 1.5  # beyond which only side lobes are left
_SIDE_LOBE_SHARE = 0.5  # further away, the error is this share of the power of the window's side lobes
# Around an attack the long window is unsure of a partial's amplitude, which `SteadyPeaks.variances` measures. The error
# is then wider, and is a share of that variance.
_VARIANCE_SHARE = 0.1
_VARIANCE_HALF_WIDTH_BINS = 2.0
_NEIGHBOURS = 2  # steady partials on each side that a residual peak is compared with, besides the strongest


class _Tables(NamedTuple):
    """Weights for one window. The arrays have a value for each FFT sample."""

    error_shares: np.ndarray  # by distance from a steady partial: the share of its power that subtraction may leave
    audibility: np.ndarray
    masking: np.ndarray
    samples_per_hz: float
    variance_half_width_hz: float


class _Scratch(NamedTuple):
    """Room for the peaks of one frame. The first two arrays hold the steady peaks, and then the residual ones."""

    frequencies: np.ndarray
    powers: np.ndarray
    survivors: np.ndarray  # indices into those two, in rising frequency
    scores: np.ndarray  # of the survivors


def merge(
    steady: SteadyPeaks, residual: FramePeaks, framing: Framing, floor: float, out: FramePeaks, rows: np.ndarray
) -> None:
    """Fill these `rows` of `out` with the most audible peaks of both, over `floor` times the strongest one's power."""
    size = steady.peaks.slots + residual.slots
    frequencies, powers, scores = np.empty((3, size), np.float32)
    scratch = _Scratch(frequencies, powers, np.empty(size, np.uint32), scores)
    out.bin_widths[rows] = framing.bin_width
    _merge(steady, residual, _tables_of(framing), F32(floor), scratch, out, rows)


@lru_cache(maxsize=64)
def _tables_of(framing: Framing) -> _Tables:
    side_lobes, audibility, masking = framing.weights
    bins = np.arange(len(side_lobes)) * (framing.spacing / framing.bin_width)
    near_error = _ERROR_POWER_SHARE / (1 + (bins / _ERROR_HALF_WIDTH_BINS) ** 4) * (bins < _ERROR_REACH_BINS)
    error_shares = np.maximum(near_error, _SIDE_LOBE_SHARE * side_lobes).astype(np.float32)
    half_width = F32(_VARIANCE_HALF_WIDTH_BINS * framing.bin_width)
    return _Tables(error_shares, audibility, masking, F32(1 / framing.spacing), half_width)


@inlined
def _interpolate(table: np.ndarray, position: float) -> float:
    """Return a table's value at a fractional index, by linear interpolation."""
    position = min(position, F32(len(table) - 2))
    whole = U64(np.int32(position))
    return table[whole] + (position - np.floor(position)) * (table[whole + U64(1)] - table[whole])


@inlined
def _read_frame(peaks: FramePeaks, frame: int, hz: np.ndarray, powers: np.ndarray) -> tuple[int, float]:
    """Copy a frame's frequencies and its powers over all channels. Return the strongest peak's index and power."""
    strongest, max_power = 0, F32(0)
    for j in range(peaks.counts[frame]):
        power = F32(0)
        for c in range(peaks.amplitudes.shape[2]):
            power += peaks.amplitudes[frame, j, c] ** 2
        hz[j], powers[j] = peaks.frequencies[frame, j], power
        strongest = j if power > max_power else strongest
        max_power = max(power, max_power)
    return strongest, max_power


@inlined
def _possible_error(
    at_hz: float, hz: np.ndarray, powers: np.ndarray, variances: np.ndarray, above: int, strongest: int, tables: _Tables
) -> float:
    """Return the most power that subtracting the steady partials may have left at a frequency.

    `above` is the index of the first steady partial above that frequency, and `strongest` that of the strongest one.
    """
    if not len(variances):
        return F32(0)
    distance = abs(hz[U64(strongest)] - at_hz)
    error = powers[U64(strongest)] * _interpolate(tables.error_shares, distance * tables.samples_per_hz)
    for k in range(U64(max(above - _NEIGHBOURS, 0)), U64(min(above + _NEIGHBOURS, len(variances)))):
        distance = abs(hz[k] - at_hz)
        by_power = powers[k] * _interpolate(tables.error_shares, distance * tables.samples_per_hz)
        by_variance = F32(_VARIANCE_SHARE) * variances[k] / (F32(1) + (distance / tables.variance_half_width_hz) ** 4)
        error = max(error, max(by_power, by_variance))
    return error


@inlined
def _list_survivors(
    steady: SteadyPeaks, residual: FramePeaks, frame: int, tables: _Tables, floor: float, scratch: _Scratch
) -> int:
    """Fill `scratch` with a frame's peaks, list those that are not dropped, and return their count."""
    hz, powers, first_residual = scratch.frequencies, scratch.powers, steady.peaks.counts[frame]
    stop, variances = first_residual + residual.counts[frame], steady.variances[frame, :first_residual]
    strongest, max_steady_power = _read_frame(steady.peaks, frame, hz, powers)
    _, max_residual_power = _read_frame(residual, frame, hz[first_residual:], powers[first_residual:])
    min_power = floor * max(max_steady_power, max_residual_power)
    next_steady, next_residual, count = 0, first_residual, 0
    for _ in range(stop):  # a merge of the two sorted lists
        if next_residual == stop or (next_steady < first_residual and hz[U64(next_steady)] < hz[U64(next_residual)]):
            j, threshold = U64(next_steady), min_power
            next_steady += 1
        else:
            j = U64(next_residual)
            threshold = max(min_power, _possible_error(hz[j], hz, powers, variances, next_steady, strongest, tables))
            next_residual += 1
        scratch.survivors[U64(count)] = j
        count += powers[j] > threshold
    return count


@inlined
def _score_survivors(count: int, tables: _Tables, scratch: _Scratch) -> None:
    """Fill in the scores of the first `count` survivors."""
    hz, powers, survivors, scores = scratch
    for n in range(count):
        scores[n] = powers[survivors[n]] * _interpolate(tables.audibility, hz[survivors[n]] * tables.samples_per_hz)
    for n in range(count - 1):
        lower, upper = survivors[n], survivors[n + 1]
        masking = _interpolate(tables.masking, abs(hz[upper] - hz[lower]) * tables.samples_per_hz)
        mask_weaker(scores, n, powers[lower], powers[upper], masking)


@inlined
def _copy_peak(source: FramePeaks, frame: int, j: int, out: FramePeaks, row: int, slot: int) -> None:
    out.frequencies[row, slot] = source.frequencies[frame, j]
    out.steady_bin_widths[row, slot] = source.steady_bin_widths[frame, j]
    for c in range(out.amplitudes.shape[2]):
        out.amplitudes[row, slot, c] = source.amplitudes[frame, j, c]
        out.phases[row, slot, c] = source.phases[frame, j, c]


@kernel
def _merge(
    steady: SteadyPeaks,
    residual: FramePeaks,
    tables: _Tables,
    floor: float,
    scratch: _Scratch,
    out: FramePeaks,
    rows: np.ndarray,
) -> None:
    slots = out.frequencies.shape[1]
    for frame in range(len(rows)):
        count = _list_survivors(steady, residual, frame, tables, floor, scratch)
        if count > slots:
            _score_survivors(count, tables, scratch)
            count = keep_best(scratch.scores, scratch.survivors, count, slots, slots)
        row, first_residual = U64(rows[frame]), steady.peaks.counts[frame]
        out.counts[row] = count
        for slot in range(count):
            j = I64(scratch.survivors[slot])
            if j < first_residual:
                _copy_peak(steady.peaks, frame, U64(j), out, row, slot)
            else:
                _copy_peak(residual, frame, U64(j - first_residual), out, row, slot)
