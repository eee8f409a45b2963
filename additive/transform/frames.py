"""A model's breakpoints regrouped by moment, with the pitch and the spectral envelope of each moment."""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..runtime.jit import inlined, kernel

_LOUDEST = 12  # the partials of a moment that have a say in its pitch
_LOWEST_PITCH = 45.0
_MAX_FORMANT_GAIN = 30.0


class Frames(NamedTuple):
    of: np.ndarray  # each breakpoint's frame
    order: np.ndarray  # breakpoints by frame, the loudest first
    offsets: np.ndarray  # of each frame in `order`
    pitches: np.ndarray  # Hz, or 0 where the frame is not one harmonic sound


def frames_of(points: Breakpoints) -> Frames:
    steps = np.diff(points.times)
    hop = np.clip(np.median(steps[steps > 0]) if (steps > 0).any() else 1, 0.0005, 0.02)
    of = np.unique(np.rint(points.times / hop), return_inverse=True)[1]
    levels = points.levels()
    order, offsets = np.lexsort((-levels, of)), offsets_of(np.bincount(of))
    return Frames(of, order, offsets, _pitches(points.frequencies[order].astype(float), levels[order], offsets))


@inlined
def harmonic_fit(ratio: float) -> float:
    """Near 1 where `ratio` is close to a whole number, and 0 elsewhere."""
    return max(1 - ((ratio - max(np.rint(ratio), 1)) / 0.12) ** 2, 0.0)


@kernel
def _pitches(hz: np.ndarray, levels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Try the loudest partials' submultiples. The highest pitch that explains nearly as much as any wins."""
    pitches = np.zeros(len(offsets) - 1)
    for frame in range(len(pitches)):
        start, best = offsets[frame], 0.0
        stop = min(start + _LOUDEST, offsets[frame + 1])
        for anchor in range(start, min(start + 2, stop)):
            for number in range(1, min(int(hz[anchor] / _LOWEST_PITCH), 12) + 1):
                pitch, explained, everything, pull, weight = hz[anchor] / number, 0.0, 1e-300, 0.0, 1e-300
                for i in range(start, stop):
                    share, whole = levels[i] * harmonic_fit(hz[i] / pitch), max(np.rint(hz[i] / pitch), 1)
                    explained, everything = explained + share, everything + levels[i]
                    pull, weight = pull + share * levels[i] * whole * hz[i], weight + share * levels[i] * whole**2
                score = explained / everything * pitch**0.12
                if score > best and explained > 0.5 * everything:
                    best, pitches[frame] = score, pull / weight
    return pitches


def formant_gains(points: Breakpoints, ratio: float) -> np.ndarray:
    """Each breakpoint's gain to keep its moment's envelope and power when frequencies scale by `ratio`."""
    frames, gains = frames_of(points), np.empty(len(points.times))
    order = np.lexsort((points.frequencies, frames.of))
    hz, levels = points.frequencies[order].astype(float), points.levels()[order]
    gains[order] = _formant_gains(hz, levels, frames.offsets, frames.pitches, ratio)
    return gains


@kernel
def _formant_gains(
    hz: np.ndarray, levels: np.ndarray, offsets: np.ndarray, pitches: np.ndarray, ratio: float
) -> np.ndarray:
    gains, top_hz, top_levels = np.ones(len(hz)), np.empty(len(hz)), np.empty(len(hz))
    for frame in range(len(pitches)):
        start, stop, tops = offsets[frame], offsets[frame + 1], 0
        reach = 0.7 * pitches[frame] if pitches[frame] else 150.0
        for i in range(start, stop):  # the envelope runs over the partials that no close neighbour exceeds
            highest = levels[i] > 0 and hz[i] > 0.8 * pitches[frame]
            for j in range(max(start, i - 8), min(stop, i + 9)):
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
