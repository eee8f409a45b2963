"""Real FFTs of many float32 frames at once, with one frame in each vector lane.

SciPy's wheels use vectors of four, and every frame must first be cut and tapered for them. That took half the time of
stretching and denoising. Here the frames are read in place, and added back in place. `stft.py` chooses between the two.

A frame of N samples is taken as N/2 complex ones, transformed by decimation in frequency, and then untangled.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, INTERPRETED, U64, inlined, leaf
from ..runtime.lanes import FEW_LANES as LANES
from ..runtime.lanes import Vector, store, transpose
from ..runtime.lanes import load_few as load

_LARGEST = 1 << 14  # samples; the lanes of longer frames do not fit in the processor's cache
_CACHED = 256  # complex values, whose lanes fit in the nearest cache
_PAIR = 2 * LANES  # floats of work for one complex value: its real parts, then its imaginary ones
_SINE_OF_A_THIRD = 0.75**0.5


class _Plan(NamedTuple):
    passes: np.ndarray  # rows of start and stop in the work, radix, gap within a butterfly, and step in the turns
    turns: np.ndarray  # the cosine and the sine of each -2 pi n / N
    in_order: np.ndarray  # the place in the work of each of N + 2 floats
    shuffled: np.ndarray  # and the same after the passes


@lru_cache(maxsize=64)
def plan_for(size: int) -> _Plan | None:
    """None unless half the size has no factors but 2 and 3."""
    if INTERPRETED or size % (2 * LANES) or size > _LARGEST or 6**14 % size:
        return None
    passes = []

    def divide(first: int, count: int) -> np.ndarray:
        """Returns each frequency's place."""
        if count == 1:
            return np.array([first])
        radix = next(radix for radix in (3, 4, 2) if count % radix == 0)
        passes.append((count, _PAIR * first, _PAIR * (first + count), radix, _PAIR * count // radix, size // count))
        return np.column_stack([divide(first + n * count // radix, count // radix) for n in range(radix)]).ravel()

    places, turns = np.append(divide(0, size // 2), size // 2), np.exp(-2j * np.pi * np.arange(size) / size)
    cached = _PAIR * max(count for count, *_ in passes if count <= _CACHED)
    # Each block that fits in the nearest cache is finished before the next, and its passes of one size are one.
    merged = {(first // cached, -count): [first, *rest] for count, first, *rest in passes[::-1]}
    for count, first, stop, *_ in passes:
        merged[first // cached, -count][1] = stop
    shuffled = (_PAIR * places[:, None] + (0, LANES)).ravel()
    table = np.array([merged[key] for key in sorted(merged)])
    return _Plan(table, turns.astype(np.complex64).view(np.float32), LANES * np.arange(size + 2), shuffled)


def cut_spectra(plan: _Plan, samples: np.ndarray, starts: np.ndarray, tapers: np.ndarray) -> np.ndarray:
    """(tapers, starts, bins) of the frames at these flat indices. Each of the `tapers` is as long as the FFT."""
    spectra = np.empty((len(tapers), len(starts), tapers.shape[1] // 2 + 1), np.complex64)
    for taper, own in zip(tapers, spectra, strict=True):
        _run(plan, samples, starts, taper / 2, own, 0, False)
    return spectra


def add_frames(
    plan: _Plan, spectra: np.ndarray, starts: np.ndarray, taper: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Add the frame of each of `spectra`, from its sample `first` and under the `taper`, at a flat index of `out`."""
    signs = 1 - 2 * (np.arange(len(taper)) % 2)  # the inverse is the conjugate of the transform of the conjugate
    _run(plan, out, starts, taper * signs / (len(plan.turns) // 2), spectra, first, True)


def _run(
    plan: _Plan,
    samples: np.ndarray,
    starts: np.ndarray,
    taper: np.ndarray,
    spectra: np.ndarray,
    first: int,
    inverse: bool,
) -> None:
    count, floats = len(starts), len(plan.in_order)
    frames = np.arange(count + -count % LANES).clip(max=count - 1)  # the last one fills up its batch
    spare = np.empty(LANES * (floats + LANES + 2), np.float32)
    work = spare[-spare.ctypes.data // 4 % _PAIR :]  # so that each complex value lies in one cache line
    # One compiled version serves all, and it takes flat arrays that can be written.
    samples, spectra = (
        np.require(each, requirements=["C", "W"]).reshape(-1).view(np.float32) for each in (samples, spectra)
    )
    _transform(
        plan, samples, spectra, starts[frames], floats * frames, count, taper.astype(np.float32), first, inverse, work
    )


@inlined
def _put(work: np.ndarray, place: int, real: Vector, imaginary: Vector, turns: np.ndarray, turn: int) -> None:
    cosine, sine = turns[U64(2 * turn)], turns[U64(2 * turn + 1)]
    store(work, place, real * cosine - imaginary * sine)
    store(work, place + LANES, real * sine + imaginary * cosine)


@inlined
def _butterflies(work: np.ndarray, passes: np.ndarray, turns: np.ndarray) -> None:
    for n in range(len(passes)):
        a, stop, radix, gap, step = passes[n, 0], passes[n, 1], passes[n, 2], passes[n, 3], passes[n, 4]
        turn, end = 0, a + gap
        while a < stop:
            b, c, d = a + gap, a + 2 * gap, a + 3 * gap
            ar, ai, br, bi = load(work, a), load(work, a + LANES), load(work, b), load(work, b + LANES)
            if radix == 4:
                cr, ci, dr, di = load(work, c), load(work, c + LANES), load(work, d), load(work, d + LANES)
                ar, ai, cr, ci, br, bi, dr, di = ar + cr, ai + ci, ar - cr, ai - ci, br + dr, bi + di, br - dr, bi - di
                _put(work, b, cr + di, ci - dr, turns, turn)
                _put(work, d, cr - di, ci + dr, turns, 3 * turn)
                _put(work, c, ar - br, ai - bi, turns, 2 * turn)
            elif radix == 3:
                cr, ci = load(work, c), load(work, c + LANES)
                br, bi, dr, di = br + cr, bi + ci, (br - cr) * _SINE_OF_A_THIRD, (bi - ci) * _SINE_OF_A_THIRD
                cr, ci = ar - br * 0.5, ai - bi * 0.5
                _put(work, b, cr + di, ci - dr, turns, turn)
                _put(work, c, cr - di, ci + dr, turns, 2 * turn)
            else:
                _put(work, b, ar - br, ai - bi, turns, turn)
            store(work, a, ar + br)
            store(work, a + LANES, ai + bi)
            a, turn = a + _PAIR, turn + step
            if a == end:
                a, turn, end = end + (radix - 1) * gap, 0, end + radix * gap


@inlined
def _untangle(work: np.ndarray, places: np.ndarray, sign: float, turns: np.ndarray) -> None:
    """Between the spectrum of the pairs and twice that of the samples, either way. `sign` -1 conjugates first."""
    for k in range(0, len(turns) // 4 + 1, 2):
        a, b, cosine, sine = places[U64(k)], places[U64(len(turns) // 2 - k)], turns[U64(k)], turns[U64(k + 1)]
        ar, ai, br, bi = load(work, a), load(work, a + LANES) * sign, load(work, b), load(work, b + LANES) * sign
        even_r, even_i, odd_r, odd_i = ar + br, ai - bi, ai + bi, br - ar
        odd_r, odd_i = odd_r * cosine - odd_i * sine, odd_r * sine + odd_i * cosine
        store(work, b, even_r - odd_r)
        store(work, b + LANES, odd_i - even_i)
        store(work, a, even_r + odd_r)
        store(work, a + LANES, odd_i + even_i)


@leaf
def _transform(
    plan: _Plan,
    samples: np.ndarray,
    spectra: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    count: int,
    taper: np.ndarray,
    first: int,
    inverse: bool,
    work: np.ndarray,
) -> None:
    """`starts` and `rows` are each frame's place in `samples` and in `spectra`."""
    passes, turns, in_order, shuffled = plan
    size = len(turns) // 2
    source, places, floats = (spectra, rows, size + 2) if inverse else (samples, starts, size)
    last, tile, kept = in_order[size], LANES * (size + 2), F32(not inverse)
    for batch in range(0, count, LANES):
        for n in range(0, floats, LANES):
            at = min(n, floats - LANES)
            transpose(source, places[batch:], at, work, in_order[at:], 0)
            for i in range(at, at if inverse else at + LANES):
                store(work, LANES * i, load(work, LANES * i) * taper[U64(i)])
        for stage in range(2):  # the inverse untangles first
            if (stage == 1) == inverse:
                _butterflies(work, passes, turns)
                continue
            store(work, last, load(work, last if inverse else 0))
            store(work, LANES, load(work, LANES) * kept)  # neither end of a real sound's spectrum is imaginary
            store(work, last + LANES, load(work, LANES))
            _untangle(work, in_order if inverse else shuffled, F32(2) * kept - F32(1), turns)
        for n in range(0, len(taper) if inverse else size + 2, LANES):
            if not inverse:
                transpose(
                    work, shuffled[min(n, size + 2 - LANES) :], 0, spectra, rows[batch:], min(n, size + 2 - LANES)
                )
                continue
            transpose(work, shuffled[first + n :], 0, work, in_order, tile)
            for lane in range(min(LANES, count - batch)):
                place = starts[batch + lane] + n
                store(samples, place, load(samples, place) + load(work, tile + LANES * lane) * load(taper, n))
