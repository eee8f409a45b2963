"""Real FFTs of many float32 frames at once, with one frame in each vector lane.

This twin of SciPy's FFT stays because it makes stretching and denoising 1.4 to 1.6 times faster. SciPy's wheels use
vectors of four, and every frame must first be cut and windowed for them. Here the frames are read in place, and added
back in place. `stft.py` chooses between the two.

A frame of N real samples is taken as N/2 complex ones, z[n] = x[2 n] + i x[2 n + 1]. Their spectrum Z comes from a
mixed-radix FFT by decimation in frequency. The "split" then gives the spectrum of the real samples:

    2 X[k] = (Z[k] + conj(Z[N/2 - k])) - i exp(-2 pi i k / N) (Z[k] - conj(Z[N/2 - k]))

The inverse runs the same steps in the other order, on conjugates. All of it happens in a work array, in which each
complex value is a vector of real parts followed by a vector of imaginary parts. Values get into and out of the lanes
by `transpose`, in tiles of LANES frames by LANES floats. Each call names the source and then the target, and gives
three arguments for each: the array, the start of each of the tile's rows, and a shift that is added to those starts.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, INTERPRETED, U64, inlined, kernel
from ..runtime.lanes import LANES, Vector, load, store, transpose

_MAX_SIZE = 1 << 14  # samples; the lanes of longer frames do not fit in the processor's cache
_MAX_CACHED_VALUES = 256  # complex values whose lanes fit in the nearest cache
_STRIDE = 2 * LANES  # floats of the work array from one complex value to the next
_NO_SHIFT = 0  # for `transpose`
_RADICES = 3, 4, 2  # in the order that they are tried
_SIN_120_DEGREES = 0.75**0.5


class _Pass(NamedTuple):
    """Butterflies of one radix over a stretch of the work array. All but the last two fields count its floats."""

    start: int
    stop: int
    gap: int  # between the inputs of one butterfly
    radix: int
    twiddle_step: int  # from one butterfly's twiddle factor to the next one's


class _Plan(NamedTuple):
    """The tables for one FFT size."""

    size: int
    passes: np.ndarray  # a row for each `_Pass`, in the order that they run
    twiddles: np.ndarray  # the cosine and the sine of each -2 pi n / N
    # Where each of the N + 2 floats lies in the work array, before the passes and after them. The passes leave their
    # result in digit-reversed order, whether that is a spectrum or, in the inverse, a frame of samples.
    input_places: np.ndarray  # 0, LANES, 2 LANES and so on
    output_places: np.ndarray


@lru_cache(maxsize=64)
def plan_for(size: int) -> _Plan | None:
    """Return the plan for an FFT of `size` samples, or None if SciPy must do it.

    The size must be a multiple of 16 with no prime factors but 2 and 3, and not too large.
    """
    if INTERPRETED or size % (2 * LANES) or size > _MAX_SIZE or not _has_only_factors(size, _RADICES):
        return None
    passes: list[_Pass] = []

    def decimate(first: int, count: int) -> np.ndarray:
        """Add the passes that transform `count` values from `first`, and return the place of each frequency."""
        if count == 1:
            return np.array([first])
        radix = next(radix for radix in _RADICES if count % radix == 0)
        part = count // radix
        passes.append(_Pass(_STRIDE * first, _STRIDE * (first + count), _STRIDE * part, radix, size // count))
        return np.column_stack([decimate(first + n * part, part) for n in range(radix)]).ravel()

    places = np.append(decimate(0, size // 2), size // 2)  # the Nyquist frequency has a place of its own at the end
    output_places = (_STRIDE * places[:, None] + (0, LANES)).ravel()
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64).view(np.float32)
    return _Plan(size, np.array(_joined_passes(passes)), twiddles, LANES * np.arange(size + 2), output_places)


def _has_only_factors(number: int, factors: tuple[int, ...]) -> bool:
    for factor in factors:
        while number > 1 and number % factor == 0:
            number //= factor
    return number == 1


def _joined_passes(passes: list[_Pass]) -> list[_Pass]:
    """Order passes so that each block that fits in the nearest cache is finished before the next one is begun.

    Within a block, the passes of one length lie end to end, and are joined into one.
    """
    lengths = [each.stop - each.start for each in passes]
    block = max(length for length in lengths if length <= _STRIDE * _MAX_CACHED_VALUES)
    joined: dict[tuple[int, int], _Pass] = {}
    for each, length in zip(passes, lengths, strict=True):
        # Passes sort by the block in which they start, and then the longest first. So one that is longer than a block
        # runs before any of the blocks that it covers.
        key = each.start // block, -length
        start = joined[key].start if key in joined else each.start
        joined[key] = each._replace(start=start)
    return [joined[key] for key in sorted(joined)]


def frame_spectra(plan: _Plan, samples: np.ndarray, starts: np.ndarray, tapers: np.ndarray) -> np.ndarray:
    """Return the spectra (tapers, starts, bins) of the frames at these flat indices. Each taper has the FFT's size."""
    spectra = np.empty((len(tapers), len(starts), plan.size // 2 + 1), np.complex64)
    for taper, own in zip(tapers, spectra, strict=True):
        _run(plan, samples, starts, taper / 2, own, first=0, inverse=False)  # the split gives twice the spectrum
    return spectra


def add_frames(
    plan: _Plan, spectra: np.ndarray, starts: np.ndarray, taper: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Take the inverse FFT of each of `spectra`, and overlap-add the frames into `out` at the flat indices `starts`.

    Only `len(taper)` samples of each frame are used, from its sample `first`, and they are multiplied by the taper.
    That length must be a multiple of LANES, and `first` must be even.
    """
    # The result is conjugated, and its imaginary parts are the odd samples, so those change their sign.
    signs = np.where(np.arange(len(taper)) % 2, -1, 1)
    _run(plan, out, starts, taper * signs / plan.size, spectra, first=first, inverse=True)


def _run(
    plan: _Plan,
    samples: np.ndarray,
    starts: np.ndarray,
    taper: np.ndarray,
    spectra: np.ndarray,
    *,
    first: int,
    inverse: bool,
) -> None:
    """Transform the frames of `samples` at `starts` into `spectra`, or the other way.

    The inverse keeps only as many samples of each frame as the taper has, from its sample `first`.
    """
    count, floats = len(starts), plan.size + 2
    padded_count = math.ceil(count / LANES) * LANES
    frames = np.arange(padded_count).clip(max=count - 1)  # the last frame is repeated to fill its batch
    # One compiled version serves all, and it takes flat arrays that can be written.
    samples, spectra = (
        np.require(each, requirements=["C", "W"]).reshape(-1).view(np.float32) for each in (samples, spectra)
    )
    work = _aligned_floats(LANES * (floats + LANES))  # a spectrum in each lane, and one tile for `_add_batch`
    _transform(
        plan, samples, spectra, starts[frames], floats * frames, count, taper.astype(np.float32), first, inverse, work
    )


def _aligned_floats(count: int) -> np.ndarray:
    """Return an empty array that begins on a cache line, so that no complex value straddles two."""
    padded = np.empty(count + _STRIDE, np.float32)
    misalignment = padded.ctypes.data // padded.itemsize % _STRIDE
    return padded[(_STRIDE - misalignment) % _STRIDE :]


@kernel
def _transform(
    plan: _Plan,
    samples: np.ndarray,
    spectra: np.ndarray,
    starts: np.ndarray,
    spectrum_starts: np.ndarray,
    count: int,
    taper: np.ndarray,
    first: int,
    inverse: bool,
    work: np.ndarray,
) -> None:
    """Transform `count` frames, LANES at a time. Both directions share this kernel, so the butterflies compile once."""
    floats, nyquist = plan.size + 2, plan.input_places[plan.size]
    for batch in range(0, count, LANES):
        if inverse:
            for n in range(0, floats, LANES):
                at = min(n, floats - LANES)  # the last tile overlaps the one before
                transpose(spectra, spectrum_starts[batch:], at, work, plan.input_places[at:], _NO_SHIFT)
            for imaginary_part in (LANES, nyquist + LANES):  # a real sound has none at 0 Hz or the Nyquist frequency
                store(work, imaginary_part, load(work, 0) * 0)
            _split(work, plan.input_places, F32(-1), plan.twiddles)
        else:
            for n in range(0, plan.size, LANES):
                transpose(samples, starts[batch:], n, work, plan.input_places[n:], _NO_SHIFT)
                for i in range(n, n + LANES):
                    store(work, LANES * i, load(work, LANES * i) * taper[U64(i)])
        _butterflies(work, plan.passes, plan.twiddles)
        if inverse:
            _add_batch(plan, work, taper, first, samples, starts[batch:count])
        else:
            store(work, nyquist, load(work, 0))  # Z is periodic, so Z[N/2] is Z[0]
            store(work, nyquist + LANES, load(work, LANES))
            _split(work, plan.output_places, F32(1), plan.twiddles)
            for n in range(0, floats, LANES):
                at = min(n, floats - LANES)
                transpose(work, plan.output_places[at:], _NO_SHIFT, spectra, spectrum_starts[batch:], at)


@inlined
def _add_batch(
    plan: _Plan, work: np.ndarray, taper: np.ndarray, first: int, samples: np.ndarray, starts: np.ndarray
) -> None:
    """Add the frames in the work array's lanes, from their sample `first` and under the taper, to `samples`."""
    tile_start = LANES * (plan.size + 2)  # spare room, in which each row gets LANES samples of one frame
    tile_rows = plan.input_places  # these rows lie LANES floats apart, just as the inputs do
    for n in range(0, len(taper), LANES):
        transpose(work, plan.output_places[first + n :], _NO_SHIFT, work, tile_rows, tile_start)
        for lane in range(min(LANES, len(starts))):
            place = starts[lane] + n
            store(samples, place, load(samples, place) + load(work, tile_start + LANES * lane) * load(taper, n))


@inlined
def _store_twiddled(
    work: np.ndarray, place: int, real: Vector, imaginary: Vector, twiddles: np.ndarray, n: int
) -> None:
    """Store a complex value times twiddle factor `n`."""
    cosine, sine = twiddles[U64(2 * n)], twiddles[U64(2 * n + 1)]
    store(work, place, real * cosine - imaginary * sine)
    store(work, place + LANES, real * sine + imaginary * cosine)


@inlined
def _butterflies(work: np.ndarray, passes: np.ndarray, twiddles: np.ndarray) -> None:
    """Run the passes. A butterfly's inputs lie at a, b, c and d; `ar` and `ai` are the parts of the first."""
    for n in range(len(passes)):
        a, stop, gap, radix, twiddle_step = passes[n, 0], passes[n, 1], passes[n, 2], passes[n, 3], passes[n, 4]
        twiddle, group_end = 0, a + gap
        while a < stop:
            b, c, d = a + gap, a + 2 * gap, a + 3 * gap
            ar, ai, br, bi = load(work, a), load(work, a + LANES), load(work, b), load(work, b + LANES)
            if radix == 4:  # two stages of radix 2: first a with c, and b with d
                cr, ci, dr, di = load(work, c), load(work, c + LANES), load(work, d), load(work, d + LANES)
                ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                _store_twiddled(work, b, cr + di, ci - dr, twiddles, twiddle)
                _store_twiddled(work, c, ar - br, ai - bi, twiddles, 2 * twiddle)
                _store_twiddled(work, d, cr - di, ci + dr, twiddles, 3 * twiddle)
            elif radix == 3:  # b becomes the sum of b and c, and d their scaled difference
                cr, ci = load(work, c), load(work, c + LANES)
                br, bi, dr, di = br + cr, bi + ci, (br - cr) * _SIN_120_DEGREES, (bi - ci) * _SIN_120_DEGREES
                cr, ci = ar - br * 0.5, ai - bi * 0.5
                _store_twiddled(work, b, cr + di, ci - dr, twiddles, twiddle)
                _store_twiddled(work, c, cr - di, ci + dr, twiddles, 2 * twiddle)
            else:
                _store_twiddled(work, b, ar - br, ai - bi, twiddles, twiddle)
            store(work, a, ar + br)
            store(work, a + LANES, ai + bi)
            a, twiddle = a + _STRIDE, twiddle + twiddle_step
            if a == group_end:  # go on to the next of the passes that were joined
                a, twiddle, group_end = group_end + (radix - 1) * gap, 0, group_end + radix * gap


@inlined
def _split(work: np.ndarray, places: np.ndarray, sign: float, twiddles: np.ndarray) -> None:
    """Turn Z into 2 X by the module's formula, in place. With a `sign` of -1 it turns X into 2 conj(Z) instead."""
    size = len(twiddles) // 2
    for k in range(0, size // 2 + 1, 2):  # counts floats, so it is twice the frequency
        a, b, cosine, sine = places[U64(k)], places[U64(size - k)], twiddles[U64(k)], twiddles[U64(k + 1)]
        ar, ai, br, bi = load(work, a), load(work, a + LANES) * sign, load(work, b), load(work, b + LANES) * sign
        even_r, even_i, odd_r, odd_i = ar + br, ai - bi, ai + bi, br - ar
        odd_r, odd_i = odd_r * cosine - odd_i * sine, odd_r * sine + odd_i * cosine
        store(work, b, even_r - odd_r)
        store(work, b + LANES, odd_i - even_i)
        store(work, a, even_r + odd_r)
        store(work, a + LANES, odd_i + even_i)
