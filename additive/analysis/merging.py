"""One list of peaks from two: a longer window's steady partials, and a shorter window's peaks in what those leave."""

from functools import lru_cache

import numpy as np

from ..runtime.jit import F32, I64, U64, inlined, kernel
from ..runtime.lanes import LANES
from ..spectrum.peaks import FramePeaks, Framing
from ..spectrum.picking import keep_best, mask_neighbours
from .subtraction import Known

# A fresh peak that is this weak and this close to a steady partial is only the error in subtracting it.
_LEFTOVER_POWER, _LEFTOVER_BINS, _LEFTOVER_REACH = 0.3, 0.4, 1.5
_DOUBT_POWER, _DOUBT_BINS = 0.1, 2.0  # the same, against the partial's doubt: an attack leaves wider lobes
_SIDE_LOBE_SHARE = 0.5  # of the power that could be a side lobe; subtraction has removed the nearest ones
_NEIGHBOURS = 2  # steady partials on each side that a fresh peak is compared with, besides the strongest


def merge(known: Known, fresh: FramePeaks, framing: Framing, floor: float, out: FramePeaks, rows: np.ndarray) -> None:
    """Fill these `rows` of `out` with the most audible peaks of both."""
    out.bin_widths[rows] = framing.bin_width
    _merge(
        *known,
        fresh,
        _cover(framing),
        framing.audibility,
        framing.masking,
        F32(1 / framing.spacing),
        F32(floor),
        out,
        rows,
    )


@lru_cache(maxsize=64)
def _cover(framing: Framing) -> np.ndarray:
    """The share of a steady partial's power that may be left of it, by distance in FFT samples."""
    bins = np.arange(len(framing.side_lobes)) * (framing.spacing / framing.bin_width)
    leftover = _LEFTOVER_POWER / (1 + (bins / _LEFTOVER_BINS) ** 4) * (bins < _LEFTOVER_REACH)
    return np.maximum(leftover, _SIDE_LOBE_SHARE * framing.side_lobes).astype(np.float32)


@inlined
def _read(table: np.ndarray, position: float) -> float:
    """Interpolate a table over FFT samples."""
    position = min(position, F32(len(table) - 2))
    whole = U64(np.int32(position))
    return table[whole] + (position - np.floor(position)) * (table[whole + U64(1)] - table[whole])


@inlined
def _sum_powers(amplitudes: np.ndarray, powers: np.ndarray) -> int:
    """Fill `powers`, and return the index of the greatest."""
    strongest, top = 0, F32(0)
    for j in range(len(powers)):
        power = F32(0)
        for c in range(amplitudes.shape[1]):
            power += amplitudes[j, c] ** 2
        powers[j] = power
        strongest, top = j if power > top else strongest, max(power, top)
    return strongest


@kernel
def _merge(
    known: FramePeaks,
    variances: np.ndarray,
    fresh: FramePeaks,
    cover: np.ndarray,
    audibility: np.ndarray,
    masking: np.ndarray,
    per_hz: float,
    floor: float,
    out: FramePeaks,
    rows: np.ndarray,
) -> None:
    """Both lists lie end to end in `hz` and `powers`, the steady first; `order` holds the survivors by frequency."""
    _, slots, channels = out.amplitudes.shape
    most = known.frequencies.shape[1] + fresh.frequencies.shape[1] + LANES + 2
    work, order = np.zeros((5, most), np.float32), np.empty(most, np.uint32)
    hz, powers, scores, in_order, discounts = work[0], work[1], work[2], work[3], work[4]
    for f in range(len(rows)):
        steady, stop = known.counts[f], known.counts[f] + fresh.counts[f]
        for j in range(steady):
            hz[j] = known.frequencies[f, j]
        for j in range(fresh.counts[f]):
            hz[U64(steady + j)] = fresh.frequencies[f, j]
        strongest = _sum_powers(known.amplitudes[f], powers[:steady])
        loudest = steady + _sum_powers(fresh.amplitudes[f], powers[steady:stop])
        least = floor * max(powers[strongest], powers[loudest] if stop > steady else F32(0))
        count, passed, per_doubt = 0, 0, F32(1 / (_DOUBT_BINS * out.bin_widths[rows[f]]))
        for j in range(steady, stop + 1):
            while passed < steady and (j == stop or hz[U64(passed)] < hz[U64(j)]):
                order[U64(count)] = passed
                count, passed = count + (powers[U64(passed)] > least), passed + 1
            covered = powers[strongest] * _read(cover, abs(hz[strongest] - hz[j]) * per_hz) if steady else least
            for k in range(U64(max(passed - _NEIGHBOURS, 0)), U64(min(passed + _NEIGHBOURS, steady))):
                distance = abs(hz[k] - hz[U64(j)])
                doubted = F32(_DOUBT_POWER) * variances[f, k] / (F32(1) + (distance * per_doubt) ** 4)
                covered = max(covered, doubted, powers[k] * _read(cover, distance * per_hz))
            order[U64(count)] = j
            count += (j < stop) & (powers[U64(j)] > max(covered, least))
        if count > slots:
            before = hz[order[0]]
            for n in range(count):
                at, in_order[n + 1] = hz[order[n]], powers[order[n]]
                scores[n] = in_order[n + 1] * _read(audibility, at * per_hz)
                discounts[n + 1], before = _read(masking, abs(at - before) * per_hz), at
            mask_neighbours(in_order, discounts, count, scores)
            count = keep_best(scores, order, count, slots, slots)
        row = rows[f]
        out.counts[row] = count
        for n in range(count):
            j = I64(order[n])
            out.frequencies[row, n] = hz[j]
            if j < steady:
                out.resolutions[row, n] = known.resolutions[f, j]
                for c in range(channels):
                    out.amplitudes[row, n, c], out.phases[row, n, c] = known.amplitudes[f, j, c], known.phases[f, j, c]
            else:
                out.resolutions[row, n], j = 0, j - steady
                for c in range(channels):
                    out.amplitudes[row, n, c], out.phases[row, n, c] = fresh.amplitudes[f, j, c], fresh.phases[f, j, c]
