"""This module holds the short-time Fourier transform (STFT), its inverse by overlap-add, and helpers for spectra.

Float32 signals go through the faster FFT of fft.py where it supports the size. All else goes through SciPy's.

Peak picking needs zero-phase frames, so it has an STFT of its own, in peaks/framing.py.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
import scipy  # SciPy loads its FFT on first use. That takes a quarter of a second, and some jobs never need it.
from numpy.lib.stride_tricks import sliding_window_view

from ..runtime.jit import F32, INTERPRETED, kernel
from . import fft

_MIN_FRAME_SIZE = 16


def size_near(seconds: float, rate: float) -> int:
    """Return the power of two that is nearest to a duration, in samples."""
    return max(1 << round(math.log2(seconds * rate)), _MIN_FRAME_SIZE)


def fast_size(least: int) -> int:
    """Return the smallest size of at least `least` with no prime factors but 2, 3 and 5, like scipy's next_fast_len."""
    # Every such size of up to 32 bits divides this number, and no other size does.
    common_multiple = (2 * 3 * 5) ** 32
    return next(size for size in itertools.count(least) if common_multiple % size == 0)


def short_time_spectra(
    samples: np.ndarray, starts: np.ndarray | slice, window: np.ndarray, fft_size: int | None = None
) -> np.ndarray:
    """Return the spectra of windowed frames.

    Args:
        samples: The signal, as (..., samples).
        starts: The first sample of each frame.
        window: One window as (length,), or several as (windows, length).
        fft_size: The size to which each frame is padded with zeros. By default it is the window's length.

    Returns:
        Complex spectra as (..., frames, bins), or as (windows, ..., frames, bins) for several windows.
    """
    length = window.shape[-1]
    size = fft_size or length
    frames = sliding_window_view(samples, length, axis=-1)
    start_indices = np.arange(*starts.indices(frames.shape[-2])) if isinstance(starts, slice) else starts
    suits_own_fft = samples.dtype == window.dtype == np.float32 and len(start_indices) > 1 and samples.size > 0
    if suits_own_fft and (plan := fft.plan_for(size)):
        if start_indices.min() < 0 or start_indices.max() >= frames.shape[-2]:
            raise IndexError("a frame lies outside the samples")
        samples = _append_zeros(samples, size - length)
        windows = _append_zeros(np.atleast_2d(window), size - length)
        spectra = fft.frame_spectra(plan, samples, _flat_indices(samples, start_indices), windows)
        return spectra.reshape(*window.shape[:-1], *samples.shape[:-1], len(start_indices), -1)
    window = window.reshape(window.shape[:-1] + (1,) * samples.ndim + (length,))
    return scipy.fft.rfft(frames[..., starts, :] * window, fft_size, overwrite_x=True)


def overlap_add(spectra: np.ndarray, size: int, window: np.ndarray, hop: int) -> np.ndarray:
    """Transform `spectra` (channels, frames, bins) back, and add the frames `hop` apart into (channels, samples).

    `size` is the size of the FFT, and missing bins count as zero. If the synthesis `window` is shorter than that, only
    the middle of each frame is used.
    """
    channels, count = spectra.shape[:2]
    first = (size - len(window)) // 2
    out = np.zeros((channels, (count - 1) * hop + len(window)), np.float32)
    # `fft.add_frames` adds whole vectors, and takes samples in pairs that begin at an even one.
    is_aligned = len(window) % fft.LANES == 0 and first % 2 == 0
    if spectra.dtype == np.complex64 and spectra.size and is_aligned and (plan := fft.plan_for(size)):
        bins = size // 2 + 1
        spectra = _append_zeros(spectra[..., :bins], max(bins - spectra.shape[2], 0))
        fft.add_frames(plan, spectra, _flat_indices(out, hop * np.arange(count)), window, first, out)
        return out
    frames = scipy.fft.irfft(spectra, size)[..., first : first + len(window)] * window
    # Take one hop of every frame at a time. Those pieces do not overlap, so they can all be added at once.
    for start in range(0, len(window), hop):
        pieces = frames[..., start : start + hop]
        at_every_sample = sliding_window_view(out[:, start:], pieces.shape[2], axis=1, writeable=True)
        at_every_sample[:, : count * hop : hop] += pieces
    return out


def _append_zeros(rows: np.ndarray, count: int) -> np.ndarray:
    """Return `rows` with `count` zeros added to the last axis. With none to add, no copy is made."""
    return np.concatenate([rows, np.zeros((*rows.shape[:-1], count), rows.dtype)], axis=-1) if count else rows


