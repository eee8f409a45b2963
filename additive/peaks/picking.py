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
_SHORTLIST_RATIO = 1.25  # times the slots
_SHORTLIST_GROWTH = 3
_MIN_SCORE, _MAX_SCORE = 1e-38, 1e38  # the range of a float32
_TIE_RATIO = 1 + 1e-6  # scores closer than this count as equal


class Weights(NamedTuple):
    """The tables by which peaks are picked. Each has a value for every FFT sample that is searched."""

    side_lobes: np.ndarray  # by distance from a peak: the share of its power that could be a side lobe there
    audibility: np.ndarray  # by frequency: the weight on a peak's power
    masking: np.ndarray  # by distance from a stronger neighbour: the weight on a peak's power; 1 is no masking


def pick_peaks(powers: np.ndarray, weights: Weights, floor: float, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Pick up to `slots` peaks in each row of `powers` (frames, FFT samples), over `floor` times its greatest power.

    Returns:
        The number of peaks in each frame, and their FFT samples in rising order as (frames, slots).
    """
    frames, size = powers.shape
    counts, bins = np.empty(frames, np.int64), np.empty((frames, slots), np.uint32)
    min_powers = np.maximum(powers.max(axis=1) * F32(floor), SILENT_POWER)
    _pick_peaks(powers, min_powers, weights, np.empty(size, np.uint32), np.empty(size, np.float32), counts, bins)
    return counts, bins


@kernel
def _pick_peaks(
    powers: np.ndarray,
    min_powers: np.ndarray,
    weights: Weights,
    candidates: np.ndarray,
    scores: np.ndarray,
    counts: np.ndarray,
    bins: np.ndarray,
) -> None:
    """Fill in `counts` and `bins`. `candidates` and `scores` are room for the maxima of one frame."""
    slots = bins.shape[1]
    for frame in range(len(powers)):
        # The test for side lobes is slow. So it runs on a shortlist, which grows only if too many of those fail it.
        power, shortlist = powers[frame], math.ceil(_SHORTLIST_RATIO * slots) + 2
        while True:
            maxima = _local_maxima(power, min_powers[frame], candidates)
            _score(power, weights, candidates[:maxima], scores)
            count = keep_best(scores, candidates, maxima, shortlist)
            for direction in (1, -1):
                _rule_out_side_lobes(power, weights.side_lobes, candidates[:count], scores, direction)
            count = keep_best(scores, candidates, count, slots)
            if count == slots or shortlist >= maxima:
                break
            shortlist *= _SHORTLIST_GROWTH
        counts[frame] = count
        for j in range(count):
            bins[frame, j] = candidates[j]


@inlined
def _local_maxima(power: np.ndarray, min_power: float, bins: np.ndarray) -> int:
    """Write the samples at which `power` has a local maximum over `min_power` into `bins`, and return their count.

    The first sample may be one, since the spectrum is mirrored at 0 Hz. The last may not.
    """
    count, below = 0, F32(0)
    for k in range(len(power) - 1):
        # Every sample is written, and only a maximum is kept. In noise, a branch here would often be mispredicted.
        bins[U64(count)] = k
        count += (power[k] > max(below, min_power)) & (power[k] >= power[k + 1])
        below = power[k]
    return count


@inlined
def _score(power: np.ndarray, weights: Weights, bins: np.ndarray, scores: np.ndarray) -> None:
    """Fill `scores` for the maxima at `bins`, by the module's formula."""
    for j in range(len(bins)):
        scores[j] = power[bins[j]] * weights.audibility[bins[j]]
    for j in range(len(bins) - 1):
        mask_weaker(scores, j, power[bins[j]], power[bins[j + 1]], weights.masking[U64(bins[j + 1] - bins[j])])


@inlined
def keep_best(scores: np.ndarray, peaks: np.ndarray, count: int, wanted: int) -> int:
    """Keep the `wanted` highest positive scores among the first `count`, and return how many there are.

    They move to the front of `scores` in their order, and their entries in `peaks` move with them.
    """
    threshold = _threshold_for(scores[:count], wanted) if count > wanted else F32(0)
    kept = 0
    for j in range(count):
        peaks[U64(kept)], scores[U64(kept)] = peaks[j], scores[j]
        kept += scores[j] > threshold
    return min(kept, wanted)  # ties could make more


@inlined
def _threshold_for(scores: np.ndarray, wanted: int) -> float:
    """Return a value that just `wanted` of the scores exceed, by bisection on a logarithmic scale.

    Counting runs in vector registers, so this is several times quicker than a partial sort.
    """
    low, high = _MIN_SCORE, _MAX_SCORE
    while high > low * _TIE_RATIO:
        middle, above = F32(math.sqrt(low * high)), np.int32(0)
        for j in range(len(scores)):
            above = np.int32(above + (scores[j] > middle))
        if above == wanted:
            return middle
        low, high = (np.float64(middle), high) if above > wanted else (low, np.float64(middle))
    return F32(low)


@inlined
def mask_weaker(scores: np.ndarray, j: int, lower_power: float, upper_power: float, masking: float) -> None:
    """Multiply the score of the weaker of the neighbours `j` and `j + 1` by `masking`."""
    weaker = j if lower_power < upper_power else j + 1
    scores[U64(weaker)] *= masking


@inlined
def _rule_out_side_lobes(
    power: np.ndarray, side_lobes: np.ndarray, bins: np.ndarray, scores: np.ndarray, direction: int
) -> None:
    """Zero the score of each peak that could be a side lobe of one before it, going up (1) or down (-1) in frequency.

    Of the peaks that were passed, only two can leak the most: the strongest, and the latest that could leak more than
    the one before it.
    """
    if not len(bins):
        return
    first = 0 if direction > 0 else len(bins) - 1
    strongest = latest = np.int64(bins[first])
    for i in range(1, len(bins)):
        j = U64(first + direction * i)
        k = np.int64(bins[j])
        own_power, strongest_power = power[U64(k)], power[U64(strongest)]
        from_strongest = strongest_power * side_lobes[U64(direction * (k - strongest))]
        from_latest = power[U64(latest)] * side_lobes[U64(direction * (k - latest))]
        scores[j] = scores[j] if own_power >= max(from_strongest, from_latest) else F32(0)
        latest = k if own_power * side_lobes[1] > from_latest else latest
        strongest = k if own_power > strongest_power else strongest
