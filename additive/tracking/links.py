"""What each live track predicts, and the cost of linking it to each peak of the next frame."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, I64, U64, inlined

# A link is worth making only when it costs less than ending the track and starting another.
UNLINKED_COST = 1.0
MAX_LINKS = 4  # the peaks nearest to its prediction that a track may take
_MAX_GLIDE = 4.0  # relative change of frequency a second that is unforeseen yet still a link
_STEADY_BINS, _STEADY_SHARE = 1.2, 0.01  # the reach to or from a steady peak: its window's bins, plus a share
_LEVEL_COST = 0.5
_GAP_COST = 0.3

TRACK = np.dtype(
    [
        ("id", np.int64),
        ("age", np.int32),  # peaks taken
        ("missed", np.int32),  # frames since the last one
        ("hidden", np.int32),  # frames spent unresolved from a crossing track
        ("frequency", np.float32),  # expected in the last frame
        ("slope", np.float32),  # Hz a frame, recently
        ("trend", np.float32),  # Hz a frame, over a longer time
        ("wobble", np.float32),  # mean departure of the slope from the trend
        ("level", np.float32),
        ("resolution", np.float32),  # of its last peak
    ],
    align=True,
)


class Tolerance(NamedTuple):
    """How readily a track goes on."""

    bins: float  # its reach from the frequency that it predicts
    leap: float  # the most for that, as a share of the frequency; in the bass, a short window's bin spans many notes
    patience: float  # frames that it may wait for each peak that it has had; a young one is probably noise


# The peaks of a single window wander wherever it resolves too little, and tracks must follow them to last at all.
LOOSE = Tolerance(bins=0.8, leap=100.0, patience=2.0)
STRICT = Tolerance(bins=0.6, leap=0.08, patience=0.25)


class Links(NamedTuple):
    """A bipartite graph: track `i` may take `peaks[i, :counts[i]]`, at the matching `costs`."""

    counts: np.ndarray
    peaks: np.ndarray
    costs: np.ndarray

    @classmethod
    def empty(cls, tracks: int) -> "Links":
        return cls(np.zeros(tracks, np.int64), np.empty((tracks, MAX_LINKS), np.int64), np.empty((tracks, MAX_LINKS)))


@inlined
def _first_above(frequencies: np.ndarray, hz: float) -> int:
    """A binary search with no branch to mispredict. There must be a peak."""
    low, size = 0, len(frequencies)
    while size > 1:
        low += (size >> 1) & -I64(frequencies[U64(low + (size >> 1) - 1)] < hz)
        size -= size >> 1
    return low + (frequencies[U64(low)] < hz)


@inlined
def list_links(
    tracks: np.ndarray,
    frequencies: np.ndarray,
    levels: np.ndarray,
    resolutions: np.ndarray,
    bin_width: float,
    hop: float,
    tolerance: Tolerance,
    links: Links,
) -> None:
    """Fill `links`. A link costs its squared miss, as a share of its reach, and more for a change of level or a gap."""
    most = min(MAX_LINKS, len(frequencies))
    for i in range(len(tracks)):
        track, count = tracks[i], 0
        predicted, level = track.frequency + track.slope, np.float64(track.level)
        blur = min(F32(tolerance.bins * bin_width), F32(tolerance.leap) * abs(predicted) + F32(1))
        moving_reach, toll = blur**2 + (F32(_MAX_GLIDE * hop) * predicted) ** 2, _GAP_COST * (track.missed > 0)
        first = min(max(_first_above(frequencies, predicted) - most // 2, 0), len(frequencies) - most) if most else 0
        for n in range(most):
            j = U64(first + n)
            resolution = max(track.resolution, resolutions[j])
            steady_reach = (F32(_STEADY_BINS) * resolution + F32(_STEADY_SHARE) * predicted) ** 2
            miss = (frequencies[j] - predicted) ** 2 / (steady_reach if resolution > 0 else moving_reach)
            cost = miss + _LEVEL_COST * ((level - levels[j]) / (level + levels[j] + 1e-300)) ** 2 + toll
            links.peaks[i, U64(count)], links.costs[i, U64(count)] = j, cost
            count += cost < UNLINKED_COST
        links.counts[i] = count
