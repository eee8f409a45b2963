"""A learned post-filter, which gives a voice the sound that its harmonics lack, such as consonants, breath and reverb.

It works on the STFT. There are two candidate corrections D_j to the first estimate of the voice, and in each bin a
small neural network decides, from that bin's features, how much of each to apply:

    voice = first estimate + sum over j of sigmoid(network(features))_j * D_j

For a lead, the first estimate is the harmonic fit. The candidates add the residual, and remove the fit. For a guide,
the first estimate is the guide. The candidates replace it by the fit, and by the mix.

`fitting/postfilter.py` trains the two networks. Any change to a feature, its scale or its position needs new weights.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ...dsp.masks import softmask
from ...dsp.network import Weights, forward, read_weights
from ...dsp.stft import summed_power
from ...runtime.blocks import spans
from ...runtime.jit import F32
from .song_statistics import SongStatistics, postfilter_stft

LEAD_WEIGHTS = Path(__file__).with_name("postfilter_lead.npz")
GUIDE_WEIGHTS = Path(__file__).with_name("postfilter_guide.npz")

# The features are averages over these extents. A hop of the STFT is about 32 ms.
_NEIGHBOURHOOD_SIZE = 3  # A bin's neighbourhood is this many hops long, and this many bins wide.
_BAND_BINS = 21  # This gives the spectral envelope.
_REVERB_HOPS = 13  # The fit's recent past has this length, which is about that of a room's reverberation.
_SHORT_TERM_HOPS = 13  # This gives the level over about 0.4 s around a bin.
_LONG_TERM_HOPS = 125  # This gives the usual level over a few bars.
_BREATH_HOPS = 15  # The voice counts as active this widely, so that it can take the breath before a phrase.

# These floors are added before a logarithm is taken, since smaller values tell nothing more.
_FRACTION_FLOOR = 1e-3
_COARSE_FRACTION_FLOOR = 0.01  # This one is for the features of panning and of the singer's mean spectrum.
_RELATIVE_POWER_FLOOR = 1e-6  # This is a fraction of the mix's mean power.

# These bring the features to similar ranges.
_SIMILARITY_SCALE = 8
_SIDE_AXIS_SCALE = 4
_GUIDE_RATIO_SCALE = 0.5
_BASS_HZ = 220.0  # Frequencies are given to the network as logarithms, relative to this top of the bass range.
_MIN_LOG_FREQUENCY = -2  # This limit on ln(f / 220 Hz) makes all bins under 30 Hz look alike.

_ACTIVITY_THRESHOLD = 0.001  # Under this fraction of its mean power, the voice takes nothing from the residual.
# Only this fraction of the correction is applied to a guide, which may be better than those used in training.
_GUIDE_CORRECTION_FRACTION = 0.7
_BATCH_STFT_FRAMES = 8  # The features of this many STFT frames fit in the processor's cache.


class PostfilterInput(NamedTuple):
    """The candidate corrections, each (axes, STFT frames, bins), and the features, which broadcast to that shape."""

    candidates: list[np.ndarray]
    features: dict[str, np.ndarray]


class VoiceSpectra:
    """The STFTs of a voice's harmonic fit and of the mix, with the channels rotated to the fit's principal axes.

    The first, or main, axis is the direction in which the voice is panned. The side axes hold little of the voice. For
    a voice in the centre of a stereo mix, these are the mid and side signals.

    Attributes:
        fit, mix: The complex spectra, as (axes, STFT frames, bins).
        hz: Each bin's frequency, plus 1 Hz so that it has a logarithm.
        power_floor: The power under which a bin counts as silent.
    """

    def __init__(self, fit: np.ndarray, mix: np.ndarray, rate: int) -> None:
        self._stft, bin_count = postfilter_stft(rate)
        self._length = mix.shape[1]
        _, eigenvectors = np.linalg.eigh(fit @ fit.T)
        self._axes = eigenvectors[:, ::-1]  # The strongest comes first.
        self.hz = self._stft.frequencies(rate).astype(np.float32)[:bin_count] + 1
        self.fit = self.analyze(fit)
        self.mix = self.analyze(mix)
        self.power_floor = F32(_RELATIVE_POWER_FLOOR * _power(self.mix).mean() + 1e-30)

    def analyze(self, sound: np.ndarray) -> np.ndarray:
        """Return the spectra (axes, STFT frames, bins) of a sound (channels, samples)."""
        return np.ascontiguousarray(self._stft.forward(self._axes.T @ sound)[..., : len(self.hz)])

    def synthesize(self, spectra: np.ndarray) -> np.ndarray:
        """Return the sound (channels, samples) that has these spectra. This is the inverse of `analyze`."""
        return self._axes @ self._stft.inverse(spectra, self._length)

    def axis_powers(self, covariances: np.ndarray) -> np.ndarray:
        """Return the power (axes, 1, bins) along each axis, given covariances (bins, channels, channels)."""
        return np.abs(np.einsum("ca,kcd,da->ak", self._axes, covariances, self._axes))[:, None]

    def log_fraction(self, part: np.ndarray, whole: np.ndarray, floor: float = _FRACTION_FLOOR) -> np.ndarray:
        """Return log(part / whole + floor) of two powers."""
        return np.log(part / (whole + self.power_floor) + F32(floor))

    def log_ratio(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        """Return the logarithm of the ratio of two powers, which is 0 where both are silent."""
        return np.log((numerator + self.power_floor) / (denominator + self.power_floor))


def lead_correction(fit: np.ndarray, mix: np.ndarray, rate: int, song: SongStatistics, start: int) -> np.ndarray:
    """Return the sound to add to a voice's harmonic `fit`.

    The fit, the `mix` and the result are (channels, samples), and begin at sample `start` of the song.
    """
    spectra = VoiceSpectra(fit, mix, rate)
    return spectra.synthesize(_correction(lead_input(spectra, song, start), read_weights(LEAD_WEIGHTS)))


def improve_guide(fit: np.ndarray, mix: np.ndarray, rate: int, guide: np.ndarray) -> np.ndarray:
    """Return a voice's `guide`, corrected by its harmonic `fit` and by the `mix`. All are (channels, samples)."""
    spectra = VoiceSpectra(fit, mix, rate)
    correction = _correction(guide_input(spectra, spectra.analyze(guide)), read_weights(GUIDE_WEIGHTS))
    return guide + F32(_GUIDE_CORRECTION_FRACTION) * spectra.synthesize(correction)


