"""Zero-phase frames, and the peaks of their spectra.

Channels share peaks: frequencies come from the summed power, and each channel has its own amplitude and phase.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..runtime.blocks import spans
from ..runtime.jit import F32, kernel, leaf
from ..runtime.maths import angle
from .picking import pick_peaks
from .qifft import best_exponent, fit_parabolas, min_padding
from .windows import STEPS_PER_BIN, Window, side_lobe_envelope

BIAS = 0.001  # bins; inaudible for any window longer than 1 ms
_SIDE_LOBE_MARGIN = 6.0  # in power: the side lobes of two tones can add up
_MIN_FFT_SIZE = 32  # a spectrum must hold one vector
_BATCH_SAMPLES = (
    1 << 18
)  # a batch stays in the processor's cache; smaller ones spend their time on the interpreter lock

# When peaks compete for slots, treble counts for more than its power, and a peak beside a stronger one for less:
# the ear masks it, and refinement lets the stronger one absorb it as a beat.
_TILT_HZ, _HEARING_HZ = 1000.0, 16000.0
_MASKING_HZ, _MOST_MASKING = 200.0, 0.003


class FramePeaks(NamedTuple):
    """Row `i` holds the `counts[i]` peaks of one frame, in rising frequency."""

    counts: np.ndarray  # (frames,)
    frequencies: np.ndarray  # (frames, slots), Hz
    amplitudes: np.ndarray  # (frames, slots, channels)
    phases: np.ndarray  # (frames, slots, channels), at the frame's centre
    resolutions: np.ndarray  # (frames, slots): the bin width of a longer window that found the peak steady, or 0
    bin_widths: np.ndarray  # (frames,), the sample rate over the window length

    @classmethod
    def empty(cls, frames: int, slots: int, channels: int) -> "FramePeaks":
        return cls(
            np.zeros(frames, np.int64),
            np.empty((frames, slots), np.float32),
            np.empty((frames, slots, channels), np.float32),
            np.empty((frames, slots, channels), np.float32),
            np.zeros((frames, slots), np.float32),
            np.empty(frames),
        )

    def rows(self, start: int, stop: int) -> "FramePeaks":
        return FramePeaks(*(values[start:stop] for values in self))


@dataclass(frozen=True, eq=False)
class Framing:
    """A window of one odd length, with its FFT size and all that peak picking needs to know about it."""

    rate: float
    taper: np.ndarray  # scaled so that a cosine's peak has its amplitude
    fft_size: int
    exponent: float
    side_lobes: np.ndarray  # relative power that could be a side lobe, by distance in FFT samples
    audibility: np.ndarray  # weight on power, by FFT sample, when peaks compete for slots
    masking: np.ndarray  # the weight of a peak, by its distance from a stronger one

    @property
    def spacing(self) -> float:
        """Hz between FFT samples."""
        return self.rate / self.fft_size

    @property
    def bin_width(self) -> float:
        return self.rate / len(self.taper)

    def batches(self, frames: int, channels: int) -> list[tuple[int, int]]:
        return spans(frames, max(8, _BATCH_SAMPLES // (self.fft_size * channels) // 8 * 8))

    def spectra(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Spectra (frames, channels, real and imaginary parts in turn) of `rows` (channels, samples) at `centres`."""
        frames = np.empty((len(centres), len(rows), self.fft_size), np.float32)
        _cut_frames(rows, centres, self.taper, frames)
        return scipy.fft.rfft(frames).view(np.float32)

    def peaks_of(self, spectra: np.ndarray, floor: float, found: FramePeaks) -> None:
        """Fill `found`. Peaks under `floor` times the power of their frame's strongest are left out."""
        found.bin_widths[:] = self.bin_width
        slots = found.frequencies.shape[1]
        bins, powers = pick_peaks(spectra, self.side_lobes, self.audibility, self.masking, floor, slots, found.counts)
        measures = (values.reshape(-1) for values in (found.frequencies, found.amplitudes, found.phases))
        _interpolate(spectra, found.counts, bins, powers, self.exponent, self.spacing, *measures)

    def find_peaks(self, rows: np.ndarray, centres: np.ndarray, floor: float, found: FramePeaks) -> None:
        for start, stop in self.batches(len(centres), len(rows)):
            self.peaks_of(self.spectra(rows, centres[start:stop]), floor, found.rows(start, stop))


