"""The partial grid holds a model's partials at every step, sorted so that the one nearest to a frequency is found fast.

One partial at one step is called a point. Brief and very faint partials have no points.
"""

from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..model.pitch_units import CENTS_PER_LOG_RATIO
from ..pitch.partial_spectrum import SampledPartials, db_below_reference
from ..runtime.jit import F32

_MIN_PARTIAL_SECONDS = 0.06  # Shorter partials are attacks and noise.
_MIN_HZ = 16.0
# These two levels are in dB under the reference level, which follows the loudest partials near in time.
_LOUDNESS_RANGE_DB = 55.0  # Here a point's loudness reaches 0, so that it has no weight in a pitch.
_MAX_DB_BELOW_REFERENCE = 90.0  # Here a point is left out altogether.
_MAX_STEP_SHIMMER_DB = 12.0  # One step adds at most this much shimmer, so that an attack does not dominate the mean.

_FREQUENCY_BITS = 32  # A sort code holds a float32 frequency in its low bits, and the step above them.
_NO_POINT_CENTS = 1e6  # A step with no points reports this deviation. Any finite value beyond all tolerances would do.


class PartialGrid(NamedTuple):
    """The points of a model's partials, in order of step and then of frequency.

    Attributes:
        offsets: The points of step `i` are those from `offsets[i]` up to `offsets[i + 1]`.
        sort_codes: Each point's step and frequency as one rising integer, for binary search.
        frequencies: Each point's frequency, in Hz.
        loudness: Each point's level on a scale that is linear in dB: 1 at the reference level, and 0 or less if faint.
        powers: Each point's power, relative to the model's highest amplitude.
        partials: The index of each point's partial in the model.
        first_steps: The first step of each of the model's partials.
        shimmer_db: Each partial's fluctuation of level, as the mean absolute second difference. It is high in noise.
    """

    offsets: np.ndarray
    sort_codes: np.ndarray
    frequencies: np.ndarray
    loudness: np.ndarray
    powers: np.ndarray
    partials: np.ndarray
    first_steps: np.ndarray
    shimmer_db: np.ndarray


def partial_grid(breakpoints: Breakpoints, sampled: SampledPartials) -> PartialGrid:
    """Build the grid from a model's breakpoints and from the same partials `sampled` at every step."""
    steps, partials, hz = sampled.steps, sampled.partials, sampled.frequencies
    partial_count = len(breakpoints.offsets) - 1
    below_db = db_below_reference(sampled)
    brief = (breakpoints.ends() - breakpoints.starts() < _MIN_PARTIAL_SECONDS)[partials]
    kept = np.flatnonzero(~brief & (below_db < _MAX_DB_BELOW_REFERENCE) & (hz > _MIN_HZ) & (sampled.powers > 0))
    kept = kept[np.argsort(_sort_codes(steps[kept], hz[kept]))]
    first_steps = np.zeros(partial_count, np.int64)
    first_steps[partials[::-1]] = steps[::-1]  # In reverse order, each partial's first step is written last.
    return PartialGrid(
        offsets=offsets_of(np.bincount(steps[kept], minlength=int(steps.max(initial=0)) + 1)),
        sort_codes=_sort_codes(steps[kept], hz[kept]),
        frequencies=hz[kept],
        loudness=1 - below_db[kept] / F32(_LOUDNESS_RANGE_DB),
        powers=sampled.powers[kept],
        partials=partials[kept],
        first_steps=first_steps,
        shimmer_db=_measure_shimmer(partials, sampled.levels_db, partial_count),
    )


def _sort_codes(steps: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Pack steps and frequencies into integers that sort by step, and then by frequency.

    This works because positive floats are in the same order as their bit patterns.
    """
    return steps.astype(np.int64) << _FREQUENCY_BITS | hz.astype(np.float32).view(np.int32)


def _measure_shimmer(partials: np.ndarray, levels_db: np.ndarray, partial_count: int) -> np.ndarray:
    """Return each partial's mean absolute second difference of level. The arguments run partial after partial."""
    within_one_partial = partials[2:] == partials[:-2]
    shimmer_db = np.minimum(np.abs(np.diff(levels_db, 2)), F32(_MAX_STEP_SHIMMER_DB))[within_one_partial]
    owners = partials[2:][within_one_partial]
    return np.bincount(owners, shimmer_db, partial_count) / np.maximum(np.bincount(owners, minlength=partial_count), 1)


def nearest_points(grid: PartialGrid, steps: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the point that is nearest to each frequency at its step, and the cents by which that point lies higher.

    `steps` and `hz` are broadcast together. The cents are a linear approximation, which holds for small deviations.
    At a step with no points, the index is meaningless and the deviation is beyond every tolerance.
    """
    next_higher = np.searchsorted(grid.sort_codes, _sort_codes(steps, hz))
    neighbours = np.stack([next_higher - 1, next_higher]).clip(0, len(grid.sort_codes) - 1)
    at_same_step = (grid.sort_codes[neighbours] >> _FREQUENCY_BITS) == steps
    cents = np.where(at_same_step, CENTS_PER_LOG_RATIO * (grid.frequencies[neighbours] / hz - 1), _NO_POINT_CENTS)
    lower_is_nearer = np.abs(cents[0]) < np.abs(cents[1])
    return np.where(lower_is_nearer, neighbours[0], neighbours[1]), np.where(lower_is_nearer, cents[0], cents[1])