def _flat_indices(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the indices into the flattened `rows` of the same `columns` in every row."""
    return np.add.outer(np.arange(0, rows.size, rows.shape[-1]), columns).ravel()


def periodogram(samples: np.ndarray, fft_size: int | None = None) -> np.ndarray:
    """Return the power spectrum of (..., samples), taken as one frame under a Hann window."""
    return np.abs(short_time_spectra(samples, slice(1), np.hanning(samples.shape[-1]), fft_size)[..., 0, :]) ** 2


class Stft:
    """An invertible STFT of a block of samples, for filtering.

    Frames are centred on every multiple of `hop` from the block's first sample. The window is scaled so that white
    noise of variance 1 has power 1 in every bin.

    Args:
        size: The length of a frame, in samples.
        overlap: The number of frames that cover each sample, so that `hop` is `size // overlap`.
        window_exponent: The exponent p of the analysis window `taper`, which is sin(pi n / size)^p. 2 gives a Hann
            window.
    """

    def __init__(self, size: int, overlap: int = 4, window_exponent: float = 2.0) -> None:
        self.size, self.overlap, self.hop = size, overlap, size // overlap
        self.taper, self._synthesis_window = _window_pair(size, overlap, window_exponent)

    def frequencies(self, rate: int) -> np.ndarray:
        """Return the frequency of each bin, in Hz."""
        return np.fft.rfftfreq(self.size, 1 / rate)

    def forward(self, rows: np.ndarray) -> np.ndarray:
        """Transform (channels, samples) into (channels, frames, bins). The signal is silent beyond the block."""
        return self.forward_unpadded(np.pad(rows, ((0, 0), (self.size // 2, self.size // 2))))

    def forward_unpadded(self, rows: np.ndarray) -> np.ndarray:
        """Transform only the frames that lie wholly within `rows`. The first starts at its first sample."""
        return short_time_spectra(rows, slice(None, None, self.hop), self.taper)

    def inverse(self, spectra: np.ndarray, length: int) -> np.ndarray:
        """Undo `forward`, exactly except within half a frame of the block's ends."""
        return overlap_add(spectra, self.size, self._synthesis_window, self.hop)[:, self.size // 2 :][:, :length]


@lru_cache(maxsize=32)
def _window_pair(size: int, overlap: int, exponent: float) -> tuple[np.ndarray, np.ndarray]:
    """Return an analysis window, and the synthesis window with which overlap-add restores the signal."""
    window = np.sin(np.pi * np.arange(size) / size) ** exponent
    window /= np.linalg.norm(window)
    overlapped_squares = np.tile(np.sum(window.reshape(overlap, -1) ** 2, axis=0), overlap)
    return window.astype(np.float32), (window / overlapped_squares).astype(np.float32)


def summed_power(spectra: np.ndarray) -> np.ndarray:
    """Return the power of (channels, frames, bins) spectra, summed over the channels, as (frames, bins)."""
    if not _suits_kernel(spectra):
        return np.sum(np.abs(spectra) ** 2, axis=0)
    power = np.empty(spectra.shape[1:], np.float32)
    _sum_power(_interleaved(spectra), power.reshape(-1))
    return power


def apply_spectral_gains(spectra: np.ndarray, gains: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Multiply complex64 `spectra` (channels, frames, bins) by real `gains` (frames, bins).

    If `out` is given, the product is added to it, and it must be C-contiguous. This is faster than NumPy, which would
    first make the gains complex.
    """
    result = np.empty(spectra.shape, np.complex64) if out is None else out
    flat_gains = np.ascontiguousarray(gains, np.float32).reshape(spectra[0].size)
    _apply_gains(_interleaved(spectra), _interleaved(result), flat_gains, out is not None)
    return result


def _interleaved(spectra: np.ndarray) -> np.ndarray:
    """Return complex64 spectra as one float32 row a channel, in which real and imaginary parts alternate."""
    return np.ascontiguousarray(spectra).reshape(len(spectra), -1).view(np.float32)


def _suits_kernel(spectra: np.ndarray) -> bool:
    """Return whether the compiled kernel can take these spectra as they are."""
    return spectra.dtype == np.complex64 and spectra.flags.c_contiguous and spectra.flags.writeable and not INTERPRETED


@kernel
def _sum_power(parts: np.ndarray, power: np.ndarray) -> None:
    """Fill `power` with the squared magnitudes of the interleaved complex `parts`, summed over the channels."""
    for c in range(len(parts)):
        row = parts[c]
        for k in range(len(power)):
            power[k] = (power[k] if c else F32(0)) + row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]


@kernel
def _apply_gains(parts: np.ndarray, outs: np.ndarray, gains: np.ndarray, adding: bool) -> None:
    """Multiply the interleaved complex `parts` by real `gains`, and write or add the product to `outs`."""
    for c in range(len(parts)):
        row, out = parts[c], outs[c]
        for k in range(len(gains)):
            out[2 * k] = (out[2 * k] if adding else F32(0)) + gains[k] * row[2 * k]
            out[2 * k + 1] = (out[2 * k + 1] if adding else F32(0)) + gains[k] * row[2 * k + 1]
