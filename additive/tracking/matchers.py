"""Two solvers for one problem: the matching of tracks to peaks with the least total cost.

A track that takes no peak costs UNLINKED_COST. Both solvers fill `taken` with each track's peak, or -1.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import U64, leaf
from .links import UNLINKED_COST, Links


def match_networkx(links: Links, tracks: int, taken: np.ndarray) -> None:
    """The readable reference: a maximum-weight matching, each link weighing what it saves."""
    import networkx as nx

    graph: nx.Graph = nx.Graph()
    for track in range(tracks):
        for n in range(links.counts[track]):
            graph.add_edge(track, tracks + int(links.peaks[track, n]), weight=UNLINKED_COST - links.costs[track, n])
    taken[:tracks] = -1
    for component in nx.connected_components(graph):
        for pair in nx.max_weight_matching(graph.subgraph(component).copy()):
            taken[min(pair)] = max(pair) - tracks


class Workspace(NamedTuple):
    """Arrays of the compiled solver, one entry a peak."""

    holders: np.ndarray
    prices: np.ndarray
    distances: np.ndarray
    came_from: np.ndarray
    reached: np.ndarray

    @classmethod
    def empty(cls, peaks: int) -> "Workspace":
        return cls(*(np.empty(peaks, kind) for kind in (np.int64, np.float64, np.float64, np.int64, np.int64)))


@leaf
def match_compiled(links: Links, tracks: int, taken: np.ndarray, work: Workspace) -> None:
    """Sparse shortest augmenting paths (Jonker and Volgenant), adding one track at a time."""
    holders, prices, distances, came_from, reached = work
    for peak in range(len(holders)):
        holders[peak], prices[peak], distances[peak] = -1, 0.0, np.inf
    for root in range(tracks):
        taken[root] = -1
        if links.counts[root] == 0:
            continue
        cheapest, least = -1, UNLINKED_COST
        for n in range(links.counts[root]):
            cost = links.costs[root, n] + prices[U64(links.peaks[root, n])]
            cheapest, least = links.peaks[root, n] if cost < least else cheapest, min(cost, least)
        if cheapest >= 0 and holders[U64(cheapest)] < 0:  # by far the commonest case
            taken[root], holders[U64(cheapest)] = cheapest, root
            continue
        # Dijkstra over peaks; reached[:settled] are final. A path ends at a free peak or by dropping a track.
        track, base, settled, seen = root, 0.0, 0, 0
        dropped, total, peak = root, UNLINKED_COST, -1
        while True:
            for n in range(links.counts[track]):
                other = links.peaks[track, n]
                distance = base + links.costs[track, n] + prices[other]
                if distance < distances[other] - 1e-14:
                    if distances[other] == np.inf:
                        reached[seen] = other
                        seen += 1
                    distances[other], came_from[other] = distance, track
            nearest = settled
            for n in range(settled + 1, seen):
                if distances[reached[n]] < distances[reached[nearest]]:
                    nearest = n
            if settled == seen or distances[reached[nearest]] >= total:
                peak, taken[dropped] = taken[dropped], -1
                break
            peak = reached[nearest]
            if holders[peak] < 0:
                total = distances[peak]
                break
            reached[nearest], reached[settled] = reached[settled], peak
            settled += 1
            track = holders[peak]
            for n in range(links.counts[track]):
                if links.peaks[track, n] == peak:
                    base = distances[peak] - links.costs[track, n] - prices[peak]
            if base + UNLINKED_COST < total:
                dropped, total = track, base + UNLINKED_COST
        for n in range(settled):
            prices[reached[n]] += total - distances[reached[n]]
        for n in range(seen):
            distances[reached[n]] = np.inf
        while peak >= 0:
            track = came_from[peak]
            holders[peak] = track
            peak, taken[track] = taken[track], peak
