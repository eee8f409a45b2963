"""Formant preservation finds gains that keep each frame's spectral envelope in place when its frequencies are scaled.

The envelope E(f) joins the frame's dominant peaks with straight lines, in log amplitude. A peak that moves from f to r
f gets the gain E(r f) / E(f). The gains of a frame are then scaled to keep its power.

Compare Röbel and Rodet, "Efficient spectral envelope estimation and its application to pitch shifting and envelope
preservation" (2005).
"""

import math
from collections.abc import Callable

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.sampling import sampling_times
from ..runtime.jit import allocating_kernel, inlined
from .frames import group_into_frames, sample_in_blocks

RatioAtTimes = Callable[[np.ndarray], np.ndarray]  # It gives the factor on the frequencies at some seconds.

# A larger gain would only raise the noise in a valley of the envelope.
_MAX_FORMANT_GAIN = 30.0
# A peak is dominant if no louder peak lies within this many times the pitch.
_DOMINANCE_RANGE_TO_PITCH_RATIO = 0.7
# In a frame with no pitch, the range is this.
_UNPITCHED_DOMINANCE_RANGE_HZ = 150.0
# The search for a louder peak looks at this many peaks on each side.
_MAX_NEIGHBOURS = 8
# A peak under this many times the pitch lies below the fundamental, and is never dominant.
_MIN_FREQUENCY_TO_PITCH_RATIO = 0.8


def formant_gains(points: Breakpoints, ratio_at: RatioAtTimes) -> np.ndarray:
    """Return each breakpoint's gain for a transposition. The breakpoints must lie on common frames."""
    frames = group_into_frames(points)
    order = np.lexsort((points.frequencies, frames.frame_indices))
    hz, levels = points.frequencies[order].astype(float), points.rms_amplitudes()[order]
    gains = np.empty(len(points.times))
    ratios = ratio_at(points.times[order[frames.offsets[:-1]]])
    gains[order] = envelope_gains(hz, levels, frames.offsets, frames.pitches, ratios)
    return gains


def compact_formant_gains(points: Breakpoints, ratio_at: RatioAtTimes) -> np.ndarray:
    """Return each breakpoint's gain for a transposition, for partials whose breakpoints share no frames.

    The gains are found on a grid of times, and each breakpoint takes its partial's gain at the nearest of them.
    """
    grid, partials = sampling_times(points), points.owners()
    grid_positions = np.interp(points.times, grid, np.arange(len(grid)))
    # The search key is partial * stride + frame. The stride leaves two grid lengths between partials, so the nearest
    # key always belongs to the same partial.
    stride = 3 * len(grid)
    gains = np.ones(len(partials))
    first_frame = 0
    for sampled, levels, offsets, pitches in sample_in_blocks(points, grid):
        order = np.lexsort((sampled.frequencies, sampled.frames))
        grid_gains = np.empty(len(levels))
        ratios = ratio_at(grid[first_frame : first_frame + len(pitches)])
        grid_gains[order] = envelope_gains(sampled.frequencies[order], levels[order], offsets, pitches, ratios)
        in_block = (grid_positions > first_frame - 1) & (grid_positions < first_frame + len(pitches))
        rows = np.flatnonzero(in_block & np.isin(partials, sampled.partials))
        if len(rows):
            keys = sampled.partials * stride + first_frame + sampled.frames
            nearest = np.searchsorted((keys[1:] + keys[:-1]) / 2, partials[rows] * stride + grid_positions[rows])
            gains[rows] = grid_gains[nearest]
        first_frame += len(pitches)
    return gains


@allocating_kernel
def envelope_gains(
    hz: np.ndarray, levels: np.ndarray, offsets: np.ndarray, pitches: np.ndarray, ratios: np.ndarray
) -> np.ndarray:
    """Return the gain of each spectral peak that keeps its frame's envelope and power.

    Args:
        hz: The frequencies of the peaks, frame after frame, and rising within each frame.
        levels: Their linear amplitudes.
        offsets: The index at which each frame's peaks start, and then the number of all peaks.
        pitches: Each frame's pitch in Hz, or 0 if it has none.
        ratios: The factor by which each frame's frequencies will be scaled.
    """
    gains = np.ones(len(hz))
    envelope_hz, envelope_logs = np.empty(len(hz)), np.empty(len(hz))
    for frame in range(len(pitches)):
        start, stop, pitch = offsets[frame], offsets[frame + 1], pitches[frame]
        range_hz = _DOMINANCE_RANGE_TO_PITCH_RATIO * pitch if pitch else _UNPITCHED_DOMINANCE_RANGE_HZ

        # The dominant peaks are the corners of the envelope.
        corners = 0
        for i in range(start, stop):
            is_dominant = levels[i] > 0 and hz[i] > _MIN_FREQUENCY_TO_PITCH_RATIO * pitch
            for j in range(max(start, i - _MAX_NEIGHBOURS), min(stop, i + _MAX_NEIGHBOURS + 1)):
                is_dominant &= abs(hz[j] - hz[i]) > range_hz or levels[j] <= levels[i]
            if is_dominant:
                envelope_hz[corners], envelope_logs[corners] = hz[i], math.log(levels[i])
                corners += 1
        if corners == 0:
            continue

        old_power = new_power = 1e-300
        for i in range(start, stop):
            old_log = _interpolate(envelope_hz[:corners], envelope_logs, hz[i])
            new_log = _interpolate(envelope_hz[:corners], envelope_logs, ratios[frame] * hz[i])
            gains[i] = min(math.exp(new_log - old_log), _MAX_FORMANT_GAIN)
            old_power += levels[i] ** 2
            new_power += (gains[i] * levels[i]) ** 2
        for i in range(start, stop):
            gains[i] *= math.sqrt(old_power / new_power)
    return gains


@inlined
def _interpolate(hz: np.ndarray, values: np.ndarray, at: float) -> float:
    """Interpolate `values` linearly at one frequency, as np.interp does, without allocating an array."""
    if at <= hz[0]:
        return values[0]
    for i in range(1, len(hz)):
        if at <= hz[i]:
            return values[i - 1] + (values[i] - values[i - 1]) * (at - hz[i - 1]) / (hz[i] - hz[i - 1])
    return values[len(hz) - 1]
