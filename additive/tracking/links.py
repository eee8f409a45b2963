"""What each live track predicts, and the cost of linking it to each peak of the next frame."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inlined

# A link is worth making only when it costs less than ending the track and starting another.
UNLINKED_COST = 1.0
MAX_LINKS = 4  # the peaks nearest to its prediction that a track may take
_REACH_IN_BINS = 0.8
_MAX_GLIDE = 4.0  # relative change of frequency a second that is unforeseen yet still a link
_LEVEL_COST = 0.5
_GAP_COST = 0.3

TRACK = np.dtype(
    [
        ("id", np.int64),
        ("age", np.int64),  # peaks taken
        ("missed", np.int64),  # frames since the last one
        ("hidden", np.int64),  # frames spent unresolved from a crossing track
        ("frequency", np.float64),  # expected in the last frame
        ("slope", np.float64),  # Hz a frame, recently
        ("trend", np.float64),  # Hz a frame, over a longer time
        ("wobble", np.float64),  # mean departure of the slope from the trend
        ("level", np.float64),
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
def link_cost(miss: float, strictness: float, predicted_level: float, level: float, missed: int) -> float:
    """`miss` is the distance from the predicted frequency, and `strictness` the cost of missing by 1 Hz."""
    contrast = (predicted_level - level) / (predicted_level + level + 1e-300)
    return strictness * miss**2 + _LEVEL_COST * contrast**2 + (_GAP_COST if missed else 0.0)


@inlined
def list_links(
    tracks: np.ndarray, frequencies: np.ndarray, levels: np.ndarray, bin_width: float, hop: float, links: Links
) -> None:
    """Fill `links`. The tracks are nearly sorted by frequency, and the peaks wholly."""
    above = 0
    for i in range(len(tracks)):
        track = tracks[i]
        predicted = track.frequency + track.slope
        strictness = 1 / ((_REACH_IN_BINS * bin_width) ** 2 + (_MAX_GLIDE * hop * predicted) ** 2)
        while above > 0 and frequencies[above - 1] >= predicted:
            above -= 1
        while above < len(frequencies) and frequencies[above] < predicted:
            above += 1
        count = 0
        for j in range(max(above - MAX_LINKS // 2, 0), min(above + MAX_LINKS // 2, len(frequencies))):
            cost = link_cost(frequencies[j] - predicted, strictness, track.level, levels[j], track.missed)
            links.peaks[i, count], links.costs[i, count] = j, cost
            count += cost < UNLINKED_COST
        links.counts[i] = count
