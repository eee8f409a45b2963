"""Telling which peaks of a long window are steady partials.

A long window resolves close partials, but blurs one that moves. Its frames overlap by three quarters, so each peak's
phase can be followed from frame to frame. A peak's "misfit" measures how far its phase and its level leave a straight
line over three frames:

    misfit = (second difference of phase)^2 + e1^2 + e2^2 + weight * (relative second difference of level)^2

Here e1 and e2 are how far the advance of phase over each of the two steps differs from what the frequencies predict.

A peak with a small misfit is a "seed". The limit is looser for a peak with close neighbours: a short window could not
resolve it at all, so the long window is the better choice even if the peak moves a little. From its seeds, a steady
partial grows a few frames into its attack and its release.
"""

import math
from typing import NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from ..runtime.jit import F32, inlined, kernel
from ..runtime.maths import CYCLES_PER_RADIAN, wrap

NO_PEAK = -1
_GROWTH_FRAMES = 4  # from a seed; an attack spoils the misfit of the four frames that overlap it
# A peak has this distance from a seed until one reaches it. Growth only ever lowers a distance, so it stops here.
UNREACHED_DISTANCE = _GROWTH_FRAMES + 1
# The frames on each side that bear on a segment: the growth, one for a seed's mean misfit, one for each misfit, and one
# for the segment's other end.
CONTEXT = _GROWTH_FRAMES + 3

_LINK_BINS = 0.6  # the furthest that a peak may move from one frame to the next
_GROWTH_BINS = 0.35  # the furthest from its seed's frequency that a partial grows
_LOWEST_BINS = 2.0  # below this a peak is mixed with its image at the negative frequency

# Misfits are in radians squared.
_MAX_MISFIT = 0.1  # more is vibrato or noise
_UNKNOWN_MISFIT = 100.0  # of a peak that lacks a neighbour in time
_LEVEL_WEIGHT = 0.15  # is low, because the levels of strings beat
_CROWDING_HZ = 70.0  # half the main lobe of a typical short window
# A seed's limit rises by this times the power of its close neighbours over its own, up to _MAX_MISFIT. So a very close
# neighbour with a twentieth of its power already earns it the loosest limit.
_CROWDING_MISFIT = 2.0
_SIDEBAND_BINS = 9.0  # how far the sidebands of a vibrato are looked for
_NEIGHBOURS = 4  # peaks on each side that are looked at


class SeedLimits(NamedTuple):
    """What one window asks of a seed."""

    # The misfit that a peak with no neighbours may have. It is lower for a longer window, which hides more vibrato.
    lone_misfit: float
    # How much unsteady neighbours tighten the limit. In a window that resolves sidebands, they betray a vibrato.
    sideband_weight: float


class Chains(NamedTuple):
    """Peaks that are linked from frame to frame. Every array is indexed by `frame * slots + slot`."""

    before: np.ndarray  # the index of the same peak in the frame before, or NO_PEAK
    after: np.ndarray  # and in the frame after
    seed_distances: np.ndarray  # frames from the nearest seed, or UNREACHED_DISTANCE
    levels: np.ndarray  # the amplitude over all channels
    instantaneous_frequencies: np.ndarray  # Hz, from the advance of phase to the next frame
    # The mean square by which that advance differs from what the peaks' frequencies predict.
    squared_phase_errors: np.ndarray
    misfits: np.ndarray
    frequencies: np.ndarray  # the best estimate, in Hz
    amplitude_errors: np.ndarray  # the standard error of the complex amplitude between frames


def steady_chains(peaks: FramePeaks, step: float, limits: SeedLimits) -> Chains:
    """Find the steady partials among the peaks of frames that lie `step` seconds apart."""
    size = peaks.frequencies.size
    before, after, distances = (np.full(size, value, np.int32) for value in (NO_PEAK, NO_PEAK, UNREACHED_DISTANCE))
    chains = Chains(before, after, distances, *np.zeros((6, size), np.float32))
    _link_peaks(peaks, step, chains)
    _measure_misfits(peaks, step, chains)
    _seed_and_grow(peaks, limits, chains)
    return chains


@kernel
def _link_peaks(peaks: FramePeaks, step: float, chains: Chains) -> None:
    """Link each peak to the nearest of the next frame, where that is mutual, and measure how its phase advances.

    The tracker would follow glides and bridge gaps, and so hide the very faults that are looked for here.
    """
    hz, (frames, slots, channels) = peaks.frequencies, peaks.amplitudes.shape
    for f in range(frames - 1):
        i, j, max_change_hz = 0, 0, _LINK_BINS * peaks.bin_widths[f]
        while i < peaks.counts[f] and j < peaks.counts[f + 1]:
            change_hz = hz[f + 1, j] - hz[f, i]
            if change_hz < -max_change_hz or (
                j + 1 < peaks.counts[f + 1] and abs(hz[f + 1, j + 1] - hz[f, i]) < abs(change_hz)
            ):
                j += 1
            elif change_hz > max_change_hz or (
                i + 1 < peaks.counts[f] and abs(hz[f + 1, j] - hz[f, i + 1]) < abs(change_hz)
            ):
                i += 1
            else:
                advance = math.pi * step * (hz[f, i] + hz[f + 1, j])  # radians, at the mean of the two frequencies
                error_sum, squared_sum, weight_sum = 0.0, 0.0, 1e-60
                for c in range(channels):
                    error = wrap(peaks.phases[f + 1, j, c] - peaks.phases[f, i, c] - advance)
                    weight = np.float64(peaks.amplitudes[f, i, c]) * peaks.amplitudes[f + 1, j, c]
                    error_sum += weight * error
                    squared_sum += weight * error * error
                    weight_sum += weight
                here, there = f * slots + i, (f + 1) * slots + j
                chains.after[here], chains.before[there] = there, here
                chains.instantaneous_frequencies[here] = (advance + error_sum / weight_sum) * CYCLES_PER_RADIAN / step
                chains.squared_phase_errors[here] = squared_sum / weight_sum
                i, j = i + 1, j + 1


