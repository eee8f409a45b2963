"""This module fills a short gap in a sound whose pitch moves, as in a vibrato or a glide, by time warping.

1. The pitch is tracked on both sides, from the reassigned frequencies of the short-time spectra.
2. It is interpolated across the gap by Gaussian process regression.
3. The sides are resampled so that the pitch stands still. Such a sound can be predicted much further.
4. The gap is filled in that warped time, and the fill is resampled back.

Compare Weruaga and Képesi, "The fan-chirp transform for non-stationary harmonic signals" (2007).

A log pitch is the natural logarithm of a ratio of frequencies, so 0.058 is a semitone.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy import ndimage

from ..dsp.stft import periodogram, short_time_spectra

_SIDE_SECONDS = 0.186  # The pitch is tracked on this much of each side, which is one cycle of vibrato.
_MAX_LOG_PITCH = 0.5  # Every pitch curve is limited to this, up and down, which bounds the warp.
_SPLINE_ORDER = 5

# These settings are for tracking the pitch on one side.
_FRAME_SECONDS = 0.0232
_HOPS_PER_FRAME = 8
_LOWEST_BIN = 2.5  # Below this bin, a partial overlaps its own image at negative frequencies.
# A bin's weight falls to 1 / e if its reassigned frequency lies this far from its own. Like `_LOWEST_BIN`, it is in
# bins of the unpadded frame, that is, in cycles per frame.
_PEAK_WIDTH_BINS = 1.0
_REWEIGHTING_ITERATIONS = 3  # Each one lowers the weights of the bins that disagree with the mean.

# These settings are for measuring the change of pitch from one side to the other.
_COMPARED_SIDE_SHARE = 3 / 8  # Only this share of each side is compared: the part that is nearest to the gap.
_COMPARISON_PADDING = 8  # The FFT is so many times as long as a side.
_MIN_COMPARED_HZ = 150
_MAX_COMPARED_HZ = 6000
_LOG_FREQUENCY_STEP = 5e-4
_LIKELY_LOG_PITCH_CHANGE = 0.08  # This is the standard deviation of the prior for the change across a gap.

# The Gaussian process is a slow drift, plus a vibrato, plus a quick jitter. The first two have a variance of 1.
_DRIFT_LENGTH_SCALE_SECONDS = 0.3
_VIBRATO_LENGTH_SCALE_SECONDS = 0.15
_VIBRATO_HZ = 5.5
_JITTER_LENGTH_SCALE_SECONDS = 0.04
_JITTER_VARIANCE = 0.3
_MEASUREMENT_VARIANCE = 0.03
_KNOT_SPACING_SAMPLES = 64  # The process is evaluated at these steps, and is taken to be straight between them.

_SPREAD_PADDING = 4  # The FFT that measures the spectral spread is so many times as long as its samples.
_FULL_SPREAD_REDUCTION = 0.05  # If warping lowers the sides' mean log spread this much, only the warped fill is used.

Interpolator = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def follow_glide(
    before: np.ndarray, after: np.ndarray, unwarped_fill: np.ndarray, rate: int, interpolate: Interpolator
) -> np.ndarray:
    """Return the fill of a gap in one channel, as a blend of `unwarped_fill` and a fill that is made in warped time.

    The sparser the warp makes the spectra of the sides, the more of the warped fill is used. A steady sound keeps
    `unwarped_fill`. `interpolate(before, after, count)` must return `count` samples to go between two sides.
    """
    side, count = round(_SIDE_SECONDS * rate), len(unwarped_fill)
    before, after = before[-side:], after[:side]
    has_whole_sides = min(len(before), len(after)) >= side
    has_usable_hop = _FRAME_SECONDS * rate >= 2 * _HOPS_PER_FRAME
    if not (has_whole_sides and has_usable_hop and before.any() and after.any()):
        return unwarped_fill

    # Warped time runs faster where the pitch is higher. `positions` is the inverse map, from warped samples to real.
    warped_times = np.cumsum(np.exp(_log_pitch_curve(before, after, count, rate)))
    positions = np.interp(np.arange(warped_times[0], warped_times[-1]), warped_times, np.arange(len(warped_times)))
    warped_before = _resample_at(before, positions[positions <= side - 1])
    warped_after = _resample_at(after, positions[positions >= side + count] - side - count)
    warped_count = len(positions) - len(warped_before) - len(warped_after)

    half = side // 2
    spread = _log_spread(before[-half:]) + _log_spread(after[:half])
    mean_reduction = (spread - _log_spread(warped_before[-half:]) - _log_spread(warped_after[:half])) / 2
    if mean_reduction <= 0 or not warped_count:
        return unwarped_fill

    warped = np.concatenate([warped_before, interpolate(warped_before, warped_after, warped_count), warped_after])
    gliding_fill = _resample_at(warped, warped_times[side:-side] - warped_times[0])
    weight = min(mean_reduction / _FULL_SPREAD_REDUCTION, 1)
    return unwarped_fill + weight * (gliding_fill - unwarped_fill)


def _resample_at(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the sound at fractional `positions`, by spline interpolation."""
    return ndimage.map_coordinates(samples, [positions], order=_SPLINE_ORDER, mode="mirror")


