"""Transients as whole numbers. Their codes are such already; times and steps off the grid are kept as their bits."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...model.breakpoints import MAX_SECONDS, MAX_VALUE
from ...model.quantization import TRANSIENT_STEP_DB, levels_of, values_of
from ...model.transient import BANDS, CodedSpectra, Transient, band_of_each, spectra_of
from ...runtime.blocks import spans
from ...runtime.recording import MAX_RATE, MIN_RATE
from .packing import Unpacker, flags, packed

_CHUNK = 256  # transients that are packed together, which bounds the memory for it
_MAX_FRAMES, _MAX_BINS = 64, 2048  # far more frames than any has, and the bins at the highest rate
_MAX_SECONDS = 0.25  # more than the longest, which is at the lowest rate
_MAX_LEVEL = 120  # of a step


def packed_transients(transients: Sequence[Transient]) -> np.ndarray:
    """Return the transients as bytes."""
    return packed(_numbers(transients), reserved=sum(spectra_of(transient).codes.size for transient in transients))


def _numbers(transients: Sequence[Transient]) -> Iterator[np.ndarray]:
    """Yield the arrays to pack. Only the bands that sound have a step and codes."""
    yield np.array([len(transients)])
    for start, stop in spans(len(transients), _CHUNK):
        spectra = [spectra_of(transient) for transient in transients[start:stop]]
        yield np.array([transient.time for transient in transients[start:stop]], "<f8").view("<i1")
        shapes = [(transient.rate, *spectra_of(transient).codes.shape[1:]) for transient in transients[start:stop]]
        yield np.diff(np.transpose(shapes), prepend=0)
        steps = np.concatenate([each.steps.transpose(0, 2, 1).ravel() for each in spectra])
        yield flags(steps > 0)
        steps = steps[steps > 0]
        levels = levels_of(steps, TRANSIENT_STEP_DB)
        on_grid = np.array_equal(steps, values_of(levels, TRANSIENT_STEP_DB))
        yield np.array([on_grid])
        yield np.diff(levels, prepend=0) if on_grid else steps.astype("<f4").view("<i1")
        yield np.concatenate([each.codes[_sounding(each)] for each in spectra])


def _sounding(spectra: CodedSpectra) -> np.ndarray:
    return spectra.steps[..., band_of_each(spectra.codes.shape[2])] > 0


def unpacked_transients(numbers: Unpacker, channels: int) -> tuple[Transient, ...]:
    """Undo `packed_transients`."""
    count, transients = int(numbers.take(1)[0]), []
    numbers.expect(count)
    for start, stop in spans(count, _CHUNK):
        transients += _unpacked_chunk(numbers, stop - start, channels)
    return tuple(transients)


def _unpacked_chunk(numbers: Unpacker, count: int, channels: int) -> list[Transient]:
    times = numbers.take(8 * count).astype("<i1").view("<f8")
    shapes = np.cumsum(numbers.take(3 * count).reshape(3, count), axis=1).T
    within = (shapes >= (MIN_RATE, 2, 1)) & (shapes <= (MAX_RATE, _MAX_FRAMES, _MAX_BINS))
    if not (within.all() and np.isfinite(times).all() and (np.abs(times) <= MAX_SECONDS).all()):
        raise ValueError("a transient has an absurd time, rate or length")
    rates, frames, bins = shapes.T
    if (bins % 2).any() or (frames * bins > _MAX_SECONDS * rates).any():
        raise ValueError("a transient is too long, or has an odd number of bins")
    numbers.reserve(channels * int(frames @ bins))
    sizes = channels * BANDS * frames
    steps = numbers.take_flags(int(sizes.sum())).astype(np.float32)
    steps[steps > 0] = _unpacked_steps(numbers, int(np.count_nonzero(steps)))
    transients = []
    for index, own in enumerate(np.split(steps, np.cumsum(sizes)[:-1])):
        codes = np.zeros((channels, frames[index], bins[index]), np.int8)
        spectra = CodedSpectra(codes, own.reshape(channels, BANDS, -1).transpose(0, 2, 1))
        transients.append(Transient(float(times[index]), int(rates[index]), spectra))
    places = [_sounding(spectra_of(transient)) for transient in transients]
    counts = [int(place.sum()) for place in places]
    for transient, place, codes in zip(
        transients, places, np.split(numbers.take(sum(counts)), np.cumsum(counts)[:-1]), strict=True
    ):
        spectra_of(transient).codes[place] = codes
    return transients


def _unpacked_steps(numbers: Unpacker, count: int) -> np.ndarray:
    if numbers.take(1)[0]:
        steps = values_of(np.minimum(np.cumsum(numbers.take(count)), _MAX_LEVEL + 1), TRANSIENT_STEP_DB)
    else:
        steps = numbers.take(4 * count).astype("<i1").view("<f4")
    if not (np.isfinite(steps).all() and (steps > 0).all() and (steps <= MAX_VALUE).all()):
        raise ValueError("a transient has an absurd level")
    return steps
