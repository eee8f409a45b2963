"""Subtracting the steady partials that a longer window found from a shorter window's spectra.

A partial with the complex amplitude A at the position p, in FFT samples, adds the window's transform W to a spectrum:

    X[k] = A W(k - p) + conj(A) W(k + p)

The second term is its image at the negative frequency, which matters only near 0 Hz.

The short window sees changes that the long one blurred, such as an attack. So after the subtraction, each amplitude is
corrected by a gain times the residual at its frequency, as in a Kalman update. The less certain the amplitude is, the
greater the gain.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import Framing
from ..runtime.jit import F32, U64, inlined, kernel
from ..runtime.maths import angle, cos_cycles
from .segments import Segments

_LOBE_SAMPLES = 16  # FFT samples that a sinusoid is subtracted from; beyond them, Hann's lobes lie 63 dB down
_TABLE_STEPS = 64  # of the table of W in one FFT sample; the error of reading between them is 80 dB down
_TABLE_CENTRE = _LOBE_SAMPLES  # the column of distance 0, since a lobe may lie wholly to one side of its partial
_TABLE_COLUMNS = 3 * _LOBE_SAMPLES  # the image's distances reach furthest
_SHARING_BINS = 2.0  # partials this close compete for the residual
_NEIGHBOURS = 2  # on each side that may compete
_MAX_RESIDUAL_RATIO = 2.0  # residual power beyond this many times the expected power belongs to some other partial
_CHANGE_WEIGHT = 0.5  # a change of amplitude over a segment, squared and times this, adds to the variance
_TINY_POWER = F32(1e-36)


class SteadyPeaks(NamedTuple):
    """Steady partials as peaks, at a shorter window's frames."""

    peaks: FramePeaks
    variances: np.ndarray  # (frames, slots), of their complex amplitudes

    @classmethod
    def empty(cls, frames: int, slots: int, channels: int) -> "SteadyPeaks":
        return cls(FramePeaks.empty(frames, slots, channels), np.empty((frames, slots), np.float32))


class _Scratch(NamedTuple):
    """Room for the partials of one frame."""

    positions: np.ndarray  # (partials,), in FFT samples
    predicted: np.ndarray  # (channels, 2, partials): the real and imaginary parts of their complex amplitudes
    corrections: np.ndarray  # to those, in the same shape


def subtract(spectra: np.ndarray, framing: Framing, segments: Segments, times_in_segments: np.ndarray) -> SteadyPeaks:
    """Subtract the partials in `segments` from `spectra` (frames, channels, FFT samples), and return them as peaks.

    `times_in_segments` gives the time of each spectrum: 2.5 is halfway through segment 2.
    """
    (frames, channels, _), slots = spectra.shape, segments.max_partials
    steady = SteadyPeaks.empty(frames, slots, channels)
    scratch = _Scratch(np.empty(slots, np.float32), *np.empty((2, channels, 2, slots), np.float32))
    sharing_width = _SHARING_BINS * framing.bin_width / framing.spacing
    _subtract(
        spectra, segments, times_in_segments, _transform_table(framing), framing.spacing, sharing_width, scratch, steady
    )
    return steady


