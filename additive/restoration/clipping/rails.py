"""Finding where each channel was clipped: a spike at the end of its histogram, made of runs of samples."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp.runs import runs
from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Recording

_DROPPED_BITS = 12  # of a float32, which leaves bins about 0.03% wide at any level
_WIDTHS = 1, 2, 4, 8, 16, 32  # bins that a rail may span, if dither or a later change of level has blurred it
_RANGE = 8  # times under a block's peak, down to which samples are counted; clicks may stand over the rail
# A rail holds this many times the samples of the widths just under it. A round peak holds 0.8 times.
_SPIKE, _WIDTHS_UNDER, _CHANCE = 1.5, 4, 3
_MOST_BEYOND = 0.25  # of the samples on a rail
_EXACT = 0.8  # of its samples that have one value, for the others to be unclipped
_SHORTEST_RUN = 3
_FEWEST_BLURRED = 64  # samples, for a rail that is no one value; fewer may be a peak that happens to be flat
_BLOCK = 1 << 18

Span = tuple[int, int]


class Rail(NamedTuple):
    """The samples from `low` to `high`, times `sign`, are clipped."""

    sign: int
    low: float
    high: float

    def holds(self, samples: np.ndarray) -> np.ndarray:
        levels = self.sign * samples.astype(np.float32)
        return (levels >= self.low) & (levels <= self.high)


def find_rails(recording: Recording) -> list[list[Rail]]:
    """For each channel, none, one or both."""
    blocks = spans(recording.length, _BLOCK)
    sides = [(channel, sign) for channel in range(recording.channels) for sign in (1, -1)]

    def count(block: Span) -> list[tuple[np.ndarray, np.ndarray]]:
        rows = recording.read_rows(*block)
        return [_histogram(sign * rows[channel]) for channel, sign in sides]

    totals = [(np.zeros(0, np.int64), np.zeros(0))] * len(sides)
    for fresh in ordered_map(count, blocks):
        totals = [_added(*pair) for pair in zip(totals, fresh, strict=True)]
    spikes = {
        side: Rail(side[1], *found) for side, total in zip(sides, totals, strict=True) if (found := _spike(*total))
    }
    rails: list[list[Rail]] = [[] for _ in range(recording.channels)]
    for (channel, _), rail in _confirmed(recording, blocks, spikes).items():
        rails[channel].append(rail)
    return rails


def _histogram(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bins that hold samples, and their counts. Positive floats order like their bits."""
    bins = levels[levels > max(levels.max() / _RANGE, 0)].view(np.int32) >> _DROPPED_BITS
    first = int(bins.min()) if len(bins) else 0
    counts = np.bincount(bins - first)
    return first + np.flatnonzero(counts), counts[counts > 0]


def _added(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    bins, places = np.unique(np.append(one[0], other[0]), return_inverse=True)
    return bins, np.bincount(places, np.append(one[1], other[1]))


def _spike(bins: np.ndarray, counts: np.ndarray) -> tuple[float, float] | None:
    below, tops = np.append(0, np.cumsum(counts)), np.arange(len(bins))
    best, found = 0.0, None
    for width in _WIDTHS if len(bins) else ():
        firsts = np.searchsorted(bins, bins - width, "right")
        # In sound of few bits most bins are empty, so those under a rail are counted among the others.
        unders = np.minimum(np.searchsorted(bins, bins[firsts] - _WIDTHS_UNDER * width), firsts - _WIDTHS_UNDER).clip(0)
        on, under, beyond = below[tops + 1] - below[firsts], below[firsts] - below[unders], below[-1] - below[tops + 1]
        scores = on / (under + beyond + _CHANCE) * (on > _SPIKE * under + _CHANCE) * (beyond <= _MOST_BEYOND * on)
        if scores.max() > best:
            best, top = scores.max(), scores.argmax()
            edges = np.array([bins[firsts[top]] << _DROPPED_BITS, ((bins[top] + 1) << _DROPPED_BITS) - 1], np.int32)
            found = float(edges.view(np.float32)[0]), float(edges.view(np.float32)[1])
    return found


def _confirmed(
    recording: Recording, blocks: Sequence[Span], spikes: dict[tuple[int, int], Rail]
) -> dict[tuple[int, int], Rail]:
    """Those with runs of samples, each narrowed to one value if that holds nearly all of them."""
    longest, totals = Counter[tuple[int, int]](), Counter[tuple[int, int]]()
    commonest = {side: Counter[float]() for side in spikes}
    for block in blocks if spikes else ():
        rows = recording.read_rows(*block)
        for side, rail in spikes.items():
            if (on := rail.holds(rows[side[0]])).any():
                values, counts = np.unique(rows[side[0], on], return_counts=True)
                commonest[side][abs(float(values[counts.argmax()]))] += int(counts.max())
                longest[side], totals[side] = max(longest[side], np.diff(runs(on)).max()), totals[side] + on.sum()
    rails = {}
    for side, rail in spikes.items():
        value, count = commonest[side].most_common(1)[0]
        exact = count > _EXACT * totals[side]
        if longest[side] >= _SHORTEST_RUN and (exact or totals[side] >= _FEWEST_BLURRED):
            rails[side] = Rail(rail.sign, value, value) if exact else rail
    return rails