def padded_size(length: int, padding: float) -> int:
    """The first even, fast FFT size that pads by at least `padding`."""
    return 2 * scipy.fft.next_fast_len(math.ceil(length * padding / 2), real=True)


def leakage(window: Window, padding: float, size: int) -> np.ndarray:
    """The relative power that could be a side lobe, at each of `size` distances in FFT samples."""
    envelope = side_lobe_envelope(window)
    # A peak's top may lie half an FFT sample from the sample that holds it.
    steps = (np.maximum(np.arange(size) - 0.5, 0) / padding * STEPS_PER_BIN).astype(int)
    power = _SIDE_LOBE_MARGIN * envelope[np.minimum(steps, len(envelope) - STEPS_PER_BIN)] ** 2
    return np.minimum(power, 0.5).astype(np.float32)


@lru_cache(maxsize=64)
def framing(window: Window, length: int, rate: float, top: float | None = None) -> Framing:
    """Prepare `window` at `length` samples, padded as far as the bias rule asks.

    With `top`, it looks only below that many Hz, and for close partials: no peak is then masked by its neighbour.
    """
    window = window.at_length(length)
    size, taper = max(padded_size(length, min_padding(window, BIAS, True)), _MIN_FFT_SIZE), window.samples(length)
    hz = np.arange(size // 2 + 1) * rate / size
    hz = hz if top is None else hz[hz <= top]
    return Framing(
        rate,
        (2 * taper / taper.sum()).astype(np.float32),
        size,
        best_exponent(window, round(size / length, 2)),
        leakage(window, size / length, len(hz)),
        ((1 + hz / _TILT_HZ) / (1 + (hz / _HEARING_HZ) ** 8)).astype(np.float32),
        np.clip((hz / _MASKING_HZ) ** 4, _MOST_MASKING if top is None else 1, 1).astype(np.float32),
    )


@leaf
def _cut_frames(rows: np.ndarray, centres: np.ndarray, taper: np.ndarray, frames: np.ndarray) -> None:
    half, size = len(taper) // 2, frames.shape[2]
    for f in range(len(centres)):
        for c in range(len(rows)):
            early, late, weights = rows[c, centres[f] - half :], rows[c, centres[f] :], taper[half:]
            head, middle, tail = frames[f, c], frames[f, c, half + 1 :], frames[f, c, size - half :]
            for i in range(half + 1):
                head[i] = late[i] * weights[i]
            for i in range(size - len(taper)):
                middle[i] = 0
            for i in range(half):
                tail[i] = early[i] * taper[i]


@kernel
def _interpolate(
    spectra: np.ndarray,
    counts: np.ndarray,
    bins: np.ndarray,
    powers: np.ndarray,
    exponent: float,
    spacing: float,
    frequencies: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
) -> None:
    """QIFFT of all frames' peaks at once; the last three arrays are flat. Phase is the interpolated spectrum's."""
    slots, channels = len(bins) // len(counts), spectra.shape[1]
    offsets, gains = np.empty(len(bins), np.float32), np.empty(len(bins), np.float32)
    fit_parabolas(powers[0], powers[2], exponent, offsets, gains)
    imaginary = np.empty(len(phases), np.float32)
    for f in range(len(counts)):
        for j in range(np.uint64(f * slots), np.uint64((f + 1) * slots)):
            k, share, summed = bins[j], abs(offsets[j]), F32(1e-37)
            frequencies[j] = (k + offsets[j]) * spacing
            here, beside = np.uint64(2 * np.int64(k)), np.uint64(2 * np.int64(k) + (2 if offsets[j] >= 0 else -2))
            for c in range(channels):
                n, one = np.uint64(np.int64(j) * channels + c), np.uint64(1)
                phases[n] = spectra[f, c, here] * (F32(1) - share) + spectra[f, c, beside] * share
                imaginary[n] = spectra[f, c, here + one] * (F32(1) - share) + spectra[f, c, beside + one] * share
                amplitudes[n] = phases[n] ** 2 + imaginary[n] ** 2
                summed += amplitudes[n]
            level = min(gains[j], F32(1.6)) * (F32(1) if k else F32(0.5))  # at 0 Hz a cosine and its image coincide
            level *= np.sqrt(powers[1, j])
            for c in range(channels):
                n = np.uint64(np.int64(j) * channels + c)
                amplitudes[n] = level * np.sqrt(amplitudes[n] / summed)
    for i in range(len(phases)):
        phases[i] = angle(phases[i], imaginary[i])