def _log_spread(samples: np.ndarray) -> float:
    """Return the log of the effective number of bins that hold the sound: sum(|X|) ** 2 / sum(|X| ** 2)."""
    fft_size = scipy.fft.next_fast_len(_SPREAD_PADDING * len(samples), real=True)
    magnitudes = np.sqrt(periodogram(samples, fft_size)) + 1e-100
    return float(np.log(magnitudes.sum() ** 2 / (magnitudes @ magnitudes)))


def _log_pitch_curve(before: np.ndarray, after: np.ndarray, count: int, rate: int) -> np.ndarray:
    """Return the log pitch, against its mean, at each sample of `before`, of a gap of `count`, and of `after`."""
    # Both sides are tracked away from the gap, so each side's pitch is relative to that at the gap's edge.
    frame_size = round(_FRAME_SECONDS * rate)
    centres, pitch_before = _track_log_pitch(before[::-1], frame_size)
    _, pitch_after = _track_log_pitch(after, frame_size)
    change = _log_pitch_change(
        _log_frequency_spectrum(before[::-1], centres, pitch_before, rate),
        _log_frequency_spectrum(after, centres, pitch_after, rate),
    )
    times = np.append(-centres, count + centres) / rate
    measured = np.append(pitch_before, pitch_after + change)

    covariance = _pitch_covariance(times[:, None] - times) + _MEASUREMENT_VARIANCE * np.eye(len(times))
    weights = np.linalg.solve(covariance, measured - measured.mean())
    knots = np.arange(-len(before), count + len(after) + _KNOT_SPACING_SAMPLES, _KNOT_SPACING_SAMPLES)
    at_knots = _pitch_covariance(knots[:, None] / rate - times) @ weights
    return np.interp(np.arange(-len(before), count + len(after)), knots, at_knots.clip(-_MAX_LOG_PITCH, _MAX_LOG_PITCH))


def _log_frequency_spectrum(side: np.ndarray, centres: np.ndarray, log_pitch: np.ndarray, rate: int) -> np.ndarray:
    """Return the magnitudes of a side over log frequency, after warping it to the steady pitch of its first frame."""
    indices = np.arange(len(side))
    warped_times = np.cumsum(np.exp(np.interp(indices, centres, log_pitch)))
    compared_times = np.arange(int(_COMPARED_SIDE_SHARE * len(side)))
    steady = _resample_at(side, np.interp(compared_times, warped_times, indices))
    fft_size = _COMPARISON_PADDING * len(side)
    hz = np.exp(np.arange(np.log(_MIN_COMPARED_HZ), np.log(_MAX_COMPARED_HZ), _LOG_FREQUENCY_STEP))
    magnitudes = np.sqrt(periodogram(steady, fft_size))
    return np.interp(hz * fft_size / rate, np.arange(len(magnitudes)), magnitudes, right=0)


