"""The quadratically interpolated FFT (QIFFT) measures the peaks of one frame, real or complex.

The frame is windowed, zero-padded and transformed. A parabola through each peak and its two neighbours gives the
frequency and the amplitude. The peak picker and the parabola are those of the analysis, in peaks/. Here a "bin" is a
sample of the padded FFT, and frequencies (`omegas`) are in radians a sample.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..dsp.windows import Window, response
from ..peaks.framing import MAX_BIAS_BINS, leakage, padded_size
from ..peaks.picking import Weights, pick_peaks
from ..peaks.qifft import best_exponent, fit_parabolas, min_padding
from .least_squares import centred_times
from .sinusoids import Sinusoids

PHASE_INTERPOLATIONS = ("complex", "linear", "quadratic")

_MIN_PADDING = 2  # This much padding also keeps the error in noise close to that of the spectrum's true maximum.
_NOISE_RADIUS_BINS = 32  # The noise is measured over this many bins of the unpadded FFT, on each side of a peak.
# The highest of N bins of noise has about log(N) times their mean power. A peak must pass log(N) plus this margin.
_SIGNIFICANCE_MARGIN = 6
# Interpolation can reorder peaks of similar height, so more candidates are picked than the caller asked for.
_CANDIDATES_PER_PEAK = 4
_SPARE_CANDIDATES = 8
_THREE_BINS = np.array([[-1], [0], [1]])  # These offsets, as a column, select a peak and its two neighbours.


class _Tables(NamedTuple):
    """The arrays that depend only on the window, the frame's length and the FFT's size."""

    taper: np.ndarray  # the window's samples
    centring: np.ndarray  # each bin's phase factor that moves time 0 to the frame's centre
    side_lobes: np.ndarray  # the relative power that a side lobe may have, at each distance in bins


@lru_cache(maxsize=8)
def _tables(window: Window, length: int, fft_size: int) -> _Tables:
    return _Tables(
        taper=window.samples(length),
        centring=np.exp(1j * np.pi * (length - 1) / fft_size * np.arange(fft_size)),
        side_lobes=leakage(window, fft_size / length, 2 * fft_size),
    )


def qifft(
    frame: np.ndarray,
    *,
    count: int | None,
    min_power_ratio: float,
    window: Window,
    padding: float | None,
    power_scaled: bool,
    phase_interpolation: str,
) -> Sinusoids:
    """Return the `count` strongest peaks of `frame` (samples, channels), or all that stand out of the noise.

    A peak with less than `min_power_ratio` of the strongest one's power is ignored. The other arguments are those of
    `estimate_sinusoids`. The result is in internal units.
    """
    length, real = len(frame), not np.iscomplexobj(frame)
    window = window.at_length(length)
    if padding is None:  # The default keeps the frequency's bias under the same limit as `analyze` does.
        padding = max(_MIN_PADDING, min_padding(window, MAX_BIAS_BINS, power_scaled))
    fft_size = padded_size(length, padding)
    tables = _tables(window, length, fft_size)
    spectrum, first_bin = _centred_spectrum(frame, tables, fft_size)

    bins, ratios_below, ratios_above = _find_peak_bins(spectrum, tables.side_lobes, min_power_ratio, count, real)
    # A parabola's vertex lies `offsets` bins from the peak's bin, and has `height_ratios` times that bin's magnitude.
    offsets, height_ratios = np.empty(len(bins), np.float32), np.empty(len(bins), np.float32)
    exponent = best_exponent(window, round(fft_size / length, 2)) if power_scaled else 0.0
    fit_parabolas(ratios_below, ratios_above, exponent, offsets, height_ratios)

    # The magnitude of a real frame's spectrum is even, so bin 1 stands in for bin -1.
    three_bins = spectrum[:, np.abs(bins + _THREE_BINS)].transpose(1, 2, 0)
    # That spectrum was doubled for the negative frequencies, but 0 Hz has no mirror image and is halved again.
    height_ratios[bins == 0] = 0.5
    amplitudes = np.abs(three_bins[1]) * height_ratios[:, None]
    omegas = 2 * np.pi / fft_size * (first_bin + bins + offsets.astype(float))
    phases = _interpolate_phases(three_bins, offsets[:, None], phase_interpolation)
    if not real:
        omegas, phases = _wrap_frequencies(omegas, phases, length)

    powers = np.sum(amplitudes**2, axis=1)
    noise = _noise_power(spectrum, bins, radius=round(_NOISE_RADIUS_BINS * fft_size / length))
    if count is None:
        kept = np.flatnonzero(powers > (np.log(length) + _SIGNIFICANCE_MARGIN) * noise.sum(axis=1))
    else:
        kept = np.argsort(-powers)[:count]

    # Half of the noise's power lies along a peak's phasor and moves its amplitude. The other half moves its phase.
    amplitude_errors = np.sqrt(noise / 2)
    window_magnitudes = response(window, (_THREE_BINS - offsets) * length / fft_size)
    return Sinusoids(
        frequencies=omegas[kept],
        amplitudes=amplitudes[kept],
        phases=np.angle(np.exp(1j * phases))[kept],
        frequency_errors=_frequency_errors(tables.taper, amplitudes, noise)[kept],
        amplitude_errors=amplitude_errors[kept],
        phase_errors=(amplitude_errors / (amplitudes + 1e-300))[kept],
        curvatures=_relative_curvatures(ratios_below, ratios_above, window_magnitudes)[kept],
    )


def _centred_spectrum(frame: np.ndarray, tables: _Tables, fft_size: int) -> tuple[np.ndarray, int]:
    """Return the spectrum (channels, bins) with time 0 at the frame's centre, and the number of its first bin.

    It is scaled so that a tone's peak is the tone's amplitude. A complex frame gets two periods of its spectrum, from
    -2 pi to 2 pi, so that a peak near pi or -pi has its neighbours on both sides.
    """
    windowed = frame.T * tables.taper
    if not np.iscomplexobj(frame):
        spectrum = scipy.fft.rfft(windowed, fft_size)
        spectrum *= tables.centring[: spectrum.shape[1]] * (2 / tables.taper.sum())
        return spectrum, 0
    spectrum = scipy.fft.fft(windowed, fft_size)
    spectrum *= tables.centring * (1 / tables.taper.sum())
    periods, bins = np.divmod(np.arange(-fft_size, fft_size), fft_size)
    # The centre of a frame of even length lies between two samples. Its spectrum then changes sign with each period.
    signs = (-1.0) ** (periods * (len(frame) - 1))
    return spectrum[:, bins] * signs, -fft_size


def _wrap_frequencies(omegas: np.ndarray, phases: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Alias frequencies into the range from -pi to pi, and return them with the phases that give the same samples.

    Times are counted from sample (length - 1) / 2, so a change of frequency by 2 pi moves the phase by pi (length - 1).
    """
    periods = np.ceil(omegas / (2 * np.pi) - 0.5)
    return omegas - 2 * np.pi * periods, phases + np.pi * (length - 1) * periods[:, None]


