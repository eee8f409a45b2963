"""The frames and the bands on which the network works.

Band k is centred on f0 * sinh(k / n) Hz. So the bands are single bins in the bass, 40 Hz apart at 1 kHz, and two thirds
of a semitone apart above that. Each is a triangle that reaches to its neighbours' centres.

With the two kernels here and the one in `features.py`, a band's separation is about 1.2 times as fast as with
NumPy alone.
"""

import numpy as np

from ...dsp.stft import Stft
from ...pitch.grid import STEP_SECONDS
from ...runtime.jit import F32, U64, kernel
from .components import RATE

STFT = Stft(4096)  # 93 ms
HOP_SECONDS = STFT.hop / RATE
BAND_COUNT = 128

_BANDS_PER_NEPER = 25.5  # This is n. It puts the last band at 20 kHz.
_CORNER_HZ = _BANDS_PER_NEPER * RATE / STFT.size  # This is f0. It makes the lowest bands one bin apart.

# Each bin lies between two bands' centres, and is shared between those two.
_BIN_POSITIONS = np.minimum(_BANDS_PER_NEPER * np.arcsinh(STFT.frequencies(RATE) / _CORNER_HZ), BAND_COUNT - 1)
_LOWER_BANDS = np.minimum(_BIN_POSITIONS.astype(int), BAND_COUNT - 2)
_UPPER_WEIGHTS = (_BIN_POSITIONS - _LOWER_BANDS).astype(np.float32)
_FIRST_BINS = np.searchsorted(_LOWER_BANDS, np.arange(BAND_COUNT))  # The bins from one centre to the next start here.


def sum_in_bands(values: np.ndarray) -> np.ndarray:
    """Return the weighted sums (frames, bands) of values (frames, bins)."""
    sums = np.zeros((len(values), BAND_COUNT), np.float32)
    _sum_in_bands(np.ascontiguousarray(values, np.float32), _FIRST_BINS, _UPPER_WEIGHTS, sums)
    return sums


@kernel
def _sum_in_bands(values: np.ndarray, first_bins: np.ndarray, upper_weights: np.ndarray, sums: np.ndarray) -> None:
    for frame in range(len(values)):
        for band in range(BAND_COUNT - 1):
            lower, upper = F32(0), F32(0)
            for k in range(U64(first_bins[band]), U64(first_bins[band + 1])):
                lower += (F32(1) - upper_weights[k]) * values[frame, k]
                upper += upper_weights[k] * values[frame, k]
            sums[frame, band] += lower
            sums[frame, band + 1] += upper


def masked_sum(spectra: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return the sum (frames, bins) of spectra (components, frames, bins), each weighted by its mask.

    `masks` is (components, frames, bands), and is interpolated linearly between the bands' centres.
    """
    total = np.zeros_like(spectra[0])
    _add_masked(spectra, np.ascontiguousarray(masks, np.float32), _FIRST_BINS, _UPPER_WEIGHTS, total)
    return total


@kernel
def _add_masked(
    spectra: np.ndarray, masks: np.ndarray, first_bins: np.ndarray, upper_weights: np.ndarray, total: np.ndarray
) -> None:
    for frame in range(len(total)):
        for component in range(len(spectra)):
            for band in range(BAND_COUNT - 1):
                lower, upper = masks[component, frame, band], masks[component, frame, band + 1]
                for k in range(U64(first_bins[band]), U64(first_bins[band + 1])):
                    total[frame, k] += (lower + upper_weights[k] * (upper - lower)) * spectra[component, frame, k]


def at_frames(step_values: np.ndarray, start_seconds: float, frame_count: int) -> np.ndarray:
    """Return values that are given at the salience's steps, at the frames that begin at `start_seconds`."""
    seconds = start_seconds + HOP_SECONDS * np.arange(frame_count)
    return np.interp(seconds / STEP_SECONDS, np.arange(len(step_values)), step_values)
