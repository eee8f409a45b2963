"""This module measures each harmonic of a hum, and subtracts it.

The hum is modelled as the real part of

    sum over n of a[n](t) exp(i n phi(t))

All harmonics share the one drifting phase phi. Demodulating the sound by n phi gives a noisy measurement of the complex
amplitude a[n], eight times a second. The true amplitude changes only over many seconds, so it is estimated by a running
mean, in which frames that other sound disturbs have little weight. A note that passes through a harmonic is thus kept.
The phase and the weights are refined in turn. Last, each harmonic's sidebands are added (`sidebands.py`).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.fades import raised_cosine
from ...dsp.resampling import Resampled
from ...model.breakpoints import Breakpoints
from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Passage, Recording, Rendered
from ...synthesis.oscillator import play
from .detection import ANALYSIS_RATE, MAX_HARMONIC_HZ, Hum, track_fundamental
from .sidebands import estimate_sidebands, interference_power


class _Pass(NamedTuple):
    """The settings of one refinement of the phase."""

    smoothing_seconds: float  # This is the standard deviation of the amplitudes' running mean.
    max_harmonic_ratio: int  # Harmonics are used up to so many times the lowest one that is present.


_HOP_SAMPLES = ANALYSIS_RATE // 8  # A frame is a Hann window of two hops.
_BLOCK_FRAMES = 64  # A thread demodulates so many at a time.
# The first frame and the last two reach beyond the recording, so they count for next to nothing. Their weight is not
# zero, because zero marks digital silence, in which no hum is subtracted.
_EDGE_FRAMES = [0, -2, -1]
_EDGE_WEIGHT = 1e-9

_QUIET_QUANTILE = 0.25  # At first, the frames around this quantile of a harmonic's power are taken to hold only hum.
_QUIET_POWER_RATIO = 2  # A frame with so many times that power starts with half the weight.
# Wow turns the phase of a high harmonic too far to follow. So the first passes use only the low harmonics.
# Their running mean is short too, because an amplitude whose phase still drifts would cancel in a long one.
_ALL_HARMONICS = 60  # No hum has more harmonics up to `MAX_HARMONIC_HZ`.
_PASSES = (
    _Pass(smoothing_seconds=0.7, max_harmonic_ratio=2),
    _Pass(smoothing_seconds=1, max_harmonic_ratio=3),
    _Pass(smoothing_seconds=1.5, max_harmonic_ratio=5),
    _Pass(smoothing_seconds=2, max_harmonic_ratio=8),
    _Pass(smoothing_seconds=3, max_harmonic_ratio=15),
    _Pass(smoothing_seconds=3, max_harmonic_ratio=_ALL_HARMONICS),
    _Pass(smoothing_seconds=3, max_harmonic_ratio=_ALL_HARMONICS),  # It starts from a better phase and weights.
)
_PHASE_SMOOTHING_SECONDS = 0.2
_AMPLITUDE_SMOOTHING_SECONDS = 3
_MIN_INTERFERENCE_RATIO = 1e-10  # This share of the highest interference is added to all, to bound the weights.

# An estimate's SNR is its power over its own variance.
_SHRINKAGE_SNR = 3  # Each amplitude is multiplied by 1 - this / SNR, so that an uncertain one is not subtracted.
_MIN_MEDIAN_SNR = 6  # A harmonic whose median SNR is lower is not subtracted at all.

# A harmonic is missing from a frame that has under this share of its power. Music can cancel it in this share of them.
_MISSING_POWER_RATIO = 0.15
_MAX_MISSING_SHARE = 0.1
_MAX_QUIET_ERROR = 0.3  # In the quiet frames, subtracting a harmonic must leave under this share of its power.

# These settings decide whether a hum deserves a warning.
_EXCERPT_SECONDS = 5  # This much of the middle of the recording is measured.
_MIN_AUDIBLE_POWER_RATIO = 1e-5  # The hum must have this share of the whole sound's power.
_LOW_QUANTILE = 0.1
_MIN_LOW_TO_MEDIAN_RATIO = 0.25  # The hum is steady if that quantile of its power reaches this share of the median.
_MAX_MAINS_DEVIATION = 0.007  # Notes tuned to A440 lie 1.9% or more from the first four harmonics of the mains.


def subtract_hum(source: Recording, hum: Hum) -> Recording | None:
    """Measure the hum throughout the recording, and return the recording without it, or None if it is no hum."""
    partials = _measure_hum(Resampled(source, ANALYSIS_RATE), hum)
    if not len(partials.times):
        return None
    return Rendered(source, lambda start, stop: source.read(start, stop) - play(partials, source.rate, start, stop).T)


def is_noticeable(recording: Recording, hum: Hum) -> bool:
    """Return whether a hum is loud enough to hear, and too steady and too close to the mains to be a note."""
    start = max(recording.length - _EXCERPT_SECONDS * recording.rate, 0) // 2
    excerpt = Resampled(Passage(recording, start, start + _EXCERPT_SECONDS * recording.rate), ANALYSIS_RATE)
    partials = _measure_hum(excerpt, hum)
    if not len(partials.times):
        return False
    harmonic_count = len(partials.offsets) - 1
    amplitudes = partials.rms_amplitudes().reshape(harmonic_count, -1)
    hz = partials.frequencies.reshape(harmonic_count, -1)
    low_power, median_power = np.quantile(np.sum(amplitudes**2, axis=0) / 2, (_LOW_QUANTILE, 0.5))
    loudest_number = np.median(hz[amplitudes.mean(axis=1).argmax()]) / hum.mains_hz
    is_at_mains = abs(loudest_number / max(round(loudest_number), 1) - 1) < _MAX_MAINS_DEVIATION
    is_steady = low_power > _MIN_LOW_TO_MEDIAN_RATIO * median_power
    is_audible = median_power > _MIN_AUDIBLE_POWER_RATIO * excerpt.read(0, excerpt.length).var()
    return bool(is_at_mains and is_steady and is_audible)


def _measure_hum(downsampled: Recording, hum: Hum) -> Breakpoints:
    """Return the hum in a recording at `ANALYSIS_RATE`, as one partial for each harmonic that can be measured.

    The arrays of amplitudes here are complex, with the shape (frames, harmonics, channels). Weights are inverse
    variances, with the shape (frames, harmonics, 1).
    """
    times = np.arange(downsampled.length // _HOP_SAMPLES + 2) * _HOP_SAMPLES / ANALYSIS_RATE
    hz = track_fundamental(downsampled, hum, times)
    phase_cycles = np.concatenate([[0], np.cumsum((hz[1:] + hz[:-1]) / 2 * np.diff(times))])
    numbers = np.arange(1, MAX_HARMONIC_HZ // hum.mains_hz + 1)[:, None]
    measured = _demodulate(downsampled, phase_cycles, len(numbers)).astype(complex)

    has_sound = np.abs(measured).sum(axis=(1, 2)) > 0
    frame_weights = has_sound.astype(float)
    frame_weights[_EDGE_FRAMES] = _EDGE_WEIGHT
    is_silent, is_reliable = frame_weights == 0, frame_weights == 1
    frame_weights = frame_weights[:, None, None]

    power = _summed_power(measured)
    quiet_power = np.quantile(power[~is_silent], _QUIET_QUANTILE, axis=0) + 1e-100
    # The interference is not known yet, so the power of the quiet frames stands in for its variance. The variance is
    # raised in louder frames, which gives them the low weight of a Cauchy function.
    relative_power = power / quiet_power / _QUIET_POWER_RATIO
    initial_variances = quiet_power * (1 + relative_power**2)
    weights = frame_weights / initial_variances
    for smoothing_seconds, max_harmonic_ratio in _PASSES:
        amplitudes, _ = _weighted_running_mean(measured, weights, smoothing_seconds)
        is_used = np.isin(numbers, hum.harmonics) & (numbers <= max_harmonic_ratio * hum.harmonics[0])
        phase_error = _phase_error(measured, amplitudes, np.where(is_used, weights, 0), numbers)
        measured *= np.exp(-1j * numbers * phase_error[:, None, None])
        phase_cycles += phase_error / (2 * np.pi)
        interference = interference_power(_summed_power(measured - amplitudes))
        weights = frame_weights / (interference + _MIN_INTERFERENCE_RATIO * interference.max() + 1e-100)

    amplitudes, snr = _shrunk_amplitudes(measured, weights)
    kept = np.flatnonzero(np.quantile(snr[..., 0], 0.5, axis=0) > _MIN_MEDIAN_SNR)
    if not _is_steady(measured[is_reliable], amplitudes[is_reliable], np.intersect1d(kept, hum.harmonics - 1)):
        kept = kept[:0]
    for harmonic in kept:
        amplitudes[:, harmonic] += estimate_sidebands(measured[:, harmonic], amplitudes[:, harmonic], is_reliable)
    amplitudes[is_silent] *= 0
    return _as_partials(times, phase_cycles, numbers[kept], amplitudes[:, kept])


def _is_steady(measured: np.ndarray, amplitudes: np.ndarray, harmonics: np.ndarray) -> bool:
    """Return whether the harmonics with these indices behave as hum does, and not as a note that keeps coming back.

    Such a note also makes lines in a long spectrum. But it is missing whenever another is played, and otherwise its
    phase slips.
    """
    powers = _summed_power(amplitudes[:, harmonics])[..., 0] + 1e-100
    missing_shares = np.mean(_summed_power(measured[:, harmonics])[..., 0] < _MISSING_POWER_RATIO * powers, axis=0)
    errors = _summed_power((measured - amplitudes)[:, harmonics])[..., 0] / powers
    close_errors = np.quantile(errors, _QUIET_QUANTILE, axis=0)
    is_steady = (missing_shares < _MAX_MISSING_SHARE) & (close_errors < _MAX_QUIET_ERROR)
    mean_powers = powers.mean(axis=0)
    return bool(mean_powers[is_steady].sum() > mean_powers.sum() / 2)


def _demodulate(downsampled: Recording, phase_cycles: np.ndarray, harmonic_count: int) -> np.ndarray:
    """Return each harmonic's complex amplitude, as (frames, harmonics, channels), given phi in cycles at each frame."""
    rising_half = raised_cosine(np.arange(_HOP_SAMPLES) / _HOP_SAMPLES).astype(np.float32)

    def sum_in_frames(rows: np.ndarray) -> np.ndarray:
        hops = rows.reshape(len(rows), -1, _HOP_SAMPLES)
        return (hops[:, :-1] @ rising_half + hops[:, 1:] @ (1 - rising_half)).T

    def demodulate_block(span: tuple[int, int]) -> np.ndarray:
        first_frame, stop_frame = span
        start, stop = (first_frame - 1) * _HOP_SAMPLES, stop_frame * _HOP_SAMPLES
        cycles = np.interp(np.arange(start, stop) / _HOP_SAMPLES, np.arange(len(phase_cycles)), phase_cycles) % 1
        carrier = np.exp(-2j * np.pi * cycles).astype(np.complex64)
        shifted = downsampled.read_planar(start, stop).astype(np.complex64)
        harmonics = []
        for _ in range(harmonic_count):
            shifted *= carrier  # Each multiplication brings the next harmonic down to 0 Hz.
            harmonics.append(sum_in_frames(shifted))
        return np.stack(harmonics, axis=1) * (2 / _HOP_SAMPLES)

    return np.concatenate(list(ordered_map(demodulate_block, spans(len(phase_cycles), _BLOCK_FRAMES))))


