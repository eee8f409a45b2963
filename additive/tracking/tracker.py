"""Following peaks from frame to frame. For each frame:

1. Every live track predicts its next frequency, and lists its links to the peaks nearby (links.py).
2. Tracks and peaks are matched at the least total cost (matchers.py).
3. A track with a peak moves to it. One with none waits for a few frames, and then dies. A peak with no track gives
   birth to one.

The births and deaths are those of McAulay and Quatieri, but each frame is matched as a whole and not greedily. Compare
Esterer and Depalle, "A linear programming approach to the tracking of partials".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from ..runtime.jit import F32, U64, inlined, kernel
from .links import TRACK, Frame, Links, Tolerance, list_links
from .matchers import NONE, Matcher, Matching, Workspace, best_matching, match_compiled, match_networkx

MATCHERS = ("compiled", "networkx")
MAX_PEAKS = 2000  # in a frame
MIN_HOP, MAX_HOP = 0.0005, 0.25  # seconds
MAX_GAP = 0.03  # seconds that a track waits for a peak
MAX_CROSSING = 0.3  # seconds that it waits while another track passes through it
SLOPE_GAIN = 0.5  # the share of a prediction's error that goes into the slope
_TREND_SECONDS = 0.06  # over which a track's slope is averaged; after twice that, it is old enough to have a trend
_CROSSING_BINS = 3.0  # two peaks this close pull on each other
_MIN_CLOSING_RATIO = 4.0  # two tracks truly cross only if they close this many times faster than they jitter
_MAX_JITTER_BINS_PER_SECOND = 3.0  # a track that wanders more is noise, and has no trend to keep to
_TRACKS_PER_SLOT = 3  # one with a peak and two that wait; any more that would wait die instead
_SPARE_TRACKS = 2  # more that may wait, for when the slots are few

_COUNTS = np.dtype([("live", np.int64), ("born", np.int64)])


class _State(NamedTuple):
    """What the tracker keeps from one frame to the next, and its room to work in."""

    hop: float  # seconds
    tolerance: Tolerance
    counts: np.ndarray  # one _COUNTS: the tracks that are alive, and all that were ever born
    tracks: np.ndarray  # the live ones first, in rising frequency
    next_tracks: np.ndarray  # room to build those of the next frame
    ranks: np.ndarray  # for each track, the number of peaks under its prediction
    waiting: np.ndarray  # room for a list of the tracks that go on without a peak
    links: Links
    matching: Matching


class Tracker:
    """Gives each peak the id of its track. Its tracks live on from one block of frames to the next."""

    def __init__(self, slots: int, hop: float, matcher: Matcher, tolerance: Tolerance) -> None:
        """Prepare for frames that lie `hop` seconds apart, each with up to `slots` peaks."""
        capacity = _TRACKS_PER_SLOT * slots + _SPARE_TRACKS
        self._matcher, self._workspace = matcher, Workspace.empty(slots)
        self._state = _State(
            hop,
            tolerance,
            counts=np.zeros(1, _COUNTS),
            tracks=np.zeros(capacity, TRACK),
            next_tracks=np.zeros(capacity, TRACK),
            ranks=np.zeros(capacity, np.int64),
            waiting=np.zeros(capacity, np.int64),
            links=Links.empty(capacity),
            matching=Matching.empty(capacity, slots),
        )

    def follow(self, peaks: FramePeaks) -> np.ndarray:
        """Return the track id of each peak as (frames, slots). Tracks are numbered in order of birth."""
        ids, amplitudes, state = np.empty(peaks.frequencies.shape, np.int64), peaks.amplitudes, self._state
        mono = amplitudes.shape[2] == 1
        levels = amplitudes[..., 0] if mono else np.sqrt(np.einsum("fsc,fsc->fs", amplitudes, amplitudes))
        if self._matcher == "compiled":
            _follow_compiled(peaks, levels, state, self._workspace, ids)
            return ids
        matcher = best_matching if isinstance(self._matcher, str) else self._matcher
        for f, count in enumerate(peaks.counts):
            frame = Frame(peaks.frequencies[f, :count], levels[f], peaks.steady_bin_widths[f], peaks.bin_widths[f])
            _predict(state, frame)
            match_networkx(state.links, state.tracks[: state.counts["live"][0]], frame, state.matching, matcher)
            _advance(state, frame, ids[f])
        return ids


@kernel
def _follow_compiled(peaks: FramePeaks, levels: np.ndarray, state: _State, work: Workspace, ids: np.ndarray) -> None:
    """Run the loop of `Tracker.follow` with the compiled matcher."""
    for f in range(len(ids)):
        frame = Frame(
            peaks.frequencies[f, : peaks.counts[f]], levels[f], peaks.steady_bin_widths[f], peaks.bin_widths[f]
        )
        _predict(state, frame)
        match_compiled(state.links, state.counts[0].live, state.matching, work)
        _advance(state, frame, ids[f])


@inlined
def _predict(state: _State, frame: Frame) -> None:
    """Fill in the links from the live tracks to a frame's peaks."""
    live = state.tracks[: state.counts[0].live]
    _mark_crossings(live, frame.bin_width, state.hop)
    list_links(live, frame, state.hop, state.tolerance, state.ranks, state.links)


