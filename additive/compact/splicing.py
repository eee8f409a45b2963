"""Joining partials that continue each other: across a dropout, a change of method, or the border of two blocks."""

import numpy as np

from ..model.breakpoints import Breakpoints, concatenated, offsets_of, rows_of

_MAX_GAP, _MAX_OVERLAP = 0.04, 0.1  # seconds between the end of one partial and the start of the next
_NEARBY_SECONDS, _DIED_DB = 0.15, 20.0  # a partial has died if its end lies so far under its level nearby
_END_SECONDS = 0.02  # at each end of a partial, over which its frequency and level are taken
_REACH_HZ, _REACH_SHARE = 4.0, 0.012  # by which the two frequencies may differ: so many Hz, plus a share
_MAX_LEVEL_CHANGE_DB = 15.0


def _ends(points: Breakpoints, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each partial's frequency and its level in dB near one end, given each breakpoint's seconds from it.

    The level is NaN where the partial has died away, and so has nothing to continue.
    """
    near = distances <= _NEARBY_SECONDS
    points, distances = points.rows(near)[0], distances[near]
    powers = points.powers()
    weights = powers * np.exp(-distances / _END_SECONDS) + 1e-300
    hz = points.per_partial(weights * points.frequencies) / points.per_partial(weights)
    end_db = 10 * np.log10(points.per_partial(powers * (distances <= _END_SECONDS), np.maximum) + 1e-300)
    nearby_db = 10 * np.log10(points.per_partial(powers, np.maximum) + 1e-300)
    return hz, np.where(end_db > nearby_db - _DIED_DB, end_db, np.nan)


def _successors(points: Breakpoints) -> np.ndarray:
    """Return the partial that continues each one, or -1."""
    starts, ends, owners = points.starts(), points.ends(), points.owners()
    start_hz, start_db = _ends(points, points.times - starts[owners])
    end_hz, end_db = _ends(points, ends[owners] - points.times)
    by_start = np.argsort(starts, kind="stable")
    low, high = (np.searchsorted(starts[by_start], ends + reach) for reach in (-_MAX_OVERLAP, _MAX_GAP))
    old, new = np.repeat(np.arange(len(ends)), high - low), by_start[rows_of(low, high - low)]
    costs = ((start_hz[new] - end_hz[old]) / (_REACH_HZ + _REACH_SHARE * end_hz[old])) ** 2
    costs += ((start_db[new] - end_db[old]) / _MAX_LEVEL_CHANGE_DB) ** 2
    possible = np.flatnonzero((costs < 1) & (starts[new] > starts[old]) & (ends[new] > ends[old]))
    return _cheapest_links(len(ends), old[possible], new[possible], costs[possible])


def _cheapest_links(count: int, old: np.ndarray, new: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the successor of each of `count` partials, or -1, taking the cheapest of the possible pairs first."""
    successors, taken = np.full(count, -1), np.zeros(count, bool)
    for pair in np.argsort(costs, kind="stable"):
        if successors[old[pair]] < 0 and not taken[new[pair]]:
            successors[old[pair]], taken[new[pair]] = new[pair], True
    return successors


def _chained(points: Breakpoints, successors: np.ndarray) -> Breakpoints:
    """Join each partial to its successor, or to none for -1. Where the two overlap, they meet in the middle."""
    count, owners = len(successors), points.owners()
    old = np.flatnonzero(successors >= 0)
    since, until = np.full(count, -np.inf), np.full(count, np.inf)
    until[old] = since[successors[old]] = (points.ends()[old] + points.starts()[successors[old]]) / 2
    heads = np.arange(count)
    for partial in old[np.argsort(points.starts()[old], kind="stable")]:
        heads[successors[partial]] = heads[partial]
    order = np.lexsort((points.starts(), heads))
    counts = np.diff(points.offsets)[order]
    rows = rows_of(points.offsets[order], counts)
    rows = rows[((points.times > since[owners]) & (points.times <= until[owners]))[rows]]
    counts = np.bincount(heads[owners[rows]], minlength=count)
    return Breakpoints(offsets_of(counts[counts > 0]), *(values.take(rows, axis=0) for values in points[1:]))


def spliced(points: Breakpoints) -> Breakpoints:
    """Join every partial to one that starts where it ends, at nearly its frequency and level."""
    return _chained(points, _successors(points))


def joined_at(earlier: Breakpoints, later: Breakpoints) -> Breakpoints:
    """Join the partials of two blocks. The `earlier` ones all end at the border, where some `later` ones start."""
    count = len(earlier.offsets) - 1
    if not count:
        return later
    starting = np.flatnonzero(later.starts() == earlier.times[-1])
    end_hz, start_hz = earlier.frequencies[earlier.offsets[1:] - 1, None], later.frequencies[later.offsets[starting]]
    costs = np.abs(start_hz - end_hz) / (_REACH_HZ + _REACH_SHARE * end_hz)
    old, new = np.nonzero(costs < 1)
    both = concatenated([earlier, later])
    return _chained(both, _cheapest_links(len(both.offsets) - 1, old, count + starting[new], costs[old, new]))
