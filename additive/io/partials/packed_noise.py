"""This module codes a quantized noise part as arrays of small integers, for packing.py.

A "dB code" is a band's power as a whole number of 1.5 dB steps. The codes are stored as changes from frame to frame.
The coherences between channels are stored as whole multiples of 1 / COHERENCE_STEPS.
"""

from collections.abc import Iterator

import numpy as np

from ...model.noise_bands import NoiseBands, hermitian, noise_times
from ...model.quantization import COHERENCE_STEPS, NOISE_DOUBLE_STEP_DB, amplitudes_of_db_codes, db_codes_of
from ...runtime.blocks import spans
from .packing import Unpacker, pack_arrays

_CHUNK_FRAMES = 2048  # This many frames are packed together, which bounds the memory for it.
_MAX_DB_CODE = 240  # This is 360 dB. A much higher code would overflow a float32 power.


def _db_codes_of_powers(powers: np.ndarray) -> np.ndarray:
    """Round powers to dB codes."""
    return db_codes_of(powers, NOISE_DOUBLE_STEP_DB)


def _powers_of(db_codes: np.ndarray) -> np.ndarray:
    """Convert dB codes to float32 powers. This is the inverse of `_db_codes_of_powers`."""
    return amplitudes_of_db_codes(db_codes, NOISE_DOUBLE_STEP_DB)


def _hop_and_edges(noise: NoiseBands, rate: int) -> tuple[int, np.ndarray]:
    """Return the hop in samples, and the band edges as whole numbers of half bins.

    The edge between two bands lies halfway between two FFT bins. The FFT is two hops long, so one bin is
    rate / (2 hop) Hz, and half a bin is rate / (4 hop).
    """
    hop = max(round(noise.times[1] * rate), 1) if len(noise.times) > 1 else 1
    return hop, np.rint(noise.edges * 4 * hop / rate).astype(np.int64)


def _edges_in_hz(half_bins: np.ndarray, hop: int, rate: int) -> np.ndarray:
    """Convert band edges from half bins to Hz."""
    fft_size = 2 * hop
    return half_bins / 2 * rate / fft_size


def _quantize_coherences(noise: NoiseBands) -> np.ndarray:
    """Return the quantized real and imaginary parts of the coherence of each pair of channels.

    The shape is (2, coherence times, bands, pairs). The pairs are those above the diagonal of the coherence matrix.
    """
    upper = noise.coherences[..., *np.triu_indices(noise.coherences.shape[-1], 1)] * COHERENCE_STEPS
    return np.rint([upper.real, upper.imag]).astype(np.int8)


def _coherence_matrices(steps: np.ndarray, channels: int) -> np.ndarray:
    """Rebuild the full coherence matrices from the result of `_quantize_coherences`."""
    matrices = np.zeros((*steps.shape[1:3], channels, channels), np.complex64)
    matrices[..., *np.triu_indices(channels, 1)] = (steps[0] + 1j * steps[1]) / COHERENCE_STEPS
    return hermitian(matrices)


def is_noise_quantized(noise: NoiseBands, rate: int) -> bool:
    """Return whether packing and unpacking would give this noise back exactly."""
    hop, edges = _hop_and_edges(noise, rate)
    frames, channels, _ = noise.powers.shape
    if hop > rate:
        return False
    times, coherence_times = noise_times(frames, channels, hop, rate)
    return (
        np.array_equal(noise.times, times)
        and np.array_equal(noise.coherence_times, coherence_times)
        and np.array_equal(noise.edges, _edges_in_hz(edges, hop, rate))
        and np.array_equal(noise.coherences, _coherence_matrices(_quantize_coherences(noise), channels))
        and noise.powers.dtype == np.float32
        and all(
            np.array_equal(powers, _powers_of(_db_codes_of_powers(powers)))
            for powers in (noise.powers[start:stop] for start, stop in spans(frames, _CHUNK_FRAMES))
        )
    )


def pack_noise(noise: NoiseBands, rate: int) -> np.ndarray:
    """Return a quantized noise part as an array of bytes."""
    return pack_arrays(_integer_arrays(noise, rate))


def _integer_arrays(noise: NoiseBands, rate: int) -> Iterator[np.ndarray]:
    """Yield the arrays to pack, in the order of the file."""
    hop, edges = _hop_and_edges(noise, rate)
    yield np.array([len(noise.times), hop])
    yield np.diff(edges, prepend=0)
    yield from _quantize_coherences(noise)
    for start, stop in spans(len(noise.times), _CHUNK_FRAMES):
        db_codes = _db_codes_of_powers(noise.powers[start:stop]).transpose(1, 2, 0)
        db_codes[1:] -= db_codes[0]  # Each further channel is stored as its difference from the first.
        for channel in db_codes:  # Each of these is (bands, frames).
            yield np.diff(channel[:, 0], prepend=0)  # The first frame is stored as its change from band to band.
            yield np.diff(channel)


def unpack_noise(unpacker: Unpacker, rate: int, channels: int) -> NoiseBands:
    """Read the noise part that `pack_noise` wrote."""
    frames, hop = unpacker.read(2).tolist()
    edges = np.cumsum(unpacker.read())
    bands, pairs = len(edges) - 1, channels * (channels - 1) // 2
    if min(frames, hop, bands) < 1 or hop > rate:
        raise ValueError("its noise part has no frames or no bands")
    unpacker.check_count(frames * channels * bands)
    times, coherence_times = noise_times(frames, channels, hop, rate)
    steps = np.array([unpacker.read(len(coherence_times) * bands * pairs) for _ in range(2)])
    powers = np.empty((frames, channels, bands), np.float32)
    for start, stop in spans(frames, _CHUNK_FRAMES):
        db_codes = np.empty((channels, bands, stop - start), np.int64)
        for channel in db_codes:
            channel[:, 0] = np.cumsum(unpacker.read(bands))
            channel[:, 1:] = unpacker.read(bands * (stop - start - 1)).reshape(bands, -1)
        db_codes = np.cumsum(db_codes, axis=2)
        db_codes[1:] += db_codes[0]
        if db_codes.max() > _MAX_DB_CODE:
            raise ValueError("its noise has an absurd level")
        powers[start:stop] = _powers_of(db_codes).transpose(2, 0, 1)
    coherences = _coherence_matrices(steps.reshape(2, len(coherence_times), bands, pairs), channels)
    return NoiseBands(times, _edges_in_hz(edges, hop, rate), powers, coherence_times, coherences)
