"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from signals import noise

from additive.transform import formants, phase_adjustment

NUMBERS = np.arange(1, 11)


@pytest.mark.parametrize("pitch", [0.0, 300.0])
def test_formant_gains(pitch):
    hz, levels = np.sort(np.random.default_rng(0).uniform(50, 4000, 40)), np.exp(noise(40))
    # The envelope joins the peaks above the fundamental that are the loudest within 0.7 pitches, or else 150 Hz.
    near = np.abs(hz[:, None] - hz) <= (0.7 * pitch or 150)
    dominant = (levels == np.max(near * levels, axis=1)) & (hz > 0.8 * pitch)
    gains = np.exp(np.diff(np.interp([hz, 1.3 * hz], hz[dominant], np.log(levels[dominant])), axis=0)[0])
    expected = gains * np.linalg.norm(levels) / np.linalg.norm(gains * levels)
    assert_allclose(
        formants.envelope_gains(hz, levels, np.array([0, 40]), np.array([pitch]), np.array([1.3])), expected
    )


@pytest.mark.parametrize(("number", "follows"), [(3.001, True), (3.03, False)])
def test_aligning_with_the_fundamental(number, follows):
    durations, added, powers, fundamental = (
        np.append(0, np.full(19, 0.006)),
        noise(20),
        noise(20, 1) ** 2,
        noise(20, 2),
    )
    shifts, times = np.cumsum(added), np.cumsum(durations)
    phasors = powers * np.exp(1j * (3 * fundamental - shifts))
    # Offsets are averaged with a time constant of 30 ms, and a thousandth of their mean is added.
    nearby = np.exp(-np.abs(times[:, None] - times) / 0.03) + 0.001 / 20
    found = phase_adjustment._aligned_rotations(
        np.array([0, 20]), durations, added, np.full(20, number), powers, fundamental
    )
    assert_allclose(found, shifts + np.angle(nearby @ phasors if follows else phasors.sum()))
