"""Cutting sound into zero-phase frames, and finding the peaks of their spectra.

The spectrum of the frame that is centred on sample c, under a window w of odd length 2 H + 1, is

    X[k] = sum over n from -H to H of w[n] x[c + n] exp(-2 pi i k n / N)

N is the FFT size, which exceeds the window's length by the zero padding. Time 0 is the frame's centre, so the phase of
a peak is its sinusoid's phase there, and is flat across the main lobe.

An "FFT sample" is one step of k. A "bin" is the sample rate over the window's length, whatever the padding.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from ..dsp.windows import STEPS_PER_BIN, Window, side_lobe_envelope
from ..runtime.blocks import spans
from ..runtime.jit import inlined, kernel
from .frame_peaks import FramePeaks
from .interpolation import interpolate_peaks
from .picking import Weights, pick_peaks
from .qifft import best_exponent, min_padding

# The error in frequency that the padding may leave. It is inaudible for any window longer than 1 ms.
MAX_BIAS_BINS = 0.001
_SIDE_LOBE_MARGIN = 6.0  # times the power of the window's side lobes, since those of two tones can add up
_MAX_SIDE_LOBE_POWER = 0.5  # a peak within 3 dB of another is never taken for its side lobe
_MIN_FFT_SIZE = 32  # analysis/subtraction.py needs a spectrum of at least 16 FFT samples
_BATCH_SAMPLES = 1 << 18  # fit in the processor's cache; smaller batches spend their time on the interpreter lock
_BATCH_MULTIPLE = 8  # frames; SciPy transforms several at once, and rounds a lone one differently

# When peaks compete for slots, treble counts for more than its power, up to the limit of hearing.
_TREBLE_CORNER_HZ = 1000.0  # above which the weight rises by 3 dB an octave
_HEARING_LIMIT_HZ = 16000.0
_HEARING_LIMIT_ORDER = 8  # above that limit the weight falls by 24 dB an octave
# A peak beside a stronger one counts for less: the ear masks it, and refinement lets the stronger one absorb it.
_MASKING_HZ = 200.0  # the distance within which it does
_MASKING_ORDER = 4  # the weight falls by 12 dB each time that the distance halves
_MIN_MASKING_WEIGHT = 0.003


@dataclass(frozen=True, eq=False)
class Framing:
    """A window of one odd length, with its FFT size and the tables for finding its peaks."""

    rate: float
    taper: np.ndarray  # the window, scaled so that a cosine's peak has the cosine's amplitude
    fft_size: int
    exponent: float  # of the magnitudes that QIFFT fits its parabola to
    weights: Weights

    @property
    def spacing(self) -> float:
        """The Hz between FFT samples."""
        return self.rate / self.fft_size

    @property
    def bin_width(self) -> float:
        """The Hz in one bin."""
        return self.rate / len(self.taper)

    def batches(self, frames: int, channels: int) -> list[tuple[int, int]]:
        """Return (start, stop) of the groups of frames that are best transformed together."""
        size = _BATCH_SAMPLES // (self.fft_size * channels)
        return spans(frames, max(size - size % _BATCH_MULTIPLE, _BATCH_MULTIPLE))

    def spectra(self, sound: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Return the spectra (frames, channels, FFT samples) of `sound` (channels, samples) around the `centres`."""
        frames = np.empty((len(centres), len(sound), self.fft_size), np.float32)
        _cut_frames(sound, centres, self.taper, frames)
        return scipy.fft.rfft(frames)

    def peaks_of(self, spectra: np.ndarray, floor: float, found: FramePeaks) -> None:
        """Fill `found` with the peaks of `spectra` that have over `floor` times the power of their frame's strongest.

        The channels share their peaks, which are picked in the sum of their powers.
        """
        powers = np.zeros((len(spectra), len(self.weights.audibility)), np.float32)
        _add_powers(spectra, powers)
        counts, indices = pick_peaks(powers, self.weights, floor, found.slots)
        found.counts[:], found.bin_widths[:] = counts, self.bin_width
        interpolate_peaks(spectra, powers, indices, self.exponent, self.spacing, found)

    def find_peaks(self, sound: np.ndarray, centres: np.ndarray, floor: float, found: FramePeaks) -> None:
        """Fill `found` with the peaks of the frames of `sound` (channels, samples) around the `centres`."""
        for start, stop in self.batches(len(centres), len(sound)):
            self.peaks_of(self.spectra(sound, centres[start:stop]), floor, found.rows(start, stop))


