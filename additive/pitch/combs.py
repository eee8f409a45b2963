"""Harmonic summation measures a known note's pitch finely, on the spectrogram of the mix.

A candidate pitch scores the weighted sum of the compressed spectrum at its harmonics, which form a comb. This is finer
than the salience, whose columns lie a third of a semitone apart. The caller chooses the weights, and can lower those
of the harmonics that other notes overlap.

After Klapuri, "Multiple fundamental frequency estimation by summing harmonic amplitudes".
"""

import numpy as np

from ..dsp.stft import Stft, short_time_spectra, summed_power
from ..runtime.jit import F32, kernel
from .grid import SAMPLES_PER_FRAME, WORK_RATE

FFT_SIZE = 2048  # This puts the bins 4 Hz apart, so that a comb can read the nearest bin without interpolation.
BIN_HZ = np.linspace(0, WORK_RATE / 2, FFT_SIZE // 2 + 1, dtype=np.float32)
# The power spectrum is raised to this exponent before it is summed, so that faint harmonics count.
COMPRESSION_EXPONENT = 0.35


def power_spectrogram(mix: np.ndarray, *, size: int, stride: int, fft_size: int = FFT_SIZE) -> np.ndarray:
    """Return the power spectrogram (spectra, bins) of `mix` (channels, samples), which is at the working rate.

    A window of `size` samples is centred on every `stride`-th frame, and is zero-padded to `fft_size`.
    """
    padded = np.pad(mix, ((0, 0), (size // 2, size // 2)))
    return summed_power(
        short_time_spectra(padded, slice(None, None, stride * SAMPLES_PER_FRAME), Stft(size).taper, fft_size)
    )


def comb_scores(
    levels: np.ndarray, spectrum_indices: np.ndarray, bins: np.ndarray, weights: np.ndarray, ratios: np.ndarray
) -> np.ndarray:
    """Return the harmonic sum (combs, ratios) of each comb, when it is transposed by each ratio.

    score[c, r] = sum over h of weights[c, h] * levels[spectrum_indices[c], round(bins[c, h] * ratios[r])]

    Args:
        levels: The compressed spectrogram (spectra, bins).
        spectrum_indices: The spectrum that each comb reads (combs,).
        bins: The fractional bin of each harmonic (combs, harmonics).
        weights: The weight of each harmonic (combs, harmonics).
        ratios: The frequency ratios to try.
    """
    scores = np.zeros((len(spectrum_indices), len(ratios)), np.float32)
    _sum_harmonics(levels, spectrum_indices, bins, weights, ratios, scores)
    return scores


@kernel
def _sum_harmonics(
    levels: np.ndarray,
    spectrum_indices: np.ndarray,
    bins: np.ndarray,
    weights: np.ndarray,
    ratios: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the sums of `comb_scores` to `out`. A harmonic beyond the spectrum reads its last bin."""
    for comb in range(len(spectrum_indices)):
        for harmonic in range(bins.shape[1]):
            if weights[comb, harmonic] > 0:
                for r in range(len(ratios)):
                    nearest_bin = min(int(bins[comb, harmonic] * ratios[r] + F32(0.5)), levels.shape[1] - 1)
                    out[comb, r] += weights[comb, harmonic] * levels[spectrum_indices[comb], np.uint64(nearest_bin)]
