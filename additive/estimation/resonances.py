"""This module finds the poles of a struck sound, and then their amplitudes.

1. Spectra of several lengths, all from the strike, show the peaks that stand out of the noise.
2. Around each peak, the matrix pencil finds the poles. It is given the sound for as long as that peak rings.
3. The amplitudes of all poles are fitted to the whole sound at once, by least squares. Those that do not stand out of
   what that fit leaves are dropped.

A pole is given by its natural logarithm, -decay + i omega, for one sample.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from ..runtime.blocks import spans
from .least_squares import complex_sinusoids
from .pencil import band_poles

MIN_SAMPLES = 512
MAX_MODES = 200
_LENGTH_RATIO = 4  # Each spectrum is this many times shorter than the last, for modes that die sooner.
# The noise around a peak is read from a low percentile of this many bins, since other modes may fill most of them.
_NOISE_BINS = 61
_NOISE_PERCENTILE = 25
_MIN_PEAK_RATIO = 20.0  # A peak has this many times the noise's mean power.
_LOWEST_BIN = 4  # Lower bins hold any DC offset.
_MAX_PEAK_LOSS = 30.0  # A peak that shows at all is at most this many times weaker than its mode starts.
_MAX_BANDS = 300
_ENVELOPE_BLOCKS = 64
# A peak rings until it is this far under its start, or until it is within this ratio of the noise in its band.
_RINGING_POWER_RATIO = 1e-4
_RINGING_NOISE_RATIO = 4.0
_MIN_RINGING_BLOCKS = 4
_MIN_CYCLES = 3.0  # A mode runs through this many cycles before it has fallen by one neper. Otherwise it is a thump.
_MAX_SIMILARITY = 0.98  # Two poles whose sequences correlate better than this are one.
# A mode has this many times the power of the residual around it, in a window that decays as it does. So the chance
# peaks of a burst of noise, or of a room's echo, are not modes.
_MIN_MODE_RATIO = 25.0
_MATCHED_NEPERS = 5.0  # That window ends when it has fallen this far.
_BLOCK_SAMPLES = 8192


class _Peak(NamedTuple):
    """A peak of one spectrum."""

    amplitude: float
    omega: float
    noise_density: float  # the power that one sample of the noise has in a bin near it


def find_poles(samples: np.ndarray, min_amplitude_ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the log poles of `samples` (samples, channels), and their complex amplitudes as (poles, channels)."""
    peaks = list(_peaks(samples))
    min_amplitude = min_amplitude_ratio * max((peak.amplitude for peak in peaks), default=0) / _MAX_PEAK_LOSS
    poles: list[complex] = []
    covered = np.empty((0, 2))  # Each band that was searched has its centre and its half width here.
    for peak in peaks:
        if len(covered) == _MAX_BANDS:
            break
        if peak.amplitude < min_amplitude or (np.abs(peak.omega - covered[:, 0]) < covered[:, 1]).any():
            continue
        band = band_poles(samples[: _ringing_length(samples, peak)], peak.omega)
        for pole in band.log_poles.tolist():
            is_new = not (np.abs(pole.imag - covered[:, 0]) < covered[:, 1]).any()
            is_inside = abs(pole.imag - peak.omega) < band.half_width and 0 < pole.imag < np.pi
            if is_new and is_inside and pole.imag > -2 * np.pi * _MIN_CYCLES * pole.real:
                poles.append(pole)
        covered = np.vstack([covered, [peak.omega, band.half_width]])
    found = np.array(poles, complex)
    return _strong_modes(samples, found[_without_twins(found, len(samples))], min_amplitude_ratio)


def _peaks(samples: np.ndarray) -> Iterator[_Peak]:
    """Yield the peaks that stand out of the noise: those of the longest spectrum first, and the strongest first."""
    length, least_noise = len(samples), None
    while length >= MIN_SAMPLES:
        window = np.hanning(length) * np.linspace(1, 0, length)  # It leans toward the start, where the modes are.
        size = scipy.fft.next_fast_len(length, real=True)
        powers = np.sum(np.abs(scipy.fft.rfft(samples[:length] * window[:, None], size, axis=0)) ** 2, axis=1)
        omegas = 2 * np.pi * np.arange(len(powers)) / size
        # The power of noise in a bin is exponentially distributed, which relates its percentiles to its mean.
        noise = ndimage.percentile_filter(powers, _NOISE_PERCENTILE, _NOISE_BINS) / -np.log(1 - _NOISE_PERCENTILE / 100)
        # Only the longest spectrum sees the noise between the modes.
        least_noise = least_noise or (omegas, noise / (window @ window))
        is_peak = (powers == ndimage.maximum_filter1d(powers, 5)) & (powers > _MIN_PEAK_RATIO * noise)
        bins = _LOWEST_BIN + np.flatnonzero(is_peak[_LOWEST_BIN:-1])
        for k in bins[np.argsort(-powers[bins])]:
            yield _Peak(2 * np.sqrt(powers[k]) / window.sum(), omegas[k], float(np.interp(omegas[k], *least_noise)))
        length //= _LENGTH_RATIO


