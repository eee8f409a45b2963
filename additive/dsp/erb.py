"""This module gives the auditory frequency scale, in equivalent rectangular bandwidths (ERB), and masking on it."""

import numpy as np

# These are the two constants in the formula of `erb_number`.
_ERBS_PER_DECADE = 21.4
_ERB_PER_HZ = 0.00437
# Masking falls by this many dB with each ERB above the masker, and with each ERB below it.
_UPWARD_SLOPE_DB = 8.0
_DOWNWARD_SLOPE_DB = 15.0
# Masking that has fallen further is set to zero, because numbers too small for a float32 are slow to multiply.
_MAX_FALL_DB = 100.0


def erb_number(hz: np.ndarray) -> np.ndarray:
    """Return how many auditory bands lie under each frequency: 21.4 log10(1 + 0.00437 Hz)."""
    return _ERBS_PER_DECADE * np.log10(1 + _ERB_PER_HZ * hz)


def first_bins(fft_size: int, rate: int, width: float = 1.0) -> np.ndarray:
    """Cut a spectrum into bands of `width` ERB, none narrower than a bin, and return the first bin of each."""
    numbers = np.arange(0, float(erb_number(np.array(rate / 2))), width)
    hz = (10 ** (numbers / _ERBS_PER_DECADE) - 1) / _ERB_PER_HZ
    return np.unique(np.minimum(np.rint(hz * fft_size / rate), fft_size // 2 - 1).astype(int))


def masking_spread(hz: np.ndarray) -> np.ndarray:
    """Return the share of a masker's power at each of these frequencies (rows) that reaches each other (columns)."""
    erbs_above_masker = erb_number(hz) - erb_number(hz)[:, None]
    falls_db = np.maximum(_UPWARD_SLOPE_DB * erbs_above_masker, -_DOWNWARD_SLOPE_DB * erbs_above_masker)
    return np.where(falls_db < _MAX_FALL_DB, 10 ** (-falls_db / 10), 0).astype(np.float32)
