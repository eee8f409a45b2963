import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from signals import RATE, band_db, clock, level_db, snr, tone, voice

from additive import InputError, Model, Partial, analyze


def play(*arrays, seconds=2, **options):
    return Model.from_partials([Partial(*arrays)], RATE, round(seconds * RATE)).synthesize(**options)


def test_cubic_matches_a_plain_reference():
    rng = np.random.default_rng(2)
    times = np.sort([0, 2, *rng.uniform(0, 2, 40)])
    hz, amplitudes = rng.uniform(3000, 3300, 42), rng.random(42)
    smooth = 2 * np.pi * np.cumsum([0, *(np.diff(times) * (hz[1:] + hz[:-1]) / 2)])
    phases = smooth + np.cumsum(rng.uniform(-1, 1, 42))
    t = clock(2)
    reference = np.interp(t, times, amplitudes) * np.cos(CubicHermiteSpline(times, phases, 2 * np.pi * hz)(t))
    assert snr(reference, play(times, hz, amplitudes, phases % (2 * np.pi))) > 90


def test_linear_integrates_frequency_and_ignores_later_phases():
    t = clock(2)
    reference = (1 - t / 2) * np.cos(2 * np.pi * (100 * t + 1000 * t**2))
    assert snr(reference, play([0, 2], [100, 4100], [1, 0])) > 90
    assert snr(reference, play([0, 1, 2], [100, 2100, 4100], [1, 0.5, 0], [0, 2, 1], interpolation="linear")) > 90


def test_linear_keeps_the_image():
    left, right = analyze(voice()[:, None] * [1, -0.5], RATE).synthesize(interpolation="linear").T
    assert snr(left, -2 * right) > 40


def test_abrupt_ends_do_not_click():
    audio = play([0.5, 1.5], [200, 200], [1, 1])
    assert np.abs(np.diff(audio)).max() < 1.2 * 2 * np.pi * 200 / RATE


def test_nothing_aliases():
    assert not play([0, 2], [5000, 5000], [1, 1], rate=8000).any()
    glide = play([0, 2], [2000, 6000], [1, 1], rate=8000)
    assert level_db(glide[:7900]) == pytest.approx(-3, abs=0.1)
    assert not glide[8001:].any()
    assert band_db(glide[4000:12000], 0, 2500, 8000) < band_db(glide[4000:12000], 2500, 4000, 8000) - 55


def test_another_rate():
    assert snr(tone(440, 2, 1, rate=96000), play([0, 2], [440, 440], [1, 1], rate=96000)) > 90


def test_unknown_interpolation():
    with pytest.raises(InputError, match="cubic, linear"):
        play([0], [1], [1], interpolation="spline")
