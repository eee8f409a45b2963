"""A model's breakpoints regrouped by moment, with the pitch of each moment."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..model.sampling import Sampled, grid_of, sample_partials
from ..pitch.fundamental import pitches_of
from ..runtime.blocks import spans

_HOPS = 0.0005, 0.02  # seconds: the limits for a moment, in a model whose breakpoints lie anywhere
_BLOCK_FRAMES = 4096


class Frames(NamedTuple):
    of: np.ndarray  # each breakpoint's frame
    order: np.ndarray  # breakpoints by frame, the loudest first
    offsets: np.ndarray  # of each frame in `order`
    pitches: np.ndarray  # Hz, or 0 where the frame is not one harmonic sound


def frames_of(points: Breakpoints) -> Frames:
    steps = np.diff(points.times)
    hop = np.clip(np.median(steps[steps > 0]) if (steps > 0).any() else 1, *_HOPS)
    of = np.unique(np.rint(points.times / hop), return_inverse=True)[1]
    levels = points.levels()
    order, offsets = np.lexsort((-levels, of)), offsets_of(np.bincount(of))
    return Frames(of, order, offsets, pitches_of(points.frequencies[order].astype(float), levels[order], offsets))


class Moments(NamedTuple):
    """The partials at some consecutive times of a grid."""

    sampled: Sampled  # its frames count from the first of those times
    levels: np.ndarray
    offsets: np.ndarray  # of each frame, once the entries are sorted by frame
    pitches: np.ndarray


def moments_of(points: Breakpoints, grid: np.ndarray) -> Iterator[Moments]:
    """Read the partials at the `grid`'s times, a block at a time."""
    starts, ends = points.starts(), points.ends()
    for start, stop in spans(len(grid), _BLOCK_FRAMES):
        sounding = np.flatnonzero((starts <= grid[stop - 1]) & (ends >= grid[start]))
        sampled = sample_partials(points.partials(sounding), grid[start:stop])
        levels = np.sqrt(np.mean(sampled.amplitudes**2, axis=1))
        order, offsets = (
            np.lexsort((-levels, sampled.frames)),
            offsets_of(np.bincount(sampled.frames, None, stop - start)),
        )
        pitches = pitches_of(sampled.frequencies[order], levels[order], offsets)
        yield Moments(sampled._replace(partials=sounding[sampled.partials]), levels, offsets, pitches)


def pitch_curve(points: Breakpoints) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of times, and the pitch of the partials at each, or 0."""
    grid = grid_of(points)
    return grid, np.concatenate([moments.pitches for moments in moments_of(points, grid)])
