"""This module finds runs of consecutive true values, and merges intervals that lie close together."""

from collections.abc import Iterable

import numpy as np


def runs(flags: np.ndarray) -> np.ndarray:
    """Return the start and stop index of each run of true values, as (runs, 2). The stop is exclusive."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def merge_spans(spans: Iterable[tuple[int, int]], gap: float = 0) -> list[tuple[int, int]]:
    """Sort (start, stop) intervals, and merge those that overlap or lie at most `gap` apart."""
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if merged and start - merged[-1][1] <= gap:
            start, previous_stop = merged.pop()
            stop = max(stop, previous_stop)
        merged.append((start, stop))
    return merged
