"""Following peaks from frame to frame: births, deaths, gaps and crossings.

The births and deaths are those of McAulay and Quatieri, but each frame is matched as a whole and not greedily. Compare
Esterer and Depalle, "A linear programming approach to the tracking of partials".
"""

import math
from typing import NamedTuple

import numpy as np

from ..peaks.framing import FramePeaks
from ..runtime.jit import F32, U64, inlined, leaf
from ..runtime.lanes import LANES
from .links import TRACK, Frame, Links, Tolerance, list_links
from .matchers import Workspace, match_compiled, match_networkx

MATCHERS = ("compiled", "networkx")
MAX_PEAKS = 2000  # in a frame; the work grows with its square
MIN_HOP, MAX_HOP = 0.0005, 0.25  # seconds
MAX_GAP = 0.03  # seconds that a track waits for a peak
MAX_CROSSING = 0.3  # seconds that it waits while another track passes through it
_TREND_TIME = 0.06  # seconds over which a track's slope is averaged; twice that makes it old enough to have a trend
_SLOPE_GAIN = 0.5  # the share of a prediction's miss that goes into the slope
_CROSSING_BINS = 3.0  # within which two peaks pull on each other
_CLEAR_CLOSING = 4.0  # how many times faster than they wobble two tracks must close, to be truly crossing
_MAX_WOBBLE = 3.0  # bins a second; a track that wanders more is noise, and has no trend to keep to

_COUNTERS = np.dtype([("live", np.int64), ("born", np.int64), ("side", np.int64)])
_LIST, _MATCH, _ADVANCE = 1, 2, 4  # the steps of a frame, as bits


class _State(NamedTuple):
    tracks: np.ndarray  # (2 sides, capacity): the live tracks by frequency, and room to build the next frame's
    counters: np.ndarray  # one _COUNTERS
    ranks: np.ndarray  # for each track, the peaks below it
    taken: np.ndarray  # for each track, its peak or -1
    waiting: np.ndarray  # the tracks that go on without a peak
    passed: np.ndarray  # for each peak, how many of those lie just below it


class Tracker:
    """Gives each peak the id of its track. State carries from one block of frames to the next."""

    def __init__(self, slots: int, hop: float, matcher: str, tolerance: Tolerance) -> None:
        capacity = 3 * slots + 2
        self._hop, self._matcher, self._tolerance = hop, matcher, tolerance
        self._links, self._work = Links.empty(capacity), Workspace.empty(slots)
        self._state = _State(
            np.zeros((2, capacity), TRACK),
            np.zeros(1, _COUNTERS),
            np.zeros(capacity + LANES, np.float32),
            *np.zeros((3, capacity), np.int64),
        )

    def follow(self, peaks: FramePeaks) -> np.ndarray:
        """Return track ids (frames, slots), numbered in order of birth."""
        ids, amplitudes = np.empty(peaks.frequencies.shape, np.int64), peaks.amplitudes
        mono = amplitudes.shape[2] == 1
        levels = amplitudes[..., 0] if mono else np.sqrt(np.einsum("fsc,fsc->fs", amplitudes, amplitudes))

        def run(start: int, stop: int, steps: int) -> None:
            state, links = self._state, self._links
            _follow(peaks, levels, self._hop, self._tolerance, state, links, self._work, (start, stop, steps), ids)

        if self._matcher == "compiled":
            run(0, len(ids), _LIST | _MATCH | _ADVANCE)
            return ids
        for frame in range(len(ids)):
            run(frame, frame + 1, _LIST)
            match_networkx(self._links, int(self._state.counters["live"][0]), self._state.taken, self._work)
            run(frame, frame + 1, _ADVANCE)
        return ids


@leaf
def _follow(
    peaks: FramePeaks,
    levels: np.ndarray,
    hop: float,
    tolerance: Tolerance,
    state: _State,
    links: Links,
    work: Workspace,
    plan: tuple[int, int, int],
    ids: np.ndarray,
) -> None:
    """Run some steps on some frames: `plan` is (start, stop, steps). Another solver can so stand in for _MATCH."""
    (start, stop, steps), counters = plan, state.counters[0]
    for f in range(start, stop):
        live = state.tracks[counters.side, : counters.live]
        frame = peaks.frequencies[f, : peaks.counts[f]], levels[f], peaks.resolutions[f], peaks.bin_widths[f]
        if steps & _LIST:
            _mark_crossings(live, peaks.bin_widths[f], hop)
            list_links(live, frame, hop, tolerance, state.ranks, links)
        if steps & _MATCH:
            match_compiled(links, len(live), state.taken, work)
        if steps & _ADVANCE:
            counters.side = 1 - counters.side
            waiting = _carry_waiting(live, peaks.counts[f], hop, tolerance.patience, state)
            before = state.tracks[1 - counters.side]  # unlike `live`, it always has a first track to read
            _take_peaks(before, frame, hop, state, work.holders, ids[f])
            counters.live = peaks.counts[f] + waiting


