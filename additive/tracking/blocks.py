"""Tracking a stream of frames, and handing it on in blocks that see enough of their neighbours."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..peaks.framing import FramePeaks
from .tracker import MAX_CROSSING, Tracker


class Tracked(NamedTuple):
    """A block of frames to finish, with the tracked peaks of the frames around it."""

    start: int
    stop: int
    first_frame: int
    peaks: FramePeaks
    ids: np.ndarray


def hops_in(seconds: float, hop: float) -> int:
    return math.ceil(seconds / hop - 1e-6)


def context_for(min_hops: int, hop: float) -> int:
    """The frames on each side that tell whether a track goes on, and lasts long enough. 4 more hold its fades."""
    return min_hops + math.ceil(MAX_CROSSING / hop) + 4


def tracked_blocks(found: Iterable[FramePeaks], frames: int, tracker: Tracker, context: int) -> Iterator[Tracked]:
    """`found` holds `frames` frames in all."""
    held: list[np.ndarray] = []
    first = start = known = 0
    for peaks in found:
        fresh, known = [*peaks, tracker.follow(peaks)], known + len(peaks.counts)
        held = [np.concatenate(pair) for pair in zip(held, fresh, strict=True)] if held else fresh
        stop = known if known == frames else known - context
        if stop > start:
            yield Tracked(start, stop, first, FramePeaks(*held[:-1]), held[-1])
            spent = max(stop - context, 0) - first
            held, first, start = [values[spent:] for values in held], first + spent, stop
