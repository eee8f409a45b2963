"""The noise part of a model is its power in frequency bands over time, and the coherence between its channels."""

from typing import NamedTuple

import numpy as np

# An analysis measures one coherence over this many frames, which is 0.19 s.
COHERENCE_FRAMES = 16


class NoiseBands(NamedTuple):
    """The noise part of a model, as a named tuple of arrays.

    Attributes:
        times: The frames' times in seconds, as (frames,). Power is interpolated linearly between them.
        edges: The bands' edges in Hz, as (bands + 1,).
        powers: The mean square that each band holds, as (frames, channels, bands).
        coherence_times: Seconds, as (coherence frames,). Each coherence holds until halfway to the next.
        coherences: The complex correlation between channels, as (coherence frames, bands, channels, channels).
    """

    times: np.ndarray
    edges: np.ndarray
    powers: np.ndarray
    coherence_times: np.ndarray
    coherences: np.ndarray


def noise_times(frames: int, channels: int, hop: int, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of an analysis's frames, which lie `hop` samples apart, and those of its coherences."""
    # A mono sound needs only one coherence, since that is always 1.
    starts = np.arange(0, frames if channels > 1 else 1, COHERENCE_FRAMES)
    return np.arange(frames) * hop / rate, (starts + (COHERENCE_FRAMES - 1) / 2) * hop / rate


def hermitian(matrices: np.ndarray) -> np.ndarray:
    """Complete coherence matrices from their entries above the diagonal."""
    upper = np.triu(matrices, 1)
    return upper + upper.conj().swapaxes(-1, -2) + np.eye(matrices.shape[-1], dtype=matrices.dtype)


def noise_with_constant_coherence(
    times: np.ndarray, edges: np.ndarray, powers: np.ndarray, coherence: np.ndarray
) -> NoiseBands:
    """Return noise whose (channels, channels) coherence is the same at all times and in all bands."""
    coherences = np.tile(coherence.astype(np.complex64), (1, len(edges) - 1, 1, 1))
    return NoiseBands(times, edges, powers, np.zeros(1), coherences)


def powers_at(noise: NoiseBands, times: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
    """Interpolate the powers at `times`, as (times, channels, bands). After the last frame they are zero.

    Given other band `edges`, each band's power is divided among the new bands in proportion to their overlap.
    """
    position = np.interp(times, noise.times, np.arange(len(noise.times)))
    low = position.astype(int)
    fraction = (position - low)[:, None, None]
    powers = (1 - fraction) * noise.powers[low] + fraction * noise.powers[np.minimum(low + 1, len(noise.times) - 1)]
    powers *= (times <= noise.times[-1])[:, None, None]
    if edges is None or np.array_equal(edges, noise.edges):
        return powers
    overlaps = np.minimum.outer(noise.edges[1:], edges[1:]) - np.maximum.outer(noise.edges[:-1], edges[:-1])
    return np.einsum("fcb,be->fce", powers, overlaps.clip(0) / np.diff(noise.edges)[:, None])


def with_frames_at(noise: NoiseBands, times: np.ndarray) -> NoiseBands:
    """Add an interpolated frame at each of the rising `times` that lies between two frames. The sound is unchanged."""
    times = times[(times > noise.times[0]) & (times < noise.times[-1])]
    indices = np.searchsorted(noise.times, times)
    powers = np.insert(noise.powers, indices, powers_at(noise, times), axis=0)
    return noise._replace(times=np.insert(noise.times, indices, times), powers=powers)


def with_silence_before(noise: NoiseBands) -> NoiseBands:
    """Return noise that is silent from time 0 to its first frame. Otherwise that frame's power holds there."""
    if noise.times[0] <= 0 or not noise.powers[0].any():
        return noise
    return noise._replace(times=np.insert(noise.times, 0, noise.times[0]), powers=np.insert(noise.powers, 0, 0, axis=0))


def nearest_coherence_frames(noise: NoiseBands, times: np.ndarray) -> np.ndarray:
    """Return the index of the coherence frame that is nearest to each time."""
    return np.searchsorted((noise.coherence_times[1:] + noise.coherence_times[:-1]) / 2, times)


def bands_at(noise: NoiseBands, hz: np.ndarray) -> np.ndarray:
    """Return the band that holds each frequency, or the nearest one."""
    return np.searchsorted(noise.edges[1:-1], hz, "right")


def scale_noise(noise: NoiseBands, gains: np.ndarray | float) -> NoiseBands:
    """Scale the noise's amplitude, by one gain or by an array that broadcasts against its powers."""
    return noise._replace(powers=(noise.powers * np.square(gains)).astype(noise.powers.dtype))
