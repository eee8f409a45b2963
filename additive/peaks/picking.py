"""Peak picking: which local maxima of a power spectrum count as sinusoids.

A maximum counts if it lies above a floor, and is not a side lobe of a stronger peak. If a frame has more of those than
it has slots, the most audible are kept:

    score = power * audibility(frequency) * masking(distance to each stronger neighbour)
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, U64, inlined, kernel

SILENT_POWER = F32(1e-36)  # nothing this faint is a peak
# The test for side lobes is slow, so it runs on a shortlist of the best maxima, a little longer than the slots.
_SHORTLIST_RATIO = 1.25
_SHORTLIST_SPARES = 2  # more on top of that, for when the slots are few
_SHORTLIST_SLACK_RATIO = 0.5  # times the slots: how much longer it may be, since an inexact length is found sooner
_SHORTLIST_GROWTH = 3  # the factor by which it grows if too many on it are side lobes
_MIN_SCORE, _MAX_SCORE = 1e-38, 1e38  # the range of a float32
_TIE_RATIO = 1 + 1e-6  # scores closer than this count as equal


class Weights(NamedTuple):
    """The tables by which peaks are picked. Each has a value for every FFT sample that is searched."""

    side_lobes: np.ndarray  # by distance from a peak: the share of its power that could be a side lobe there
    audibility: np.ndarray  # by frequency: the weight on a peak's power
    masking: np.ndarray  # by distance from a stronger neighbour: the weight on a peak's power; 1 is no masking


class _Scratch(NamedTuple):
    """Room for one frame. Each array has an entry for every FFT sample."""

    is_maximum: np.ndarray
    candidates: np.ndarray  # the FFT samples of the maxima that are still in the running
    scores: np.ndarray  # of those candidates


def pick_peaks(powers: np.ndarray, weights: Weights, floor: float, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Pick up to `slots` peaks in each row of `powers` (frames, FFT samples), over `floor` times its greatest power.

    Returns:
        The number of peaks in each frame, and their FFT samples in rising order as (frames, slots).
    """
    frames, size = powers.shape
    counts, indices = np.empty(frames, np.int64), np.empty((frames, slots), np.uint32)
    scratch = _Scratch(np.empty(size, bool), np.empty(size, np.uint32), np.empty(size, np.float32))
    _pick_peaks(powers, powers.max(axis=1), float(floor), weights, scratch, counts, indices)
    return counts, indices


