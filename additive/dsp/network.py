"""This module runs the small residual networks whose weights the scripts in `fitting/` make."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

Weights = list[tuple[Any, Any]]  # each layer's matrix and bias


@cache
def read_weights(path: Path) -> Weights:
    """Read a network from an .npz file that holds each layer's matrix and then its bias, in order."""
    with np.load(path) as file:
        values = [file[f"arr_{index}"] for index in range(len(file))]
    return list(zip(values[::2], values[1::2], strict=True))


def forward(weights: Weights, features: Any, dilations: Sequence[int]) -> Any:
    """Run a residual network of dilated 1-D convolutions, on NumPy's arrays or, for fitting, on PyTorch's.

    The first and last layers are linear. Each hidden layer adds ReLU(convolution(state)) to the state.

    Args:
        weights: The matrix and the bias of each layer.
        features: The input, as (..., positions, features). The positions are the axis of the convolution, such as time
            or frequency.
        dilations: For each hidden layer, the distance between the three taps of its kernel. 0 means a single tap.

    Returns:
        The outputs, as (..., positions, outputs).
    """
    (input_matrix, input_bias), *hidden_layers, (output_matrix, output_bias) = weights
    positions = np.arange(features.shape[-2])
    state = features @ input_matrix + input_bias
    for (matrix, bias), dilation in zip(hidden_layers, dilations, strict=True):
        inputs = state
        if dilation:
            taps = np.clip(positions[:, None] + dilation * np.arange(-1, 2), 0, len(positions) - 1)
            inputs = state[..., taps, :].reshape(*state.shape[:-1], -1)
        state = state + (inputs @ matrix + bias).clip(min=0)
    return state @ output_matrix + output_bias
