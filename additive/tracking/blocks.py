"""Tracking a stream of frames, and handing it on in blocks that see enough of their neighbours."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from .tracker import MAX_CROSSING, Tracker

_FADE_FRAMES = 4  # room for the fades at the ends of a track


class TrackedBlock(NamedTuple):
    """The frames from `start` up to `stop`. Its peaks and their track ids begin earlier, at `first_frame`."""

    start: int
    stop: int
    first_frame: int
    peaks: FramePeaks
    ids: np.ndarray


def hops_in(seconds: float, hop: float) -> int:
    """Return the least number of hops that lasts `seconds`, whatever the rounding of the two."""
    return math.ceil(seconds / hop - 1e-6)


def context_for(min_hops: int, hop: float) -> int:
    """Return the frames on each side of a block that tell whether a track goes on, and lasts `min_hops`."""
    return min_hops + math.ceil(MAX_CROSSING / hop) + _FADE_FRAMES


def tracked_blocks(
    batches: Iterable[FramePeaks], frames: int, tracker: Tracker, context: int
) -> Iterator[TrackedBlock]:
    """Track consecutive batches of peaks, which have `frames` frames in all.

    A block is yielded as soon as `context` frames after it are tracked, and it holds that many on each side.
    """
    held: list[np.ndarray] = []  # the fields of the peaks, and then their ids, from `first_held` on
    first_held = start = tracked = 0
    for peaks in batches:
        fresh = [*peaks, tracker.follow(peaks)]
        held = [np.concatenate(pair) for pair in zip(held, fresh, strict=True)] if held else fresh
        tracked += len(peaks.counts)
        stop = tracked if tracked == frames else tracked - context
        if stop > start:
            *fields, ids = held
            yield TrackedBlock(start, stop, first_held, FramePeaks(*fields), ids)
            first_needed = max(stop - context, 0)
            held = [values[first_needed - first_held :] for values in held]
            first_held, start = first_needed, stop
