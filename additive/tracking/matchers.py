"""Two solvers for one problem: the matching of tracks to peaks with the least total cost.

    minimise the sum over the tracks of (the cost of its link, or UNLINKED_COST if it takes no peak)

No peak may go to two tracks. `match_networkx` states the problem as a graph, for `best_matching` or for a user's own
function. `match_compiled` finds the same optimum much sooner, after Jonker and Volgenant, "A shortest augmenting path
algorithm for dense and sparse linear assignment problems".
"""

import reprlib
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.jit import U64, inlined
from .links import MAX_LINKS, UNLINKED_COST, Frame, Links

Edge = tuple[int, int]
GraphMatcher = Callable[[Any], Iterable[Edge] | dict[int, int]]  # from a networkx graph to its matched edges
Matcher = str | GraphMatcher

NONE = -1  # stands for no peak, or for no track
_ROUNDING = 1e-14  # a path must be shorter by more than this, or a tie could make a loop


class Matching(NamedTuple):
    """Which track has which peak."""

    peak_of_track: np.ndarray
    track_of_peak: np.ndarray

    @classmethod
    def empty(cls, tracks: int, peaks: int) -> "Matching":
        return cls(np.empty(tracks, np.int64), np.empty(max(peaks, MAX_LINKS), np.int64))


class Workspace(NamedTuple):
    """The arrays of the compiled solver, each with an entry for every peak."""

    prices: np.ndarray  # the dual variables: what a peak costs on top of a link, since other tracks want it
    distances: np.ndarray  # the cost of the cheapest path to it so far; infinite between searches
    came_from: np.ndarray  # the track from which that path reaches it
    reached: np.ndarray  # a list of the peaks that the search has reached, with the settled ones first

    @classmethod
    def empty(cls, peaks: int) -> "Workspace":
        size = max(peaks, MAX_LINKS)
        return cls(np.empty(size), np.full(size, np.inf), np.empty(size, np.int64), np.empty(size, np.int64))


def best_matching(graph: Any) -> list[Edge]:
    """Return the edges of a graph's maximum-weight matching. Solving each component alone is quicker."""
    import networkx as nx

    components = (graph.subgraph(nodes).copy() for nodes in nx.connected_components(graph) if len(nodes) > 1)
    return [edge for component in components for edge in nx.max_weight_matching(component)]


def match_networkx(links: Links, tracks: np.ndarray, frame: Frame, matching: Matching, matcher: GraphMatcher) -> None:
    """Fill `matching` with the edges that `matcher` chooses from the graph of the live `tracks` and a frame's peaks."""
    graph = _frame_graph(links, tracks, frame)
    edges = matcher(graph.copy())
    matching.peak_of_track[:] = matching.track_of_peak[:] = NONE
    for track, node in _check_matching(edges, graph):
        matching.peak_of_track[track], matching.track_of_peak[node - len(tracks)] = node - len(tracks), track


def _frame_graph(links: Links, tracks: np.ndarray, frame: Frame) -> Any:
    """Return a graph whose nodes are the tracks and then the peaks. A link weighs what it saves over no link."""
    import networkx as nx

    graph: nx.Graph = nx.Graph()
    sides = (tracks["frequency"] + tracks["slope"], tracks["level"]), (frame.frequencies, frame.levels)
    for side, (frequencies, levels) in enumerate(sides):
        for hz, level in zip(frequencies.tolist(), levels.tolist(), strict=False):
            graph.add_node(len(graph), bipartite=side, frequency=hz, amplitude=level)
    for track in range(len(tracks)):
        for peak, cost in enumerate(links.costs[track].tolist(), int(links.first_peaks[track])):
            if cost < UNLINKED_COST:
                graph.add_edge(track, len(tracks) + peak, weight=UNLINKED_COST - cost, cost=cost)
    return graph


