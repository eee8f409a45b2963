import numpy as np
import pytest
from librosa.sequence import dtw, dtw_backtracking

from additive.dsp.dtw import warping_path


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (30, 50), (50, 30)])
def test_it_finds_librosas_paths(shape):
    costs, weights, added_costs = (
        np.random.default_rng(0).random(shape, np.float32),
        np.array([1.5, 1, 1.2]),
        np.array([0, 0.1, 0.2]),
    )
    assert np.array_equal(warping_path(costs, weights=weights), dtw(C=costs, weights_mul=weights)[1][::-1])
    totals, steps = dtw(C=costs, subseq=True, backtrack=False, return_steps=True, weights_add=added_costs)
    expected = dtw_backtracking(steps, subseq=True, start=int(totals[-1].argmin()))[::-1]
    assert np.array_equal(warping_path(costs, added_costs=added_costs, subsequence=True), expected)
