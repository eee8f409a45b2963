"""This module cuts a spectrogram into cells, each one band by about a fifth of a second, and measures their statistics.

A low quantile of a cell's powers ignores the partials, and gives the level between them. In steady Gaussian noise that
level varies from cell to cell only by a known standard error, the cell's mean is no higher, and its frames are alike.
Music breaks all three rules, which lets a network tell the two apart (`features.py`).

The method follows Stahl, Fischer and Bippus, "Quantile based noise estimation for spectral subtraction and Wiener
filtering" (2000).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..dsp.stft import Stft, size_near
from .floor import MIN_POWER

BAND_COUNT = 40
CELL_FRAMES = 4
DB_PER_LOG_POWER = 10 / np.log(10)  # It converts the natural logarithm of a power into dB.

_FRAME_SECONDS = 0.09  # This length resolves most harmonics.
_MIN_FRAME_SAMPLES = 512  # A shorter frame would not have enough bins for every band.
_FIRST_BIN = 2  # The lower bins hold the window's response to a DC offset.
_MIN_BAND_BINS = 4
_BAND_EDGE_EXPONENT = 3  # The remaining bins are shared out by this power law, so the bands widen with frequency.
_LEVEL_QUANTILE = 0.3  # It is low enough to lie between the partials, and high enough to be steady.
_QUANTILE_RELATIVE_ERROR = 2.05  # That quantile of N values has a relative standard error of this / sqrt(N).


class CellStatistics(NamedTuple):
    """The statistics of each cell's powers, in dB. Each array has the shape (..., cells, bands).

    For steady Gaussian noise, the first three all estimate its power.
    """

    levels: np.ndarray  # This is the power of the noise that would give the cell's low quantile.
    means: np.ndarray
    geometric_means: np.ndarray
    frame_deviations: np.ndarray  # This is the standard deviation of the geometric mean, over the cell's frames.

    def select(self, cells: slice | np.ndarray) -> "CellStatistics":
        """Return the statistics of the cells at these indices in time."""
        return CellStatistics(*(values[..., cells, :] for values in self))


class CellGrid:
    """The frames and the bands of the cells at one sample rate.

    Attributes:
        stft: The transform whose powers are cut into cells.
        cell_samples: The number of samples from one cell to the next.
        band_edges: The first bin of each band, and the bin after the last band.
        band_widths: The number of bins in each band.
        band_hz: The geometric centre of each band.
        level_error_db: In each band, the standard deviation of the cells' levels in steady noise.
    """

    def __init__(self, rate: int) -> None:
        self.stft = Stft(max(size_near(_FRAME_SECONDS, rate), _MIN_FRAME_SAMPLES), overlap=2)
        self.cell_samples = CELL_FRAMES * self.stft.hop
        edge_numbers = np.arange(BAND_COUNT + 1)
        remaining_bins = self.stft.size // 2 - _FIRST_BIN - _MIN_BAND_BINS * BAND_COUNT
        extra_bins = np.rint(remaining_bins * (edge_numbers / BAND_COUNT) ** _BAND_EDGE_EXPONENT).astype(int)
        self.band_edges = _FIRST_BIN + _MIN_BAND_BINS * edge_numbers + extra_bins
        self.band_widths = np.diff(self.band_edges)
        self.band_hz = np.sqrt(self.band_edges[:-1] * (self.band_edges[1:] - 1)) * rate / self.stft.size
        self.level_error_db = DB_PER_LOG_POWER * _QUANTILE_RELATIVE_ERROR / np.sqrt(CELL_FRAMES * self.band_widths)

    def measure(self, power: np.ndarray) -> CellStatistics:
        """Return the statistics of a power spectrogram (..., frames, bins), which must hold a whole number of cells."""
        by_cell = power.reshape(*power.shape[:-2], -1, CELL_FRAMES, power.shape[-1])
        by_cell = by_cell[..., : self.band_edges[-1]] + MIN_POWER
        frame_means = self._mean_in_bands(by_cell)
        frame_mean_logs = self._mean_in_bands(np.log(by_cell))
        # The log of an unbiased estimate is too low on average, by half of its relative variance.
        log_bias_db = self.level_error_db**2 / (2 * DB_PER_LOG_POWER)
        return CellStatistics(
            levels=DB_PER_LOG_POWER * np.log(self._power_from_quantile(by_cell)) + log_bias_db,
            means=DB_PER_LOG_POWER * np.log(frame_means.mean(axis=-2)),
            # The mean log of exponentially distributed powers lies Euler's constant under the log of their mean.
            geometric_means=DB_PER_LOG_POWER * (frame_mean_logs.mean(axis=-2) + np.euler_gamma),
            frame_deviations=DB_PER_LOG_POWER * frame_mean_logs.std(axis=-2),
        )

    def _mean_in_bands(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.band_edges[:-1], axis=-1) / self.band_widths

    def _power_from_quantile(self, by_cell: np.ndarray) -> np.ndarray:
        """Return the noise power (..., cells, bands) that explains the low quantile of (..., cells, frames, bins)."""
        power = np.empty((*by_cell.shape[:-2], BAND_COUNT))
        for band, (low, high) in enumerate(pairwise(self.band_edges)):
            values = by_cell[..., low:high].reshape(*by_cell.shape[:-2], -1)
            count = values.shape[-1]
            rank = int(_LEVEL_QUANTILE * count)
            # This is the expected value at that rank, among exponentially distributed powers with a mean of 1.
            expected = np.sum(1 / (count - np.arange(rank + 1)))
            power[..., band] = np.partition(values, rank)[..., rank] / expected
        return power
