"""This module removes the clicks from upsampled sound at the lower rate at which the sound was recorded.

At the higher rate a click is smooth and rings for a long time, which makes it hard to find and to remove. Upsampling
shows as a steep low-pass cutoff in the spectrum. Such sound is resampled down and declicked there, and only the
correction is resampled up again.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy import ndimage

from ...dsp.fades import fades

_STANDARD_RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)
_MAX_RATE_RATIO = 0.8  # A lower rate is used only if it is under this share of the recording's.
_TAPER_DIVISOR = 50  # A fiftieth is faded at each end before an FFT. That lies within the margins of a block.

# These settings are for finding the cutoff.
_LOWEST_BAND_HZ = 2000  # This is an octave under the Nyquist frequency of the lowest standard rate.
_BANDS_PER_OCTAVE = 24
_MIN_BINS_PER_BAND = 8
_MAX_MEDIAN_BINS = 256  # A wider band is thinned to so many bins before its median is taken.
_CUTOFF_POWER_RATIO = 100.0  # Only a filter makes the power fall so far within `_CUTOFF_BANDS`.
_CUTOFF_BANDS = 6  # This is a quarter of an octave.

# These settings are for finding clicks above the cutoff.
_HIGH_PASS_TAPS = 63
_MIN_CREST_FACTOR = 12.0  # A click's peak in the high-passed sound is so many times that sound's mean size.
_MIN_PEAK_TO_RMS = 0.05  # To be audible, that peak must also reach this share of the rms of the whole sound.

_RINGING_SAMPLES = 48  # A correction fades out over so many samples of the lower rate, on each side.

Declick = Callable[[np.ndarray, int], np.ndarray]


def declick_at_original_rate(samples: np.ndarray, rate: int, origin: int, declick: Declick) -> np.ndarray:
    """Return one channel after `declick(samples, rate)` has run at the lowest standard rate that holds its sound.

    `origin` is the position of the first sample in the whole recording.
    """
    low_rate = _estimate_original_rate(samples, rate)
    if low_rate == rate:
        return declick(samples, rate)
    samples = _declick_at(low_rate, samples, rate, origin, declick)
    return declick(samples, rate) if _has_clicks_above(samples, low_rate / rate) else samples


def _estimate_original_rate(samples: np.ndarray, rate: int) -> int:
    """Return the lowest standard rate that holds all the sound under its cutoff, or `rate` if there is no cutoff."""
    fft_size = scipy.fft.next_fast_len(len(samples), real=True)
    power = np.abs(scipy.fft.rfft(_taper_ends(samples).astype(np.float32), fft_size), dtype=float) ** 2
    octaves = math.log2(max(rate / 2 / _LOWEST_BAND_HZ, 1))
    edges_hz = _LOWEST_BAND_HZ * 2 ** (np.arange(int(_BANDS_PER_OCTAVE * octaves) + 1) / _BANDS_PER_OCTAVE)
    bands = np.split(power, (edges_hz * fft_size / rate).astype(int))[1:-1]
    if len(bands) <= _CUTOFF_BANDS or len(bands[0]) < _MIN_BINS_PER_BAND:
        return rate
    # Under a cutoff the level is a band's median. That ignores the partials, so the fall after a loud one is no cutoff.
    floors = np.array([np.median(band[:: len(band) // _MAX_MEDIAN_BINS + 1]) for band in bands])
    # Above a cutoff not even a partial may remain, so there the level is the highest mean of any band from there up.
    means = np.array([band.mean() for band in bands])
    highest_from_here_up = np.maximum.accumulate(means[::-1])[::-1]
    # Each band is compared with all that lies `_CUTOFF_BANDS` or more above it.
    levels_below, levels_above = floors[:-_CUTOFF_BANDS], highest_from_here_up[_CUTOFF_BANDS:]
    cutoffs = np.flatnonzero(levels_below > _CUTOFF_POWER_RATIO * levels_above)
    if not len(cutoffs):
        return rate
    # The sound's bandwidth ends where the highest cutoff has made half of its fall, in dB.
    halfway_power = floors[cutoffs[-1]] / math.sqrt(_CUTOFF_POWER_RATIO)
    bandwidth_hz = edges_hz[np.flatnonzero(floors > halfway_power)[-1]]
    return next((low for low in _STANDARD_RATES if 2 * bandwidth_hz <= low < _MAX_RATE_RATIO * rate), rate)


def _has_clicks_above(samples: np.ndarray, rate_ratio: float) -> bool:
    """Return whether there are clicks above `rate_ratio` times the Nyquist frequency.

    That happens when a dull sound was damaged at its present rate.
    """
    sound = np.trim_zeros(samples)  # The steps at the ends of a recording would be taken for clicks.
    # The corner is a share of the Nyquist frequency. It lies a quarter of the way from `rate_ratio` up to 1, which
    # leaves room for the filter's slope.
    corner = (1 + 3 * rate_ratio) / 4
    lags = np.arange(_HIGH_PASS_TAPS) - _HIGH_PASS_TAPS // 2
    high_pass = (np.sinc(lags) - corner * np.sinc(corner * lags)) * np.blackman(_HIGH_PASS_TAPS)
    magnitudes = np.abs(np.convolve(sound, high_pass, "valid"))
    return bool(magnitudes.max() > max(_MIN_CREST_FACTOR * magnitudes.mean(), _MIN_PEAK_TO_RMS * sound.std()))


def _declick_at(low_rate: int, samples: np.ndarray, rate: int, origin: int, declick: Declick) -> np.ndarray:
    """Return `samples` plus the correction that `declick` makes at `low_rate`. Samples far from a click stay exact."""
    # The grids of the two rates meet once in every `period` samples, counted from the start of the recording. The
    # padding lines the block up with them, so that the original samples come back and a click is as short as it was.
    divisor = math.gcd(rate, low_rate)
    period, low_period = rate // divisor, low_rate // divisor
    padding = origin % period
    period_count = scipy.fft.next_fast_len(math.ceil((padding + len(samples)) / period), real=True)
    size, low_size = period_count * period, period_count * low_period
    downsampled = _resample_by_fft(np.pad(_taper_ends(samples), (padding, 0)), size, low_size)
    correction = declick(downsampled, low_rate) - downsampled
    if not correction.any():
        return samples
    # The upsampled correction rings everywhere, so it is kept only near the changed samples.
    is_near_change = ndimage.maximum_filter1d((correction != 0).astype(int), 2 * _RINGING_SAMPLES + 1)
    low_gains = ndimage.convolve1d(is_near_change, np.ones(_RINGING_SAMPLES + 1, int)) / (_RINGING_SAMPLES + 1)
    positions = padding + np.arange(len(samples))
    gains = np.interp(positions * low_period / period, np.arange(low_size), low_gains)
    return samples + gains * _resample_by_fft(correction, low_size, size)[positions]


def _taper_ends(samples: np.ndarray) -> np.ndarray:
    fade_length = len(samples) // _TAPER_DIVISOR
    return samples * fades(len(samples), fade_length, fade_length)


def _resample_by_fft(samples: np.ndarray, size: int, new_size: int) -> np.ndarray:
    """Pad `samples` to `size` and resample them to `new_size`, keeping all up to the lower Nyquist frequency."""
    return scipy.fft.irfft(scipy.fft.rfft(samples, size), new_size) * (new_size / size)
