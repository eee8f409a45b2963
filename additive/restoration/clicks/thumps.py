"""This module removes the thump of a click: its low-frequency tail, which is too long to repair sample by sample.

In the spectrum of a frame around it, a thump is smooth, and shows in the valleys between the partials. So it is
modelled as a sum of Gaussian pulses of several widths, whose heights h are fitted to that spectrum x:

    (B W B' + diag(1 / v)) h = B W x

The rows of B are the pulses' spectra, W weights each bin by one over the music's power, and v holds the heights' prior
variances. These variances are learned along with the heights, so that only pulses with evidence are used. See Tipping,
"Sparse Bayesian learning and the relevance vector machine" (2001).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from .bands import Sizes

_FRAME_SAMPLES = 4096
_MAX_CYCLES_PER_SAMPLE = 0.175  # Only the bins up to this frequency are fitted. It is 7.7 kHz.

# The pulses lie on four grids. Each grid has its own spacing, and its pulses have a width to match.
_SPACINGS_SAMPLES = (4, 8, 16, 32)
_PULSES_BEFORE = 5  # Each grid has so many pulses before the click.
_PULSES_AFTER = 10
_PULSE_WIDTH_SPACINGS = 0.75  # This is a pulse's standard deviation.
_PULSE_EXTENT_WIDTHS = 4  # A pulse is lowered so that it is zero from so many standard deviations on.

# The prior variances start at the maximum at the click, and fall exponentially on both sides of it.
_MAX_VARIANCE = 1.0  # The frame is scaled to a peak of 1 near the click, so no pulse is likely to be higher.
_MIN_VARIANCE = 1e-14
_DECAY_BEFORE_SPACINGS = 1.5
_DECAY_AFTER_SPACINGS = 4.0

_SPECTRUM_ITERATIONS = 4  # Each one estimates the music's spectrum again, as the frame's minus the thump's.
_VARIANCE_ITERATIONS = 2  # Within each of those, the variances are updated so often.
_POWER_SMOOTHING = (0.25, 0.5, 0.25)  # The music's power is averaged over neighbouring bins with these weights.
# The equation takes the bins to be independent and their powers to be known. But the window correlates neighbouring
# bins, and the powers are rough estimates, so W is scaled down by this.
_LIKELIHOOD_WEIGHT = 0.3
_DAMPING = 1e-5  # The diagonal of B W B' is raised by this share, which is more than the rounding error of float32.
_NEIGHBOUR_SHARE = 0.3  # This share of a pulse's new variance comes from its neighbours.
_ADJACENT_GRID_WEIGHT = 0.3  # A neighbour that is twice or half as wide counts this much, against one as wide.


class _Basis(NamedTuple):
    """The Gaussian pulses at one sample rate, for a click at the centre of the frame."""

    window: np.ndarray
    support: slice  # The pulses cover this part of the frame.
    pulses: np.ndarray  # The shape is (pulses, samples of the support).
    spectra: np.ndarray  # This is B. The shape is (pulses, 2 * bins), with real and imaginary parts interleaved.
    initial_variances: np.ndarray
    neighbour_weights: np.ndarray  # The shape is (pulses, pulses), and each row adds up to 1.


@lru_cache(maxsize=8)
def _make_basis(scale: float) -> _Basis:
    """Return the basis for a `Sizes.scale`."""
    size = round(_FRAME_SAMPLES * scale)
    window = np.hanning(size + 1)[:-1]
    grid = np.meshgrid(_SPACINGS_SAMPLES, np.arange(-_PULSES_BEFORE, _PULSES_AFTER + 1))
    spacings, steps_from_click = grid[0].ravel() * scale, grid[1].ravel()
    centres = size // 2 + steps_from_click * spacings
    distances = (np.arange(size) - centres[:, None]) / (_PULSE_WIDTH_SPACINGS * spacings[:, None])
    pulses = np.maximum(np.exp(-0.5 * distances**2) - np.exp(-0.5 * _PULSE_EXTENT_WIDTHS**2), 0)
    covered = np.flatnonzero(pulses.any(axis=0))
    support = slice(covered[0], covered[-1] + 1)
    bin_count = int(_MAX_CYCLES_PER_SAMPLE * _FRAME_SAMPLES)
    spectra = scipy.fft.rfft(pulses * window)[:, :bin_count].astype(np.complex64).view(np.float32)

    decay_lengths = np.where(steps_from_click < 0, _DECAY_BEFORE_SPACINGS, _DECAY_AFTER_SPACINGS)
    variances = _MAX_VARIANCE * np.exp(-np.abs(steps_from_click) / decay_lengths)

    grids_apart = np.abs(np.log2(spacings[:, None] / spacings))
    weights = np.exp(-0.5 * ((centres[:, None] - centres) / np.maximum(spacings[:, None], spacings)) ** 2)
    weights *= np.select([grids_apart == 0, grids_apart == 1], [1.0, _ADJACENT_GRID_WEIGHT], default=0.0)
    return _Basis(window, support, pulses[:, support], spectra, variances, weights / weights.sum(axis=1, keepdims=True))


def remove_thump(samples: np.ndarray, position: int, sizes: Sizes) -> None:
    """Subtract the thump of the click at `position` from one channel's `samples`, in place."""
    basis = _make_basis(sizes.scale)
    frame = samples[position - len(basis.window) // 2 :][: len(basis.window)]
    peak = np.abs(frame[basis.support]).max() + 1e-100
    spectrum = scipy.fft.rfft(frame / peak * basis.window).astype(np.complex64).view(np.float32)
    heights = _fit_heights(spectrum[: basis.spectra.shape[1]], basis)
    frame[basis.support] -= peak * heights @ basis.pulses


def _fit_heights(spectrum: np.ndarray, basis: _Basis) -> np.ndarray:
    """Return the pulses' heights h for a frame's `spectrum` x, whose real and imaginary parts are interleaved."""
    music, variances = spectrum, basis.initial_variances
    for _ in range(_SPECTRUM_ITERATIONS):
        music_power = ndimage.convolve1d(music[::2] ** 2 + music[1::2] ** 2, _POWER_SMOOTHING, mode="mirror") + 1e-10
        weighted_spectra = basis.spectra * np.repeat(_LIKELIHOOD_WEIGHT / music_power, 2)
        precision = (weighted_spectra @ basis.spectra.T).astype(float)
        precision[np.diag_indices_from(precision)] *= 1 + _DAMPING
        right_side = weighted_spectra @ spectrum
        for _ in range(_VARIANCE_ITERATIONS):
            covariance = np.linalg.inv(precision + np.diag(1 / variances))
            heights = covariance @ right_side
            # This is Tipping's gamma: 1 if the data alone determine a height, and 0 if the prior does.
            gamma = (1 - np.diag(covariance) / variances).clip(1e-9)
            from_neighbours = (basis.neighbour_weights @ heights**2) / (basis.neighbour_weights @ gamma)
            variances = (1 - _NEIGHBOUR_SHARE) * heights**2 / gamma + _NEIGHBOUR_SHARE * from_neighbours
            variances = variances.clip(_MIN_VARIANCE, _MAX_VARIANCE)
        music = spectrum - heights.astype(np.float32) @ basis.spectra
    return heights