def _find_peak_bins(
    spectrum: np.ndarray, side_lobes: np.ndarray, min_power_ratio: float, count: int | None, real: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each peak's index in `spectrum`, and the powers of the bin below and the bin above it over its own."""
    bin_count = spectrum.shape[1]
    power = np.sum(np.abs(spectrum.astype(np.complex64)) ** 2, axis=0)
    no_weighting = np.ones(bin_count, np.float32)  # The picker's weights for audibility and masking are not wanted.
    max_peaks = _CANDIDATES_PER_PEAK * count + _SPARE_CANDIDATES if count else bin_count // 2
    counts, bins = pick_peaks(power[None], Weights(side_lobes, no_weighting, no_weighting), min_power_ratio, max_peaks)
    bins = bins[0, : counts[0]].astype(int)
    # A complex frame shows each peak twice. The middle half of its two periods runs from -pi to pi.
    in_middle_half = (bins > bin_count // 4) & (bins <= 3 * bin_count // 4)
    bins = bins if real else bins[in_middle_half]
    bins_below = np.abs(bins - 1)  # A real frame's power is mirrored at 0 Hz, so bin 1 stands in for bin -1.
    ratios_below, ratios_above = power[bins_below] / power[bins], power[bins + 1] / power[bins]
    return bins, ratios_below, ratios_above


def _noise_power(spectrum: np.ndarray, bins: np.ndarray, radius: int) -> np.ndarray:
    """Return the mean power of the noise in one bin, as (peaks, channels), within `radius` bins of each peak.

    It is estimated from the lower quartile, which other peaks hardly move. The power of noise in a bin is
    exponentially distributed, so that quartile is log(4 / 3) times the mean.
    """
    power = spectrum.real**2 + spectrum.imag**2
    width = min(2 * radius, power.shape[1])
    starts = np.clip(bins - radius, 0, power.shape[1] - width)
    # Heavy padding adds bins, but no information. So only about two are read for each bin of the unpadded FFT.
    padding_factor = radius // _NOISE_RADIUS_BINS
    stride = max(padding_factor // 2, 1)
    nearby = power[:, starts[:, None] + np.arange(0, width, stride)]
    quartile = nearby.shape[2] // 4
    return np.partition(nearby, quartile, axis=2)[..., quartile].T / np.log(4 / 3)


def _frequency_errors(taper: np.ndarray, amplitudes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the standard error in the position of each maximum of the windowed spectrum, to first order.

    For a window w, the variance in one channel is G noise / (2 amplitude^2), where
    G = sum((w t)^2) / sum(w^2) * (sum(w) / sum(w t^2))^2. `amplitudes` and `noise` are (peaks, channels).
    """
    times = centred_times(len(taper))
    window_factor = np.sum((taper * times) ** 2) / np.sum(taper**2) * (taper.sum() / (taper @ times**2)) ** 2
    return np.sqrt(window_factor / 2 * np.sum(noise * amplitudes**2, axis=1)) / np.sum(amplitudes**2, axis=1)


def _relative_curvatures(ratios_below: np.ndarray, ratios_above: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Return the second difference of each peak's log power, over that of a steady tone at the same frequency.

    `magnitudes` (3, peaks) is the window's transform at the three bins, which is what the steady tone would give.
    """
    below, centre, above = magnitudes + 1e-12
    return np.log(ratios_below * ratios_above + 1e-30) / (2 * np.log(below * above / centre**2))


def _interpolate_phases(three_bins: np.ndarray, offsets: np.ndarray, interpolation: str) -> np.ndarray:
    """Return the phases (peaks, channels) at `offsets` bins from each peak, given its `three_bins` of the spectrum."""
    below, peak, above = three_bins
    nearer_neighbour, distance = np.where(offsets < 0, below, above), np.abs(offsets)
    if interpolation == "complex":
        return np.angle(peak + distance * (nearer_neighbour - peak))
    if interpolation == "linear":
        return np.angle(peak) + distance * np.angle(nearer_neighbour * peak.conj())
    left, right = np.angle(below * peak.conj()), np.angle(above * peak.conj())
    return np.angle(peak) + offsets * (right - left) / 2 + offsets**2 * (right + left) / 2
