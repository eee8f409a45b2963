"""A recording seen at another sample rate, and samples read between their places."""

import math
from functools import cache

import numpy as np
import soxr

from ..runtime.jit import F32, leaf
from ..runtime.recording import Recording

SINC_REACH = 32  # samples on each side: errors lie 90 dB down, up to 0.45 of the rate
_SINC_PHASES, _SINC_BETA = 512, 9.5


class Resampled(Recording):
    def __init__(self, source: Recording, rate: int) -> None:
        self._source, self.rate, self.channels, self.layout = source, rate, source.channels, source.layout
        self.length = -(-source.length * rate // source.rate)

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        source = self._source
        if source.rate == self.rate:
            return source.read(start, stop)
        # Begin where both rates have a sample, far enough out for the filter to settle.
        step, margin = self.rate // math.gcd(self.rate, source.rate), self.rate // 10
        first = (start - margin) // step * step
        wide = source.read(first * source.rate // self.rate, (stop + margin) * source.rate // self.rate)
        return soxr.resample(np.asarray(wide, np.float32), source.rate, self.rate)[start - first : stop - first]


def read_between(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Float32 (channels, samples) at fractional `places`, by a windowed sinc. Beyond both ends lies silence."""
    padded = np.pad(np.ascontiguousarray(rows, np.float32), ((0, 0), (2 * SINC_REACH, 2 * SINC_REACH)))
    out = np.empty((len(rows), len(places)), np.float32)
    _read_between(padded, places.clip(-SINC_REACH, rows.shape[1] + SINC_REACH - 1) + SINC_REACH + 1, _sincs(), out)
    return out


@cache
def _sincs() -> np.ndarray:
    distances = np.arange(1 - SINC_REACH, SINC_REACH + 1) - np.linspace(0, 1, _SINC_PHASES + 1)[:, None]
    taper = np.i0(_SINC_BETA * np.sqrt(1 - (distances / SINC_REACH) ** 2)) / np.i0(_SINC_BETA)
    return (np.sinc(distances) * taper).astype(np.float32)


@leaf
def _read_between(rows: np.ndarray, firsts: np.ndarray, sincs: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(rows)):
        for i in range(len(firsts)):
            first = int(firsts[i])
            fine = (firsts[i] - first) * _SINC_PHASES
            samples, lower, upper = rows[c, first:], sincs[int(fine)], sincs[int(fine) + 1]
            share, summed = F32(fine - int(fine)), F32(0)
            for k in range(2 * SINC_REACH):
                summed += samples[k] * (lower[k] + share * (upper[k] - lower[k]))
            out[c, i] = summed
