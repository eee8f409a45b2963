"""The Viterbi algorithm follows one pitch contour through a salience, and decides when it is voiced.

The best path collects the most salience, less a cost for each change of pitch or of voicing. Compare the Viterbi stage
of Mauch and Dixon, "pYIN: a fundamental frequency estimator using probabilistic threshold distributions" (2014).
"""

from typing import NamedTuple

import numpy as np

from ..dsp.viterbi import best_path
from ..model.note import FRAME_SECONDS
from .grid import COLUMNS_PER_KEY, FRAMES_PER_STEP
from .salience import interpolate_keys, peak_probabilities

# The costs of a change of pitch are in units of what a clear note, with a salience of 1, collects in one frame.
_GLIDE_COST_PER_CENT = 0.002
_MAX_GLIDE_CENTS_PER_SECOND = 9000
_JUMP_COST = 3.0  # Any move that is faster than a glide costs this much.
# Starting or ending a note costs this much, in units of what a clear note collects in one step.
_VOICING_SWITCH_COST = 0.3


class Contour(NamedTuple):
    """A pitch contour, which is a ridge of the salience. Each array has one value a step."""

    keys: np.ndarray  # the pitch, as a fractional MIDI note number
    probabilities: np.ndarray  # the probability that it sounds
    onsets: np.ndarray  # the probability that a note begins

    def excerpt(self, start: int, stop: int) -> "Contour":
        """Return the contour from its step `start` up to its step `stop`."""
        return Contour(*(values[start:stop] for values in self))


def follow_pitch(salience: np.ndarray, cents_per_column: float, frames_per_row: int = 1) -> np.ndarray:
    """Return the column of the best path in each row of `salience` (rows, columns)."""
    max_glide_columns = round(_MAX_GLIDE_CENTS_PER_SECOND * FRAME_SECONDS * frames_per_row / cents_per_column)
    cost_per_column = _GLIDE_COST_PER_CENT * cents_per_column
    scores = frames_per_row * salience
    # The states of `best_path` are the columns, so what it calls a step is a move of one column in pitch.
    return best_path(scores, step_cost=cost_per_column, max_steps=max_glide_columns, jump_cost=_JUMP_COST)


def follow_contour(probabilities: np.ndarray, onsets: np.ndarray) -> Contour:
    """Return the best contour through `probabilities`, with the `onsets` along it. Both are (steps, columns)."""
    rows = np.arange(len(probabilities))
    columns = follow_pitch(probabilities, 100 / COLUMNS_PER_KEY, FRAMES_PER_STEP)
    return Contour(
        interpolate_keys(probabilities, rows, columns),
        peak_probabilities(probabilities, rows, columns),
        peak_probabilities(onsets, rows, columns),
    )


def voicing(probabilities: np.ndarray, threshold: float, switch_cost_factor: float = 1.0) -> np.ndarray:
    """Return whether a contour is voiced at each step, which is where it stays over `threshold` for long enough.

    There are two states: the unvoiced one collects the threshold at each step, and the voiced one the probability.
    `switch_cost_factor` multiplies the cost of changing state, so a higher one ignores longer dips and peaks.
    """
    scores = np.column_stack([np.full(len(probabilities), threshold), probabilities])
    return best_path(scores, jump_cost=_VOICING_SWITCH_COST * switch_cost_factor) > 0
