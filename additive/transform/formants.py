"""Gains that keep each moment's spectral envelope in place when its frequencies are scaled.

Compare Röbel and Rodet, "Efficient spectral envelope estimation and its application to pitch shifting and envelope
preservation" (2005).
"""

import math

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.sampling import grid_of
from ..runtime.jit import inlined, kernel
from .frames import frames_of, moments_of

_MAX_FORMANT_GAIN = 30.0  # more would only raise the noise in a valley
_REACH, _UNPITCHED_REACH_HZ = 0.7, 150.0  # of the pitch: a weaker peak this near a harmonic is not on the envelope
_LOWEST = 0.8  # of the pitch: nor is one below the fundamental
_NEIGHBOURS = 8  # peaks on each side that are looked at


def formant_gains(points: Breakpoints, ratio: float) -> np.ndarray:
    """Each breakpoint's gain to keep its moment's envelope and power when frequencies scale by `ratio`."""
    frames, gains = frames_of(points), np.empty(len(points.times))
    order = np.lexsort((points.frequencies, frames.of))
    hz, levels = points.frequencies[order].astype(float), points.levels()[order]
    gains[order] = envelope_gains(hz, levels, frames.offsets, frames.pitches, ratio)
    return gains


def sparse_formant_gains(points: Breakpoints, ratio: float) -> np.ndarray:
    """Do the same for partials that share no frames: find the gains on a grid, and read them at the breakpoints."""
    grid, owners = grid_of(points), points.owners()
    frames, gains, first = np.interp(points.times, grid, np.arange(len(grid))), np.ones(len(owners)), 0
    for sampled, levels, offsets, pitches in moments_of(points, grid):
        order, found = np.lexsort((sampled.frequencies, sampled.frames)), np.empty(len(levels))
        found[order] = envelope_gains(sampled.frequencies[order], levels[order], offsets, pitches, ratio)
        rows = np.flatnonzero(
            (frames > first - 1) & (frames < first + len(pitches)) & np.isin(owners, sampled.partials)
        )
        if len(rows):  # each partial has a range of places of its own, so the nearest entry is always its own
            places = sampled.partials * 3 * len(grid) + first + sampled.frames
            nearest = np.searchsorted((places[1:] + places[:-1]) / 2, owners[rows] * 3 * len(grid) + frames[rows])
            gains[rows] = found[nearest]
        first += len(pitches)
    return gains


@kernel
def envelope_gains(
    hz: np.ndarray, levels: np.ndarray, offsets: np.ndarray, pitches: np.ndarray, ratio: float
) -> np.ndarray:
    gains, top_hz, top_levels = np.ones(len(hz)), np.empty(len(hz)), np.empty(len(hz))
    for frame in range(len(pitches)):
        start, stop, tops = offsets[frame], offsets[frame + 1], 0
        reach = _REACH * pitches[frame] if pitches[frame] else _UNPITCHED_REACH_HZ
        for i in range(start, stop):  # the envelope runs over the partials that no close neighbour exceeds
            highest = levels[i] > 0 and hz[i] > _LOWEST * pitches[frame]
            for j in range(max(start, i - _NEIGHBOURS), min(stop, i + _NEIGHBOURS + 1)):
                highest &= abs(hz[j] - hz[i]) > reach or levels[j] <= levels[i]
            if highest:
                top_hz[tops], top_levels[tops] = hz[i], math.log(levels[i])
                tops += 1
        before = after = 1e-300
        for i in range(start, stop if tops else start):
            change = _envelope(top_hz[:tops], top_levels, ratio * hz[i]) - _envelope(top_hz[:tops], top_levels, hz[i])
            gains[i] = min(math.exp(change), _MAX_FORMANT_GAIN)
            before, after = before + levels[i] ** 2, after + (gains[i] * levels[i]) ** 2
        for i in range(start, stop):
            gains[i] *= math.sqrt(before / after)
    return gains


@inlined
def _envelope(hz: np.ndarray, levels: np.ndarray, at: float) -> float:
    if at <= hz[0]:
        return levels[0]
    for i in range(1, len(hz)):
        if at <= hz[i]:
            return levels[i - 1] + (levels[i] - levels[i - 1]) * (at - hz[i - 1]) / (hz[i] - hz[i - 1])
    return levels[len(hz) - 1]
