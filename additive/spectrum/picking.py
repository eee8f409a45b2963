"""Choosing which maxima of a spectrum are peaks: no side lobes, nothing under the floor, the best few of the rest."""

import numpy as np

from ..runtime.jit import F32, I64, U64, inlined, kernel
from ..runtime.lanes import LANES, less, load, store, total, zeros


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
    nearest = strongest = I64(found[0 if step > 0 else count - 1])
    for i in range(1, count):
        j = U64(i if step > 0 else count - 1 - i)
        k, top = I64(found[j]), power[U64(strongest)]
        level, near = power[U64(k)], power[U64(nearest)] * side_lobes[U64(step * (k - nearest))]
        scores[j] *= F32(level >= max(near, top * side_lobes[U64(step * (k - strongest))]))
        nearest += (k - nearest) * (level * side_lobes[1] > near)  # sums, since a branch here would often be missed
        strongest += (k - strongest) * (level > top)


@inlined
def keep_best(scores: np.ndarray, found: np.ndarray, count: int, least: int, most: int) -> int:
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
def mask_neighbours(powers: np.ndarray, discounts: np.ndarray, count: int, scores: np.ndarray) -> None:
    """Lower the scores of the weaker of each two neighbours by their discount, and end them with zeros.

    `powers` and `discounts` hold peak `j` at `j + 1`; its discount is for the gap below it. All have LANES to spare.
    """
    discounts[1] = discounts[count + 1] = 1
    for j in range(0, count, LANES):
        below, here, above = load(powers, j), load(powers, j + 1), load(powers, j + 2)
        by_lower = 1 + (1 - less(below, here)) * (load(discounts, j + 1) - 1)
        by_higher = 1 + less(here, above) * (load(discounts, j + 2) - 1)
        store(scores, j, load(scores, j) * by_lower * by_higher)
    store(scores, count, zeros())


@inlined
def _score(
    power: np.ndarray, audibility: np.ndarray, masking: np.ndarray, found: np.ndarray, count: int, work: np.ndarray
) -> None:
    """Rank peaks, in `work[0]`, by what they add to the sound as heard: a weaker neighbour is partly masked."""
    scores, powers, discounts, before = work[0], work[1], work[2], found[0]
    for j in range(count):
        k = found[j]
        scores[j], powers[j + 1], discounts[j + 1], before = power[k] * audibility[k], power[k], masking[k - before], k
    mask_neighbours(powers, discounts, count, scores)


@kernel
def pick_peaks(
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
    power, work = np.empty(size, np.float32), np.zeros((3, size + LANES + 2), np.float32)
    scores = work[0]
    flags, found = np.empty(size, np.uint8), np.empty(size, np.uint32)
    for f in range(len(spectra)):
        _sum_power(spectra[f], power)
        wanted = slots + slots // 4 + 2
        while True:  # look for side lobes among the best few, and further only if too many go
            counts[f] = candidates = _local_maxima(power, floor, flags, found)
            if not candidates:
                break
            _score(power, audibility, masking, found, candidates, work)
            count = keep_best(scores, found, candidates, wanted, wanted + slots // 2)
            for step in (1, -1):
                _mark_side_lobes(power, side_lobes, found, count, step, scores)
            counts[f] = keep_best(scores, found, count, slots, slots)
            if counts[f] == slots or wanted >= candidates or count == candidates:
                break
            wanted *= 3
        for j in range(slots):
            n, k = np.uint64(f * slots + j), np.int64(found[j] if j < counts[f] else np.uint32(0))
            bins[n], powers[1, n], scale = k, power[np.uint64(k)], F32(1) / max(power[np.uint64(k)], F32(1e-36))
            powers[0, n] = min(power[np.uint64(abs(k - 1))] * scale, F32(1))
            powers[2, n] = min(power[np.uint64(k + 1)] * scale, F32(1))
    return bins, powers
