import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from signals import DATA, same_breakpoints

import additive
from additive.tracking.links import MAX_LINKS, TRACK, UNLINKED_COST, Frame, Links
from additive.tracking.matchers import Matching, Workspace, best_matching, match_compiled, match_networkx


def total_cost(links, taken):
    matched = taken[taken >= 0]
    assert len(set(matched)) == len(matched)
    rows = zip(taken, links.first_peaks, links.costs.tolist(), strict=True)
    return sum(UNLINKED_COST if peak < 0 else costs[peak - first] for peak, first, costs in rows)


@pytest.mark.parametrize("ties", [False, True])
def test_both_solvers_reach_the_same_optimum(ties):
    rng = np.random.default_rng(5)
    for _ in range(300):
        tracks, peaks = rng.integers(1, 15), rng.integers(MAX_LINKS, 15)
        links = Links.empty(tracks)
        links.first_peaks[:] = rng.integers(0, peaks - MAX_LINKS + 1, tracks)
        links.costs[:] = rng.integers(0, 8, links.costs.shape) / 5 if ties else 1.5 * rng.random(links.costs.shape)
        fast, by_graph = Matching.empty(tracks, peaks), Matching.empty(tracks, peaks)
        match_compiled(links, tracks, fast, Workspace.empty(peaks))
        match_networkx(links, np.zeros(tracks, TRACK), Frame(*np.zeros((3, peaks)), 1), by_graph, best_matching)
        dense = np.hstack([np.full((tracks, peaks), np.inf), np.full((tracks, tracks), UNLINKED_COST)])
        np.put_along_axis(dense, links.first_peaks[:, None] + np.arange(MAX_LINKS), links.costs, axis=1)
        least = dense[linear_sum_assignment(dense)].sum()
        assert [total_cost(links, each.peak_of_track) for each in (fast, by_graph)] == pytest.approx([least] * 2)


def test_both_give_the_same_partials():
    audio, rate = additive.read_audio(DATA / "quartet.flac")
    models = [additive.analyze(audio[: rate // 2], rate, max_partials=30, matcher=m) for m in ("compiled", "networkx")]
    assert same_breakpoints(*models)
