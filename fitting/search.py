"""A coordinate search, which fits a few positive parameters without gradients.

The parameters move on a logarithmic grid: value = start * 2 ^ (position / 2), rounded to two digits. One parameter at a
time is moved for as long as the mean score over the recordings improves, first in large steps and then in small ones.
"""

import json
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from recordings import cross_validate

Values = dict[str, float]
Point = tuple[int, ...]  # This holds each parameter's position on the grid.
Scorer = Callable[[Values], float]  # This gives one recording's score with these values. Higher is better.

STEP_SIZES = 3, 1
MAX_POSITION = 12  # This keeps a parameter that hardly matters from drifting far from its start.


def coordinate_search(start: Values, scorers: list[Scorer], folds: int, min_gain: float) -> Values:
    """Return the values with the best mean score that the search finds from `start`.

    A step is taken only if its mean gain exceeds both `min_gain` and the standard error of that mean. The search is
    first cross-validated on this many `folds` of the recordings.
    """
    origin = (0,) * len(start)

    def values_at(point: Point) -> Values:
        positions = zip(start, point, strict=True)
        return {name: float(f"{start[name] * 2 ** (position / 2):.2g}") for name, position in positions}

    @cache
    def score(point: Point, recording: int) -> float:
        return scorers[recording](values_at(point))

    def is_better(trial: Point, point: Point, recordings: list[int]) -> bool:
        gains = np.array([score(trial, recording) - score(point, recording) for recording in recordings])
        standard_error = gains.std() / np.sqrt(len(gains))
        return bool(gains.mean() > max(min_gain, standard_error))

    def sweep(point: Point, step_size: int, recordings: list[int]) -> Point:
        """Move each parameter in turn, up and then down, for as long as that helps."""
        for axis, step in product(range(len(start)), (step_size, -step_size)):
            while abs(point[axis] + step) <= MAX_POSITION:
                trial = (*point[:axis], point[axis] + step, *point[axis + 1 :])
                if not is_better(trial, point, recordings):
                    break
                point = trial
        return point

    def fit(recordings: list[int]) -> Point:
        point = origin
        for step_size in STEP_SIZES:
            previous = None
            while point != previous:
                previous, point = point, sweep(point, step_size, recordings)
        return point

    def evaluate(point: Point, recordings: list[int]) -> str:
        after = np.mean([score(point, recording) for recording in recordings])
        before = np.mean([score(origin, recording) for recording in recordings])
        return f"{after:.3f}, from {before:.3f} at the start, with {values_at(point)}"

    return values_at(cross_validate(list(range(len(scorers))), folds, fit, evaluate))


def save_values(values: Values | dict[str, Values], path: Path) -> None:
    path.write_text(json.dumps(values, indent=2) + "\n")
