"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from signals import noise

from additive.pitch import fundamental
from additive.pitch.combs import comb_scores

NUMBERS = np.arange(1, 11)


def reference_pitch(hz, levels):
    """Return the pitch of peaks that come with the loudest first, or 0.

    The candidates are the two loudest peaks as harmonics 1 to 12, from 45 Hz up. A peak fits a harmonic by a parabola
    that is 0 at 12% of the pitch from it. A candidate must explain half of the levels, and scores that share times
    pitch ** 0.12. The winner is refined by weighted least squares.
    """
    candidates = np.outer(hz[:2], 1 / np.arange(1, 13)).ravel()
    ratios = hz / candidates[:, None]
    numbers = np.rint(ratios).clip(1)
    fits = (1 - ((ratios - numbers) / 0.12) ** 2).clip(0)
    explained = np.average(fits, axis=1, weights=levels)
    allowed = (explained > 0.5) & (candidates >= 45)
    if not allowed.any():
        return 0.0
    best = np.argmax(np.where(allowed, explained * candidates**0.12, 0))
    root_weights = np.sqrt(fits[best]) * levels
    return np.linalg.lstsq((root_weights * numbers[best])[:, None], root_weights * hz, rcond=None)[0][0]


@pytest.mark.parametrize("seed", range(6))
def test_pitches(seed):
    rng = np.random.default_rng(seed)
    hz = rng.permutation(NUMBERS * 210 + rng.normal(0, 3 * seed**2, 10))
    levels = np.sort(rng.random(10))[::-1].copy()
    assert_allclose(fundamental.frame_pitches(hz, levels, np.array([0, 10])), [reference_pitch(hz, levels)])


def test_comb_scores():
    levels, weights = np.float32(noise((4, 200)) ** 2), np.float32(noise((3, 6), 1).clip(0))
    frames, bins, ratios = (
        np.array([3, 0, 3]),
        np.float32(np.outer([11.1, 23.3, 40.7], range(1, 7))),
        np.float32([0.97, 1.02]),
    )
    read = levels[frames[:, None, None], np.rint(bins[..., None] * ratios).astype(int).clip(0, 199)]
    assert_allclose(comb_scores(levels, frames, bins, weights, ratios), np.einsum("rh,rhi->ri", weights, read), 1e-5)