@lru_cache(maxsize=64)
def _transform_table(framing: Framing) -> np.ndarray:
    """Return the table [step, column] of W(column - _TABLE_CENTRE - step / _TABLE_STEPS), which is real."""
    distances = np.arange(_TABLE_COLUMNS) - _TABLE_CENTRE - np.arange(_TABLE_STEPS + 2)[:, None] / _TABLE_STEPS
    padded = np.pad(framing.taper / 2.0, (0, framing.fft_size * _TABLE_STEPS - len(framing.taper)))
    transform = np.fft.fft(np.roll(padded, -(len(framing.taper) // 2))).real
    return transform[np.rint(distances * _TABLE_STEPS).astype(int) % len(padded)].astype(np.float32)


@inlined
def _subtract_lobe(
    spectrum: np.ndarray, start: int, table: np.ndarray, whole: int, fraction: float, real: float, imaginary: float
) -> None:
    """Subtract (real + i imaginary) W(k - whole - fraction) from the _LOBE_SAMPLES FFT samples from k = `start`."""
    step = int(fraction * F32(_TABLE_STEPS))
    step_fraction, column = fraction * F32(_TABLE_STEPS) - F32(step), _TABLE_CENTRE + start - whole
    before, after, samples = table[step, column:], table[step + 1, column:], spectrum[start : start + _LOBE_SAMPLES]
    for n in range(len(samples)):
        lobe = before[n] + step_fraction * (after[n] - before[n])
        samples[n] -= complex(real * lobe, imaginary * lobe)


@inlined
def _subtract_partials(spectra: np.ndarray, table: np.ndarray, positions: np.ndarray, amplitudes: np.ndarray) -> None:
    """Subtract sinusoids with these complex amplitudes (channels, 2 parts, partials) from one frame's spectra."""
    for c in range(len(spectra)):
        spectrum = spectra[c]
        for j in range(len(positions)):
            whole, real, imaginary = int(positions[j]), amplitudes[c, 0, j], amplitudes[c, 1, j]
            fraction = positions[j] - F32(whole)
            start = max(min(whole - _LOBE_SAMPLES // 2 + 1, len(spectrum) - _LOBE_SAMPLES), 0)
            _subtract_lobe(spectrum, start, table, whole, fraction, real, imaginary)
            if whole < _LOBE_SAMPLES // 2:  # the image, at the negative position
                _subtract_lobe(spectrum, start, table, -whole - 1, F32(1) - fraction, real, -imaginary)


@inlined
def _between(ends: np.ndarray, row: int, fraction: float) -> float:
    """Return a value at this `fraction` of the way through its segment, given its values (2 ends, rows)."""
    return ends[0, row] + fraction * (ends[1, row] - ends[0, row])


@inlined
def _predict(segments: Segments, time: float, hz: np.ndarray, variances: np.ndarray, amplitudes: np.ndarray) -> None:
    """Fill in the partials' frequencies, variances and complex amplitudes (channels, 2 parts, partials).

    `time` is counted in segments.
    """
    first, fraction = segments.offsets[int(time)], F32(time - int(time))
    for j in range(len(hz)):
        hz[j] = _between(segments.frequencies, U64(first + j), fraction)
        variances[j] = _between(segments.amplitude_errors, U64(first + j), fraction) ** 2 + _TINY_POWER
    for c in range(len(amplitudes)):
        levels, phases = segments.amplitudes[c], segments.phases[c]
        for j in range(len(hz)):
            row = U64(first + j)
            variances[j] += F32(_CHANGE_WEIGHT) * (levels[1, row] - levels[0, row]) ** 2
            level, cycles = _between(levels, row, fraction), _between(phases, row, fraction)
            amplitudes[c, 0, j], amplitudes[c, 1, j] = (
                level * cos_cycles(cycles),
                level * cos_cycles(cycles - F32(0.25)),
            )


@inlined
def _find_corrections(
    spectra: np.ndarray, table: np.ndarray, positions: np.ndarray, variances: np.ndarray, width: float, out: np.ndarray
) -> None:
    """Fill `out` (channels, 2 parts, partials) with each partial's correction, which is a gain times its residual.

    The residual is the least-squares amplitude of a sinusoid in the two FFT samples around the partial. The gain is the
    partial's variance over the expected power there, which is the sum of the variances within `width` FFT samples, each
    under the weight (1 - (distance / width)^2)^2. If the residual is far stronger than that, the gain shrinks to match.
    """
    for j in range(len(positions)):
        k = int(positions[j])
        step = int((positions[j] - F32(k)) * F32(_TABLE_STEPS) + F32(0.5))
        lower_weight, upper_weight = table[step, _TABLE_CENTRE], table[step, _TABLE_CENTRE + 1]
        scale = F32(1) / (lower_weight * lower_weight + upper_weight * upper_weight)
        residual_power, expected_power = _TINY_POWER, F32(0)
        for c in range(len(spectra)):
            lower, upper = spectra[c, U64(k)], spectra[c, U64(k + 1)]
            out[c, 0, j] = real = scale * (lower_weight * lower.real + upper_weight * upper.real)
            out[c, 1, j] = imaginary = scale * (lower_weight * lower.imag + upper_weight * upper.imag)
            residual_power += real * real + imaginary * imaginary
        for i in range(U64(max(j - _NEIGHBOURS, 0)), U64(min(j + _NEIGHBOURS + 1, len(positions)))):
            overlap = max(F32(1) - ((positions[i] - positions[j]) / width) ** 2, F32(0)) ** 2
            expected_power += variances[i] * overlap
        gain = variances[j] / max(expected_power, residual_power * F32(1 / _MAX_RESIDUAL_RATIO))
        for c in range(len(spectra)):
            out[c, 0, j] *= gain
            out[c, 1, j] *= gain


@kernel
def _subtract(
    spectra: np.ndarray,
    segments: Segments,
    times_in_segments: np.ndarray,
    table: np.ndarray,
    spacing: float,
    sharing_width: float,
    scratch: _Scratch,
    out: SteadyPeaks,
) -> None:
    """Subtract the predicted partials from each spectrum, then their corrections, and put the sums into `out`."""
    peaks, channels, predicted, corrections = out.peaks, spectra.shape[1], scratch.predicted, scratch.corrections
    for f in range(len(spectra)):
        first = segments.offsets[int(times_in_segments[f])]
        peaks.counts[f] = count = segments.offsets[int(times_in_segments[f]) + 1] - first
        hz, positions, variances = peaks.frequencies[f, :count], scratch.positions[:count], out.variances[f]
        _predict(segments, times_in_segments[f], hz, variances, predicted)
        for j in range(count):
            positions[j] = hz[j] * F32(1 / spacing)
            peaks.steady_bin_widths[f, j] = segments.bin_widths[U64(first + j)]
        _subtract_partials(spectra[f], table, positions, predicted)
        _find_corrections(spectra[f], table, positions, variances, F32(sharing_width), corrections)
        _subtract_partials(spectra[f], table, positions, corrections)
        for c in range(channels):
            for j in range(count):
                x, y = predicted[c, 0, j] + corrections[c, 0, j], predicted[c, 1, j] + corrections[c, 1, j]
                peaks.amplitudes[f, j, c], peaks.phases[f, j, c] = np.sqrt(x * x + y * y), angle(x, y)
