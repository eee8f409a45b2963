"""The links that a track could make to the peaks of the next frame, and what each would cost.

A track predicts its next frequency from its last one and its slope. The cost of linking it to a peak is

    ((peak's frequency - prediction) / tolerance)^2 + LEVEL_COST ((a - b) / (a + b))^2 + GAP_COST if it was waiting

where a and b are the levels of the track and of the peak. A link is worth making only if it costs less than
UNLINKED_COST, the cost of ending the track and starting another.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import F32, U64, inlined

UNLINKED_COST = 1.0
LEVEL_COST = 0.5
GAP_COST = 0.3
MAX_LINKS = 4  # the peaks nearest to its prediction that a track may take
# The tolerance of a link to or from a steady peak: this many bins of the window that found it, plus a share of its Hz.
_STEADY_TOLERANCE_BINS = 1.2
_STEADY_TOLERANCE_SHARE = 0.01
_MIN_TOLERANCE_HZ = 1.0  # keeps a share of 0 Hz from being no tolerance at all

TRACK = np.dtype(
    [
        ("id", np.int64),
        ("age", np.int32),  # the number of peaks that it has taken
        ("missed", np.int32),  # frames since the last of them
        ("crossing", np.int32),  # frames for which it has been too close to a crossing track to be resolved
        ("frequency", np.float32),  # Hz in the last frame: measured, or else predicted
        ("slope", np.float32),  # Hz a frame, recently
        ("trend", np.float32),  # Hz a frame, over a longer time
        ("jitter", np.float32),  # the mean distance of the slope from the trend
        ("level", np.float32),
        ("steady_bin_width", np.float32),  # that of its last peak, as in `FramePeaks`
    ],
    align=True,
)


class Frame(NamedTuple):
    """The peaks of one frame, in rising frequency."""

    frequencies: np.ndarray
    levels: np.ndarray  # amplitudes over all channels
    steady_bin_widths: np.ndarray  # as in `FramePeaks`
    bin_width: float


class Tolerance(NamedTuple):
    """How far a peak may lie from a track's prediction, and how long a track waits for one.

    In Hz, tolerance^2 = deviation^2 + (glide * hop * prediction)^2.
    """

    bins: float  # the frequency deviation, in bins
    # A cap on that, as a share of the frequency. In the bass, a short window's bin spans many notes.
    max_deviation_share: float
    # A track that has taken n peaks may wait n times this many frames for the next. A young track is probably noise.
    gap_per_peak: float
    glide: float = 4.0  # the relative rate of change of frequency, per second, that a track may fail to predict


# The peaks of a single window wander wherever it resolves too little, and tracks must follow them to last at all.
LOOSE = Tolerance(bins=0.8, max_deviation_share=100.0, gap_per_peak=2.0)  # a cap of 100 times the frequency is none
# Several windows resolve the partials, so a track that strays is more likely on its way to another one.
STRICT = Tolerance(bins=0.6, max_deviation_share=0.08, gap_per_peak=0.25)


class Links(NamedTuple):
    """A bipartite graph of tracks and peaks: track `i` may take peak `first_peaks[i] + n` at the cost `costs[i, n]`."""

    first_peaks: np.ndarray  # (tracks,)
    costs: np.ndarray  # (tracks, MAX_LINKS); infinite where there is no such peak

    @classmethod
    def empty(cls, tracks: int) -> "Links":
        return cls(np.zeros(tracks, np.int32), np.empty((tracks, MAX_LINKS), np.float32))


@inlined
def list_links(
    tracks: np.ndarray, frame: Frame, hop: float, tolerance: Tolerance, ranks: np.ndarray, links: Links
) -> None:
    """Fill `links` for frames `hop` seconds apart, and `ranks` with the number of peaks under each prediction."""
    peaks, rank = len(frame.frequencies), 0
    for i in range(len(tracks)):
        track = tracks[i]
        predicted = track.frequency + track.slope
        ranks[i] = rank = _count_below(frame.frequencies, predicted, rank)
        links.first_peaks[i] = first = max(min(rank - MAX_LINKS // 2, peaks - MAX_LINKS), 0)
        deviation = min(
            F32(tolerance.bins * frame.bin_width),
            F32(tolerance.max_deviation_share) * abs(predicted) + F32(_MIN_TOLERANCE_HZ),
        )
        squared_tolerance = deviation * deviation + (F32(tolerance.glide * hop) * predicted) ** 2
        for n in range(MAX_LINKS):
            exists = first + n < peaks
            links.costs[i, n] = (
                _link_cost(track, predicted, squared_tolerance, frame, U64(first + n)) if exists else np.inf
            )


@inlined
def _count_below(frequencies: np.ndarray, hz: float, guess: int) -> int:
    """Return how many of the rising `frequencies` lie under `hz`. It walks from `guess`, which is seldom far off."""
    count = guess
    while count < len(frequencies) and frequencies[U64(count)] < hz:
        count += 1
    while count > 0 and frequencies[U64(count - 1)] >= hz:
        count -= 1
    return count


@inlined
def _link_cost(track: Any, predicted: float, squared_tolerance: float, frame: Frame, peak: int) -> float:
    """Return the cost of linking a track to a peak, by the module's formula."""
    steady_bin_width = max(track.steady_bin_width, frame.steady_bin_widths[peak])
    steady_tolerance = F32(_STEADY_TOLERANCE_BINS) * steady_bin_width + F32(_STEADY_TOLERANCE_SHARE) * predicted
    squared_tolerance = steady_tolerance**2 if steady_bin_width > 0 else squared_tolerance
    frequency_cost = (frame.frequencies[peak] - predicted) ** 2 / squared_tolerance
    level_change = (track.level - frame.levels[peak]) / (track.level + frame.levels[peak] + F32(1e-37))
    gap_cost = F32(GAP_COST) if track.missed > 0 else F32(0)
    return frequency_cost + F32(LEVEL_COST) * level_change * level_change + gap_cost
