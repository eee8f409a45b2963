"""Choosing which maxima of a spectrum are peaks: no side lobes, nothing under the floor, the best few of the rest."""

import numpy as np

from ..runtime.jit import F32, inlined, kernel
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
