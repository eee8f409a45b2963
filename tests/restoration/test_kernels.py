"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.linalg import convolution_matrix, toeplitz
from scipy.signal import lfilter
from signals import RATE, noise

from additive.restoration.clicks import bursts, detection
from additive.restoration.clipping.sparsity import _shrink

SIZES = detection.sizes_at(RATE)
POLES = np.array([1, -1.6, 0.8])
MUSIC = lfilter([1], POLES, noise(12 * SIZES.hop))


def test_solving():
    column, diagonal, values = 0.7 ** np.arange(9), noise(9) ** 2, noise(9, 1)
    assert_allclose(
        bursts._solved(column, diagonal, values), np.linalg.solve(toeplitz(column) + np.diag(diagonal), values)
    )


def test_root_mean_squares():
    expected = [[np.sqrt(np.mean(MUSIC[at + a : at + b] ** 2)) for a, b in ((-9, -2), (-2, 5))] for at in (20, 300)]
    detection._root_mean_squares(MUSIC, np.array([20, 300]), np.array([-9, -2, 5]), levels := np.empty((2, 2)))
    assert_allclose(levels, expected)


@pytest.mark.parametrize("pulses", [[0], [0, 130], [-130, 0, 131], [0, 90, 180]])
def test_recurrences(pulses):
    place, (before, after), error = 1000, detection._PULSE, 0.1 * noise(2000)
    for lag in pulses:
        error[place + lag : place + lag + 3] += [3, -2, 1]

    def likeness(lag):
        own, twin = (error[at - before : at + after] for at in (place, place + lag))
        return max(own @ twin, 0) / np.linalg.norm(own) / max(np.linalg.norm(twin), np.linalg.norm(own) / 2)

    def in_a_row(lag):
        slack = 1 + int(detection._JITTER * abs(lag))
        return min(likeness(lag), max(likeness(at + j) for at in (-lag, 2 * lag) for j in range(-slack, slack + 1)))

    lags = [lag for lag in range(-200, 201) if abs(lag) >= 40]
    period = max(lags, key=in_a_row)
    half = abs(period) // 2
    one, other = (MUSIC[at - half : at + half] for at in (place, place + period))
    repeating = 2 * one @ other / (one @ one + other @ other)
    expected = [max(map(likeness, lags)), in_a_row(period), np.log(abs(period) / 200) / 4, repeating]
    assert_allclose(detection._recurrences(error, MUSIC, np.array([place]), 40, 200)[0], expected, atol=1e-5)


def test_mending():
    start, size, damaged = 5000, 14, MUSIC.copy()
    damaged[start + 3 : start + 7] += [40, -25, 12, 5]
    error, shaping = lfilter(POLES, 1, damaged), convolution_matrix(POLES, size)
    errors, floor = error[start:], np.mean(error[start - 2 * SIZES.cell : start] ** 2)
    decays = np.tril(toeplitz(bursts._DECAY ** np.arange(size)))

    def likeliest(powers):
        return np.linalg.solve(shaping.T @ shaping + np.diag(floor / powers), shaping.T @ errors[: size + 2])

    powers = np.max(decays * np.maximum(errors[:size] ** 2, bursts._EARLY_ERROR * errors[2 : size + 2] ** 2), axis=1)
    click = likeliest(powers)
    for _ in range(bursts._REFITS):
        floor = max(floor, np.mean((errors[: size + 2] - shaping @ click) ** 2) * (size + 2) / (size + size // 2))
        ahead = bursts._EARLY_CLICK * np.append(click[1:], click[-1]) ** 2
        powers = np.max(decays * np.maximum(click**2, ahead), axis=1) + bursts._REMEMBERED * powers
        click = likeliest(powers)
    mended = damaged.copy()
    bursts._mend(mended, damaged, np.array([[start, start + size]]), POLES[None], error, SIZES)
    assert_allclose(damaged - mended, np.pad(click, (start, len(MUSIC) - start - size)), atol=1e-6)


def test_shrinking_by_neighbourhoods():
    step, ahead, sparse = (noise((6, 40), seed).astype(np.float32) for seed in range(3))
    moved, before = (step + ahead).view(np.complex64), sparse.copy()
    around = ndimage.uniform_filter(np.abs(moved) ** 2, 3, mode="constant")
    expected = (moved * np.maximum(1 - 3 / around, 0)).view(np.float32)
    _shrink(step, ahead, sparse, np.zeros((8, 22), np.float32), np.float32(3), np.float32(0.9))
    assert sparse == pytest.approx(expected, abs=1e-5) and 0 < np.mean(sparse == 0) < 1
    assert ahead == pytest.approx(expected + 0.9 * (expected - before), abs=1e-5)
