"""This module finds where a sound is one low, bright and very periodic wave, such as a sawtooth bass.

The treble of such a sound is a train of pulses, whose harmonics the vocoder's short windows cannot resolve. The engine
therefore stretches it by whole periods instead (synchronous.py).

A period is the lag of the highest normalised autocorrelation. It is sought at a low sample rate, and then measured
exactly on the differences of the samples, which stand for the treble.
"""

from typing import NamedTuple

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.runs import runs
from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording

_LOWEST_HZ, _HIGHEST_HZ = 20, 85  # The harmonics of a higher note are resolved.
_SEARCH_RATE = 1600
_SMOOTHING_KERNEL = np.hanning(7)  # It widens the peaks of the correlation, so that a parabola finds their tops.
_HOP_SAMPLES = 40  # At that rate, this is 25 ms.
_WINDOW_SAMPLES = 96  # Two stretches of 60 ms are compared, one period apart.
_BLOCK_FRAMES = 400
_MIN_CORRELATION = 0.97
_MULTIPLE_TOLERANCE = 0.02  # A lag that correlates this much less than the best still wins, if it is shorter.
_SLOPE_KERNEL = np.diff(np.hanning(9))  # A plain difference would have a peak too narrow for the parabola.
_MIN_TREBLE_CORRELATION = 0.8
# A higher note also repeats at twice its period, and two higher notes can share a long one. But they fill few of its
# odd harmonics. So among the lowest harmonics, the median power of the odd ones must be this share of the strongest.
_LOWEST_HARMONICS = 8
_MIN_HARMONIC_POWER_RATIO = 0.004
_MIN_RUN_FRAMES = 3
_LEAD_SECONDS = 0.05  # A run starts this long before the centre of its first frame, where that frame starts.


class PeriodicRun(NamedTuple):
    """A stretch of such a sound. Both arrays are in samples."""

    positions: np.ndarray
    periods: np.ndarray


def find_low_periods(recording: Recording) -> list[PeriodicRun]:
    """Return the stretches in which a recording has one low period, in order of time."""
    if recording.rate < 2 * _SEARCH_RATE:
        return []
    hop = _HOP_SAMPLES * recording.rate / _SEARCH_RATE
    blocks = spans(int(recording.length / hop) + 1, _BLOCK_FRAMES)
    periods = np.concatenate(list(ordered_map(lambda block: _block_periods(recording, *block), blocks)))
    frame_runs = [np.arange(start, stop) for start, stop in runs(periods > 0) if stop - start >= _MIN_RUN_FRAMES]
    lead = _LEAD_SECONDS * recording.rate
    return [
        PeriodicRun(np.append(max(frames[0] * hop - lead, 0), frames * hop), periods[[frames[0], *frames]])
        for frames in frame_runs
    ]


def _block_periods(recording: Recording, first_frame: int, stop_frame: int) -> np.ndarray:
    """Return the period in samples at each of some frames, or 0."""
    scale, longest = recording.rate / _SEARCH_RATE, _SEARCH_RATE // _LOWEST_HZ + 1
    size = _WINDOW_SAMPLES + longest
    origin = round((first_frame * _HOP_SAMPLES - size // 2) * scale)
    rows = recording.read_planar(origin, round((stop_frame * _HOP_SAMPLES + size) * scale))
    sound = rows[np.einsum("ij,ij->i", rows, rows).argmax()]
    bass = np.convolve(soxr.resample(sound, recording.rate, _SEARCH_RATE, "MQ"), _SMOOTHING_KERNEL, "same")
    frames = sliding_window_view(bass, size)[::_HOP_SAMPLES]
    frames = frames[: stop_frame - first_frame].astype(float)
    lagged = sliding_window_view(frames - frames.mean(axis=1, keepdims=True), _WINDOW_SAMPLES, axis=1)
    energies = np.einsum("fln,fln->fl", lagged, lagged)
    correlations = np.einsum("fln,fn->fl", lagged, lagged[:, 0]) / (np.sqrt(energies * energies[:, :1]) + 1e-300)
    offsets, heights = _parabola_peaks(correlations[:, :-2], correlations[:, 1:-1], correlations[:, 2:])
    is_good = heights > np.maximum(heights.max(axis=1, keepdims=True) - _MULTIPLE_TOLERANCE, _MIN_CORRELATION)
    periods = np.zeros(len(frames))
    for frame in np.flatnonzero(is_good.any(axis=1)).tolist():
        index = int(is_good[frame].argmax())
        if (lag := 1 + index + offsets[frame, index]) > _SEARCH_RATE / _HIGHEST_HZ:
            centre = round((frame * _HOP_SAMPLES + size // 2) * scale)
            periods[frame] = _exact_period(sound, centre, lag * scale, reach=round(scale / 2) + 1)
    return periods


def _exact_period(sound: np.ndarray, centre: int, rough: float, reach: int) -> float:
    """Return the period within `reach` samples of a `rough` one, or 0 if the treble does not repeat at it."""
    lag = round(rough)
    excerpt = sound[max(centre - lag - reach, 0) : centre + lag + reach + len(_SLOPE_KERNEL)].astype(float)
    slopes = np.convolve(excerpt, _SLOPE_KERNEL, "valid")
    early, late = slopes[:lag], slopes[lag - reach :]
    if len(late) < lag + 2 * reach:
        return 0.0
    harmonic_powers = np.abs(np.fft.rfft(excerpt[:lag])[1 : _LOWEST_HARMONICS + 1]) ** 2
    if np.median(harmonic_powers[::2]) < _MIN_HARMONIC_POWER_RATIO * harmonic_powers.max():
        return 0.0
    energies = np.convolve(late**2, np.ones(lag), "valid")
    correlations = np.correlate(late, early) / (np.sqrt(energies * (early @ early)) + 1e-300)
    offsets, heights = _parabola_peaks(correlations[:-2], correlations[1:-1], correlations[2:])
    best = int(heights.argmax())
    return lag - reach + 1 + best + float(offsets[best]) if heights[best] > _MIN_TREBLE_CORRELATION else 0.0


def _parabola_peaks(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the offset and the height of the parabola's top at each local maximum, and zeros elsewhere."""
    is_peak = (at > before) & (at >= after)
    offsets = np.divide(before - after, 2 * (before - 2 * at + after), np.zeros(at.shape), where=is_peak)
    return offsets, is_peak * (at - (before - after) * offsets / 4)
