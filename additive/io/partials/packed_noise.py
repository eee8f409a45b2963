"""A noise part as whole numbers: each band's change of level from frame to frame, and the channels' coherences."""

from collections.abc import Iterator

import numpy as np

from ...model.noise_bands import NoiseBands, hermitian, noise_times
from ...model.quantization import COHERENCE_STEPS, NOISE_STEP_DB, levels_of, values_of
from ...runtime.blocks import spans
from .packing import Unpacker, packed

_CHUNK_FRAMES = 2048  # that are packed together, which bounds the memory for it
_MAX_LEVEL = 240  # of a power that a float32 can hold


def _grid(noise: NoiseBands, rate: int) -> tuple[int, np.ndarray]:
    """Return the samples between frames, and the bands' edges in halves of a bin, if it was measured at `rate`."""
    hop = max(round(noise.times[1] * rate), 1) if len(noise.times) > 1 else 1
    return hop, np.rint(noise.edges * 4 * hop / rate).astype(np.int64)


def _coherence_steps(noise: NoiseBands) -> np.ndarray:
    """Return the real and imaginary parts above each matrix's diagonal, as (2, moments, bands, pairs)."""
    upper = noise.coherences[..., *np.triu_indices(noise.coherences.shape[-1], 1)] * COHERENCE_STEPS
    return np.rint([upper.real, upper.imag]).astype(np.int8)


def _coherences(steps: np.ndarray, channels: int) -> np.ndarray:
    matrices = np.zeros((*steps.shape[1:3], channels, channels), np.complex64)
    matrices[..., *np.triu_indices(channels, 1)] = (steps[0] + 1j * steps[1]) / COHERENCE_STEPS
    return hermitian(matrices)


def noise_on_grid(noise: NoiseBands, rate: int) -> bool:
    """Say whether packing would give this noise back exactly."""
    (hop, edges), (frames, channels, _) = _grid(noise, rate), noise.powers.shape
    return (
        hop <= rate
        and all(map(np.array_equal, (noise.times, noise.coherence_times), noise_times(frames, channels, hop, rate)))
        and np.array_equal(noise.edges, edges / 2 * rate / (2 * hop))
        and np.array_equal(noise.coherences, _coherences(_coherence_steps(noise), channels))
        and noise.powers.dtype == np.float32
        and all(
            np.array_equal(powers, values_of(levels_of(powers, NOISE_STEP_DB), NOISE_STEP_DB))
            for powers in (noise.powers[start:stop] for start, stop in spans(frames, _CHUNK_FRAMES))
        )
    )


def packed_noise(noise: NoiseBands, rate: int) -> np.ndarray:
    """Return noise that lies on the grid as bytes."""
    return packed(_numbers(noise, rate))


def _numbers(noise: NoiseBands, rate: int) -> Iterator[np.ndarray]:
    """Yield the arrays to pack. Each further channel is stored as its difference from the first."""
    hop, edges = _grid(noise, rate)
    yield from (np.array([len(noise.times), hop]), np.diff(edges, prepend=0))
    yield from _coherence_steps(noise)
    for start, stop in spans(len(noise.times), _CHUNK_FRAMES):
        levels = levels_of(noise.powers[start:stop], NOISE_STEP_DB).transpose(1, 2, 0)
        levels[1:] -= levels[0]
        for channel in levels:
            yield from (np.diff(channel[:, 0], prepend=0), np.diff(channel))


def unpacked_noise(numbers: Unpacker, rate: int, channels: int) -> NoiseBands:
    """Undo `packed_noise`."""
    (frames, hop), edges = numbers.take(2).tolist(), np.cumsum(numbers.take())
    bands, pairs = len(edges) - 1, channels * (channels - 1) // 2
    if min(frames, hop, bands) < 1 or hop > rate:
        raise ValueError("its noise part has no frames or no bands")
    numbers.expect(frames * channels * bands)
    times, moments = noise_times(frames, channels, hop, rate)
    steps = np.array([numbers.take(len(moments) * bands * pairs) for _ in range(2)])
    powers = np.empty((frames, channels, bands), np.float32)
    for start, stop in spans(frames, _CHUNK_FRAMES):
        levels = np.empty((channels, bands, stop - start), np.int64)
        for channel in levels:
            channel[:, 0] = np.cumsum(numbers.take(bands))
            channel[:, 1:] = numbers.take(bands * (stop - start - 1)).reshape(bands, -1)
        levels = np.cumsum(levels, axis=2)
        levels[1:] += levels[0]
        if levels.max() > _MAX_LEVEL:
            raise ValueError("its noise has an absurd level")
        powers[start:stop] = values_of(levels, NOISE_STEP_DB).transpose(2, 0, 1)
    coherences = _coherences(steps.reshape(2, len(moments), bands, pairs), channels)
    return NoiseBands(times, edges / 2 * rate / (2 * hop), powers, moments, coherences)
