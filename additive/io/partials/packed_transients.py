"""This module codes transients as arrays of small integers, for packing.py.

A transient is a few frames of MDCT coefficients. Each coefficient is an integer code times the quantizer step size of
its band, and a silent band has the step size zero. The codes are stored as they are. Step sizes are stored in dB,
as whole multiples of TRANSIENT_STEP_DB ("dB codes"), if that is exact. Otherwise they are stored as the bytes of their
floats, as the times always are.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...model.breakpoints import MAX_SECONDS, MAX_VALUE
from ...model.quantization import TRANSIENT_STEP_DB, amplitudes_of_db_codes, db_codes_of
from ...model.transient import BANDS, CodedSpectra, Transient, band_of_each_bin, spectra_of
from ...runtime.blocks import spans
from ...runtime.recording import MAX_RATE, MIN_RATE
from .packing import Unpacker, flags_as_integers, pack_arrays

_CHUNK_TRANSIENTS = 256  # This many are packed together, which bounds the memory for it.
# A file whose transients break these limits is damaged.
_MIN_FRAMES = 2  # MDCT frames overlap by half, so it takes two to give any sound.
_MAX_FRAMES = 64  # This is far more than any transient has.
_MAX_BINS = 2048  # A frame has this many at the highest sample rate.
_MAX_TRANSIENT_SECONDS = 0.25  # Even at the lowest sample rate, where they are longest, transients are shorter.
_MAX_DB_CODE = 120  # This is 360 dB above full scale, which equals MAX_VALUE.


def pack_transients(transients: Sequence[Transient]) -> np.ndarray:
    """Return the transients as an array of bytes."""
    code_count = sum(spectra_of(transient).codes.size for transient in transients)
    return pack_arrays(_integer_arrays(transients), reserved=code_count)


def _integer_arrays(transients: Sequence[Transient]) -> Iterator[np.ndarray]:
    """Yield the arrays to pack: the count of transients, and then the arrays of each chunk."""
    yield np.array([len(transients)])
    for start, stop in spans(len(transients), _CHUNK_TRANSIENTS):
        yield from _chunk_arrays(transients[start:stop])


def _chunk_arrays(transients: Sequence[Transient]) -> Iterator[np.ndarray]:
    """Yield one chunk's arrays: times, shapes, which bands sound, and the step sizes and codes of those bands."""
    spectra = [spectra_of(transient) for transient in transients]
    yield np.array([transient.time for transient in transients], "<f8").view("<i1")

    rates = [transient.rate for transient in transients]
    _, frames, bins = np.transpose([each.codes.shape for each in spectra])
    yield np.diff([rates, frames, bins], prepend=0)

    step_sizes = np.concatenate([each.step_sizes.transpose(0, 2, 1).ravel() for each in spectra])
    yield flags_as_integers(step_sizes > 0)
    step_sizes = step_sizes[step_sizes > 0]
    db_codes = db_codes_of(step_sizes, TRANSIENT_STEP_DB)
    db_codes_are_exact = np.array_equal(step_sizes, amplitudes_of_db_codes(db_codes, TRANSIENT_STEP_DB))
    yield np.array([db_codes_are_exact])
    yield np.diff(db_codes, prepend=0) if db_codes_are_exact else step_sizes.astype("<f4").view("<i1")

    yield np.concatenate([each.codes[_sounding_mask(each)] for each in spectra])


def _sounding_mask(spectra: CodedSpectra) -> np.ndarray:
    """Return a mask of the codes whose band is not silent, as (channels, frames, bins)."""
    return spectra.step_sizes[..., band_of_each_bin(spectra.codes.shape[2])] > 0


def unpack_transients(unpacker: Unpacker, channels: int) -> tuple[Transient, ...]:
    """Read the transients that `pack_transients` wrote."""
    count, transients = int(unpacker.read(1)[0]), []
    unpacker.check_count(count)
    for start, stop in spans(count, _CHUNK_TRANSIENTS):
        transients += _unpack_chunk(unpacker, stop - start, channels)
    return tuple(transients)


def _unpack_chunk(unpacker: Unpacker, count: int, channels: int) -> list[Transient]:
    """Read the arrays that `_chunk_arrays` yields for `count` transients."""
    times = _read_floats(unpacker, count, "<f8")
    rates, frames, bins = np.cumsum(unpacker.read(3 * count).reshape(3, count), axis=1)
    _check_limits(times, rates, frames, bins)
    unpacker.reserve(channels * int(frames @ bins))

    band_counts = channels * BANDS * frames
    step_sizes = unpacker.read_flags(int(band_counts.sum())).astype(np.float32)
    step_sizes[step_sizes > 0] = _read_step_sizes(unpacker, int(np.count_nonzero(step_sizes)))
    spectra = []
    for index, own_step_sizes in enumerate(np.split(step_sizes, np.cumsum(band_counts)[:-1])):
        codes = np.zeros((channels, frames[index], bins[index]), np.int8)
        spectra.append(CodedSpectra(codes, own_step_sizes.reshape(channels, BANDS, -1).transpose(0, 2, 1)))

    masks = [_sounding_mask(each) for each in spectra]
    code_counts = [int(mask.sum()) for mask in masks]
    sounding_codes = np.split(unpacker.read(sum(code_counts)), np.cumsum(code_counts)[:-1])
    for each, mask, own_codes in zip(spectra, masks, sounding_codes, strict=True):
        each.codes[mask] = own_codes
    return [Transient(float(time), int(rate), each) for time, rate, each in zip(times, rates, spectra, strict=True)]


def _check_limits(times: np.ndarray, rates: np.ndarray, frames: np.ndarray, bins: np.ndarray) -> None:
    """Raise ValueError unless every transient's time, sample rate and shape are possible."""
    if not (
        np.isfinite(times).all()
        and np.abs(times).max() <= MAX_SECONDS
        and MIN_RATE <= rates.min() <= rates.max() <= MAX_RATE
        and _MIN_FRAMES <= frames.min() <= frames.max() <= _MAX_FRAMES
        and 1 <= bins.min() <= bins.max() <= _MAX_BINS
    ):
        raise ValueError("a transient has an absurd time, rate or length")
    if (bins % 2).any() or (frames * bins > _MAX_TRANSIENT_SECONDS * rates).any():
        raise ValueError("a transient is too long, or has an odd number of bins")


def _read_floats(unpacker: Unpacker, count: int, dtype: str) -> np.ndarray:
    """Read floats that were stored as their bytes."""
    return unpacker.read(np.dtype(dtype).itemsize * count).astype("<i1").view(dtype)


def _read_step_sizes(unpacker: Unpacker, count: int) -> np.ndarray:
    """Read the step sizes of the bands that sound."""
    (stored_in_db,) = unpacker.read(1)
    if stored_in_db:
        # A code that is too high is clipped so that it cannot overflow. It still exceeds MAX_VALUE, and so is refused.
        db_codes = np.minimum(np.cumsum(unpacker.read(count)), _MAX_DB_CODE + 1)
        step_sizes = amplitudes_of_db_codes(db_codes, TRANSIENT_STEP_DB)
    else:
        step_sizes = _read_floats(unpacker, count, "<f4")
    if not (np.isfinite(step_sizes).all() and (step_sizes > 0).all() and (step_sizes <= MAX_VALUE).all()):
        raise ValueError("a transient has an absurd level")
    return step_sizes
