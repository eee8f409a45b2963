"""Zero-phase frames, and the peaks of their spectra.

Channels share peaks: frequencies come from the summed power, and each channel has its own amplitude and phase.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..jit import F32, inlined, kernel, leaf
from ..lanes import LANES, less, load, store, total, zeros
from .qifft import best_exponent, fit_parabolas, min_padding
from .windows import STEPS_PER_BIN, Window, side_lobe_envelope

BIAS = 0.001  # bins; inaudible for any window longer than 1 ms
_SIDE_LOBE_MARGIN = 6.0  # in power: the side lobes of two tones can add up
_BATCH_SAMPLES = 1 << 17  # a batch of frames and its spectra stay in the processor's cache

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
    bin_widths: np.ndarray  # (frames,), the sample rate over the window length

    @classmethod
    def empty(cls, frames: int, slots: int, channels: int) -> "FramePeaks":
        return cls(
            np.zeros(frames, np.int64),
            np.empty((frames, slots), np.float32),
            np.empty((frames, slots, channels), np.float32),
            np.empty((frames, slots, channels), np.float32),
            np.empty(frames),
        )

    def rows(self, start: int, stop: int) -> "FramePeaks":
        return FramePeaks(*(values[start:stop] for values in self))


@dataclass(frozen=True, eq=False)
class Framing:
    """A window of one odd length, with its FFT size and all that peak picking needs to know about it."""

    rate: int
    taper: np.ndarray  # scaled so that a cosine's peak has its amplitude
    fft_size: int
    exponent: float
    side_lobes: np.ndarray  # relative power that could be a side lobe, by distance in FFT samples
    audibility: np.ndarray  # weight on power, by FFT sample, when peaks compete for slots
    masking: np.ndarray  # the weight of a peak, by its distance from a stronger one

    def spectra(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Spectra (frames, channels, bins) of the frames of `rows` (channels, samples) around `centres`."""
        frames = np.empty((len(centres), len(rows), self.fft_size), np.float32)
        _cut_frames(rows, centres, self.taper, frames)
        return scipy.fft.rfft(frames)

    def find_peaks(self, rows: np.ndarray, centres: np.ndarray, floor: float, found: FramePeaks) -> None:
        """Fill `found`. Peaks under `floor` times the power of their frame's strongest are left out."""
        found.bin_widths[:] = self.rate / len(self.taper)
        batch = max(8, _BATCH_SAMPLES // (self.fft_size * len(rows)) // 8 * 8)
        for start in range(0, len(centres), batch):
            self.pick(self.spectra(rows, centres[start : start + batch]), floor, found.rows(start, start + batch))

    def pick(self, spectra: np.ndarray, floor: float, found: FramePeaks) -> None:
        parts, slots = spectra.view(np.float32), found.frequencies.shape[1]
        bins, powers = _pick(parts, self.side_lobes, self.audibility, self.masking, floor, slots, found.counts)
        flat = (values.reshape(-1) for values in found[1:4])
        _interpolate(parts, found.counts, bins, powers, self.exponent, self.rate / self.fft_size, *flat)


@lru_cache(maxsize=64)
def framing(window: Window, length: int, rate: int) -> Framing:
    """Prepare `window` at `length` samples, padded as far as the bias rule asks."""
    window = window.at_length(length)
    size = 2 * scipy.fft.next_fast_len(math.ceil(length * min_padding(window, BIAS, True) / 2), real=True)
    taper = window.samples(length)
    envelope = side_lobe_envelope(window)
    bins = np.arange(size // 2 + 1)
    # A peak's top may lie half an FFT sample from the sample that holds it.
    steps = (np.maximum(bins - 0.5, 0) * length / size * STEPS_PER_BIN).astype(int)
    side_lobes = _SIDE_LOBE_MARGIN * envelope[np.minimum(steps, len(envelope) - STEPS_PER_BIN)] ** 2
    hz = bins * rate / size
    return Framing(
        rate,
        (2 * taper / taper.sum()).astype(np.float32),
        size,
        best_exponent(window, round(size / length, 2)),
        np.minimum(side_lobes, 0.5).astype(np.float32),
        ((1 + hz / _TILT_HZ) / (1 + (hz / _HEARING_HZ) ** 8)).astype(np.float32),
        np.clip((hz / _MASKING_HZ) ** 4, _MOST_MASKING, 1).astype(np.float32),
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


@inlined
def _sum_power(spectrum: np.ndarray, power: np.ndarray) -> None:
    for k in range(len(power)):
        power[k] = 0
    for c in range(len(spectrum)):
        for k in range(len(power)):
            power[k] += spectrum[c, 2 * k] ** 2 + spectrum[c, 2 * k + 1] ** 2


@inlined
def _local_maxima(power: np.ndarray, floor: float, flags: np.ndarray, found: np.ndarray) -> int:
    # Positive floats order like their bits, and an integer maximum vectorises.
    bits, top = power.view(np.int32), np.int32(0)
    for k in range(len(bits)):
        top = max(top, bits[k])
    least = max(np.int32(top).view(np.float32) * np.float32(floor), np.float32(1e-36))
    flags[0] = (power[0] > power[1]) & (power[0] > least)
    for k in range(len(power) - 2):
        flags[k + 1] = (power[k + 1] > power[k]) & (power[k + 1] >= power[k + 2]) & (power[k + 1] > least)
    count = 0
    for k in range(len(power) - 1):  # without a branch, which noise would make unpredictable
        found[np.uint64(count)] = k
        count += flags[k]
    return count


@inlined
def _mark_side_lobes(
    power: np.ndarray, side_lobes: np.ndarray, found: np.ndarray, count: int, step: int, scores: np.ndarray
) -> None:
    """Sweep in one direction, comparing each peak with the passed peaks that leak the most."""
    nearest = strongest = found[0 if step > 0 else count - 1]
    for i in range(1, count):
        j = np.uint64(i if step > 0 else count - 1 - i)
        k = found[j]
        level = power[k]
        near = power[nearest] * side_lobes[np.uint64(abs(np.int64(k) - np.int64(nearest)))]
        far = power[strongest] * side_lobes[np.uint64(abs(np.int64(k) - np.int64(strongest)))]
        scores[j] = np.float32(0) if level < max(near, far) else scores[j]
        nearest = k if level * side_lobes[1] > near else nearest
        strongest = k if level > power[strongest] else strongest


@inlined
def _keep_best(scores: np.ndarray, found: np.ndarray, count: int, least: int, most: int) -> int:
    """Keep, in order, the peaks with the highest positive scores: from `least` to `most` of them."""
    bits = scores.view(np.int32)
    low, high = 0, 0x7F800000 if count > most else 0
    while high - low > 1:  # bisect on the bits of the threshold; counting vectorises, sorting would not
        middle = (low + high) // 2
        threshold, above = np.int32(middle).view(np.float32), zeros()
        for j in range(0, count, LANES):
            above += less(threshold, load(scores, j))
        low, high = (middle, high) if total(above) >= least else (low, middle)
        if least <= total(above) <= most:
            break
    size = 0
    for j in range(count):
        keep = bits[j] > low
        found[np.uint64(size)], scores[np.uint64(size)] = found[j], scores[j]
        size += keep
    store(scores, size, zeros())
    return min(size, most)


@inlined
def _score(
    power: np.ndarray, audibility: np.ndarray, masking: np.ndarray, found: np.ndarray, count: int, scores: np.ndarray
) -> None:
    """Rank peaks by how much they add to what is heard: the weaker of two close ones is partly masked."""
    scores[0] = power[found[0]] * audibility[found[0]]
    for j in range(count - 1):
        low, high = found[j], found[j + 1]
        discount, rising = masking[high - low], power[high] > power[low]
        scores[j] *= discount if rising else F32(1)
        scores[j + 1] = power[high] * audibility[high] * (F32(1) if rising else discount)
    store(scores, count, zeros())


@inlined
def _angle(real: float, imaginary: float) -> float:
    """atan2 to 1e-5 rad, in a form that vectorises."""
    small, large = min(abs(real), abs(imaginary)), max(abs(real), abs(imaginary))
    x = small / max(large, F32(1e-30))
    s = x * x
    angle = x * (
        F32(0.9998660) + s * (F32(-0.3302995) + s * (F32(0.1801410) + s * (F32(-0.085133) + s * F32(0.0208351))))
    )
    angle = F32(math.pi / 2) - angle if abs(imaginary) > abs(real) else angle
    angle = F32(math.pi) - angle if real < 0 else angle
    return -angle if imaginary < 0 else angle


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
            for c in range(channels):
                n = np.uint64(np.int64(j) * channels + c)
                amplitudes[n] = level * np.sqrt(amplitudes[n] / summed * powers[1, j])
    for i in range(len(phases)):
        phases[i] = _angle(phases[i], imaginary[i])


@kernel
def _pick(
    spectra: np.ndarray,
    side_lobes: np.ndarray,
    audibility: np.ndarray,
    masking: np.ndarray,
    floor: float,
    slots: int,
    counts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Choose each frame's peaks; `spectra` holds real and imaginary parts in turn.

    Returns, for every slot, its FFT sample, and the power there between its neighbours' shares of that power.
    """
    size = len(audibility)
    bins, powers = np.empty(len(spectra) * slots, np.uint32), np.empty((3, len(spectra) * slots), np.float32)
    power, scores = np.empty(size, np.float32), np.empty(size + LANES, np.float32)
    flags, found = np.empty(size, np.uint8), np.empty(size, np.uint32)
    for f in range(len(spectra)):
        _sum_power(spectra[f], power)
        wanted = slots + slots // 4 + 2
        while True:  # look for side lobes among the best few, and further only if too many go
            counts[f] = candidates = _local_maxima(power, floor, flags, found)
            if not candidates:
                break
            _score(power, audibility, masking, found, candidates, scores)
            count = _keep_best(scores, found, candidates, wanted, wanted + slots // 2)
            for step in (1, -1):
                _mark_side_lobes(power, side_lobes, found, count, step, scores)
            counts[f] = _keep_best(scores, found, count, slots, slots)
            if counts[f] == slots or wanted >= candidates or count == candidates:
                break
            wanted *= 3
        for j in range(slots):
            n, k = np.uint64(f * slots + j), np.int64(found[j] if j < counts[f] else np.uint32(0))
            bins[n], powers[1, n], scale = k, power[np.uint64(k)], F32(1) / max(power[np.uint64(k)], F32(1e-36))
            powers[0, n] = min(power[np.uint64(abs(k - 1))] * scale, F32(1))
            powers[2, n] = min(power[np.uint64(k + 1)] * scale, F32(1))
    return bins, powers
