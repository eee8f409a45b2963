"""The FFT in vector lanes, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from signals import noise

from additive.dsp import fft
from additive.dsp.stft import apply_spectral_gains, overlap_add, short_time_spectra, summed_power

SIZES = [16, 32, 48, 64, 144, 1024, 2304, 16384, 40, 250]  # the last two are left to SciPy


def test_which_sizes_it_takes():
    assert [bool(fft.plan_for(size)) for size in SIZES] == [True] * 8 + [False] * 2


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("padding", [0, 5])
def test_spectra(size, padding):
    samples, tapers = np.float32(noise((3, size + 20))), np.float32(noise((2, size - padding), 1))
    samples.flags.writeable, starts = False, np.array([0, 7, 3, 20 + padding, 11])
    frames = samples[:, starts[:, None] + np.arange(size - padding)].astype(float)
    expected = np.fft.rfft(frames * tapers[:, None, None], size)
    assert_allclose(short_time_spectra(samples, starts, tapers, size), expected, atol=3e-6 * size**0.5)
    with pytest.raises(IndexError):
        short_time_spectra(samples, starts + 1, tapers, size)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("kept", "hop"), [(1, 3), (0.5, 8)])
def test_frames_added_up(size, kept, hop):
    spectra, taper = np.complex64(noise((2, 5, size // 2 + 1, 2)) @ [1, 1j]), np.float32(noise(int(kept * size), 1))
    frames = np.fft.irfft(spectra.astype(complex))[..., (size - len(taper)) // 2 :][..., : len(taper)] * taper
    expected = sum(np.pad(frames[:, f], ((0, 0), (hop * f, hop * (4 - f)))) for f in range(5))
    assert_allclose(overlap_add(spectra, size, taper, hop), expected, atol=2e-6)


@pytest.mark.parametrize("bins", [9, 40])
def test_bins_that_are_missing_are_silent_and_spare_ones_are_left_out(bins):
    spectra = np.complex64(noise((1, 9, bins, 2)) @ [1, 1j])
    added = overlap_add(spectra, 64, np.ones(64, np.float32), 64)
    assert_allclose(added, np.fft.irfft(spectra, 64).reshape(1, -1), atol=1e-6)


def test_powers_and_gains():
    spectra, gains = np.complex64(noise((3, 4, 9, 2)) @ [1, 1j]), np.float32(noise((4, 9), 1))
    assert_allclose(summed_power(spectra), np.sum(np.abs(spectra) ** 2, axis=0), rtol=1e-5)
    assert_allclose(apply_spectral_gains(spectra, gains), spectra * gains, rtol=1e-6)
    assert_allclose(apply_spectral_gains(spectra, gains, spectra.copy()), spectra * (1 + gains), atol=1e-6)