def _summed_power(amplitudes: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(amplitudes) ** 2, axis=2, keepdims=True)


def _weighted_running_mean(values: np.ndarray, weights: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean over the frames under a Gaussian of this standard deviation, and its mean weight."""
    sigma_frames = seconds * ANALYSIS_RATE / _HOP_SAMPLES
    weighted_sum = ndimage.gaussian_filter1d(values * weights, sigma_frames, axis=0)
    mean_weight = ndimage.gaussian_filter1d(weights, sigma_frames, axis=0)
    return weighted_sum / (mean_weight + 1e-300), mean_weight


def _phase_error(measured: np.ndarray, amplitudes: np.ndarray, weights: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Return the error of phi in each frame, in radians, by weighted least squares over the harmonics.

    A small error d turns harmonic n by n d, so that `measured` is about `amplitudes` times (1 + i n d).
    """
    correlation = np.sum(weights * numbers * (measured * amplitudes.conj()).imag, axis=(1, 2))
    precision = np.sum(weights * numbers**2 * np.abs(amplitudes) ** 2, axis=(1, 2)) + 1e-100
    error, _ = _weighted_running_mean(correlation / precision, precision, _PHASE_SMOOTHING_SECONDS)
    return error


def _shrunk_amplitudes(measured: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the running mean of the `measured` amplitudes, shrunk toward zero where it is uncertain, and its SNR."""
    amplitudes, mean_weight = _weighted_running_mean(measured, weights, _AMPLITUDE_SMOOTHING_SECONDS)
    # The variance of a mean is one over the sum of its weights, which is the mean weight times the number of frames.
    averaged_frames = min(len(measured), 2 * _AMPLITUDE_SMOOTHING_SECONDS * ANALYSIS_RATE / _HOP_SAMPLES)
    snr = _summed_power(amplitudes) * mean_weight * averaged_frames
    amplitudes *= np.clip(1 - _SHRINKAGE_SNR / (snr + 1e-100), 0, 1)
    return amplitudes, snr


def _as_partials(
    times: np.ndarray, phase_cycles: np.ndarray, numbers: np.ndarray, amplitudes: np.ndarray
) -> Breakpoints:
    """Return the harmonics with these `numbers`, of shape (harmonics, 1), as partials with a breakpoint a frame."""
    by_harmonic, channels = amplitudes.transpose(1, 0, 2), amplitudes.shape[2]
    hz = numbers * np.gradient(phase_cycles, times)
    phases = (np.angle(by_harmonic) + 2 * np.pi * (numbers * phase_cycles)[..., None]) % math.tau
    offsets = np.arange(len(numbers) + 1) * len(times)
    return Breakpoints(
        offsets,
        np.tile(times, len(numbers)),
        hz.ravel().astype(np.float32),
        np.abs(by_harmonic).reshape(-1, channels).astype(np.float32),
        phases.reshape(-1, channels).astype(np.float32),
    )
