"""The rotation of a mix's channels to the axes on which the network works."""

import numpy as np

_MIX_WEIGHT = 1e-4  # The mix counts this much beside the fit, so it decides only where hardly anything was fitted.


def principal_axes(mix: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """Return orthonormal axes as the rows of a matrix, from a mix and the voice's harmonic fit (channels, samples).

    The first, or main, axis is the direction in which the voice is panned, so the others hold little of the voice.
    """
    covariance = np.einsum("cs,ds->cd", fit, fit, dtype=float)
    covariance += _MIX_WEIGHT * np.einsum("cs,ds->cd", mix, mix, dtype=float)
    _, eigenvectors = np.linalg.eigh(covariance)
    return eigenvectors.T[::-1].astype(np.float32)
