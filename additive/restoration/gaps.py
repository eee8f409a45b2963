"""This module fills a gap from the sound on both of its sides.

A short gap is interpolated with an autoregressive (AR) model, by Janssen's method. See Mokrý and Rajmic, "On the use of
autoregressive methods for audio inpainting" (2024). In a long gap such a prediction dies away, so the partials of the
two sides are joined instead (`joining.py`). Neither method continues the noise between the partials, so that is added.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from ..dsp.fades import fade_in, fades
from ..dsp.linear_prediction import extrapolate, extrapolate_both_sides, interpolate_gap
from ..dsp.stft import Stft, periodogram, size_near, summed_power
from .glides import follow_glide


class ArModelSize(NamedTuple):
    """The size of an AR model, in multiples of the base order."""

    order_factor: int  # The model's order is this times the base order.
    context_factor: float  # It is fitted on this times the base order of samples, on each side.


_MAX_SHORT_GAP_SECONDS = 0.125

_BASE_ORDER_SECONDS = 0.0232  # The base order of the AR models is the number of samples in this time.
_MIN_BASE_ORDER = 32  # This limit takes over at a very low sample rate.
# A short gap gets the mean of two fills. The first model follows changes, and the second resolves close partials.
AR_MODEL_SIZES = (ArModelSize(order_factor=1, context_factor=2.5), ArModelSize(order_factor=2, context_factor=6))
MIN_REFIT_ORDER = 8  # If the sides are too short for a higher order than this, the first guess is not refined.
_MAX_FILL_PEAK_RATIO = 2  # A refined fill whose peak is this many times that of the sides is discarded.

_CROSSFADE_SECONDS = 0.015  # At each end of a gap, the added noise and the joined partials fade in over this time.
_CROSSFADE_CONTEXT_ORDERS = 5  # The prediction that they fade in from is fitted on so many base orders of a side.

_NOISE_FRAME_SECONDS = 0.046
_NOISE_CONTEXT_FRAMES = 3  # The noise is measured on so many frame lengths of each side.
_NOISE_MEDIAN_BINS = 15  # A running median over so many bins gives the level between the partials.
_MIN_NOISE_MEDIAN_BINS = 3  # This limit takes over in the coarse spectrum of a very short fill.
# In a short gap the added noise is high-passed at this frequency. Below it the partials are too dense for the median
# to see between them, and the prediction already carries the noise across.
_NOISE_HIGH_PASS_HZ = 800
_MEDIAN_TO_MEAN_RATIO = np.log(2)  # It holds for the exponentially distributed bins of a periodogram of noise.


def fill_gap(before: np.ndarray, after: np.ndarray, count: int, rate: int, seed: int) -> np.ndarray:
    """Return `count` samples to go between two sides, of which one may be empty.

    The sides and the result have the shape (samples, channels). `seed` makes the added noise repeatable.
    """
    order = max(round(_BASE_ORDER_SECONDS * rate), _MIN_BASE_ORDER)
    fade_length = min(round(_CROSSFADE_SECONDS * rate), count // 2)
    is_short = count <= _MAX_SHORT_GAP_SECONDS * rate
    if is_short:
        channels = zip(before.T, after.T, strict=True)
        fill = np.column_stack([_fill_short_gap(early, late, count, rate, order) for early, late in channels])
    else:
        from .joining import join_partials  # only when needed, since it loads the whole analysis

        fill = join_partials(before, after, count, rate, order)
    fill += _missing_noise(before, after, fill, rate, seed) * fades(count, fade_length, fade_length)[:, None]
    if not is_short:
        _crossfade_from_side(fill, before, fade_length, order)
        _crossfade_from_side(fill[::-1], after[::-1], fade_length, order)  # The end is the start in reversed time.
    return fill


def _crossfade_from_side(fill: np.ndarray, side: np.ndarray, fade_length: int, order: int) -> None:
    """Change the start of `fill` in place, so that it fades in from a linear prediction of the `side` before it."""
    if len(side):
        context = side[-_CROSSFADE_CONTEXT_ORDERS * order :]
        predicted = np.column_stack([extrapolate(channel, fade_length, order) for channel in context.T])
        fill[:fade_length] = predicted + fade_in(fade_length)[:, None] * (fill[:fade_length] - predicted)


def _fill_short_gap(before: np.ndarray, after: np.ndarray, count: int, rate: int, base_order: int) -> np.ndarray:
    """Return the `count` samples of a short gap in one channel."""
    interpolators = [
        partial(_interpolate, order=size.order_factor * base_order, context=round(size.context_factor * base_order))
        for size in AR_MODEL_SIZES
    ]
    mean_fill = np.mean([interpolate(before, after, count) for interpolate in interpolators], axis=0)
    return follow_glide(before, after, mean_fill, rate, interpolators[0])


def _interpolate(before: np.ndarray, after: np.ndarray, count: int, order: int, context: int) -> np.ndarray:
    """Return `count` samples between two sides of one channel, by one iteration of Janssen's method.

    The first guess is a crossfade between the predictions from the two sides, of which `context` samples are used.
    Further iterations would fit the model too closely to its own guess.
    """
    before, after = before[-context:], after[:context]
    guess = extrapolate_both_sides(before, after, count, order)
    order = min(order, len(before) // 2, len(after) // 2)
    side_peak = max(np.abs(side).max(initial=0) for side in (before, after))
    if order <= MIN_REFIT_ORDER or not side_peak:
        return guess
    refined = interpolate_gap(before, after, guess, order)
    return refined if np.abs(refined).max() < _MAX_FILL_PEAK_RATIO * side_peak else guess


def _missing_noise(before: np.ndarray, after: np.ndarray, fill: np.ndarray, rate: int, seed: int) -> np.ndarray:
    """Return the noise that raises the floor between the partials of `fill` to that of the quieter side."""
    stft, count = Stft(size_near(_NOISE_FRAME_SECONDS, rate)), len(fill)
    context = _NOISE_CONTEXT_FRAMES * stft.size
    sides = [side for side in (before[-context:], after[:context]) if len(side) >= stft.size]
    if not sides or count < stft.hop:
        return np.zeros_like(fill)
    side_spectra = [stft.forward_unpadded(side.T.astype(np.float32)) for side in sides]
    side_floors = [
        ndimage.median_filter(summed_power(spectra).mean(axis=0), _NOISE_MEDIAN_BINS, mode="mirror")
        for spectra in side_spectra
    ]
    hz = np.fft.rfftfreq(count, 1 / rate)
    target_floor = np.interp(hz, stft.frequencies(rate), np.min(side_floors, axis=0))
    median_bins = max(_NOISE_MEDIAN_BINS * count // stft.size, _MIN_NOISE_MEDIAN_BINS)
    gains = np.sqrt(np.maximum(target_floor - _noise_floor_of_fill(fill, median_bins), 0))
    if count <= _MAX_SHORT_GAP_SECONDS * rate:
        gains *= hz**2 / (hz**2 + _NOISE_HIGH_PASS_HZ**2)
    white = _correlated_white_noise(side_spectra, count, seed)
    return scipy.fft.irfft(scipy.fft.rfft(white) * gains, count).T


def _noise_floor_of_fill(fill: np.ndarray, median_bins: int) -> np.ndarray:
    """Return the power between the partials in each bin of the fill's periodogram, summed over the channels."""
    window = np.hanning(len(fill))
    power = periodogram(fill.T).sum(axis=0) / (window @ window)
    return ndimage.median_filter(power, median_bins, mode="mirror") / _MEDIAN_TO_MEAN_RATIO


def _correlated_white_noise(side_spectra: list[np.ndarray], count: int, seed: int) -> np.ndarray:
    """Return white noise of shape (channels, count) whose channels are correlated like those of the sides.

    Each side's spectra have the shape (channels, frames, bins). They are whitened, so that all bins count equally.
    """
    whitened = np.concatenate(
        [(spectra / np.sqrt(summed_power(spectra) + 1e-30)).reshape(len(spectra), -1) for spectra in side_spectra],
        axis=1,
    )
    covariance = (whitened @ whitened.conj().T).real / whitened.shape[1]
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    mixing = eigenvectors * np.sqrt(eigenvalues.clip(0))
    return mixing @ np.random.default_rng(seed).standard_normal((len(covariance), count))
