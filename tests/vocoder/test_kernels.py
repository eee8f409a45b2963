"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from signals import noise

from additive.vocoder import adaptive_frames, harmonic_alignment, phase_propagation, sparsity

RATE = 8000

NUMBERS = np.arange(1, 11)


def complex_noise(*shape):
    return np.complex64(noise((*shape, 2)) @ [1, 1j])


def test_window_weights():
    spectra, gains, margin = complex_noise(3, 2, 20, 55), np.float32([1, 1.1, 0.9]), sparsity.MARGIN_FRAMES
    powers = np.pad(np.sum(np.abs(spectra[..., 3:49]) ** 2, axis=1), ((0, 0), (0, 0), (0, 2)))
    cells = ((powers / gains[:, None, None]) ** 0.25).reshape(3, 20, 12, 4).sum(axis=3)
    costs = ndimage.convolve(cells, np.outer(np.bartlett(2 * margin + 3), np.bartlett(11))[None], mode="constant")
    weights = costs[:, margin:-margin].astype(float) ** -28  # magnitudes that are 5% lower double the weight
    assert_allclose(sparsity.window_weights(spectra, 3, 46, gains), weights / weights.sum(axis=0), atol=1e-4)


def test_blend():
    spectra, gains = complex_noise(3, 2, 4 + 2 * sparsity.MARGIN_FRAMES, 40), np.float32([1, 2, 4])
    weights = np.float32(noise((3, 4, 8)) ** 2)
    blended, levels = np.zeros((4, 2, 35), np.complex64), np.zeros((4, 35), np.float32)
    sparsity.blend(spectra, 6, 30, weights, gains, 5, blended, levels)
    by_bin = np.repeat(ndimage.uniform_filter1d(weights, 5, mode="nearest"), 4, axis=2)[..., :30]
    expected = np.einsum("wfk,wcfk->fck", by_bin, spectra[:, :, sparsity.MARGIN_FRAMES : -sparsity.MARGIN_FRAMES, 6:36])
    assert_allclose(blended[..., 5:], expected, atol=1e-5)
    assert_allclose(levels[:, 5:], np.linalg.norm(expected, axis=1) / np.einsum("wfk,w->fk", by_bin, gains), 1e-4)


def test_scaling_bins():
    spectra, factors, nearest, gains = (
        complex_noise(3, 2, 12),
        complex_noise(3, 2, 6),
        np.arange(12) // 2,
        np.float32(noise(7)),
    )
    out, leaders = np.zeros((2, 3, 10), np.complex64), np.tile(np.uint32([0, 0, 2, 1, 1, 5]), (3, 1))
    adaptive_frames._rotate_band(spectra, 4, factors, leaders, nearest, gains, 3, out)
    expected = (spectra * factors[..., leaders[0, nearest]])[..., 4:11] * gains
    assert_allclose(out[..., 3:], expected.swapaxes(0, 1), atol=1e-5)


def wrapped(angles):
    return np.angle(np.exp(1j * angles))


@pytest.mark.parametrize(("before", "strength"), [(200.0, 0), (199.6, 0.15), (195.0, 0.6), (150.0, 0)])
def test_harmonic_alignment(before, strength):
    levels, rotations, angles = 1 / NUMBERS, wrapped(1.1 * NUMBERS + 0.2 * noise(10)), np.linspace(0, 2, 20001)
    common = angles[(wrapped(rotations - np.outer(angles, NUMBERS)) ** 2 @ levels).argmin()]
    expected = rotations + strength * wrapped(common * NUMBERS - rotations)
    scratch = (np.empty(harmonic_alignment.SCRATCH_LENGTH, kind) for kind in (np.uint32, np.float32, float))
    pitch = harmonic_alignment.align_harmonics(200.0 * NUMBERS, levels, rotations, before, *scratch)
    assert pitch == pytest.approx(200)
    assert_allclose(rotations, expected, atol=1e-3)


def leaders_of(before, now):
    """Return the seed of each bin. As in the paper, the strongest path is settled first, and then extended."""
    paths, leaders = [(level, k, k) for k, level in enumerate(before)], {}
    while paths:
        strength, k, leader = paths.pop(paths.index(max(paths)))
        if k not in leaders and 0 <= k < len(now):
            leaders[k] = leader
            paths += [(min(strength, now[k]), beside, leader) for beside in (k - 1, k + 1)]
    return [leaders[k] for k in range(len(now))]


def test_rotations_of_unpitched_mono():
    size, hop, steps = 40, 64, np.array([40, 43, 41, 40, 42])
    spectra = np.complex64(noise((6, 1, size, 2)) @ [1, 1j])
    levels, bins = np.abs(spectra[:, 0]), phase_propagation.Bins(np.arange(size), np.linspace(0.1, 3, size))
    rotations, expected = np.zeros(size), []
    for f, step in enumerate(steps):
        frequencies = (
            bins.frequencies + wrapped(np.angle(spectra[f + 1, 0] / spectra[f, 0]) - bins.frequencies * step) / step
        )
        born = levels[f + 1] >= 3 * levels[f]  # a seed that triples is new
        rotations = np.where(born, 0, rotations + frequencies * (hop - step))[leaders_of(levels[f], levels[f + 1])]
        expected.append(np.exp(1j * rotations))
    state = phase_propagation.PhaseState.at_rest(bins, 1, hop, 80)  # so low a rate that nothing has a pitch
    halves = (slice(0, 4), slice(0, 3)), (slice(3, 6), slice(3, 5))
    found = [
        phase_propagation.propagate_phases(
            spectra[own], levels[own], steps[at], np.zeros(len(steps[at]), bool), bins, state
        )
        for own, at in halves
    ]
    factors = [np.take_along_axis(factors[:, 0], leaders, 1) for factors, leaders in found]
    assert_allclose(np.vstack(factors), expected, atol=1e-3)
