"""The ear's scale of frequency, in equivalent rectangular bandwidths (ERB)."""

import numpy as np

_ERBS_A_DECADE, _ERB_PER_HZ = 21.4, 0.00437
_UPWARD_DB, _DOWNWARD_DB = 8.0, 15.0  # by which masking falls with each band above and below the masker
_MAX_FALL_DB = 100.0  # beyond which it is zero; numbers too small for a float32 would be slow to multiply


def erb_number(hz: np.ndarray) -> np.ndarray:
    """Return how many auditory bands lie under each frequency: 21.4 log10(1 + 0.00437 Hz)."""
    return _ERBS_A_DECADE * np.log10(1 + _ERB_PER_HZ * hz)


def first_bins(fft_size: int, rate: int, width: float = 1.0) -> np.ndarray:
    """Cut a spectrum into bands of `width` ERB, none narrower than a bin, and return the first bin of each."""
    numbers = np.arange(0, float(erb_number(np.array(rate / 2))), width)
    hz = (10 ** (numbers / _ERBS_A_DECADE) - 1) / _ERB_PER_HZ
    return np.unique(np.minimum(np.rint(hz * fft_size / rate), fft_size // 2 - 1).astype(int))


def masking_spread(hz: np.ndarray) -> np.ndarray:
    """Return the share of a masker's power at each of these frequencies (rows) that reaches each other (columns)."""
    above = erb_number(hz) - erb_number(hz)[:, None]
    falls_db = np.maximum(_UPWARD_DB * above, -_DOWNWARD_DB * above)
    return np.where(falls_db < _MAX_FALL_DB, 10 ** (-falls_db / 10), 0).astype(np.float32)
