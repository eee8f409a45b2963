"""The pitch salience holds, for each step and pitch, the probabilities of a note, an onset, a singer and the melody.

A small network (salience_network.py) computes it from the partials. It serves to find notes, to follow the main melody
and to align a score. `fitting/salience.py` makes the network's weights. See grid.py for steps, keys and columns.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.special import expit

from ..dsp.network import read_weights
from ..runtime.blocks import ordered_map, spans
from .grid import COLUMN_KEYS
from .partial_spectrum import PartialSpectrum, SampledPartials
from .salience_network import CONTEXT_STEPS, OUTPUTS, logits, stack_harmonics

Result = TypeVar("Result")

WEIGHTS = Path(__file__).with_suffix(".npz")
_BLOCK_STEPS = 550  # One thread computes this many steps at a time.
_BLOCK_BYTES = 80 << 20  # This is the memory that is allowed for one block.


def map_salience_blocks(
    sampled: SampledPartials, steps: range, function: Callable[[np.ndarray], Result]
) -> Iterator[Result]:
    """Yield `function(block)` for each block (steps, columns, outputs) of the salience over `steps`, in order.

    The salience of a long model is therefore never held whole.
    """
    spectrum = PartialSpectrum(sampled)

    def process(span: tuple[int, int]) -> Result:
        start, stop = steps.start + span[0], steps.start + span[1]
        planes = spectrum.planes(start - CONTEXT_STEPS, stop + CONTEXT_STEPS)
        if not planes.any():
            return function(np.zeros((stop - start, len(COLUMN_KEYS), len(OUTPUTS)), np.float32))
        with_context = logits(read_weights(WEIGHTS), stack_harmonics(planes))
        return function(expit(with_context[CONTEXT_STEPS:-CONTEXT_STEPS]))

    return ordered_map(process, spans(len(steps), _BLOCK_STEPS), footprint=_BLOCK_BYTES)


def salience_of(sampled: SampledPartials, steps: range) -> np.ndarray:
    """Return the salience over `steps`, as probabilities (steps, columns, outputs)."""
    return np.concatenate(list(map_salience_blocks(sampled, steps, lambda block: block)))


def interpolate_keys(probabilities: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the fractional key at some cells of `probabilities` (steps, columns): the centroid of three columns."""
    neighbourhoods = _three_columns(columns)
    weights = probabilities[rows[:, None], neighbourhoods] + np.float32(1e-9)
    return np.average(COLUMN_KEYS[neighbourhoods], axis=1, weights=weights)


def peak_probabilities(probabilities: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the highest of the `probabilities` (steps, columns) within one column of each cell. It is never 0."""
    return probabilities[rows[:, None], _three_columns(columns)].max(axis=1) + np.float32(1e-9)


def _three_columns(columns: np.ndarray) -> np.ndarray:
    """Return each column with its two neighbours, as (cells, 3)."""
    return (columns[:, None] + np.arange(-1, 2)).clip(0, len(COLUMN_KEYS) - 1)
