"""Following peaks from frame to frame: births, deaths, gaps and crossings."""

import math
from functools import partial

import numpy as np

from ..runtime.jit import inlined, leaf
from ..spectrum.peaks import FramePeaks
from .links import TRACK, Links, Tolerance, list_links
from .matchers import Workspace, match_compiled, match_networkx

MATCHERS = ("compiled", "networkx")
MAX_GAP = 0.03  # seconds that a track waits for a peak
MAX_CROSSING = 0.3  # seconds that it waits while another track passes through it
_TREND_TIME = 0.06
_CROSSING_BINS = 3.0
_MAX_WOBBLE = 3.0  # bins a second; a track that wanders more is noise, and has no trend to keep to


class Tracker:
    """Gives each peak the id of its track. State carries from one block of frames to the next."""

    def __init__(self, slots: int, hop: float, matcher: str, tolerance: Tolerance) -> None:
        capacity = 3 * slots + 2
        self._hop, self._matcher, self._tolerance = hop, matcher, tolerance
        self._tracks = np.zeros((2, capacity), TRACK)  # the live tracks, and room to build the next frame's
        self._counters = np.zeros(3, np.int64)  # live tracks, ids given out, the row of _tracks that is live
        self._links, self._work = Links.empty(capacity), Workspace.empty(slots)
        self._taken = np.empty(capacity, np.int64)

    def follow(self, peaks: FramePeaks) -> np.ndarray:
        """Return track ids (frames, slots), numbered in order of birth."""
        ids = np.empty(peaks.frequencies.shape, np.int64)
        amplitudes = peaks.amplitudes
        levels = (
            amplitudes[..., 0]
            if amplitudes.shape[2] == 1
            else np.sqrt(np.einsum("fsc,fsc->fs", amplitudes, amplitudes))
        )
        frames = peaks.counts, peaks.frequencies, levels, peaks.resolutions, peaks.bin_widths, ids
        state = self._tracks, self._counters, self._links, self._taken, self._work
        run = partial(_follow, *frames, *state, self._hop, self._tolerance)
        if self._matcher == "compiled":
            run(0, len(ids), listing=True, matching=True, advancing=True)
            return ids
        for frame in range(len(ids)):
            run(frame, frame + 1, listing=True, matching=False, advancing=False)
            match_networkx(self._links, int(self._counters[0]), self._taken)
            run(frame, frame + 1, listing=False, matching=False, advancing=True)
        return ids


@leaf
def _follow(
    counts: np.ndarray,
    frequencies: np.ndarray,
    levels: np.ndarray,
    resolutions: np.ndarray,
    bin_widths: np.ndarray,
    ids: np.ndarray,
    tracks: np.ndarray,
    counters: np.ndarray,
    links: Links,
    taken: np.ndarray,
    work: Workspace,
    hop: float,
    tolerance: Tolerance,
    start: int,
    stop: int,
    listing: bool,
    matching: bool,
    advancing: bool,
) -> None:
    """Run the chosen steps on each frame. Another solver takes over by running them one at a time."""
    for f in range(start, stop):
        live, hz = tracks[counters[2], : counters[0]], frequencies[f, : counts[f]]
        if listing:
            _mark_crossings(live, bin_widths[f], hop)
            list_links(live, hz, levels[f], resolutions[f], bin_widths[f], hop, tolerance, links)
        if matching:
            match_compiled(links, len(live), taken, work)
        if advancing:
            counters[2] = 1 - counters[2]
            _advance(
                live,
                taken,
                hz,
                levels[f],
                resolutions[f],
                hop,
                tolerance.patience,
                ids[f],
                work.holders,
                tracks[counters[2]],
                counters,
            )


@inlined
def _mark_crossings(tracks: np.ndarray, bin_width: float, hop: float) -> None:
    """Steady glides that come too close to resolve keep to their trends, as their peaks now mislead."""
    limit, previous = int(MAX_CROSSING / hop), -1
    for i in range(len(tracks)):
        track = tracks[i]
        was_hidden, track.hidden = track.hidden, 0
        if track.age * hop < 2 * _TREND_TIME or was_hidden >= limit:
            continue
        if previous >= 0:
            other = tracks[previous]
            closing = abs(track.trend - other.trend)
            if (
                abs(track.frequency - other.frequency) < _CROSSING_BINS * bin_width
                and closing * limit > 2 * _CROSSING_BINS * bin_width
                and closing > 4 * (track.wobble + other.wobble)
                and max(track.wobble, other.wobble) < _MAX_WOBBLE * hop * bin_width
            ):
                track.hidden = other.hidden = was_hidden + 1
                track.slope, other.slope = track.trend, other.trend
        previous = i


@inlined
def _advance(
    tracks: np.ndarray,
    taken: np.ndarray,
    frequencies: np.ndarray,
    levels: np.ndarray,
    resolutions: np.ndarray,
    hop: float,
    patience: float,
    ids: np.ndarray,
    holders: np.ndarray,
    following: np.ndarray,
    counters: np.ndarray,
) -> None:
    """Write the next frame's tracks into `following`: one for each peak, with those that wait in between."""
    for peak in range(len(frequencies)):
        holders[peak] = -1
    for i in range(len(tracks)):
        if taken[i] >= 0:
            holders[taken[i]] = i
    gap, longest, smoothing = math.ceil(MAX_GAP / hop), int(MAX_CROSSING / hop), min(hop / _TREND_TIME, 1.0)
    count, i, room = 0, 0, len(following) - len(frequencies)
    for peak in range(len(frequencies) + 1):
        while i < len(tracks) and (
            peak == len(frequencies) or taken[i] >= 0 or tracks[i].frequency < frequencies[peak]
        ):
            old = tracks[i]
            if taken[i] < 0 and room and old.missed < (longest if old.hidden else min(gap, int(old.age * patience))):
                following[count] = old
                new = following[count]
                new.frequency += new.slope
                new.missed += 1
                count, room = count + 1, room - 1
            i += 1
        if peak == len(frequencies):
            break
        new = following[count]
        if holders[peak] < 0:
            new.id, new.age, new.hidden, new.slope, new.trend, new.wobble = counters[1], 0, 0, 0.0, 0.0, 0.0
            new.frequency, new.level = frequencies[peak], levels[peak]
            counters[1] += 1
        else:
            following[count] = tracks[holders[peak]]
            if new.hidden:
                new.frequency += new.slope
            else:
                surprise = (frequencies[peak] - new.frequency - new.slope) / (new.missed + 1)
                new.slope += 0.5 * surprise
                new.trend += max(smoothing, 1 / new.age) * (new.slope - new.trend)
                new.wobble += smoothing * (abs(new.slope - new.trend) - new.wobble)
                new.frequency, new.level = frequencies[peak], levels[peak]
        new.age, new.missed, new.resolution = new.age + 1, 0, resolutions[peak]
        new.slope = 0.0 if new.resolution and not new.hidden else new.slope
        ids[peak] = new.id
        count += 1
    counters[0] = count
