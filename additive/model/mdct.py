"""The modified discrete cosine transform (MDCT) with a sine window, in which transients are stored.

X[k] = sqrt(2 / N) sum w[n] x[n] cos(pi / N (n + 1/2 + N/2) (k + 1/2)), over frames of 2 N samples that lie N apart.
It gives one number for each sample. See Princen, Johnson and Bradley, "Subband/transform coding using filter bank
designs based on time domain aliasing cancellation" (1987).
"""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=8)
def _basis(bins: int) -> np.ndarray:
    n = np.arange(2 * bins)[:, None] + 0.5
    window = np.sqrt(2 / bins) * np.sin(np.pi * n / (2 * bins))
    return (window * np.cos(np.pi / bins * (n + bins / 2) * (np.arange(bins) + 0.5))).astype(np.float32)


def mdct(rows: np.ndarray, bins: int) -> np.ndarray:
    """Transform (channels, a multiple of `bins`) samples into (channels, frames, bins), with one frame more."""
    halves = np.pad(rows, ((0, 0), (bins, bins))).reshape(len(rows), -1, bins)
    return np.concatenate([halves[:, :-1], halves[:, 1:]], axis=2) @ _basis(bins)


def inverse_mdct(spectra: np.ndarray) -> np.ndarray:
    """Undo `mdct`."""
    bins = spectra.shape[2]
    frames = spectra @ _basis(bins).T
    return (frames[:, :-1, bins:] + frames[:, 1:, :bins]).reshape(len(spectra), -1)