@kernel
def _measure_misfits(peaks: FramePeaks, step: float, chains: Chains) -> None:
    """Fill in each peak's level, misfit, amplitude error and best frequency."""
    (frames, slots, channels), levels, hz = peaks.amplitudes.shape, chains.levels, chains.instantaneous_frequencies
    for f in range(frames):
        for j in range(peaks.counts[f]):
            n, power = f * slots + j, F32(0)
            for c in range(channels):
                power += peaks.amplitudes[f, j, c] ** 2
            levels[n] = chains.amplitude_errors[n] = np.sqrt(power)
            chains.frequencies[n], chains.misfits[n] = peaks.frequencies[f, j], _UNKNOWN_MISFIT
    for n in range(len(levels)):
        before, after = chains.before[n], chains.after[n]
        if before == NO_PEAK or after == NO_PEAK:
            continue
        outer_levels = levels[before] + levels[after]
        phase_curvature = 2 * math.pi * step * (hz[n] - hz[before])
        level_curvature = outer_levels - 2 * levels[n]
        mean_level = (outer_levels + 2 * levels[n]) / 4
        phase_misfit = phase_curvature**2 + chains.squared_phase_errors[n] + chains.squared_phase_errors[before]
        chains.misfits[n] = phase_misfit + _LEVEL_WEIGHT * (level_curvature / mean_level) ** 2
        chains.amplitude_errors[n] = np.sqrt(level_curvature**2 + (phase_curvature * levels[n]) ** 2)
        if peaks.steady_bin_widths[n // slots, n % slots] == 0:  # otherwise a longer window has measured it better
            # Each of the two hops is weighted by the level at its far end, so the louder one counts for more.
            hz_in_hop_before, hz_in_hop_after = hz[before], hz[n]
            chains.frequencies[n] = (levels[before] * hz_in_hop_before + levels[after] * hz_in_hop_after) / outer_levels


@inlined
def _is_seed(peaks: FramePeaks, f: int, j: int, limits: SeedLimits, chains: Chains) -> bool:
    """Return whether the mean misfit of peak `j` around frame `f` is low enough, given its neighbours in frequency."""
    hz, levels, misfits, first = peaks.frequencies[f], chains.levels, chains.misfits, f * peaks.frequencies.shape[1]
    before, after, level = chains.before[first + j], chains.after[first + j], levels[first + j]
    if before == NO_PEAK or after == NO_PEAK or hz[j] < _LOWEST_BINS * peaks.bin_widths[f]:
        return False
    misfit = (misfits[before] + misfits[first + j] + misfits[after]) / 3
    if misfit > _MAX_MISFIT:
        return False
    crowding = sidebands = 0.0  # both are powers, relative to this peak's
    for k in range(max(j - _NEIGHBOURS, 0), min(j + _NEIGHBOURS + 1, peaks.counts[f])):
        if k != j:
            relative_power, distance = (levels[first + k] / level) ** 2, abs(hz[k] - hz[j])
            main_lobe = max(1 - (distance / _CROWDING_HZ) ** 2, 0.0) ** 4  # roughly a short window's, in power
            crowding += relative_power * main_lobe
            if distance < _SIDEBAND_BINS * peaks.bin_widths[f] and misfits[first + k] > _MAX_MISFIT:
                sidebands += relative_power
    allowed_by_crowding = limits.lone_misfit + _CROWDING_MISFIT * crowding
    allowed_by_sidebands = _MAX_MISFIT / (1 + limits.sideband_weight * sidebands)
    return misfit < min(allowed_by_crowding, allowed_by_sidebands)


@kernel
def _seed_and_grow(peaks: FramePeaks, limits: SeedLimits, chains: Chains) -> None:
    """Fill in `seed_distances`. A peak that a seed reaches along its chain takes the seed's frequency."""
    distances, hz, slots = chains.seed_distances, chains.frequencies, peaks.frequencies.shape[1]
    for f in range(len(peaks.counts)):
        for j in range(peaks.counts[f]):
            if peaks.steady_bin_widths[f, j] > 0 or _is_seed(peaks, f, j, limits, chains):
                distances[f * slots + j] = 0
    max_drift = _GROWTH_BINS * peaks.bin_widths[0]
    for seed in range(len(distances)):
        if distances[seed] != 0:
            continue
        for links in (chains.before, chains.after):
            n, distance = links[seed], 1
            while n != NO_PEAK and distance < distances[n]:
                if abs(peaks.frequencies[n // slots, n % slots] - hz[seed]) >= max_drift:
                    break
                distances[n], hz[n] = distance, hz[seed]
                n, distance = links[n], distance + 1
