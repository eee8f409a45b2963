"""This module converts the sample rate of a recording, and reads samples at fractional positions."""

import math
from functools import cache

import numpy as np
import soxr

from ..runtime.jit import F32, kernel
from ..runtime.recording import Recording

# The windowed sinc reaches this many samples to each side. Its errors lie 90 dB down, up to 0.45 of the rate.
SINC_REACH = 32
_KAISER_BETA = 9.5
# The sinc is tabulated at this many fractional delays, and is interpolated linearly between them.
_SINC_PHASES = 512


class Resampled(Recording):
    """A view of a recording at another sample rate. Each range of samples is converted by soxr when it is read."""

    def __init__(self, source: Recording, rate: int) -> None:
        self._source, self.rate, self.channels, self.layout = source, rate, source.channels, source.layout
        self.length = (source.length * rate + source.rate - 1) // source.rate  # rounded up

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` to `stop`, counted at the new rate."""
        source = self._source
        if source.rate == self.rate:
            return source.read(start, stop)
        # Begin where both rates have a sample, and add a tenth of a second on each side for the filter to settle.
        step = self.rate // math.gcd(self.rate, source.rate)
        margin = self.rate // 10
        first = (start - margin) // step * step
        wide = source.read(first * source.rate // self.rate, (stop + margin) * source.rate // self.rate)
        return soxr.resample(np.asarray(wide, np.float32), source.rate, self.rate)[start - first : stop - first]


def sinc_interpolate(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate `rows` (channels, samples) at fractional sample `positions`, with a Kaiser-windowed sinc.

    The signal is taken as silent beyond both ends. The result is float32, as (channels, positions).
    """
    padding = 2 * SINC_REACH
    padded = np.pad(np.ascontiguousarray(rows, np.float32), ((0, 0), (padding, padding)))
    positions = positions.clip(-SINC_REACH, rows.shape[1] + SINC_REACH - 1)
    # The first tap lies SINC_REACH - 1 samples before a position, and the padding moves it 2 SINC_REACH later.
    first_taps = positions + SINC_REACH + 1
    out = np.empty((len(rows), len(positions)), np.float32)
    _apply_sincs(padded, first_taps, _sinc_table(), out)
    return out


@cache
def _sinc_table() -> np.ndarray:
    """Return the windowed sinc for each fractional delay from 0 to 1, as (_SINC_PHASES + 1, taps)."""
    distances = np.arange(1 - SINC_REACH, SINC_REACH + 1) - np.linspace(0, 1, _SINC_PHASES + 1)[:, None]
    kaiser = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / SINC_REACH) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distances) * kaiser).astype(np.float32)


@kernel
def _apply_sincs(rows: np.ndarray, first_taps: np.ndarray, sincs: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`. The whole part of each of `first_taps` indexes the samples, and its fraction selects the sinc."""
    for c in range(len(rows)):
        for i in range(len(first_taps)):
            first = int(first_taps[i])
            samples = rows[c, first:]
            table_position = (first_taps[i] - first) * _SINC_PHASES
            table_row = int(table_position)
            lower, upper = sincs[table_row], sincs[table_row + 1]
            fraction = F32(table_position - table_row)
            total = F32(0)
            for k in range(2 * SINC_REACH):
                total += samples[k] * (lower[k] + fraction * (upper[k] - lower[k]))
            out[c, i] = total
