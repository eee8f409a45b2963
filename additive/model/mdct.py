"""Transients are stored in the modified discrete cosine transform (MDCT), with a sine window.

X[k] = sqrt(2 / N) sum w[n] x[n] cos(pi / N (n + 1/2 + N/2) (k + 1/2)), over frames of 2 N samples that lie N apart.
It gives one number for each sample.
"""

import numpy as np
import scipy  # SciPy loads its FFT on first use.


def _sine_window(bins: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(2 * bins, dtype=np.float32) + 0.5) / (2 * bins))


def mdct(samples: np.ndarray, bins: int) -> np.ndarray:
    """Transform (channels, n * bins) samples into (channels, n + 1, bins) coefficients."""
    halves = np.pad(samples, ((0, 0), (bins, bins))).reshape(len(samples), -1, bins)
    frames = np.concatenate([halves[:, :-1], halves[:, 1:]], axis=2) * _sine_window(bins)
    a, b, c, d = np.split(frames, 4, axis=2)
    # Folding a frame's four quarters into two turns the sum into a DCT of type IV.
    return scipy.fft.dct(np.concatenate([-c[..., ::-1] - d, a - b[..., ::-1]], axis=2), 4, norm="ortho")


def inverse_mdct(spectra: np.ndarray) -> np.ndarray:
    """Transform (channels, n + 1, bins) coefficients back into (channels, n * bins) samples."""
    bins = spectra.shape[2]
    late, early = np.split(scipy.fft.dct(spectra, 4, norm="ortho"), 2, axis=2)
    # Unfold each frame into four quarters. Adding the overlapping halves then cancels the time-domain aliasing.
    frames = np.concatenate([early, -early[..., ::-1], -late[..., ::-1], -late], axis=2) * _sine_window(bins)
    return (frames[:, :-1, bins:] + frames[:, 1:, :bins]).reshape(len(spectra), -1)