@inlined
def _mark_crossings(tracks: np.ndarray, bin_width: float, hop: float) -> None:
    """Steady glides that come too close to resolve keep to their trends, as their peaks now mislead."""
    limit, grown, previous = int(MAX_CROSSING / hop), math.ceil(2 * _TREND_TIME / hop), -1
    near, calm = F32(_CROSSING_BINS * bin_width), F32(_MAX_WOBBLE * hop * bin_width)
    for i in range(len(tracks)):
        track, other = tracks[i], tracks[U64(max(previous, 0))]
        was_hidden, track.hidden, closing = track.hidden, 0, abs(track.trend - other.trend)
        eligible = (track.age >= grown) & (was_hidden < limit)
        if (
            eligible & (closing * F32(limit) > F32(2) * near) & (max(track.wobble, other.wobble) < calm)  # one branch
            and previous >= 0
            and abs(track.frequency - other.frequency) < near
            and closing > _CLEAR_CLOSING * (track.wobble + other.wobble)
        ):
            track.hidden = other.hidden = was_hidden + 1
            track.slope, other.slope = track.trend, other.trend
        previous += (i - previous) * eligible


@inlined
def _carry_waiting(tracks: np.ndarray, peaks: int, hop: float, patience: float, state: _State) -> int:
    """Copy the tracks that wait for a peak into the next frame's, and return how many they are.

    Each goes where its frequency puts it among the peaks, and `state.passed` tells the peaks where to leave room.
    """
    following, gap, longest = state.tracks[state.counters[0].side], math.ceil(MAX_GAP / hop), int(MAX_CROSSING / hop)
    for peak in range(peaks + 1):
        state.passed[peak] = 0
    count = 0
    for i in range(len(tracks)):
        track = tracks[i]
        allowed = longest if track.hidden else min(gap, int(track.age * patience))
        state.waiting[U64(count)] = i
        count += (state.taken[i] < 0) & (track.missed < allowed)
    count, rank = min(count, len(following) - peaks), 0
    for n in range(count):
        i = U64(state.waiting[n])
        rank = max(rank, int(state.ranks[i]))
        following[U64(rank + n)] = tracks[i]
        carried = following[U64(rank + n)]
        carried.frequency += carried.slope
        carried.missed += 1
        state.passed[U64(rank)] += 1
    return count


@inlined
def _take_peaks(
    tracks: np.ndarray, frame: Frame, hop: float, state: _State, holders: np.ndarray, ids: np.ndarray
) -> None:
    """Give each peak a track in the next frame: the one that took it, moved on, or else a new one."""
    (frequencies, levels, resolutions, _), counters = frame, state.counters[0]
    following, smoothing, place = state.tracks[counters.side], F32(min(hop / _TREND_TIME, 1.0)), -1
    for peak in range(len(frequencies)):
        place += 1 + state.passed[peak]
        new, old, hz = following[U64(place)], tracks[U64(max(holders[peak], 0))], frequencies[peak]
        if holders[peak] < 0:
            new.id, new.age, new.hidden, new.slope, new.trend, new.wobble = counters.born, 1, 0, 0.0, 0.0, 0.0
            new.frequency, new.level = hz, levels[peak]
            counters.born += 1
        elif old.hidden:
            following[U64(place)] = old
            new.frequency, new.age = old.frequency + old.slope, old.age + 1
        else:
            slope = old.slope + F32(_SLOPE_GAIN) * (hz - old.frequency - old.slope) / F32(old.missed + 1)
            trend = old.trend + max(smoothing, F32(1) / F32(old.age)) * (slope - old.trend)
            new.wobble = old.wobble + smoothing * (abs(slope - trend) - old.wobble)
            new.slope, new.trend = slope * F32(resolutions[peak] == 0), trend  # a steady peak foretells no glide
            new.id, new.age, new.hidden, new.frequency, new.level = old.id, old.age + 1, 0, hz, levels[peak]
        new.missed, new.resolution, ids[peak] = 0, resolutions[peak], new.id
