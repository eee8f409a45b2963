"""The short-time Fourier transform, and an invertible one of a block in float32 for filtering.

Only peak picking cuts its own frames, in peaks/framing.py: they must be rotated to zero phase as they are cut.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
import scipy  # which loads its FFT on first use: that takes a quarter of a second, and a stretch may not need it

from ..runtime.jit import F32, INTERPRETED, leaf
from . import fft


def size_near(seconds: float, rate: float) -> int:
    """The power of two nearest to a duration."""
    return max(1 << round(math.log2(seconds * rate)), 16)


def fast_size(least: int) -> int:
    """The first size from there with no factors but 2, 3 and 5, as scipy.fft.next_fast_len gives it."""
    return next(size for size in itertools.count(least) if 30**32 % size == 0)


def short_time_spectra(
    samples: np.ndarray, starts: np.ndarray | slice, taper: np.ndarray, fft_size: int | None = None
) -> np.ndarray:
    """(..., samples) to (..., frames, bins), for frames as long as the `taper` that begin at `starts`.

    Several tapers, as rows, give a first axis more.
    """
    length, size = taper.shape[-1], fft_size or taper.shape[-1]
    frames = np.lib.stride_tricks.sliding_window_view(samples, length, axis=-1)
    places = np.arange(*starts.indices(frames.shape[-2])) if isinstance(starts, slice) else starts
    if samples.dtype == taper.dtype == np.float32 and len(places) > 1 and samples.size and (plan := fft.plan_for(size)):
        if places.min() < 0 or places.max() >= frames.shape[-2]:
            raise IndexError("a frame lies outside the samples")
        samples, tapers = (_padded(each, size - length) for each in (samples, np.atleast_2d(taper)))
        spectra = fft.cut_spectra(plan, samples, _flat(samples, places), tapers)
        return spectra.reshape(*taper.shape[:-1], *samples.shape[:-1], len(places), -1)
    taper = taper.reshape(*taper.shape[:-1], *[1] * samples.ndim, length)
    return scipy.fft.rfft(frames[..., starts, :] * taper, fft_size, overwrite_x=True)


def overlap_add(spectra: np.ndarray, size: int, taper: np.ndarray, hop: int) -> np.ndarray:
    """(channels, frames, bins) to (channels, samples): the middle of each frame under the `taper`, a `hop` apart.

    Missing bins are silent.
    """
    channels, count = spectra.shape[:2]
    first, summed = (size - len(taper)) // 2, np.zeros((channels, (count - 1) * hop + len(taper)), np.float32)
    if (
        spectra.dtype == np.complex64
        and spectra.size
        and not (len(taper) % fft.LANES or first % 2)
        and (plan := fft.plan_for(size))
    ):
        spectra = _padded(spectra[..., : size // 2 + 1], max(size // 2 + 1 - spectra.shape[2], 0))
        fft.add_frames(plan, spectra, _flat(summed, hop * np.arange(count)), taper, first, summed)
        return summed
    frames = scipy.fft.irfft(spectra, size)[..., first : first + len(taper)] * taper
    for start in range(0, len(taper), hop):  # parts that do not overlap each other
        part = frames[..., start : start + hop]
        np.lib.stride_tricks.sliding_window_view(summed[:, start:], part.shape[2], 1, writeable=True)[:, ::hop][
            :, :count
        ] += part
    return summed


def _padded(rows: np.ndarray, more: int) -> np.ndarray:
    return np.concatenate([rows, np.zeros((*rows.shape[:-1], more), rows.dtype)], axis=-1) if more else rows


def _flat(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The same places in every row, as flat indices."""
    return np.add.outer(np.arange(0, rows.size, rows.shape[-1]), places).ravel()


def periodogram(samples: np.ndarray, fft_size: int | None = None) -> np.ndarray:
    """The power spectrum of (..., samples) as one frame, under a Hann window."""
    return np.abs(short_time_spectra(samples, slice(1), np.hanning(samples.shape[-1]), fft_size)[..., 0, :]) ** 2


class Stft:
    """Frames of `size` samples, centred on every multiple of `hop` from the block's first sample.

    The taper is a power of the sine window: 2 is Hann. White noise of variance 1 has power 1 in every bin.
    """

    def __init__(self, size: int, overlap: int = 4, sharpness: float = 2.0) -> None:
        self.size, self.overlap, self.hop = size, overlap, size // overlap
        self.taper, self._synthesis = _tapers(size, overlap, sharpness)

    def frequencies(self, rate: int) -> np.ndarray:
        return np.fft.rfftfreq(self.size, 1 / rate)

    def forward(self, rows: np.ndarray) -> np.ndarray:
        """(channels, samples) to (channels, frames, bins). Beyond the block lies silence."""
        return self.of_whole_frames(np.pad(rows, ((0, 0), (self.size // 2, self.size // 2))))

    def of_whole_frames(self, rows: np.ndarray) -> np.ndarray:
        """Only the frames that lie within `rows`, the first starting at its first sample."""
        return short_time_spectra(rows, slice(None, None, self.hop), self.taper)

    def inverse(self, spectra: np.ndarray, length: int) -> np.ndarray:
        """Undo `forward`, exactly except within half a frame of the block's ends."""
        return overlap_add(spectra, self.size, self._synthesis, self.hop)[:, self.size // 2 :][:, :length]


@lru_cache(maxsize=32)
def _tapers(size: int, overlap: int, sharpness: float) -> tuple[np.ndarray, np.ndarray]:
    taper = np.sin(np.pi * np.arange(size) / size) ** sharpness
    taper /= np.linalg.norm(taper)
    coverage = np.tile(np.sum(taper.reshape(overlap, -1) ** 2, axis=0), overlap)
    return taper.astype(np.float32), (taper / coverage).astype(np.float32)


def summed_power(spectra: np.ndarray) -> np.ndarray:
    """Power over all channels, as (frames, bins)."""
    if not _is_plain(spectra):
        return np.sum(np.abs(spectra) ** 2, axis=0)
    power = np.empty(spectra.shape[1:], np.float32)
    _sum_power(spectra.reshape(len(spectra), -1).view(np.float32), power.reshape(-1))
    return power


def weighted(spectra: np.ndarray, gains: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Complex64 `spectra` times real `gains` (frames, bins), added to `out` if that is given. Both are C arrays.

    NumPy would first make the gains complex.
    """
    result = np.empty(spectra.shape, np.complex64) if out is None else out
    parts, outs = (np.ascontiguousarray(each).reshape(len(spectra), -1).view(np.float32) for each in (spectra, result))
    _weigh(parts, outs, np.ascontiguousarray(gains, np.float32).reshape(spectra[0].size), out is not None)
    return result


def _is_plain(spectra: np.ndarray) -> bool:
    return spectra.dtype == np.complex64 and spectra.flags.c_contiguous and spectra.flags.writeable and not INTERPRETED


@leaf
def _sum_power(parts: np.ndarray, power: np.ndarray) -> None:
    for c in range(len(parts)):
        row = parts[c]
        for k in range(len(power)):
            power[k] = (power[k] if c else F32(0)) + row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]


@leaf
def _weigh(parts: np.ndarray, outs: np.ndarray, gains: np.ndarray, adding: bool) -> None:
    for c in range(len(parts)):
        row, out = parts[c], outs[c]
        for k in range(len(gains)):
            out[2 * k] = (out[2 * k] if adding else F32(0)) + gains[k] * row[2 * k]
            out[2 * k + 1] = (out[2 * k + 1] if adding else F32(0)) + gains[k] * row[2 * k + 1]