def _log_pitch_change(spectrum_before: np.ndarray, spectrum_after: np.ndarray) -> float:
    """Return the shift that best aligns two spectra over log frequency. Small shifts are preferred."""
    shifts = _LOG_FREQUENCY_STEP * np.arange(1 - len(spectrum_before), len(spectrum_before))
    prior = np.exp(-0.5 * (shifts / _LIKELY_LOG_PITCH_CHANGE) ** 2)
    return shifts[np.argmax(np.correlate(spectrum_after, spectrum_before, "full") * prior)]


def _pitch_covariance(lags: np.ndarray) -> np.ndarray:
    """Return the Gaussian process's covariance at `lags` in seconds. The jitter has a Matérn 3/2 kernel."""
    drift = np.exp(-0.5 * (lags / _DRIFT_LENGTH_SCALE_SECONDS) ** 2)
    vibrato = np.exp(-0.5 * (lags / _VIBRATO_LENGTH_SCALE_SECONDS) ** 2) * np.cos(2 * np.pi * _VIBRATO_HZ * lags)
    jitter_lags = np.abs(lags) / _JITTER_LENGTH_SCALE_SECONDS
    jitter = (1 + jitter_lags) * np.exp(-jitter_lags)
    return drift + vibrato + _JITTER_VARIANCE * jitter


def _track_log_pitch(samples: np.ndarray, frame_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's centre in samples, and its log pitch against the first frame's.

    No fundamental is estimated. The pitch moves by a robust mean of how the frequencies in all bins move.
    """
    hop = frame_size // _HOPS_PER_FRAME
    frequencies, bin_weights = _reassign_frequencies(samples, frame_size, hop)
    changes = np.diff(np.log(frequencies), axis=0)
    weights = np.minimum(bin_weights[1:], bin_weights[:-1]) + 1e-100
    mean_change = np.average(changes, axis=1, weights=weights, keepdims=True)
    for _ in range(_REWEIGHTING_ITERATIONS):
        deviations = changes - mean_change
        scale = np.average(np.abs(deviations), axis=1, weights=weights, keepdims=True) + 1e-6
        cauchy_weights = weights / (1 + (deviations / scale) ** 2)
        mean_change = np.average(changes, axis=1, weights=cauchy_weights, keepdims=True)
    centres = frame_size / 2 + hop * np.arange(len(frequencies))
    return centres, np.append(0, np.cumsum(mean_change)).clip(-_MAX_LOG_PITCH, _MAX_LOG_PITCH)


def _reassign_frequencies(samples: np.ndarray, frame_size: int, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the reassigned frequency of each bin in cycles per frame, and a weight for it, each as (frames, bins).

    With X the spectrum under the window and D that under the window's derivative, the reassigned frequency is the
    bin's own minus Im(D / X), in radians per sample. The FFT is zero-padded to twice the frame.
    """
    window = np.hanning(frame_size + 2)[1:-1]
    windows = np.array([window, np.gradient(window)]) / np.abs(samples).max()
    spectra, derivative_spectra = short_time_spectra(samples, slice(None, None, hop), windows, 2 * frame_size)
    power = np.abs(spectra) ** 2 + 1e-30
    bin_frequencies = np.arange(frame_size + 1) / 2
    offsets = (derivative_spectra * spectra.conj()).imag / power * frame_size / (2 * np.pi)
    frequencies = (bin_frequencies - offsets).clip(1e-2)  # They must be positive, because their log is taken.
    # A bin counts more if it is loud, near the top of a peak, and high, where a change of pitch is more hertz.
    nearness_to_peak = np.exp(-(((frequencies - bin_frequencies) / _PEAK_WIDTH_BINS) ** 2))
    weights = power * nearness_to_peak * bin_frequencies
    weights[:, bin_frequencies <= _LOWEST_BIN] = 0
    return frequencies, weights
