"""The network's input: for each cell of one axis, a few ratios of powers and two measures of the phase.

No feature depends on the recording's level. Any change to a feature, its scale or its position needs new weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.stft import summed_power
from ...runtime.jit import F32, kernel
from .bands import STFT, sum_in_bands
from .components import FIT

FEATURE_COUNT = 14
NO_SEARCH = -1.0  # This stands for the voice's probability where no voice was looked for, and so nothing was fitted.

_CONTEXT_FRAMES = 129  # A cell is compared with the mean of this many frames, which is 3 s.
_MIN_RELATIVE_LEVEL = 0.01  # That mean is at least this fraction of the block's, so a pause is not scaled up too far.
_POWER_FLOOR = 1e-6  # A cell with less than this fraction of the mean cell's power counts as silent.
_FRACTION_FLOOR = 1e-3  # A smaller fraction of a cell tells nothing more.
_LOG_SCALE = 0.25  # This brings logarithms of powers to about the range of the other features.
_SILENT_POWER = 1e-20


class Context(NamedTuple):
    """What the features of every axis share. The powers are (frames, bands)."""

    total_power: np.ndarray  # This is the mix's power in all channels.
    main_fit_power: np.ndarray  # This is the power of the harmonic fit on the main axis.
    voice_probabilities: np.ndarray  # For each frame, this is the probability that the voice sounds, or `NO_SEARCH`.


def context_of(mix: np.ndarray, fit: np.ndarray, voice_probabilities: np.ndarray) -> Context:
    """Return the context of a mix and the voice's harmonic `fit`, which are (axes, samples) at `RATE`."""
    return Context(np.sum([_band_power(axis) for axis in mix], axis=0), _band_power(fit[0]), voice_probabilities)


def _band_power(sound: np.ndarray) -> np.ndarray:
    return sum_in_bands(summed_power(STFT.forward(sound[None])))


def axis_features(components: np.ndarray, context: Context, is_side_axis: bool) -> np.ndarray:
    """Return the features (frames, bands, features) of one axis, from its spectra (components, frames, bins)."""
    spectra = components.sum(axis=0)
    bin_powers = summed_power(spectra[None])
    power = sum_in_bands(bin_powers)
    powers = np.array([sum_in_bands(summed_power(component[None])) for component in components])
    residual_power = np.delete(powers, FIT, axis=0).sum(axis=0)

    frame_levels = context.total_power.mean(axis=1, keepdims=True)
    level = _context_mean(frame_levels) + F32(_MIN_RELATIVE_LEVEL * frame_levels.mean() + _SILENT_POWER)
    floor = F32(_POWER_FLOOR) * level

    def log_ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return F32(_LOG_SCALE) * np.log((numerator + floor) / (denominator + floor))

    def log_fraction(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Return a logarithm of part / whole, which is 0 for a part that is silent."""
        return F32(_LOG_SCALE) * np.log1p(part / (whole + floor) / F32(_FRACTION_FLOOR))

    # The small whole numbers bring each feature to a range of about 1.
    curvature = _phase_curvature(spectra, bin_powers) / (power + F32(_SILENT_POWER))
    shares = 2 * np.sqrt(powers / (powers.sum(axis=0) + floor))
    features = {
        "level": log_ratio(power, level) + 1,
        "level over the band's usual residual": 2 * log_ratio(power, _context_mean(np.sqrt(residual_power)) ** 2),
        **{f"share of component {component}": share for component, share in enumerate(shares)},
        "fit": log_fraction(powers[FIT], power),
        "fit on the main axis": log_fraction(context.main_fit_power, context.total_power),
        "power on the other axes": log_fraction(np.abs(context.total_power - power), context.total_power),
        "steadiness of the phase": curvature[0],
        "glide": curvature[1],
        "magnitude": np.minimum(np.sqrt(power / level) / 4, 4),
        "probability of the voice": context.voice_probabilities[:, None],
        "is a side axis": np.array(is_side_axis),
    }
    return np.stack(np.broadcast_arrays(*features.values()), axis=-1, dtype=np.float32)


def _phase_curvature(spectra: np.ndarray, bin_powers: np.ndarray) -> np.ndarray:
    """Return the cosine and sine of the second difference of the phase along time, as (2, frames, bands).

    For a steady tone that difference is 0. A glide, such as a kick drum's, gives it a sign, and noise makes it random.
    A band's value is the sum over its bins, each weighted by its power.
    """
    cosines, sines = np.zeros((2, *spectra.shape), np.float32)
    _weighted_curvatures(spectra, bin_powers, cosines, sines)
    return np.array([sum_in_bands(cosines), sum_in_bands(sines)])


@kernel
def _weighted_curvatures(spectra: np.ndarray, powers: np.ndarray, cosines: np.ndarray, sines: np.ndarray) -> None:
    """Fill in X[t - 1] X[t + 1] conj(X[t])^2 / |X[t - 1] X[t + 1]|, whose magnitude is the power at t."""
    for frame in range(1, len(spectra) - 1):
        for k in range(spectra.shape[1]):
            scale = F32(1) / (np.sqrt(powers[frame - 1, k] * powers[frame + 1, k]) + F32(_SILENT_POWER))
            conjugate = spectra[frame, k].conjugate()
            product = spectra[frame - 1, k] * spectra[frame + 1, k] * conjugate * conjugate
            cosines[frame, k], sines[frame, k] = scale * product.real, scale * product.imag


def _context_mean(values: np.ndarray) -> np.ndarray:
    """Return the moving average of values (frames, ...) along time."""
    return np.abs(ndimage.uniform_filter1d(values, _CONTEXT_FRAMES, axis=0))  # Rounding can leave it just under zero.