def lead_input(spectra: VoiceSpectra, song: SongStatistics, start: int) -> PostfilterInput:
    """Return the candidates and features for a lead, whose `spectra` begin at sample `start` of the song."""
    fraction, ratio = spectra.log_fraction, spectra.log_ratio
    residual = spectra.mix - spectra.fit
    repeats = song.find_repeats(start, summed_power(residual))
    repeat_power = repeats.power[None]

    # These three powers are on the main axis.
    fit_power = _power(spectra.fit[:1])
    residual_power = _power(residual[:1])
    mix_axis_powers = _power(spectra.mix)
    mix_power = mix_axis_powers[:1]

    total_power = mix_axis_powers.sum(axis=0, keepdims=True)
    local_total_power = _local_mean(total_power)
    broadband_fit_power = fit_power.sum(axis=2, keepdims=True)
    past_fit_power = _box_mean(fit_power, hops=_REVERB_HOPS, lag_hops=_REVERB_HOPS // 2)

    # The singer's mean spectrum is the mix's while the lead sounds, less the mix's while it is silent.
    with_lead = spectra.axis_powers(song.covariance_with_lead)
    backing = spectra.axis_powers(song.covariance_without_lead)
    singer = np.maximum(
        _box_mean(with_lead, bins=_NEIGHBOURHOOD_SIZE) - _box_mean(backing, bins=_NEIGHBOURHOOD_SIZE), 0
    )
    is_side_axis = np.arange(len(residual)) > 0

    features = {
        "fit in the bin": fraction(fit_power, mix_power),
        "residual in the bin": fraction(residual_power, mix_power),
        "fit in the neighbourhood": fraction(_local_mean(fit_power), local_total_power),
        "fit in the band": fraction(_band_mean(fit_power), _band_mean(mix_power)),
        "fit in the recent past": fraction(past_fit_power, mix_power),
        "mix over short-term residual": ratio(mix_power, _typical_power(residual_power, _SHORT_TERM_HOPS)),
        "mix over long-term residual": ratio(mix_power, _typical_power(residual_power, _LONG_TERM_HOPS)),
        "power on side axes": fraction(_local_mean(total_power - mix_power), local_total_power, _COARSE_FRACTION_FLOOR),
        "mix over repeats": ratio(total_power, repeat_power),
        "mix over repeats in the neighbourhood": ratio(local_total_power, _local_mean(repeat_power)),
        "similarity of repeats": _SIMILARITY_SCALE * repeats.similarity[None].clip(0),
        "singer in the band": fraction(_band_mean(singer[:1]), _band_mean(with_lead[:1]), _COARSE_FRACTION_FLOOR),
        "singer's panning": fraction(singer, singer.sum(axis=0), _COARSE_FRACTION_FLOOR),
        "backing's panning": fraction(backing, backing.sum(axis=0), _COARSE_FRACTION_FLOOR),
        "level of the STFT frame": fraction(broadband_fit_power, broadband_fit_power.mean()),
        "log frequency": np.log(spectra.hz / F32(_BASS_HZ)).clip(_MIN_LOG_FREQUENCY),
        "is a side axis": _SIDE_AXIS_SCALE * is_side_axis.astype(np.float32)[:, None, None],
    }
    activity = softmask(
        _box_mean(broadband_fit_power, _BREATH_HOPS),
        _ACTIVITY_THRESHOLD * broadband_fit_power.mean(),
        spectra.power_floor,
    )
    return PostfilterInput([residual * activity, -spectra.fit], features)


def guide_input(spectra: VoiceSpectra, guide: np.ndarray) -> PostfilterInput:
    """Return the candidates and features for a guide, which is given as spectra (axes, STFT frames, bins)."""
    guide_power = _power(guide)
    backing_power = _power(spectra.mix - guide)

    def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return _GUIDE_RATIO_SCALE * spectra.log_ratio(numerator, denominator)

    features = {
        "guide over backing": ratio(guide_power, backing_power),
        "guide over backing in the neighbourhood": ratio(_local_mean(guide_power), _local_mean(backing_power)),
        "guide over backing in the short term": ratio(
            _box_mean(guide_power, _SHORT_TERM_HOPS), _box_mean(backing_power, _SHORT_TERM_HOPS)
        ),
        "fit in the bin": spectra.log_fraction(_power(spectra.fit[:1]), _power(spectra.mix[:1])),
        "depth in the bass range": np.maximum(np.log(_BASS_HZ / spectra.hz), 0),
    }
    return PostfilterInput([spectra.fit - guide, spectra.mix - guide], features)


def pointwise_dilations(weights: Weights) -> tuple[int, ...]:
    """Return the `dilations` with which `forward` treats every bin by itself.

    `forward` takes 0 to mean a kernel of a single tap, so this is a 0 for each hidden layer.
    """
    hidden_layers = weights[1:-1]
    return (0,) * len(hidden_layers)


def _correction(inputs: PostfilterInput, weights: Weights) -> np.ndarray:
    """Return the sum of the candidates (axes, STFT frames, bins), each with the gains that the network gives it."""
    correction = np.zeros_like(inputs.candidates[0])
    features = [np.broadcast_to(feature, correction.shape) for feature in inputs.features.values()]
    for start, stop in spans(correction.shape[1], _BATCH_STFT_FRAMES):
        candidates = np.stack([candidate[:, start:stop] for candidate in inputs.candidates])
        if candidates.any():
            feature_vectors = np.moveaxis(np.stack([feature[:, start:stop] for feature in features]), 0, -1)
            gains = expit(forward(weights, feature_vectors, pointwise_dilations(weights)))
            correction[:, start:stop] = np.sum(candidates * np.moveaxis(gains, -1, 0), axis=0)
    return correction


def _power(values: np.ndarray) -> np.ndarray:
    return np.abs(values) ** 2


def _local_mean(values: np.ndarray) -> np.ndarray:
    return _box_mean(values, _NEIGHBOURHOOD_SIZE, _NEIGHBOURHOOD_SIZE)


def _band_mean(values: np.ndarray) -> np.ndarray:
    return _box_mean(values, bins=_BAND_BINS)


def _typical_power(power: np.ndarray, hops: int) -> np.ndarray:
    """Return the squared moving average of the magnitudes, which a brief peak raises less than that of the powers."""
    return _box_mean(np.sqrt(power), hops) ** 2


def _box_mean(values: np.ndarray, hops: int = 1, bins: int = 1, lag_hops: int = 0) -> np.ndarray:
    """Return the moving average of a spectrogram, over a box whose centre lies `lag_hops` in the past."""
    mean = ndimage.uniform_filter(values, (1, hops, bins), mode="nearest", origin=(0, lag_hops, 0))
    return np.abs(mean)  # Rounding in a running sum can leave values just under zero.
