import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from signals import noise

from additive.dsp import linear_prediction
from additive.dsp.masks import softmask
from additive.dsp.network import forward
from additive.dsp.onsets import onset_strength, running_maximum
from additive.dsp.runs import runs
from additive.dsp.stft import fast_size, short_time_spectra


def test_runs():
    assert runs(np.array([1, 1, 0, 1, 0, 0, 1], bool)).tolist() == [[0, 2], [3, 4], [6, 7]]
    assert runs(np.zeros(0, bool)).shape == (0, 2)


def test_a_network_row_by_row():
    shapes = (3, 4), (12, 4), (4, 4), (4, 2)
    weights = [(noise(shape, seed), noise(shape[1], seed + 9)) for seed, shape in enumerate(shapes)]
    features = noise((6, 3), 20)
    first, dilated, plain, last = (lambda row, pair=pair: row @ pair[0] + pair[1] for pair in weights)
    rows = [first(row) for row in features]
    rows = [rows[i] + dilated(np.r_[rows[max(i - 2, 0)], rows[i], rows[min(i + 2, 5)]]).clip(0) for i in range(6)]
    assert_allclose(forward(weights, features, (2, 0)), [last(row + plain(row).clip(0)) for row in rows])


def test_predictors_agree_with_least_squares():
    sound = lfilter([1], [1, -1.2, 0.8, -0.1], noise(20000))
    past = np.lib.stride_tricks.sliding_window_view(sound, 4)
    expected = np.append(1, -np.linalg.lstsq(past[:, 2::-1], past[:, 3])[0])
    assert linear_prediction.burg(sound, 3) == pytest.approx(expected, abs=0.002)
    assert linear_prediction.whitening_filters(sound[None], 3)[0] == pytest.approx(expected, abs=0.03)


def test_onset_strength():
    levels = noise((30, 2))
    padded = np.pad(levels, ((9, 9), (0, 0)), "edge")
    expected = [padded[9 + t + 2] - padded[9 + t - 1 - 3 : 9 + t].max(axis=0) for t in range(30)]
    assert_allclose(onset_strength(levels, 1, 2, memory=4), np.maximum(expected, 0))


def test_masks_add_up_to_one_except_in_silence():
    one, other = np.float32([[1, 3, 0], [1, 1, 0]])
    assert softmask(one, other).tolist() == [0.5, 0.75, 0]
    assert (softmask(one, other) + softmask(other, one)).tolist() == [1, 1, 0]


def test_short_time_spectra():
    rows, taper = noise((2, 100)), np.hanning(16)
    expected = [[np.fft.rfft(row[start : start + 16] * taper, 32) for start in (3, 50)] for row in rows]
    assert_allclose(short_time_spectra(rows, np.array([3, 50]), taper, 32), expected, atol=1e-12)


@pytest.mark.parametrize(("before", "after"), [(0, 0), (6, 0), (3, 3), (35, 34)])
def test_the_highest_nearby(before, after):
    values = noise((50, 2))
    expected = [values[max(i - before, 0) : i + after + 1].max(axis=0) for i in range(50)]
    assert np.array_equal(running_maximum(values, before, after), expected)


def test_fast_sizes_are_scipys():
    assert [fast_size(n) for n in range(1, 700)] == [scipy.fft.next_fast_len(n, True) for n in range(1, 700)]
