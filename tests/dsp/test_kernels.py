"""Each compiled kernel against a slow, plain reference."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from signals import noise, snr

from additive.dsp import decimation, linear_prediction
from additive.dsp.resampling import sinc_interpolate
from additive.dsp.viterbi import best_path

MUSIC = lfilter([1], [1, -1.6, 0.8], noise(500))


def test_halving():
    rows, times = np.float32(noise((2, 301))), np.arange(-decimation.REACH, decimation.REACH + 1)
    taps = np.sinc(times / 2) / 2 * np.kaiser(len(times), 7.4)
    assert snr(np.array([np.convolve(row[:300], taps, "same")[::2] for row in rows]), decimation.halve_rate(rows)) > 110


@pytest.mark.parametrize("seed", range(4))
def test_best_path(seed):
    scores, paths = noise((6, 4), seed), np.array(list(product(range(4), repeat=6)))
    steps = np.abs(np.diff(paths))
    totals = scores[np.arange(6), paths].sum(axis=1) - np.where(steps <= 1, 0.3 * steps, 0.9).sum(axis=1)
    assert_array_equal(best_path(scores, step_cost=0.3, max_steps=1, jump_cost=0.9), paths[totals.argmax()])


def test_levinson():
    frame = MUSIC[:500] * np.hanning(500)
    lags = np.correlate(frame, frame, "full")[499:508]
    assert_allclose(
        linear_prediction.whitening_filters(MUSIC[None, :500], 8)[0],
        [1, *-solve_toeplitz(lags[:-1], lags[1:])],
        atol=1e-6,
    )


def test_burg():
    samples, error_filter = MUSIC[:300], np.ones(1)
    for _ in range(6):
        forward, backward = (
            np.convolve(samples, taps, "valid") for taps in ([*error_filter, 0], [0, *error_filter[::-1]])
        )
        reflection = -2 * forward @ backward / (forward @ forward + backward @ backward)
        error_filter = np.append(error_filter, 0) + reflection * np.append(0, error_filter[::-1])
    assert_allclose(linear_prediction.burg(samples, 6), error_filter, atol=1e-9)


def test_prediction_error():
    filters = noise((4, 5))
    expected = [lfilter(taps, 1, MUSIC)[50 * f : 50 * f + 50] * (f > 0) for f, taps in enumerate(filters)]
    assert_allclose(linear_prediction.prediction_error(MUSIC[:200], filters), np.ravel(expected), atol=1e-9)


def test_reading_between_samples():
    positions = np.append(np.random.default_rng(0).uniform(40, 460, 200), [-99, 999])
    frequencies = 2 * np.pi * np.array([[0.01], [0.45]])
    read = sinc_interpolate(np.cos(frequencies * np.arange(500)), positions)
    assert read[:, :-2] == pytest.approx(np.cos(frequencies * positions[:-2]), abs=4e-5)
    assert read[:, -2:] == pytest.approx(0, abs=1e-6)
