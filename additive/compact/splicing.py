"""Partials that continue each other are joined: across a dropout, a change of method, or the border of two blocks.

A possible link from the end of one partial to the start of another costs their difference in frequency and level, in
units of a tolerance. Links that cost less than 1 are made greedily, with the cheapest first.
"""

import numpy as np

from ..model.breakpoints import Breakpoints, concatenate_partials, concatenate_ranges, offsets_of

# A successor may start this long after, or this long before, the end of its predecessor.
_MAX_GAP_SECONDS = 0.04
_MAX_OVERLAP_SECONDS = 0.1
# The tolerance in frequency is a constant plus a share of the frequency.
_TOLERANCE_HZ = 4.0
_RELATIVE_TOLERANCE = 0.012
_TOLERANCE_DB = 15.0
_END_SECONDS = 0.02  # The frequency and the level at an end of a partial are measured over this time.
# A partial has faded out if the level at its end lies this far under its highest level within this time of the end.
_FADED_DB = 20.0
_FADE_SEARCH_SECONDS = 0.15

_NO_SUCCESSOR = -1


def splice_tracks(tracks: Breakpoints) -> Breakpoints:
    """Join every track to one that starts about when it ends, at nearly its frequency and level."""
    starts, ends, owners = tracks.starts(), tracks.ends(), tracks.owners()
    start_hz, start_db = _measure_ends(tracks, tracks.times - starts[owners])
    end_hz, end_db = _measure_ends(tracks, ends[owners] - tracks.times)

    # Each track is paired with all tracks that start near its end. Those are one range of the tracks in order of start.
    by_start = np.argsort(starts, kind="stable")
    range_starts = np.searchsorted(starts[by_start], ends - _MAX_OVERLAP_SECONDS)
    range_lengths = np.searchsorted(starts[by_start], ends + _MAX_GAP_SECONDS) - range_starts
    earlier = np.repeat(np.arange(len(ends)), range_lengths)
    later = by_start[concatenate_ranges(range_starts, range_lengths)]

    costs = ((start_hz[later] - end_hz[earlier]) / _tolerance_hz(end_hz[earlier])) ** 2
    costs += ((start_db[later] - end_db[earlier]) / _TOLERANCE_DB) ** 2
    possible = np.flatnonzero((costs < 1) & (starts[later] > starts[earlier]) & (ends[later] > ends[earlier]))
    return _join_chains(tracks, _link_greedily(len(ends), earlier[possible], later[possible], costs[possible]))


def splice_blocks(first_block: Breakpoints, second_block: Breakpoints) -> Breakpoints:
    """Return the partials of two blocks, joined by frequency where they meet at the border.

    All partials of `first_block` must end exactly at that border.
    """
    first_count = len(first_block.offsets) - 1
    if not first_count:
        return second_block
    border_time = first_block.times[-1]
    at_border = np.flatnonzero(second_block.starts() == border_time)
    end_hz = first_block.frequencies[first_block.offsets[1:] - 1, None]
    start_hz = second_block.frequencies[second_block.offsets[at_border]]
    costs = np.abs(start_hz - end_hz) / _tolerance_hz(end_hz)
    earlier, columns = np.nonzero(costs < 1)
    both = concatenate_partials([first_block, second_block])
    later = first_count + at_border[columns]
    return _join_chains(both, _link_greedily(len(both.offsets) - 1, earlier, later, costs[earlier, columns]))


def _tolerance_hz(hz: np.ndarray) -> np.ndarray:
    return _TOLERANCE_HZ + _RELATIVE_TOLERANCE * hz


def _measure_ends(breakpoints: Breakpoints, seconds_from_end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each partial's frequency and its level in dB at one of its ends, given each breakpoint's time from it.

    The level is NaN where the partial has faded out, so that it cannot be linked there.
    """
    near = seconds_from_end <= _FADE_SEARCH_SECONDS
    breakpoints, _ = breakpoints.select_rows(near)
    seconds_from_end = seconds_from_end[near]
    powers = breakpoints.summed_powers()
    weights = powers * np.exp(-seconds_from_end / _END_SECONDS) + 1e-300
    hz = breakpoints.per_partial(weights * breakpoints.frequencies) / breakpoints.per_partial(weights)
    end_db = 10 * np.log10(breakpoints.per_partial(powers * (seconds_from_end <= _END_SECONDS), np.maximum) + 1e-300)
    highest_db = 10 * np.log10(breakpoints.per_partial(powers, np.maximum) + 1e-300)
    return hz, np.where(end_db > highest_db - _FADED_DB, end_db, np.nan)


def _link_greedily(count: int, earlier: np.ndarray, later: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the successor of each of `count` partials, given the possible links from `earlier[i]` to `later[i]`."""
    successors, has_predecessor = np.full(count, _NO_SUCCESSOR), np.zeros(count, bool)
    for link in np.argsort(costs, kind="stable"):
        if successors[earlier[link]] == _NO_SUCCESSOR and not has_predecessor[later[link]]:
            successors[earlier[link]] = later[link]
            has_predecessor[later[link]] = True
    return successors


def _join_chains(breakpoints: Breakpoints, successors: np.ndarray) -> Breakpoints:
    """Make one partial of each chain of successors. Two that overlap are both cut in the middle of the overlap."""
    count, owners, starts = len(successors), breakpoints.owners(), breakpoints.starts()
    linked = np.flatnonzero(successors != _NO_SUCCESSOR)

    # Each partial keeps only the breakpoints between its junctions with its predecessor and its successor.
    keep_after, keep_until = np.full(count, -np.inf), np.full(count, np.inf)
    keep_until[linked] = keep_after[successors[linked]] = (breakpoints.ends()[linked] + starts[successors[linked]]) / 2
    kept = (breakpoints.times > keep_after[owners]) & (breakpoints.times <= keep_until[owners])

    # A chain is numbered by its first partial. In order of time, each partial passes that number to its successor.
    chains = np.arange(count)
    for partial in linked[np.argsort(starts[linked], kind="stable")]:
        chains[successors[partial]] = chains[partial]

    # The breakpoints are gathered chain after chain, and in order of time within each.
    order = np.lexsort((starts, chains))
    rows = concatenate_ranges(breakpoints.offsets[order], np.diff(breakpoints.offsets)[order])
    rows = rows[kept[rows]]
    chain_lengths = np.bincount(chains[owners[rows]], minlength=count)
    columns = breakpoints.times, breakpoints.frequencies, breakpoints.amplitudes, breakpoints.phases
    return Breakpoints(offsets_of(chain_lengths[chain_lengths > 0]), *(values.take(rows, axis=0) for values in columns))
