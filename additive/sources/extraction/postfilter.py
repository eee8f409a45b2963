"""A learned post-filter, which improves a voice's guide by the harmonics that were fitted to the mix.

It works on the STFT. There are two candidate corrections D_j, which replace the guide by the harmonic fit and by the
mix. In each bin, a logistic regression on that bin's features decides how much of each to apply:

    voice = guide + sum over j of sigmoid(regression(features))_j * D_j

`fitting/postfilter.py` fits the weights. Any change to a feature, its scale or its position needs new ones.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ...dsp.network import forward, read_weights
from ...dsp.stft import Stft, size_near
from ...runtime.blocks import spans
from ...runtime.jit import F32
from ..masking.axes import principal_axes

WEIGHTS = Path(__file__).with_suffix(".npz")

_WINDOW_SECONDS = 0.064  # This is the same as in the fit of a sung line. A hop is half of it.
_HIGHEST_HZ = 12_000  # The post-filter changes nothing above this.

# The features are averages over these extents.
_NEIGHBOURHOOD_SIZE = 3  # A bin's neighbourhood is this many hops long, and this many bins wide.
_SHORT_TERM_HOPS = 13  # This gives the level over about 0.4 s around a bin.

# These floors are added before a logarithm is taken, since smaller values tell nothing more.
_FRACTION_FLOOR = 1e-3
_RELATIVE_POWER_FLOOR = 1e-6  # This is a fraction of the mix's mean power.

_RATIO_SCALE = 0.5  # This brings the features to similar ranges.
_BASS_HZ = 220.0  # This is the top of the bass range.

# Only this fraction of the correction is applied, since a guide may be better than those used in training.
_CORRECTION_FRACTION = 0.7
_BATCH_STFT_FRAMES = 8  # The features of this many STFT frames fit in the processor's cache.


class PostfilterInput(NamedTuple):
    """The candidate corrections, each (axes, STFT frames, bins), and the features, which broadcast to that shape."""

    candidates: list[np.ndarray]
    features: dict[str, np.ndarray]


class VoiceSpectra:
    """The STFTs of a voice's harmonic fit and of the mix, with the channels rotated to their `principal_axes`.

    Attributes:
        fit, mix: The complex spectra, as (axes, STFT frames, bins).
        hz: Each bin's frequency, plus 1 Hz so that it has a logarithm.
        power_floor: The power under which a bin counts as silent.
    """

    def __init__(self, fit: np.ndarray, mix: np.ndarray, rate: int) -> None:
        self._stft = Stft(size_near(_WINDOW_SECONDS, rate), overlap=2, window_exponent=1)
        self._length = mix.shape[1]
        self._axes = principal_axes(mix, fit)
        hz = self._stft.frequencies(rate).astype(np.float32)
        self.hz = hz[hz < _HIGHEST_HZ] + 1
        self.fit = self.analyze(fit)
        self.mix = self.analyze(mix)
        self.power_floor = F32(_RELATIVE_POWER_FLOOR * _power(self.mix).mean() + 1e-30)

    def analyze(self, sound: np.ndarray) -> np.ndarray:
        """Return the spectra (axes, STFT frames, bins) of a sound (channels, samples)."""
        return np.ascontiguousarray(self._stft.forward(self._axes @ sound)[..., : len(self.hz)])

    def synthesize(self, spectra: np.ndarray) -> np.ndarray:
        """Return the sound (channels, samples) that has these spectra. This is the inverse of `analyze`."""
        return self._axes.T @ self._stft.inverse(spectra, self._length)


def improve_guide(fit: np.ndarray, mix: np.ndarray, rate: int, guide: np.ndarray) -> np.ndarray:
    """Return a voice's `guide`, corrected by its harmonic `fit` and by the `mix`. All are (channels, samples)."""
    spectra = VoiceSpectra(fit, mix, rate)
    correction = _correction(postfilter_input(spectra, spectra.analyze(guide)))
    return guide + F32(_CORRECTION_FRACTION) * spectra.synthesize(correction)


def postfilter_input(spectra: VoiceSpectra, guide: np.ndarray) -> PostfilterInput:
    """Return the candidates and features for a guide, which is given as spectra (axes, STFT frames, bins)."""
    guide_power = _power(guide)
    backing_power = _power(spectra.mix - guide)
    floor = spectra.power_floor

    def guide_over_backing(hops: int = 1, bins: int = 1) -> np.ndarray:
        ratio = (_box_mean(guide_power, hops, bins) + floor) / (_box_mean(backing_power, hops, bins) + floor)
        return _RATIO_SCALE * np.log(ratio)

    fit_fraction = _power(spectra.fit[:1]) / (_power(spectra.mix[:1]) + floor)
    features = {
        "guide over backing": guide_over_backing(),
        "guide over backing in the neighbourhood": guide_over_backing(_NEIGHBOURHOOD_SIZE, _NEIGHBOURHOOD_SIZE),
        "guide over backing in the short term": guide_over_backing(_SHORT_TERM_HOPS),
        "fit in the bin": np.log(fit_fraction + F32(_FRACTION_FLOOR)),
        "depth in the bass range": np.maximum(np.log(_BASS_HZ / spectra.hz), 0),
    }
    return PostfilterInput([spectra.fit - guide, spectra.mix - guide], features)


def _correction(inputs: PostfilterInput) -> np.ndarray:
    """Return the sum of the candidates (axes, STFT frames, bins), each with the gains that the regression gives it."""
    correction = np.zeros_like(inputs.candidates[0])
    features = [np.broadcast_to(feature, correction.shape) for feature in inputs.features.values()]
    for start, stop in spans(correction.shape[1], _BATCH_STFT_FRAMES):
        candidates = np.stack([candidate[:, start:stop] for candidate in inputs.candidates])
        if candidates.any():
            feature_vectors = np.moveaxis(np.stack([feature[:, start:stop] for feature in features]), 0, -1)
            gains = expit(forward(read_weights(WEIGHTS), feature_vectors, dilations=()))
            correction[:, start:stop] = np.sum(candidates * np.moveaxis(gains, -1, 0), axis=0)
    return correction


def _power(values: np.ndarray) -> np.ndarray:
    return np.abs(values) ** 2


def _box_mean(values: np.ndarray, hops: int, bins: int) -> np.ndarray:
    """Return the moving average of a spectrogram."""
    mean = ndimage.uniform_filter(values, (1, hops, bins), mode="nearest")
    return np.abs(mean)  # Rounding in a running sum can leave values just under zero.