def _check_matching(edges: Any, graph: Any) -> set[Edge]:
    """Return a matcher's result as (track, peak) edges, or raise InputError if it is not a matching of the graph."""
    try:
        # The bipartite functions of networkx return a dict, which holds each edge in both directions.
        pairs = {(min(u, v), max(u, v)) for u, v in (edges.items() if isinstance(edges, dict) else edges)}
    except (TypeError, ValueError):
        raise InputError(
            f"the matcher returned {reprlib.repr(edges)}; it must return a matching, as pairs of the graph's nodes"
        ) from None
    if strangers := [pair for pair in pairs if not graph.has_edge(*pair)]:
        raise InputError(f"the matcher returned {strangers[0]}, which is no edge of the graph; a matching holds edges")
    if shared := [node for node, count in Counter(node for pair in pairs for node in pair).items() if count > 1]:
        raise InputError(f"the matcher used node {shared[0]} in several edges; a matching uses each node once at most")
    return {(int(track), int(peak)) for track, peak in pairs}


@inlined
def match_compiled(links: Links, tracks: int, matching: Matching, work: Workspace) -> None:
    """Fill `matching` one track at a time. Each takes its cheapest peak, or else makes room by an augmenting path."""
    peak_of_track, track_of_peak = matching
    for peak in range(len(track_of_peak)):
        track_of_peak[peak], work.prices[peak] = NONE, 0.0
    for track in range(tracks):
        cheapest, least_cost, first = NONE, UNLINKED_COST, links.first_peaks[track]
        for n in range(MAX_LINKS):
            cost = links.costs[track, n] + work.prices[U64(first + n)]
            cheapest = first + n if cost < least_cost else cheapest
            least_cost = min(cost, least_cost)
        if cheapest == NONE:
            peak_of_track[track] = NONE
        elif track_of_peak[U64(cheapest)] == NONE:  # by far the commonest case
            peak_of_track[track], track_of_peak[U64(cheapest)] = cheapest, track
        else:
            peak_of_track[track] = NONE
            _shift_along_path(_cheapest_path(links, track, matching, work), matching, work)


@inlined
def _cheapest_path(links: Links, new_track: int, matching: Matching, work: Workspace) -> int:
    """Search for the cheapest way to add a track, by Dijkstra's method, and return the peak at the end of that path.

    Along a path, each track takes the peak of the next one. The path ends at a free peak, or at a track that gives up
    its peak and is left unlinked. If the new track is itself best left unlinked, the result is NONE.
    """
    prices, distances, came_from, reached = work
    track, track_distance, settled, seen = new_track, 0.0, 0, 0
    best_cost, unlinked_track = UNLINKED_COST, new_track  # the best end so far, among those that unlink a track
    while True:
        # Extend the paths through the links of the track that was reached last.
        for n in range(MAX_LINKS):
            other = U64(links.first_peaks[U64(track)] + n)
            distance = track_distance + links.costs[U64(track), n] + prices[other]
            if distance < min(best_cost, distances[other] - _ROUNDING):
                if distances[other] == np.inf:
                    reached[U64(seen)] = other
                    seen += 1
                distances[other], came_from[other] = distance, track
        nearest = settled
        for n in range(settled + 1, seen):
            if distances[reached[n]] < distances[reached[nearest]]:
                nearest = n
        if settled == seen or distances[reached[nearest]] >= best_cost:
            last_peak = matching.peak_of_track[unlinked_track]
            matching.peak_of_track[unlinked_track] = NONE
            break
        last_peak = reached[nearest]
        if matching.track_of_peak[last_peak] == NONE:
            best_cost = distances[last_peak]
            break
        # Settle the nearest peak, and go on from the track that has it.
        reached[nearest], reached[settled] = reached[settled], last_peak
        track, settled = matching.track_of_peak[last_peak], settled + 1
        track_distance = (
            distances[last_peak] - links.costs[track, last_peak - links.first_peaks[track]] - prices[last_peak]
        )
        if track_distance + UNLINKED_COST < best_cost:
            best_cost, unlinked_track = track_distance + UNLINKED_COST, track
    for n in range(settled):  # the new prices keep every track on its cheapest peak
        prices[reached[n]] += best_cost - distances[reached[n]]
    for n in range(seen):
        distances[reached[n]] = np.inf
    return last_peak


@inlined
def _shift_along_path(last_peak: int, matching: Matching, work: Workspace) -> None:
    """Walk a path backward, and give each peak to the track from which the search reached it."""
    peak = last_peak
    while peak != NONE:
        track = work.came_from[peak]
        freed_peak = matching.peak_of_track[track]
        matching.peak_of_track[track], matching.track_of_peak[peak] = peak, track
        peak = freed_peak
