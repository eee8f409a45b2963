"""This module arranges partials by frame, and estimates the pitch of each frame.

The breakpoints of the default analysis lie on common frames already, and only need grouping. Those of a compact model
do not, so its partials are sampled on an even grid of times.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..model.sampling import Sampled, sample_partials, sampling_times
from ..pitch.fundamental import frame_pitches
from ..runtime.blocks import spans

# The hop of the frames is the median time between breakpoints, kept within these limits.
_MIN_HOP_SECONDS = 0.0005
_MAX_HOP_SECONDS = 0.02
_BLOCK_FRAMES = 4096


class FrameGrouping(NamedTuple):
    """The frames into which a model's own breakpoints fall."""

    frame_indices: np.ndarray  # the frame of each breakpoint
    offsets: np.ndarray  # where each frame starts, once the breakpoints are sorted by frame
    pitches: np.ndarray  # each frame's pitch in Hz, or 0 where it is not one harmonic sound


def group_into_frames(points: Breakpoints) -> FrameGrouping:
    """Put each breakpoint into the nearest of some evenly spaced frames. Empty frames are not counted."""
    steps = np.diff(points.times)
    steps = steps[steps > 0]
    hop = np.clip(np.median(steps), _MIN_HOP_SECONDS, _MAX_HOP_SECONDS) if len(steps) else _MAX_HOP_SECONDS
    _, frame_indices = np.unique(np.rint(points.times / hop), return_inverse=True)
    levels = points.rms_amplitudes()
    loudest_first = np.lexsort((-levels, frame_indices))
    offsets = offsets_of(np.bincount(frame_indices))
    pitches = frame_pitches(points.frequencies[loudest_first].astype(float), levels[loudest_first], offsets)
    return FrameGrouping(frame_indices, offsets, pitches)


class SampledBlock(NamedTuple):
    """The partials, sampled at one block of consecutive grid times."""

    sampled: Sampled  # its frames count from the start of the block
    levels: np.ndarray  # the rms amplitude of each entry over the channels
    offsets: np.ndarray  # where each frame starts, once the entries are sorted by frame
    pitches: np.ndarray  # each frame's pitch in Hz, or 0 where it is not one harmonic sound


def sample_in_blocks(points: Breakpoints, grid: np.ndarray) -> Iterator[SampledBlock]:
    """Yield the partials sampled at the `grid`'s times, one block of frames at a time."""
    starts, ends = points.starts(), points.ends()
    for start, stop in spans(len(grid), _BLOCK_FRAMES):
        sounding = np.flatnonzero((starts <= grid[stop - 1]) & (ends >= grid[start]))
        sampled = sample_partials(points.select_partials(sounding), grid[start:stop])
        levels = np.sqrt(np.mean(sampled.amplitudes**2, axis=1))
        loudest_first = np.lexsort((-levels, sampled.frames))
        offsets = offsets_of(np.bincount(sampled.frames, minlength=stop - start))
        pitches = frame_pitches(sampled.frequencies[loudest_first], levels[loudest_first], offsets)
        yield SampledBlock(sampled._replace(partials=sounding[sampled.partials]), levels, offsets, pitches)


def pitch_curve(points: Breakpoints) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of times, and the pitch of the partials at each in Hz, or 0 where they have none."""
    grid = sampling_times(points)
    return grid, np.concatenate([block.pitches for block in sample_in_blocks(points, grid)])