@kernel
def _pick_peaks(
    powers: np.ndarray,
    max_powers: np.ndarray,
    floor: float,
    weights: Weights,
    scratch: _Scratch,
    counts: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Fill in each frame's number of peaks, and their FFT samples."""
    slots, (is_maximum, candidates, scores) = indices.shape[1], scratch
    for frame in range(len(powers)):
        power, shortlist = powers[frame], math.ceil(_SHORTLIST_RATIO * slots) + _SHORTLIST_SPARES
        _flag_maxima(power, max(max_powers[frame] * F32(floor), SILENT_POWER), is_maximum)
        while True:
            maxima = _list_flagged(is_maximum, candidates)
            _score(power, weights, candidates[:maxima], scores)
            count = keep_best(scores, candidates, maxima, shortlist, shortlist + int(_SHORTLIST_SLACK_RATIO * slots))
            for direction in (1, -1):
                _rule_out_side_lobes(power, weights.side_lobes, candidates[:count], scores, direction)
            count = keep_best(scores, candidates, count, slots, slots)
            if count == slots or shortlist >= maxima:
                break
            shortlist *= _SHORTLIST_GROWTH
        counts[frame] = count
        for j in range(count):
            indices[frame, j] = candidates[j]


@inlined
def _flag_maxima(power: np.ndarray, min_power: float, is_maximum: np.ndarray) -> None:
    """Flag the local maxima over `min_power`. The first sample may be one, as the spectrum is mirrored at 0 Hz."""
    is_maximum[0], is_maximum[len(power) - 1] = power[0] > max(power[1], min_power), False
    below, middle, above, flags = power[:-2], power[1:-1], power[2:], is_maximum[1:-1]
    for k in range(len(middle)):
        flags[k] = (middle[k] > min_power) & (middle[k] > below[k]) & (middle[k] >= above[k])


@inlined
def _list_flagged(flags: np.ndarray, indices: np.ndarray) -> int:
    """Write the indices of the true `flags` into `indices`, and return their count."""
    count = 0
    for k in range(len(flags)):
        # Every index is written, and only a flagged one is kept. In noise, a branch would often be mispredicted.
        flag = flags[k]
        indices[U64(count)] = k
        count += flag
    return count


@inlined
def _score(power: np.ndarray, weights: Weights, indices: np.ndarray, scores: np.ndarray) -> None:
    """Fill `scores` for the maxima at `indices`, by the module's formula."""
    for j in range(len(indices)):
        scores[j] = power[indices[j]] * weights.audibility[indices[j]]
    for j in range(len(indices) - 1):
        lower, upper = indices[j], indices[j + 1]
        mask_weaker(scores, j, power[lower], power[upper], weights.masking[U64(upper - lower)])


@inlined
def keep_best(scores: np.ndarray, peaks: np.ndarray, count: int, fewest: int, most: int) -> int:
    """Keep the highest positive scores among the first `count`, and return how many there are.

    They move to the front of `scores` in their order, and their entries in `peaks` move with them. Any number
    from `fewest` to `most` will do, and the wider that range is, the sooner it is found.
    """
    threshold = _threshold_for(scores[:count], fewest, most) if count > most else F32(0)
    kept = 0
    for j in range(count):
        peak, score = peaks[j], scores[j]
        peaks[U64(kept)], scores[U64(kept)] = peak, score  # as in `_list_flagged`, the next one may overwrite it
        kept += score > threshold
    while kept > most:  # only where scores tie at the threshold
        _drop_lowest(scores[:kept], peaks)
        kept -= 1
    return kept


@inlined
def _drop_lowest(scores: np.ndarray, peaks: np.ndarray) -> None:
    """Remove the last of the lowest scores and its peak, by moving those after it forward."""
    lowest = 0
    for j in range(len(scores)):
        if scores[j] <= scores[lowest]:
            lowest = j
    for j in range(lowest, len(scores) - 1):
        scores[j], peaks[j] = scores[j + 1], peaks[j + 1]


@inlined
def _threshold_for(scores: np.ndarray, fewest: int, most: int) -> float:
    """Return a value that from `fewest` to `most` of the scores exceed, by bisection on a logarithmic scale.

    Counting runs in vector registers, so this is several times quicker than a partial sort.
    """
    low, high = _MIN_SCORE, _MAX_SCORE
    while high > low * _TIE_RATIO:
        middle, above = F32(math.sqrt(low * high)), np.int32(0)
        for j in range(len(scores)):
            above = np.int32(above + (scores[j] > middle))
        if fewest <= above <= most:
            return middle
        low, high = (np.float64(middle), high) if above > most else (low, np.float64(middle))
    return F32(low)


@inlined
def mask_weaker(scores: np.ndarray, j: int, lower_power: float, upper_power: float, masking: float) -> None:
    """Multiply the score of the weaker of the neighbours `j` and `j + 1` by `masking`."""
    weaker = j if lower_power < upper_power else j + 1
    scores[U64(weaker)] *= masking


@inlined
def _rule_out_side_lobes(
    power: np.ndarray, side_lobes: np.ndarray, indices: np.ndarray, scores: np.ndarray, direction: int
) -> None:
    """Zero the score of each peak that could be a side lobe of one before it, going up (1) or down (-1) in frequency.

    Testing every pair would be slow, so each peak is tested against two earlier ones: the strongest, and a `nearby` one
    that may be weaker but leak more. A peak replaces the nearby one if its own highest leakage, which is at a distance
    of one FFT sample, exceeds the leakage that it gets from that one.
    """
    if not len(indices):
        return
    first = 0 if direction > 0 else len(indices) - 1
    strongest = nearby = np.int64(indices[first])
    for i in range(1, len(indices)):
        j = U64(first + direction * i)
        k = np.int64(indices[j])
        own_power, strongest_power = power[U64(k)], power[U64(strongest)]
        from_strongest = strongest_power * side_lobes[U64(direction * (k - strongest))]
        from_nearby = power[U64(nearby)] * side_lobes[U64(direction * (k - nearby))]
        scores[j] *= F32(own_power >= max(from_strongest, from_nearby))
        nearby = k if own_power * side_lobes[1] > from_nearby else nearby
        strongest = k if own_power > strongest_power else strongest
