"""This module estimates the sidebands of one harmonic of a hum, which come from wow or from a load that beats.

Sidebands are a quick modulation of the harmonic's complex amplitude. They last, and they lie symmetrically on both
sides of the harmonic, as music does not. So the symmetric part of the modulation's spectrum is taken as theirs. A
Wiener smoother with that spectrum then recovers them, and gives less weight to the frames that hold other sound.

A frame is one measurement of the amplitude, of which there are eight a second. Frequencies are in cycles per frame.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

_ITERATIONS = 3  # Each one has a better estimate of the other sound, and so better weights.
_MAX_FREQUENCY = 0.35  # This is nearly 3 Hz. The frames' window hardly passes sidebands that lie further out.
_MAX_POWER_RATIO = 0.5  # The sidebands may have at most this share of the harmonic's power.
_MAX_SOLVER_ITERATIONS = 60

# These settings are for the interference, which is all other sound near the harmonic.
_INTERFERENCE_SMOOTHING_FRAMES = 3
_INTERFERENCE_FLOOR_QUANTILE = 0.3  # This quantile of its power is added, so that no frame is clean by mere chance.
_MIN_INTERFERENCE_RATIO = 1e-4  # This share of the harmonic's power is added too, which bounds the weights.

# These settings are for the spectrum, which is estimated by Welch's method.
_SEGMENT_FRAMES = 48  # This is 6 s.
_HOPS_PER_SEGMENT = 4
_PADDING_FACTOR = 4
_NOISE_MEDIAN_RATIO = 1.5  # By chance, other sound reaches so many times the spectrum's median on both sides at once.


def estimate_sidebands(measured: np.ndarray, smooth: np.ndarray, is_reliable: np.ndarray) -> np.ndarray:
    """Return the modulation to add to a harmonic's `smooth` amplitude, given its `measured` one.

    The amplitudes and the result are complex, with the shape (frames, channels). Only reliable frames are used.
    """
    frame_count = len(measured)
    deviations = np.where(is_reliable[:, None], measured - smooth, 0)
    frequencies = np.fft.fftfreq(scipy.fft.next_fast_len(frame_count + _SEGMENT_FRAMES))
    harmonic_power = np.mean(_summed_power(smooth)[is_reliable])
    modulation = np.zeros_like(measured)
    for _ in range(_ITERATIONS):
        interference = interference_power(_summed_power(deviations - modulation), is_reliable)
        weights = np.where(is_reliable, 1 / (interference + _MIN_INTERFERENCE_RATIO * harmonic_power + 1e-100), 0)
        density = _symmetric_density(deviations, weights, frequencies)
        if not density.any():
            break
        density *= min(_MAX_POWER_RATIO * harmonic_power / density.mean(), 1)
        spectrum = _wiener_smooth(deviations, weights, density)
        modulation = scipy.fft.ifft(spectrum, axis=0)[:frame_count]
    if not modulation.any():
        return modulation
    # Two low-pass filters are undone. The frames' Hann window has the response sinc(2f) / (1 - 4f^2), and the
    # oscillator's straight lines between the frames have the response sinc(f)^2.
    f = np.abs(frequencies).clip(max=_MAX_FREQUENCY)[:, None]
    equalised = spectrum * (1 - 4 * f**2) / (np.sinc(2 * f) * np.sinc(f) ** 2)
    return scipy.fft.ifft(equalised, axis=0)[:frame_count]


def interference_power(residual_power: np.ndarray, reliable_frames: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the power of the other sound near a harmonic, from the (frames, ...) that the hum's model leaves."""
    power = ndimage.uniform_filter1d(residual_power, _INTERFERENCE_SMOOTHING_FRAMES, axis=0).clip(0)
    return power + np.quantile(power[reliable_frames], _INTERFERENCE_FLOOR_QUANTILE, axis=0)


def _summed_power(amplitudes: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(amplitudes) ** 2, axis=1)


def _symmetric_density(deviations: np.ndarray, weights: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the power density at each of the `frequencies` that stands out both there and at its negative."""
    length = min(_SEGMENT_FRAMES, len(weights))
    hop, fft_size = length // _HOPS_PER_SEGMENT, _PADDING_FACTOR * length
    windows = sliding_window_view(weights, length)[::hop] * np.hanning(length + 2)[1:-1]
    segments = sliding_window_view(deviations, length, axis=0)[::hop]
    spectra = scipy.fft.fft(segments * windows[:, None], fft_size)
    density = np.sum(np.abs(spectra) ** 2, axis=(0, 1)) / np.sum(windows**2)
    positive_bins = np.arange(fft_size // 2)
    symmetric = np.minimum(density[positive_bins], density[-positive_bins])
    noise = _NOISE_MEDIAN_RATIO * np.median(symmetric[: int(fft_size * _MAX_FREQUENCY)])
    excess = np.interp(np.abs(frequencies), positive_bins / fft_size, (symmetric - noise).clip(0))
    return np.where(np.abs(frequencies) < _MAX_FREQUENCY, excess, 0)


def _wiener_smooth(deviations: np.ndarray, weights: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Return the spectrum of the most probable signal with this power `density`, in noise of variance 1 / `weights`.

    With F the Fourier transform, W = diag(weights) and R = diag(sqrt(density)), the result is R z, where

        (I + R F W inv(F) R) z = R F W deviations

    That system is solved for each channel by conjugate gradients.
    """
    from scipy.sparse.linalg import LinearOperator, cg  # It is slow to import, and most recordings have no hum.

    size, root_density = len(density), np.sqrt(density)
    padded_weights = np.pad(weights, (0, size - len(weights)))

    def apply_matrix(z: np.ndarray) -> np.ndarray:
        return z + root_density * scipy.fft.fft(padded_weights * scipy.fft.ifft(root_density * z))

    matrix = LinearOperator((size, size), apply_matrix, dtype=complex)
    channels = []
    for right_side in root_density * scipy.fft.fft(weights * deviations.T, size):
        z, _ = cg(matrix, right_side, maxiter=_MAX_SOLVER_ITERATIONS)
        channels.append(root_density * z)
    return np.column_stack(channels)
