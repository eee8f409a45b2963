"""These tests compare each compiled kernel with a slow, plain reference that is written from its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.linalg import convolution_matrix, toeplitz
from scipy.signal import lfilter
from signals import RATE, noise

from additive.restoration.clicks import bursts, detection
from additive.restoration.clicks.bands import sizes_at
from additive.restoration.clicks.periodicity import measure_periodicity
from additive.restoration.clipping.sparsity import _shrink

SIZES = sizes_at(RATE)
ERROR_FILTER = np.array([1, -1.6, 0.8])
MUSIC = lfilter([1], ERROR_FILTER, noise(12 * SIZES.hop))


def test_solving_a_toeplitz_plus_diagonal_system():
    column, diagonal, right_side = 0.7 ** np.arange(9), noise(9) ** 2, noise(9, 1)
    expected = np.linalg.solve(toeplitz(column) + np.diag(diagonal), right_side)
    assert_allclose(bursts._solve_toeplitz_plus_diagonal(column, diagonal, right_side), expected)


def test_root_mean_squares():
    expected = [[np.sqrt(np.mean(MUSIC[at + a : at + b] ** 2)) for a, b in ((-9, -2), (-2, 5))] for at in (20, 300)]
    levels = np.empty((2, 2))
    detection._root_mean_squares(MUSIC, np.array([20, 300]), np.array([-9, -2, 5]), levels)
    assert_allclose(levels, expected)


@pytest.mark.parametrize("pulses", [[0], [0, 130], [-130, 0, 131], [0, 90, 180]])
def test_periodicity(pulses):
    """A pulse runs from 6 samples before its peak to 14 after it, and a third pulse may be 3% of a period off."""
    peak, error = 1000, 0.1 * noise(2000)
    for lag in pulses:
        error[peak + lag : peak + lag + 3] += [3, -2, 1]

    def similarity(lag):
        p, q = (error[at - 6 : at + 14] for at in (peak, peak + lag))
        return max(p @ q, 0) / np.linalg.norm(p) / max(np.linalg.norm(q), np.linalg.norm(p) / 2)

    def triple_similarity(lag):
        jitter = 1 + int(0.03 * abs(lag))
        third = max(similarity(at + j) for at in (-lag, 2 * lag) for j in range(-jitter, jitter + 1))
        return min(similarity(lag), third)

    lags = [lag for lag in range(-200, 201) if abs(lag) >= 40]
    period = max(lags, key=triple_similarity)
    half = abs(period) // 2
    x, y = (MUSIC[at - half : at + half] for at in (peak, peak + period))
    waveform_similarity = 2 * x @ y / (x @ x + y @ y)
    log_period = np.log(abs(period) / 200) / 4
    expected = [max(map(similarity, lags)), triple_similarity(period), log_period, waveform_similarity]
    assert_allclose(measure_periodicity(error, MUSIC, np.array([peak]), 40, 200)[0], expected, atol=1e-5)


def test_subtracting_a_burst():
    """The click c minimises |e - A c|^2 / s + sum(c^2 / v), with v fitted to the error and then twice to c."""
    start, size, damaged = 5000, 14, MUSIC.copy()
    damaged[start + 3 : start + 7] += [40, -25, 12, 5]
    whole_error = lfilter(ERROR_FILTER, 1, damaged)
    matrix, error = convolution_matrix(ERROR_FILTER, size), whole_error[start : start + size + 2]

    def most_probable_click(music_variance, click_variances):
        stacked = np.vstack([matrix / np.sqrt(music_variance), np.diag(click_variances**-0.5)])
        return np.linalg.lstsq(stacked, np.pad(error / np.sqrt(music_variance), (0, size)), rcond=None)[0]

    def decaying_envelope(powers):
        return np.max(np.tril(toeplitz(0.93 ** np.arange(size))) * powers, axis=1)

    music_variance = np.mean(whole_error[start - 2 * SIZES.cell : start] ** 2)
    variances = decaying_envelope(np.maximum(error[:size] ** 2, 0.1 * error[2:] ** 2))
    click = most_probable_click(music_variance, variances)
    for _ in range(2):
        music_variance = max(music_variance, np.sum((error - matrix @ click) ** 2) / (size + size // 2))
        next_sample = np.append(click[1:], click[-1])
        variances = decaying_envelope(np.maximum(click**2, 0.3 * next_sample**2)) + 0.1 * variances
        click = most_probable_click(music_variance, variances)
    repaired = damaged.copy()
    spans = np.array([[start, start + size]])
    bursts._subtract_bursts(repaired, damaged, spans, ERROR_FILTER[None], whole_error, SIZES)
    assert_allclose(damaged - repaired, np.pad(click, (start, len(MUSIC) - start - size)), atol=1e-6)


def test_shrinking_by_neighbourhoods():
    step, extrapolated, estimate = (noise((6, 40), seed).astype(np.float32) for seed in range(3))
    moved, old_estimate = (step + extrapolated).view(np.complex64), estimate.copy()
    neighbourhood_power = ndimage.uniform_filter(np.abs(moved) ** 2, 3, mode="constant")
    expected = (moved * np.maximum(1 - 3 / neighbourhood_power, 0)).view(np.float32)
    _shrink(step, extrapolated, estimate, np.zeros((8, 22), np.float32), np.float32(3), np.float32(0.9))
    assert estimate == pytest.approx(expected, abs=1e-5) and 0 < np.mean(estimate == 0) < 1
    assert extrapolated == pytest.approx(expected + 0.9 * (expected - old_estimate), abs=1e-5)
