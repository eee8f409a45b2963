"""From the FFT sample of each peak to its sinusoid's frequency, amplitude and phase.

QIFFT gives the offset p of the true peak from its FFT sample k, and its height (see qifft.py). Then

    frequency = (k + p) * spacing
    X(k + p) = (1 - |p|) X[k] + |p| X[k + sign(p)]

Each channel takes its phase from its own X(k + p), and a share of the height in proportion to |X(k + p)|.
"""

from typing import Any

import numpy as np

from ..runtime.jit import F32, U64, inlined, interleaved_kernel
from ..runtime.maths import angle
from .frame_peaks import FramePeaks
from .qifft import fit_parabolas

# The most that a true main lobe rises above its highest FFT sample. A sample beside a null may seem to rise more.
_MAX_HEIGHT_RATIO = 1.6


def interpolate_peaks(
    spectra: np.ndarray, powers: np.ndarray, indices: np.ndarray, exponent: float, spacing: float, peaks: FramePeaks
) -> None:
    """Fill in the frequencies, amplitudes and phases of `peaks`, whose counts are set.

    Args:
        spectra: (frames, channels, FFT samples).
        powers: (frames, FFT samples), summed over the channels.
        indices: (frames, peaks), the FFT sample of each peak.
        exponent: Of the magnitudes that the parabola is fitted to.
        spacing: The Hz between FFT samples.
    """
    room, values = np.empty((4, indices.size), np.float32), np.zeros(peaks.phases.shape, np.complex64)
    _interpolate(spectra, powers, indices, exponent, spacing, peaks, room, values)


@interleaved_kernel
def _interpolate(
    spectra: np.ndarray,
    powers: np.ndarray,
    indices: np.ndarray,
    exponent: float,
    spacing: float,
    peaks: FramePeaks,
    room: np.ndarray,
    values: np.ndarray,
) -> None:
    """Run the steps of `interpolate_peaks`. `room` has four rows with a value for each peak, and `values` is zeros."""
    # The peaks of all frames lie end to end here, so that the slow functions run in long vectorised loops.
    below, above, offsets, height_ratios = room[0], room[1], room[2], room[3]
    count = _read_neighbours(powers, indices, peaks.counts, below, above)
    fit_parabolas(below, above, exponent, offsets[:count], height_ratios)
    _read_peaks(spectra, powers, indices, offsets, height_ratios, F32(spacing), peaks, values)
    _angles(values.flat, peaks.phases.flat, values.size)


@inlined
def _read_neighbours(
    powers: np.ndarray, indices: np.ndarray, counts: np.ndarray, below: np.ndarray, above: np.ndarray
) -> int:
    """Fill in the power on each side of every peak, as a share of the peak's own. Return the number of peaks."""
    n = 0
    for f in range(len(counts)):
        power = powers[f]
        for j in range(counts[f]):
            k = np.int64(indices[f, j])
            per_power = F32(1) / power[U64(k)]
            below[U64(n)] = power[U64(abs(k - 1))] * per_power  # the spectrum is mirrored at 0 Hz
            above[U64(n)] = power[U64(k + 1)] * per_power
            n += 1
    return n


@inlined
def _read_peaks(
    spectra: np.ndarray,
    powers: np.ndarray,
    indices: np.ndarray,
    offsets: np.ndarray,
    height_ratios: np.ndarray,
    spacing: float,
    peaks: FramePeaks,
    values: np.ndarray,
) -> None:
    """Fill in the frequencies and amplitudes of `peaks`, and X(k + p) as `values` (frames, slots, channels)."""
    channels, n = spectra.shape[1], 0
    for f in range(len(spectra)):
        for j in range(peaks.counts[f]):
            k, offset = np.int64(indices[f, j]), offsets[U64(n)]
            peaks.frequencies[f, j] = (F32(k) + offset) * spacing
            height = min(height_ratios[U64(n)], F32(_MAX_HEIGHT_RATIO)) * np.sqrt(powers[f, U64(k)])
            if k == 0:  # there a cosine and its image at the negative frequency coincide
                height *= F32(0.5)
            neighbour = k + 1 if offset >= 0 else abs(k - 1)  # the spectrum is mirrored at 0 Hz
            fraction, total_power = abs(offset), F32(1e-37)
            for c in range(channels):
                own, other = spectra[f, c, U64(k)], spectra[f, c, U64(neighbour)]
                real, imaginary = (
                    own.real + fraction * (other.real - own.real),
                    own.imag + fraction * (other.imag - own.imag),
                )
                values[f, j, c] = complex(real, imaginary)
                total_power += real * real + imaginary * imaginary
            if channels == 1:
                peaks.amplitudes[f, j, 0] = height
            else:
                for c in range(channels):
                    channel_power = values[f, j, c].real ** 2 + values[f, j, c].imag ** 2
                    peaks.amplitudes[f, j, c] = height * np.sqrt(channel_power / total_power)
            n += 1


@inlined
def _angles(values: Any, phases: Any, count: int) -> None:
    """Fill the first `count` of `phases` with the angles of complex `values`. Both are flat views of arrays."""
    for n in range(count):
        phases[n] = angle(values[n].real, values[n].imag)
