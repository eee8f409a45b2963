"""These tests compare the mask network's steps with their definitions."""

import numpy as np
import pytest
from scipy.signal import correlate
from signals import noise, snr, string

from additive.sources.masking.axes import principal_axes
from additive.sources.masking.bands import BAND_COUNT, STFT, masked_sum, sum_in_bands
from additive.sources.masking.components import PERCUSSIVE, RATE, SUSTAINED, split_components
from additive.sources.masking.features import axis_features, context_of
from additive.sources.masking.masks import WEIGHTS
from additive.sources.masking.network import convolve

BINS = STFT.size // 2 + 1


def triangles():
    """The weight (bands, bins) of each bin in each band, from the formula in the module's docstring."""
    positions = 25.5 * np.arcsinh(np.arange(BINS) / 25.5)
    return np.array([np.interp(positions, np.arange(BAND_COUNT), row) for row in np.eye(BAND_COUNT)])


def test_a_band_is_a_triangle_of_bins():
    values = noise((5, BINS))
    assert snr(values @ triangles().T, sum_in_bands(values)) > 100


def test_masks_are_interpolated_between_the_bands():
    spectra = (noise((4, 5, BINS)) + 1j * noise((4, 5, BINS), 1)).astype(np.complex64)
    masks = noise((4, 5, BAND_COUNT), 2)
    assert np.allclose(masked_sum(spectra, masks), (spectra * (masks @ triangles())).sum(axis=0), atol=1e-4)


@pytest.mark.parametrize(("frames", "bands", "band_taps", "dilation"), [(300, 128, 3, 1), (9, 4, 3, 4), (5, 1, 1, 9)])
def test_the_convolution_is_a_dilated_correlation(frames, bands, band_taps, dilation):
    cells, kernel, bias = noise((1, frames, bands, 4)), noise((3, band_taps, 4, 4), 1), noise(4, 2)
    dilated = np.zeros((2 * dilation + 1, *kernel.shape[1:]))
    dilated[::dilation] = kernel
    padded = np.pad(cells[0], ((dilation, dilation), (band_taps // 2,) * 2, (0, 0)))
    sums = np.concatenate([correlate(padded, dilated[..., out], "valid") for out in range(4)], axis=-1)
    assert np.allclose(convolve(cells, kernel, bias, dilation)[0], np.maximum(sums + bias, 0))


def test_a_held_note_and_the_click_on_it_are_different_components():
    note = string(55, 0, 3, 3, decay=9, rate=RATE)
    click = np.pad(noise(200), (RATE, 2 * RATE - 200))
    components = split_components((note + click).astype(np.float32), np.zeros(3 * RATE, np.float32))
    middle = slice(RATE // 2, -RATE // 2)
    assert snr(note + click, components.sum(axis=0)) > 100
    assert snr(note[middle], components[SUSTAINED, middle]) > 12
    assert snr(click[middle], components[PERCUSSIVE, middle]) > 8


def test_the_phase_is_steady_in_a_tone_and_bends_in_a_glide():
    times = np.arange(RATE) / RATE

    def steadiness_and_glide(hz_per_second):
        sound = np.cos(2 * np.pi * (500 * times + hz_per_second * times**2 / 2)).astype(np.float32)
        context = context_of(sound[None], 0 * sound[None], np.zeros(RATE // STFT.hop + 1))
        features = axis_features(STFT.forward(split_components(sound, 0 * sound)), context, is_side_axis=False)
        return features[20, context.total_power[20].argmax(), 9:11]

    angle = 2 * np.pi * 100 * (STFT.hop / RATE) ** 2
    assert steadiness_and_glide(0) == pytest.approx([1, 0], abs=0.01)
    assert steadiness_and_glide(100) == pytest.approx([np.cos(angle), np.sin(angle)], abs=0.15)


def test_the_main_axis_points_at_the_voice():
    fit = np.outer([0.6, -0.8], noise(999))
    axes = principal_axes(fit + 3 * noise((2, 999), 1), fit)
    assert np.abs(axes @ [0.6, -0.8]) == pytest.approx([1, 0], abs=0.01)


def test_the_weights_are_small_and_say_where_they_come_from():
    assert WEIGHTS.stat().st_size < 2_000_000
    assert "commercial" in WEIGHTS.with_suffix(".txt").read_text()
