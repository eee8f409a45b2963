"""A whitener is an FIR filter that makes the coloured noise of a frame white.

The noise is modelled as autoregressive, so its whitener is the prediction-error filter [1, -a_1, ..., -a_p].
"""

import numpy as np
import scipy.fft
import scipy.linalg

from ..dsp.windows import Window
from .least_squares import centred_times

IDENTITY_WHITENER = np.ones(1)

# The order p is limited by both of these.
_MAX_ORDER = 24
_MIN_SAMPLES_PER_POLE = 16
_MIN_FRAME_SAMPLES = 64  # A shorter frame cannot show the noise's colour.
# The noise floor is a running median of the spectrum. On each side it spans this share of all bins, or this many bins.
_MEDIAN_RADIUS_SHARE = 1 / 64
_MIN_MEDIAN_RADIUS_BINS = 12
# The noise counts as coloured if std(log(floor)) * sqrt(radius) reaches this threshold. White noise gives about 1.5.
_MIN_FLOOR_DEVIATION = 2.1
# This share of the highest power is added to the spectrum, so that the logarithm of a noiseless frame stays finite.
_MIN_RELATIVE_POWER = 1e-11


def whiten(frame: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Filter each channel of (samples, channels). The result is shorter by the filter's order."""
    return np.stack([np.convolve(channel, whitener, "valid") for channel in frame.T], axis=1)


def frequency_response(whitener: np.ndarray, omegas: np.ndarray) -> np.ndarray:
    """Return the filter's complex gain at each frequency in radians a sample, with time 0 at its centre."""
    return np.exp(-1j * np.outer(omegas, centred_times(len(whitener)))) @ whitener


def whitener_from_noise_floor(frame: np.ndarray) -> np.ndarray | None:
    """Return the filter that flattens the noise floor of a frame with tones in it, or None if that is flat already.

    The floor is a running median of the power spectrum, which peaks hardly move. Its inverse transform is the noise's
    autocorrelation, from which the Yule-Walker equations give the predictor.
    """
    length = len(frame)
    if length < _MIN_FRAME_SAMPLES:
        return None
    power = np.sum(np.abs(scipy.fft.fft(frame.T * Window("blackman").samples(length))) ** 2, axis=0)
    power += _MIN_RELATIVE_POWER * power.max()
    radius = max(int(length * _MEDIAN_RADIUS_SHARE), _MIN_MEDIAN_RADIUS_BINS)
    centres = np.arange(0, length, radius)
    neighbourhoods = (centres[:, None] + np.arange(-radius, radius + 1)) % length
    log_medians = np.log(np.median(power[neighbourhoods], axis=1))
    if np.std(log_medians) < _MIN_FLOOR_DEVIATION / np.sqrt(radius):
        return None
    noise_floor = np.exp(np.interp(np.arange(length), centres, log_medians, period=length))
    autocorrelation = scipy.fft.ifft(noise_floor)[: _max_order(length) + 1]
    if not np.iscomplexobj(frame):
        autocorrelation = autocorrelation.real
    return np.append(1, -scipy.linalg.solve_toeplitz(autocorrelation[:-1], autocorrelation[1:]))


def whitener_from_noise(noise: np.ndarray) -> np.ndarray:
    """Return the whitener of pure `noise` (samples, channels), by the covariance method of linear prediction.

    Its order is the one with the least Bayesian information criterion.
    """
    max_order = _max_order(len(noise))
    # Each row of the data matrix holds one sample, followed by those before it.
    data = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(channel, max_order + 1)[:, ::-1] for channel in noise.T]
    )
    covariance = data.conj().T @ data
    covariance += (1e-12 * covariance[0, 0].real + 1e-300) * np.eye(max_order + 1)  # This keeps it invertible.

    def whitener_of_order(order: int) -> np.ndarray:
        lags = slice(1, order + 1)
        return np.append(1, -np.linalg.solve(covariance[lags, lags], covariance[lags, 0]))

    def information_criterion(whitener: np.ndarray) -> float:
        error_energy = abs(covariance[0, : len(whitener)] @ whitener)
        return len(data) * np.log(error_energy) + len(whitener) * np.log(len(data))

    return min(map(whitener_of_order, range(max_order + 1)), key=information_criterion)


def _max_order(length: int) -> int:
    return min(_MAX_ORDER, length // _MIN_SAMPLES_PER_POLE)
