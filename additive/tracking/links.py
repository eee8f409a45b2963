"""What each live track predicts, and the cost of linking it to each peak of the next frame."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import U64, inlined

# A link is worth making only when it costs less than ending the track and starting another.
UNLINKED_COST = 1.0
MAX_LINKS = 4  # the peaks nearest to its prediction that a track may take
_REACH_IN_BINS = 0.6
_MAX_LEAP = 0.08  # of the frequency; in the bass, a short window's bin spans many notes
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


class Links(NamedTuple):
    """A bipartite graph: track `i` may take `peaks[i, :counts[i]]`, at the matching `costs`."""

    counts: np.ndarray
    peaks: np.ndarray
    costs: np.ndarray

    @classmethod
    def empty(cls, tracks: int) -> "Links":
        return cls(np.zeros(tracks, np.int64), np.empty((tracks, MAX_LINKS), np.int64), np.empty((tracks, MAX_LINKS)))


@inlined
def link_cost(miss: float, predicted_level: float, level: float, missed: int) -> float:
    """`miss` is the squared distance from the predicted frequency, over the squared reach."""
    contrast = (predicted_level - level) / (predicted_level + level + 1e-300)
    return miss + _LEVEL_COST * contrast**2 + (_GAP_COST if missed else 0.0)


@inlined
def list_links(
    tracks: np.ndarray,
    frequencies: np.ndarray,
    levels: np.ndarray,
    resolutions: np.ndarray,
    bin_width: float,
    hop: float,
    links: Links,
) -> None:
    """Fill `links`. The tracks are nearly sorted by frequency, and the peaks wholly."""
    above = 0
    for i in range(len(tracks)):
        track = tracks[i]
        predicted = np.float64(track.frequency + track.slope)
        blur = min(_REACH_IN_BINS * bin_width, _MAX_LEAP * abs(predicted) + 1)
        moving_reach = blur**2 + (_MAX_GLIDE * hop * predicted) ** 2
        while above > 0 and frequencies[U64(above - 1)] >= predicted:
            above -= 1
        while above < len(frequencies) and frequencies[U64(above)] < predicted:
            above += 1
        count = 0
        for j in range(U64(max(above - MAX_LINKS // 2, 0)), U64(min(above + MAX_LINKS // 2, len(frequencies)))):
            resolution = max(track.resolution, resolutions[j])
            reach = (_STEADY_BINS * resolution + _STEADY_SHARE * predicted) ** 2 if resolution else moving_reach
            cost = link_cost((frequencies[j] - predicted) ** 2 / reach, track.level, levels[j], track.missed)
            links.peaks[i, U64(count)], links.costs[i, U64(count)] = j, cost
            count += cost < UNLINKED_COST
        links.counts[i] = count
