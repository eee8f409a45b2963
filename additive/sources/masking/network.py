"""A U-Net turns the features of each cell into the masks, and into the probability that each part plays.

The network has several levels. Each level

1. merges a patch of neighbouring cells of the level above into one cell with more channels;
2. runs some residual convolutions over time and frequency;
3. adds what the level below makes of that, and runs some more.

So the first level sees single cells, and the last sees the whole spectrum over several seconds. The same code runs on
NumPy's arrays and, for fitting, on PyTorch's. After Jansson and others, "Singing voice separation with deep U-Net
convolutional networks" (2017).
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...runtime.blocks import spans
from .components import COMPONENTS

VOICE, BASS, DRUMS = PARTS = range(3)
SHARES = len(PARTS) + 1  # A component is shared among the parts and the rest.

_CHUNK_VALUES = 1 << 16  # A convolution computes this many values at a time.

NamedWeights = Mapping[str, Any]


class Level(NamedTuple):
    """The shape of one level. Each convolution is given by its dilation, which is its taps' distance in time."""

    patch: tuple[int, int]  # This many frames and bands of the level above make one cell.
    channels: int
    dilations_before: tuple[int, ...]
    dilations_after: tuple[int, ...]


LEVELS = (
    Level((1, 1), 16, (), (1,)),
    Level((2, 2), 32, (1, 1), (1,)),
    Level((1, 4), 48, (1, 2), (4, 1)),
    Level((2, 4), 80, (1,), (2,)),
    Level((1, 4), 112, (1, 3, 9), (2,)),
)
FRAME_MULTIPLE = int(np.prod([level.patch[0] for level in LEVELS]))  # The number of frames must be a multiple of this.


class Outputs(NamedTuple):
    """The network's logits."""

    masks: Any  # This is (batch, frames, bands, components, shares), for a softmax over the shares.
    presence: Any  # This is (batch, frames / `FRAME_MULTIPLE`, parts), for a sigmoid.


def convolve(cells: np.ndarray, kernel: np.ndarray, bias: np.ndarray, dilation: int) -> np.ndarray:
    """Return the ReLU of a convolution of `cells` (batch, frames, bands, channels), which are 0 beyond their edges.

    `kernel` is (taps in time, taps in frequency, channels, channels). The taps in time lie `dilation` frames apart.
    """
    frames = cells.shape[1]
    frame_taps, band_taps = kernel.shape[:2]
    padded = np.pad(cells, ((0, 0), (dilation * (frame_taps // 2),) * 2, (band_taps // 2,) * 2, (0, 0)))
    # A cell's neighbours in frequency lie side by side in memory, so this view holds them as one row.
    neighbours = sliding_window_view(padded, band_taps, axis=2).swapaxes(3, 4)
    matrices = kernel.reshape(frame_taps, -1, len(bias))
    result = np.empty_like(cells)
    # Each product is a small one, which stays in the cache and on this thread. The BLAS would spread a large one over
    # cores that other blocks are using.
    chunk_frames = _CHUNK_VALUES // cells[0, 0].size
    for start, stop in spans(frames, chunk_frames):
        rows = neighbours[:, start : stop + dilation * (frame_taps - 1)]
        rows = np.ascontiguousarray(rows).reshape(*rows.shape[:3], -1)
        total = bias
        for tap, matrix in enumerate(matrices):
            total = total + rows[:, tap * dilation :][:, : stop - start] @ matrix
        np.maximum(total, 0, out=result[:, start:stop])
    return result


def run_network(weights: NamedWeights, features: Any, convolution: Callable[..., Any] = convolve) -> Outputs:
    """Return the logits for `features` (batch, frames, bands, features). `convolution` is `convolve`, or PyTorch's."""

    def dense(name: str, cells: Any) -> Any:
        return cells @ weights[f"{name}.matrix"] + weights[f"{name}.bias"]

    def residual_layers(name: str, cells: Any, dilations: tuple[int, ...]) -> Any:
        for number, dilation in enumerate(dilations):
            kernel, bias = weights[f"{name}{number}.matrix"], weights[f"{name}{number}.bias"]
            cells = cells + convolution(cells, kernel, bias, dilation)
        return cells

    # On the way down, each band has a bias of its own, which tells the convolutions how high it lies.
    cells, skipped = features, []
    for depth, level in enumerate(LEVELS):
        cells = dense(f"level{depth}.down", _merge_patches(cells, *level.patch))
        cells = residual_layers(f"level{depth}.before", cells, level.dilations_before)
        skipped.append(cells)
    presence = dense("presence", cells[:, :, 0])

    for depth in reversed(range(len(LEVELS))):
        cells = residual_layers(f"level{depth}.after", cells, LEVELS[depth].dilations_after)
        if depth > 0:
            cells = skipped[depth - 1] + _split_patches(dense(f"level{depth}.up", cells), *LEVELS[depth].patch)
    masks = dense("masks", cells)
    return Outputs(masks.reshape(*masks.shape[:-1], len(COMPONENTS), SHARES), presence)


def _merge_patches(cells: Any, patch_frames: int, patch_bands: int) -> Any:
    """Return cells (batch, frames, bands, channels) with each patch's channels side by side in one cell."""
    batch, frames, bands, _ = cells.shape
    patches = cells.reshape(batch, frames // patch_frames, patch_frames, bands // patch_bands, -1)
    return patches.swapaxes(2, 3).reshape(batch, frames // patch_frames, bands // patch_bands, -1)


def _split_patches(cells: Any, patch_frames: int, patch_bands: int) -> Any:
    """Undo `_merge_patches`."""
    batch, frames, bands, _ = cells.shape
    patches = cells.reshape(batch, frames, bands, patch_frames, -1)
    return patches.swapaxes(2, 3).reshape(batch, frames * patch_frames, bands * patch_bands, -1)