@inlined
def _mark_crossings(tracks: np.ndarray, bin_width: float, hop: float) -> None:
    """Find neighbouring tracks that glide through each other, and make them keep to their trends.

    While they are too close to resolve, their peaks would mislead them.
    """
    max_frames, min_age = int(MAX_CROSSING / hop), math.ceil(2 * _TREND_SECONDS / hop)
    near_hz, max_jitter = F32(_CROSSING_BINS * bin_width), F32(_MAX_JITTER_BINS_PER_SECOND * hop * bin_width)
    previous = NONE  # the last track that could be in a crossing
    for i in range(len(tracks)):
        track = tracks[i]
        frames_so_far, track.crossing = track.crossing, 0
        if track.age < min_age or frames_so_far >= max_frames:
            continue
        if previous != NONE:
            other = tracks[U64(previous)]
            closing = abs(track.trend - other.trend)  # Hz a frame
            # To pass, they must go from `near_hz` apart on one side to as far on the other, within MAX_CROSSING.
            passes_in_time = closing * F32(max_frames) > F32(2) * near_hz
            is_smooth = max(track.jitter, other.jitter) < max_jitter
            is_clear = closing > _MIN_CLOSING_RATIO * (track.jitter + other.jitter)
            if is_smooth and passes_in_time and is_clear and abs(track.frequency - other.frequency) < near_hz:
                track.crossing = other.crossing = frames_so_far + 1
                track.slope, other.slope = track.trend, other.trend
        previous = i


@inlined
def _advance(state: _State, frame: Frame, ids: np.ndarray) -> None:
    """Move the tracks on to a frame by their matching, and write the track id of each of its peaks into `ids`.

    The new list has a track for each peak, with the waiting tracks merged in by frequency.
    """
    counts, peaks = state.counts[0], len(frame.frequencies)
    waiting_count, room = _list_waiting(state), len(state.tracks) - peaks
    waiting = state.waiting[: min(waiting_count, room)]
    peak = next_waiting = 0
    for place in range(peaks + len(waiting)):
        new = state.next_tracks[place]  # a view: it shows whatever is then copied to that place
        # A waiting track comes next once all the peaks under its prediction have been placed.
        if next_waiting < len(waiting) and peak >= state.ranks[U64(waiting[U64(next_waiting)])]:
            state.next_tracks[place] = state.tracks[U64(waiting[U64(next_waiting)])]
            new.frequency += new.slope
            new.missed += 1
            next_waiting += 1
            continue
        owner = state.matching.track_of_peak[U64(peak)]
        if owner == NONE:
            _start_track(new, counts.born, frame, U64(peak))
            counts.born += 1
        else:
            state.next_tracks[place] = state.tracks[U64(owner)]
            _take_peak(new, frame, U64(peak), state.hop)
        new.missed, new.steady_bin_width = 0, frame.steady_bin_widths[U64(peak)]
        ids[U64(peak)] = new.id
        peak += 1
    counts.live = peaks + len(waiting)
    for place in range(counts.live):
        state.tracks[place] = state.next_tracks[place]


@inlined
def _list_waiting(state: _State) -> int:
    """Fill `state.waiting` with the tracks that have no peak and may still wait for one, and return their count."""
    max_gap, max_crossing, count = math.ceil(MAX_GAP / state.hop), int(MAX_CROSSING / state.hop), 0
    for i in range(state.counts[0].live):
        track = state.tracks[i]
        longest_gap = max_crossing if track.crossing else min(max_gap, int(track.age * state.tolerance.gap_per_peak))
        state.waiting[U64(count)] = i
        if (state.matching.peak_of_track[i] == NONE) & (track.missed < longest_gap):
            count += 1
    return count


@inlined
def _start_track(track: Any, track_id: int, frame: Frame, peak: int) -> None:
    """Make `track` a newborn one, at a peak."""
    track.id, track.age, track.crossing = track_id, 1, 0
    track.frequency, track.level = frame.frequencies[peak], frame.levels[peak]
    track.slope = track.trend = track.jitter = 0.0


@inlined
def _take_peak(track: Any, frame: Frame, peak: int, hop: float) -> None:
    """Move a track to its peak, and update its slope, trend and jitter. In a crossing it keeps to its prediction."""
    if track.crossing:
        track.frequency += track.slope
    else:
        smoothing = F32(min(hop / _TREND_SECONDS, 1.0))
        error = frame.frequencies[peak] - track.frequency - track.slope
        slope = track.slope + F32(SLOPE_GAIN) * error / F32(track.missed + 1)
        track.trend += max(smoothing, F32(1) / F32(track.age)) * (slope - track.trend)  # a young trend is a plain mean
        track.jitter += smoothing * (abs(slope - track.trend) - track.jitter)
        track.slope = slope if frame.steady_bin_widths[peak] == 0 else F32(0)  # a steady peak predicts no glide
        track.frequency, track.level = frame.frequencies[peak], frame.levels[peak]
    track.age += 1
