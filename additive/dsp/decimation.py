"""Halving the sample rate, which makes long windows on the lower bands cheap.

The low-pass is a half-band filter: a sinc under a Kaiser window, in which every other tap is zero. So

    y[n] = x[2 n] / 2 + sum over k of taps[k] (x[2 n + 2 k + 1] + x[2 n - 2 k - 1])
"""

import numpy as np

from ..runtime.jit import F32, kernel

PASSBAND = 0.4  # of the new rate: flat within 0.003 dB, and aliases lie 70 dB down
_TAP_PAIRS = 12  # that are not zero, beside the middle tap
_KAISER_BETA = 7.4  # gives those 70 dB
REACH = 2 * _TAP_PAIRS  # samples on each side that bear on one output sample

_ODD_DISTANCES = np.arange(1, REACH, 2)
_TAPS = (np.sinc(_ODD_DISTANCES / 2) / 2 * np.kaiser(2 * REACH + 1, _KAISER_BETA)[REACH + _ODD_DISTANCES]).astype(
    np.float32
)


def halve_rate(sound: np.ndarray) -> np.ndarray:
    """Return float32 (channels, samples) at half the rate, with no delay. Beyond both ends lies silence."""
    size = sound.shape[1] // 2
    out = np.empty((len(sound), size), np.float32)
    _halve(sound, np.zeros(size + 2 * _TAP_PAIRS, np.float32), out)
    return out


@kernel
def _halve(sound: np.ndarray, odd: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` by the module's formula. `odd` is room for the odd samples, with _TAP_PAIRS zeros on each side."""
    for c in range(len(sound)):
        x, y = sound[c], out[c]
        for n in range(len(y)):
            y[n], odd[n + _TAP_PAIRS] = F32(0.5) * x[2 * n], x[2 * n + 1]
        for n in range(len(y)):
            total = y[n]
            for k in range(_TAP_PAIRS):
                total += _TAPS[k] * (odd[n + _TAP_PAIRS + k] + odd[n + _TAP_PAIRS - 1 - k])
            y[n] = total
