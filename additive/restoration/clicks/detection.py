"""This module tells clicks from music, with a small neural network that reads features of each candidate.

After a click the music goes on as before. An attack is followed by a louder sound, and a pulse of a voice, a trumpet or
a sawtooth has a similar pulse one period away. The features measure those things.

`fitting/clicks.py` makes the network's weights. They must be fitted again after any change to a feature or its scale.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...dsp.linear_prediction import prediction_error
from ...dsp.network import Weights, forward, read_weights
from ...runtime.jit import kernel
from .bands import CELLS_PER_HOP, Band, Sizes
from .candidates import CLEAR_PROMINENCE, EDGE_HOPS, Candidates
from .periodicity import periodicity_features

WEIGHTS = Path(__file__).with_name("detection.npz")
_HIDDEN_LAYERS = 3
_DENSE_LAYER = 0  # In place of a dilation, this tells `forward` that a layer reads each candidate by itself.
DILATIONS = (_DENSE_LAYER,) * _HIDDEN_LAYERS

_RMS_EDGES_SAMPLES = np.array([6, 20, 56, 150, 400, 1000, 2400])  # The rms is measured between these distances.
_PEAK_EDGES_CELLS = (2, 8, 26, 80)  # The highest neighbouring peak is measured between these distances.
_PREDICTOR_DELAY_HOPS = 2  # A predictor this old has not seen a new note, so its error stays high after an attack.
_MIN_LEVEL_RATIO = 1e-7  # The music's level around a candidate counts as at least this share of its highest rms.
_DENSITY_CELLS = 256  # The candidates are counted within this distance on each side.
# There is one count for each of these thresholds, of the candidates that are more prominent than it.
_DENSITY_PROMINENCES = (CLEAR_PROMINENCE, 2 * CLEAR_PROMINENCE, 4 * CLEAR_PROMINENCE)

# These numbers bring the features to a range that suits the network.
_MIN_RATIO = 1e-3
_MAX_RATIO = 1e4
_LOG_RATIO_SCALE = 0.5
_PERIODICITY_SCALE = 2

CONTEXT_HOPS = _DENSITY_CELLS // CELLS_PER_HOP + EDGE_HOPS  # The features depend on so many hops on each side.


def click_log_odds(features: np.ndarray, weights: Weights | None = None) -> np.ndarray:
    """Return the log odds that each candidate is a click, by the packaged network unless `weights` are given."""
    return forward(weights or read_weights(WEIGHTS), features, DILATIONS)[:, 0]


def candidate_features(bands: list[Band], candidates: Candidates, sizes: Sizes) -> np.ndarray:
    """Return the network's input, with the shape (candidates, features). No feature depends on the recording's gain.

    These are the features, in order. The first six groups are ratios, of which the log is taken.

    1. For each band, the rms and the highest peaks of its error at several distances, over its background.
    2. The rms of the middle band's error under a delayed predictor at several distances, over its background.
    3. The rms of the sound itself at several distances, over the music's level.
    4. Each band's background, over the music's level.
    5. The candidate's prominence.
    6. For each of three prominences, 1 plus the mean number of such candidates on one side. This one may count too.
    7. How periodic the candidate is (`periodicity.py`).
    8. The band in which it was found (one-hot), and the log of the sample rate's scale.
    """
    cells = candidates.positions // sizes.cell
    full_band, middle_band = bands[:2]
    ratios = []
    for band in bands:
        background = band.background[cells, None]
        ratios.append(_rms_around(band.error, band, candidates, sizes) / background)
        ratios.append(_peaks_around(band, cells) / background)

    delayed_error = prediction_error(middle_band.samples, np.roll(middle_band.filters, _PREDICTOR_DELAY_HOPS, axis=0))
    ratios.append(_rms_around(delayed_error, middle_band, candidates, sizes) / middle_band.background[cells, None])

    sound_rms = _rms_around(full_band.samples, full_band, candidates, sizes)
    outermost_rms = sound_rms[:, [0, -1]].mean(axis=1, keepdims=True)
    music_level = outermost_rms + _MIN_LEVEL_RATIO * sound_rms.max(axis=1, keepdims=True) + 1e-100
    ratios.append(sound_rms / music_level)
    ratios.append(np.column_stack([band.background[cells] for band in bands]) / music_level)
    ratios.append(candidates.prominences[:, None] / CLEAR_PROMINENCE)

    for threshold in _DENSITY_PROMINENCES:
        counts = np.bincount(cells, weights=candidates.prominences > threshold, minlength=len(full_band.background))
        mean_count_per_cell = ndimage.uniform_filter1d(counts, 2 * _DENSITY_CELLS, mode="constant")
        mean_count_per_side = _DENSITY_CELLS * mean_count_per_cell[cells, None]  # It is half of both sides' total.
        ratios.append(1 + mean_count_per_side)  # Adding 1 makes the log 0 where there are none.

    columns = [
        _LOG_RATIO_SCALE * np.log(np.hstack(ratios).clip(_MIN_RATIO, _MAX_RATIO)),
        _PERIODICITY_SCALE * periodicity_features(bands, candidates, sizes),
        candidates.bands[:, None] == np.arange(len(bands)),
        np.full(len(cells), np.log(sizes.scale)),
    ]
    return np.column_stack(columns).astype(np.float32)


def _peaks_around(band: Band, cells: np.ndarray) -> np.ndarray:
    """Return the highest error in ranges of cells after and before each of `cells`, as (cells, ranges)."""
    padding = _PEAK_EDGES_CELLS[-1]
    cell_peaks = np.pad(np.abs(band.error).reshape(len(band.background), -1).max(axis=1), padding)
    columns = []
    for near, far in pairwise(_PEAK_EDGES_CELLS):
        ranges = sliding_window_view(cell_peaks, far - near)
        columns.append(ranges[padding + cells + near].max(axis=1))
        columns.append(ranges[padding + cells - far + 1].max(axis=1))
    return np.column_stack(columns)


def _rms_around(values: np.ndarray, band: Band, candidates: Candidates, sizes: Sizes) -> np.ndarray:
    """Return the rms of `values` in ranges from far before each candidate to far after it, as (candidates, ranges).

    `values` has one value for each of the band's samples. The ranges grow with their distance from the candidate.
    """
    distances = np.rint(_RMS_EDGES_SAMPLES * sizes.scale / band.decimation).astype(int)
    distances = np.maximum(distances, 1 + np.arange(len(distances)))  # In a decimated band, no range may be empty.
    edges = np.concatenate([-distances[::-1], distances + 1])
    levels = np.empty((len(candidates.positions), len(edges) - 1))
    _root_mean_squares(values, candidates.positions // band.decimation, edges, levels)
    return levels


@kernel
def _root_mean_squares(values: np.ndarray, positions: np.ndarray, edges: np.ndarray, levels: np.ndarray) -> None:
    """Set `levels[n, k]` to the rms of `values` from `edges[k]` up to `edges[k + 1]`, counted from `positions[n]`."""
    for n in range(len(positions)):
        for k in range(len(edges) - 1):
            segment = values[positions[n] + edges[k] : positions[n] + edges[k + 1]]
            energy = 0.0
            for i in range(len(segment)):
                energy += segment[i] * segment[i]
            levels[n, k] = np.sqrt(energy / len(segment))
