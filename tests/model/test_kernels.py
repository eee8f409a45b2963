"""Each compiled kernel against a slow, plain reference."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from signals import noise

from additive.model.breakpoints import Breakpoints
from additive.model.phases import with_phases


def test_integrating_phases():
    times, hz, amplitudes = np.cumsum(noise(20) ** 2) / 50, 300 + 9 * noise(20, 1), noise((20, 2), 2) ** 2 * [1, 9]
    phases = np.vstack([noise((10, 2), 3), np.full((10, 2), np.nan)])
    points = Breakpoints(np.array([0, 10, 20]), times, hz, amplitudes, phases)
    known, unknown = 2 * np.pi * cumulative_trapezoid(hz.reshape(2, 10), times.reshape(2, 10), initial=0)[..., None]
    filled = with_phases(points).phases
    assert_array_equal(filled[:10], phases[:10])
    assert_allclose(np.cos(filled[10:] - unknown), 1)
    values = (amplitudes * np.exp(1j * phases))[:10]
    places = phases[0, 1] + np.angle(values[:, 1].conj() @ values)
    assert_allclose(np.cos(with_phases(points, recompute_all=True).phases[:10] - known - places), 1)
