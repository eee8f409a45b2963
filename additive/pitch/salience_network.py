"""A convolutional network turns the feature planes of the partials into the salience.

1. Harmonic stacking gives each column, as its input channels, the features at its own harmonics and subharmonics.
2. A convolution along the columns, and a dense layer, reduce the three columns of each key to one vector.
3. Residual layers follow. Each is a dilated convolution with three taps, along time or along pitch.
4. A dense layer gives the logits of the four outputs, for each of a key's three columns.

The same code runs on NumPy's arrays and, for fitting, on PyTorch's. Harmonic stacking is as in Bittner and others, "A
lightweight instrument-agnostic model for polyphonic note transcription and multipitch estimation" (2022).
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..dsp.network import Weights
from ..runtime.blocks import spans
from .grid import COLUMNS_PER_KEY, KEY_COUNT
from .partial_spectrum import COLUMN_COUNT, GLIDE, LOUDNESS, PANNING, RISE

# Each output gives the probability of one event, at each step and pitch:
# - NOTE: a note of any instrument or singer sounds there.
# - ONSET: a note begins there.
# - VOICE: a singer sounds there, in the melody or in the backing.
# - MELODY: the main melody sounds there, whether it is sung or played.
NOTE, ONSET, VOICE, MELODY = OUTPUTS = range(4)


class Axis(Enum):
    """The direction in which a residual layer convolves."""

    TIME = auto()
    PITCH = auto()
    POOLED_TIME = auto()  # The layer runs along time after max-pooling over pitch, and its output goes to every key.


class ResidualLayer(NamedTuple):
    """A layer with three taps: one at its own position, and one `dilation` steps or keys away on each side."""

    axis: Axis
    dilation: int


RESIDUAL_LAYERS = (
    ResidualLayer(Axis.TIME, 1),
    ResidualLayer(Axis.PITCH, 1),
    ResidualLayer(Axis.TIME, 2),
    ResidualLayer(Axis.PITCH, 12),  # an octave
    ResidualLayer(Axis.POOLED_TIME, 3),
    ResidualLayer(Axis.TIME, 4),
    ResidualLayer(Axis.PITCH, 2),
    ResidualLayer(Axis.TIME, 9),
    ResidualLayer(Axis.POOLED_TIME, 24),
    ResidualLayer(Axis.PITCH, 19),  # an octave and a fifth, which is the third harmonic
    ResidualLayer(Axis.TIME, 1),
)
# The output at one step depends on the input at this many steps on each side.
CONTEXT_STEPS = sum(layer.dilation for layer in RESIDUAL_LAYERS if layer.axis != Axis.PITCH)

# A column reads each plane at these multiples of its own frequency.
_STACKED_RATIOS = {
    LOUDNESS: (1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 5 / 2, *range(1, 13)),
    RISE: (1 / 2, *range(1, 8)),
    GLIDE: (1 / 2, *range(1, 6)),
    PANNING: range(1, 5),
}
# Each input channel is a pair of a plane and a shift in columns.
INPUT_CHANNELS = [
    (plane, round(12 * COLUMNS_PER_KEY * np.log2(ratio)))
    for plane, ratios in _STACKED_RATIOS.items()
    for ratio in ratios
]

_CHUNK_ROWS = 16 * KEY_COUNT  # The products of this many rows fit in the processor's cache.


def stack_harmonics(planes: np.ndarray, keys: slice = slice(0, KEY_COUNT)) -> np.ndarray:
    """Return the network's input (steps, columns, input channels) from the `planes` (steps, columns, planes).

    `keys` selects a range of keys, counted from the lowest. A harmonic that lies outside the planes reads 0.
    """
    steps, _, plane_count = planes.shape
    source_planes, shifts = np.transpose(INPUT_CHANNELS)
    source_columns = np.arange(COLUMNS_PER_KEY * keys.start, COLUMNS_PER_KEY * keys.stop)[:, None] + shifts
    inside = (source_columns >= 0) & (source_columns < COLUMN_COUNT)
    # Each step is flattened and gets a 0 at its end, which index -1 selects.
    flat = np.pad(planes.reshape(steps, -1), ((0, 0), (0, 1)))
    return flat.take(np.where(inside, source_columns * plane_count + source_planes, -1), axis=-1)


def convolve(rows: np.ndarray, matrix: np.ndarray, bias: np.ndarray, dilation: int) -> np.ndarray:
    """Return a dilated convolution along `rows` (positions, channels), followed by a ReLU.

    y[i] = max(x[i - dilation] A + x[i] B + x[i + dilation] C + bias, 0). `matrix` holds A, B and C, one above the
    other, and x is 0 beyond its ends.
    """
    padded = np.pad(rows, ((dilation, dilation), (0, 0)))
    previous_rows, own_rows, next_rows = padded, padded[dilation:], padded[2 * dilation :]
    previous_tap, own_tap, next_tap = np.split(matrix, 3)
    result = np.empty((len(rows), len(bias)), rows.dtype)
    # Each product is done as a stack of small ones, which stay on this thread. The BLAS would spread a large one over
    # cores that other blocks are using. The small ones have a number of rows that divides every chunk, the last too.
    rows_per_product = math.gcd(len(rows), KEY_COUNT)
    stack_shape = (-1, rows_per_product, rows.shape[1])
    for start, stop in spans(len(rows), _CHUNK_ROWS):
        total = own_rows[start:stop].reshape(stack_shape) @ own_tap
        total += previous_rows[start:stop].reshape(stack_shape) @ previous_tap
        total += next_rows[start:stop].reshape(stack_shape) @ next_tap
        total += bias
        np.maximum(total.reshape(stop - start, -1), 0, out=result[start:stop])
    return result


def logits(weights: Weights, stacked: Any, convolution: Callable[..., Any] = convolve, max_over: Any = np.amax) -> Any:
    """Run the network, and return its logits (steps, columns, outputs).

    Args:
        weights: A matrix and a bias for each layer.
        stacked: The result of `stack_harmonics`.
        convolution: `convolve`, or its equivalent for PyTorch.
        max_over: A function of an array and an axis that returns the maximum along that axis.
    """
    (input_matrix, input_bias), (key_matrix, key_bias), *residual_weights, (output_matrix, output_bias) = weights
    steps, keys = len(stacked), stacked.shape[1] // COLUMNS_PER_KEY
    per_column = convolution(stacked.reshape(-1, len(INPUT_CHANNELS)), input_matrix, input_bias, 1)
    hidden = per_column.reshape(steps, keys, -1) @ key_matrix + key_bias
    del per_column  # It is larger than the hidden state, and would be held to the end.
    for (matrix, bias), layer in zip(residual_weights, RESIDUAL_LAYERS, strict=True):
        if layer.axis == Axis.POOLED_TIME:
            hidden = hidden + convolution(max_over(hidden, 1), matrix, bias, layer.dilation)[:, None]
        else:
            # With one row for each key, step after step, one convolution along the rows serves both axes. Along
            # pitch, a tap beyond the highest or the lowest key then reads the other end of the neighbouring step. The
            # network is trained through this same function, so its weights allow for that.
            rows = hidden.reshape(steps * keys, -1)
            dilation_in_rows = layer.dilation * (keys if layer.axis == Axis.TIME else 1)
            hidden = hidden + convolution(rows, matrix, bias, dilation_in_rows).reshape(hidden.shape)
    return (hidden @ output_matrix + output_bias).reshape(steps, -1, len(OUTPUTS))
