"""This module picks the peaks of the prediction error that may be clicks.

The candidates are those of Oudre, "Automatic detection and removal of impulsive noise in audio signals" (2015).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .bands import Band, Sizes

MIN_PROMINENCE = 4.0  # No fainter peak is ever a candidate.
CLEAR_PROMINENCE = 6.0  # Gaussian noise hardly ever reaches this.
EDGE_HOPS = 3  # No candidate is taken so near to either end, because its features need the sound around it.
_MIN_SPACING_SAMPLES = (12, 24, 64)  # In each band, a candidate is the highest peak within this distance.
_MIN_SPACING_BAND_SAMPLES = 2  # This limit is in the band's own samples.


class Candidates(NamedTuple):
    """Peaks that may be clicks. Each array has one value for each candidate."""

    positions: np.ndarray  # These are indices into the channel's samples.
    bands: np.ndarray  # These are the indices of the bands in which they were found.
    prominences: np.ndarray  # These are their prominences in those bands.


def find_candidates(bands: list[Band], sizes: Sizes, thresholds: np.ndarray) -> Candidates:
    """Return the peaks whose prominence is over the threshold of their hop. `thresholds` has one for each hop.

    A peak of a lower band is added only if it is more prominent than the nearby candidates from the bands before it.
    """
    found = Candidates(np.empty(0, int), np.empty(0, int), np.empty(0))
    inner_hops = slice(EDGE_HOPS, -EDGE_HOPS)
    for band_index, (band, spacing) in enumerate(zip(bands, _MIN_SPACING_SAMPLES, strict=True)):
        prominences = band.prominences()
        radius = max(round(spacing * sizes.scale / band.decimation), _MIN_SPACING_BAND_SAMPLES)
        is_over = prominences.reshape(len(thresholds), -1)[inner_hops] > thresholds[inner_hops, None]
        peaks = EDGE_HOPS * sizes.hop // band.decimation + np.flatnonzero(is_over)
        peaks = peaks[_neighbourhoods(prominences, peaks, radius).argmax(axis=1) == radius]

        earlier = np.zeros(len(prominences))
        np.maximum.at(earlier, found.positions // band.decimation, found.prominences)
        peaks = peaks[_neighbourhoods(earlier, peaks, radius).max(axis=1) < prominences[peaks]]
        found = Candidates(
            np.concatenate([found.positions, peaks * band.decimation]),
            np.concatenate([found.bands, np.full(len(peaks), band_index)]),
            np.concatenate([found.prominences, prominences[peaks]]),
        )
    return found


def _neighbourhoods(values: np.ndarray, centres: np.ndarray, radius: int) -> np.ndarray:
    """Return the values around each centre, with the shape (centres, 2 * radius + 1)."""
    return sliding_window_view(values, 2 * radius + 1)[centres - radius]