def _ringing_length(samples: np.ndarray, peak: _Peak) -> int:
    """Return the number of samples for which a peak can be heard above the noise."""
    while True:
        size = len(samples) // _ENVELOPE_BLOCKS
        taps = np.hanning(2 * size) * complex_sinusoids(np.array([-peak.omega]), 2 * size)[0]
        halves = taps.reshape(2, size) @ samples[: size * _ENVELOPE_BLOCKS].reshape(_ENVELOPE_BLOCKS, size, -1)
        powers = np.sum(np.abs(halves[:-1, 0] + halves[1:, 1]) ** 2, axis=1)
        noise = _RINGING_NOISE_RATIO * peak.noise_density * np.sum(np.abs(taps) ** 2)
        # A median keeps a lone burst of noise from lengthening it.
        rings = ndimage.median_filter(powers, 3) > max(noise, _RINGING_POWER_RATIO * powers.max())
        blocks = max(int(np.flatnonzero(rings).max(initial=0)) + 2, _MIN_RINGING_BLOCKS)
        samples = samples[: max(blocks * size, MIN_SAMPLES)]
        if blocks > _MIN_RINGING_BLOCKS or len(samples) <= MIN_SAMPLES:
            return len(samples)


def _without_twins(poles: np.ndarray, length: int) -> np.ndarray:
    """Return the indices of the poles that differ from all earlier ones. Two bands may find one on their border."""
    gram = _gram(poles.conj(), poles, length)
    norms = np.sqrt(np.diag(gram).real)
    return np.flatnonzero(~np.triu(np.abs(gram) > _MAX_SIMILARITY * np.outer(norms, norms), 1).any(axis=0))


def _strong_modes(samples: np.ndarray, poles: np.ndarray, min_amplitude_ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the poles that a fit of all shows to be strong enough, with their amplitudes fitted again."""
    projections = _projections(samples, poles)
    amplitudes = _amplitudes(poles, projections, len(samples))
    powers = np.sum(np.abs(amplitudes) ** 2, axis=1)
    energies = powers * np.diag(_gram(poles.conj(), poles, len(samples))).real
    # In a window of unit energy that matches it, a real mode's peak has a quarter of this energy.
    stands_out = energies / 4 > _MIN_MODE_RATIO * _noise_around(residual_of(samples, poles, amplitudes), poles)
    is_strong = stands_out & (powers > min_amplitude_ratio**2 * powers.max(initial=0))
    strongest = np.flatnonzero(is_strong)[np.argsort(-energies[is_strong])][:MAX_MODES]
    return poles[strongest], _amplitudes(poles[strongest], projections[strongest], len(samples))


def _noise_around(residual: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Return the residual's mean power in the bins around each pole, under a window that decays about as it does."""
    halvings = np.rint(np.log2(np.maximum(-poles.real * len(residual), 1))).astype(int)
    noise = np.zeros(len(poles))
    for count in np.unique(halvings).tolist():
        decay = 2**count / len(residual)
        window = np.exp(-decay * np.arange(min(round(_MATCHED_NEPERS / decay), len(residual))))
        size = scipy.fft.next_fast_len(len(window), real=True)
        spectra = scipy.fft.rfft(residual[: len(window)] * window[:, None], size, axis=0)
        powers = np.sum(np.abs(spectra) ** 2, axis=1) / (window @ window)
        for index in np.flatnonzero(halvings == count):
            centre = round(poles[index].imag * size / (2 * np.pi))
            noise[index] = np.median(powers[max(centre - _NOISE_BINS // 2, 0) : centre + _NOISE_BINS // 2]) / np.log(2)
    return noise


def residual_of(samples: np.ndarray, poles: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return what the modes leave of the samples."""
    sequences, residual = np.exp(np.outer(np.arange(_BLOCK_SAMPLES), poles)), samples.copy()
    for start, stop in spans(len(samples), _BLOCK_SAMPLES):
        residual[start:stop] -= (sequences[: stop - start] @ (np.exp(poles * start)[:, None] * amplitudes)).real
    return residual


def _gram(rows: np.ndarray, columns: np.ndarray, length: int) -> np.ndarray:
    """Return the sum of exp((row + column) n) over `length` samples, for each two log poles. It is a geometric sum."""
    exponents = np.add.outer(rows, columns) - 1e-18  # An undamped pole would give 0 / 0.
    return np.asarray(np.expm1(exponents * length) / np.expm1(exponents))


def _projections(samples: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Return the inner product of each pole's sequence with each channel, as (poles, channels)."""
    sequences = np.exp(np.outer(poles.conj(), np.arange(_BLOCK_SAMPLES)))
    sums = np.zeros((len(poles), samples.shape[1]), complex)
    for start, stop in spans(len(samples), _BLOCK_SAMPLES):
        sums += np.exp(poles.conj() * start)[:, None] * (sequences[:, : stop - start] @ samples[start:stop])
    return sums


def _amplitudes(poles: np.ndarray, projections: np.ndarray, length: int) -> np.ndarray:
    """Return the complex amplitudes that fit best. A real sound holds each pole and its conjugate."""
    both = np.concatenate([poles, poles.conj()])
    solution = np.linalg.solve(_gram(both.conj(), both, length), np.concatenate([projections, projections.conj()]))
    return 2 * solution[: len(poles)]