def odd_length(samples: float) -> int:
    """Round a window's length to whole samples, and take one off if that is even. The window then has a centre."""
    whole = round(samples)
    return whole if whole % 2 else whole - 1


def padded_size(length: int, padding: float) -> int:
    """Return the first even, fast FFT size that is at least `padding` times the window's `length`."""
    return 2 * scipy.fft.next_fast_len(math.ceil(length * padding / 2), real=True)


def leakage(window: Window, padding: float, size: int) -> np.ndarray:
    """Return the share of a peak's power that could be a side lobe, at each of `size` distances in FFT samples."""
    envelope = side_lobe_envelope(window)
    distances = np.maximum(np.arange(size) - 0.5, 0)  # a sinusoid may lie half an FFT sample from its peak
    steps = (distances / padding * STEPS_PER_BIN).astype(int)
    last_step = len(envelope) - STEPS_PER_BIN  # the table's last bin stands for all that lie further
    power = _SIDE_LOBE_MARGIN * envelope[np.minimum(steps, last_step)] ** 2
    return np.minimum(power, _MAX_SIDE_LOBE_POWER).astype(np.float32)


@lru_cache(maxsize=64)
def framing(window: Window, length: int, rate: float, max_hz: float | None = None) -> Framing:
    """Prepare a window of `length` samples, with enough zero padding to keep QIFFT's error within MAX_BIAS_BINS.

    With `max_hz` it searches only below that frequency, and no peak masks its neighbour. That suits a long window,
    whose purpose is to find close partials.
    """
    window = window.at_length(length)
    taper = window.samples(length)
    size = max(padded_size(length, min_padding(window, MAX_BIAS_BINS, power_scaled=True)), _MIN_FFT_SIZE)
    hz = np.arange(size // 2 + 1) * rate / size
    if max_hz is None:
        distances_hz = hz  # masking is tabulated by the distance between two peaks, on the same grid
        masking = np.clip((distances_hz / _MASKING_HZ) ** _MASKING_ORDER, _MIN_MASKING_WEIGHT, 1)
    else:
        hz = hz[hz <= max_hz]
        masking = np.ones(len(hz))
    audibility = (1 + hz / _TREBLE_CORNER_HZ) / (1 + (hz / _HEARING_LIMIT_HZ) ** _HEARING_LIMIT_ORDER)
    weights = Weights(
        leakage(window, size / length, len(hz)), audibility.astype(np.float32), masking.astype(np.float32)
    )
    exponent = best_exponent(window, round(size / length, 2))
    return Framing(rate, (2 * taper / taper.sum()).astype(np.float32), size, exponent, weights)


@kernel
def _cut_frames(sound: np.ndarray, centres: np.ndarray, taper: np.ndarray, frames: np.ndarray) -> None:
    """Fill `frames` (frames, channels, FFT size) with windowed sound in zero-phase order.

    The centre and the later half come first, then the zero padding, and then the earlier half.
    """
    half, size = len(taper) // 2, frames.shape[2]
    for f in range(len(centres)):
        for c in range(len(sound)):
            frame, centre = frames[f, c], centres[f]
            _multiply(sound[c, centre:], taper[half:], frame[: half + 1])
            padding = frame[half + 1 : size - half]
            for n in range(len(padding)):
                padding[n] = 0
            _multiply(sound[c, centre - half :], taper, frame[size - half :])


@inlined
def _multiply(samples: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        out[n] = samples[n] * weights[n]


@kernel
def _add_powers(spectra: np.ndarray, powers: np.ndarray) -> None:
    """Add |X[k]|^2 of every channel to `powers` (frames, FFT samples)."""
    for f in range(len(spectra)):
        power = powers[f]
        for c in range(spectra.shape[1]):
            spectrum = spectra[f, c]
            for k in range(len(power)):
                power[k] += spectrum[k].real ** 2 + spectrum[k].imag ** 2
