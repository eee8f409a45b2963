"""This module computes the error of linear prediction of one channel, in three bands, as evidence of clicks.

Music can be predicted and a click cannot, so a click is a peak of that error. The first band, the full band, is the
channel itself. The other two are decimated copies, which reach about 5 and 1.3 kHz and show dull clicks better.

Time is divided into cells of about 1.5 ms, in which the error's level is measured, and into hops of 16 cells, each of
which has its own predictor. A sample's prominence is the size of its error over the background level around it.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.decimation import halve_rate
from ...dsp.linear_prediction import frame_filters, prediction_error
from ...dsp.stft import size_near

_REFERENCE_RATE = 44100
_CELL_SAMPLES = 64  # Like all lengths in samples in this package, it is given for the reference rate.
CELLS_PER_HOP = 16
_MAX_LOWER_BAND_SAMPLES_PER_CELL = (16, 4)  # The two lower bands are decimated until a cell has at most so many.
_PREDICTOR_ORDERS = (24, 48, 32)  # There is one for each band.
_BACKGROUND_CELLS = (7, 11, 21)  # In each band, the background is a median over so many cells on one side.
_MIN_BACKGROUND_RATIO = 1e-7  # This share of the highest level nearby is added to it, so that it is never zero.
_ROUNDING_STEPS = 0.5  # The background is at least this many steps of the quantisation.

# These settings are for finding that step. It is this quantile of about this many changes from one sample to the next,
_STEP_QUANTILE = 0.005
_GRID_SAMPLES = 40_000
_MIN_GRID_SHARE = 0.9  # if this share of the changes lie within this share of it from a multiple of it.
_MAX_GRID_ERROR = 0.05
_MIN_GRID_STEPS = 2.5  # The samples must span so many steps.


class Sizes(NamedTuple):
    """The lengths that the click detector uses at one sample rate."""

    hop: int  # This is in samples.
    cell: int  # This is in samples, and is a power of two.
    scale: float  # A length in samples at 44.1 kHz is multiplied by this.


def sizes_at(rate: int) -> Sizes:
    """Return the sizes for a sample rate in Hz."""
    cell = size_near(_CELL_SAMPLES / _REFERENCE_RATE, rate)
    return Sizes(hop=cell * CELLS_PER_HOP, cell=cell, scale=cell / _CELL_SAMPLES)


class Band(NamedTuple):
    """One channel and its prediction error, at its own sample rate or at a lower one."""

    decimation: int  # One of the band's samples stands for so many of the channel's.
    samples: np.ndarray
    filters: np.ndarray  # These are the prediction error filters, with the shape (hops, order + 1).
    error: np.ndarray  # This is the prediction error at each sample.
    background: np.ndarray  # This is the typical size of the error around each cell.

    def prominences(self) -> np.ndarray:
        """Return the size of the error over the background, at each of the band's samples."""
        return (np.abs(self.error).reshape(len(self.background), -1) / self.background[:, None]).ravel()


def decimate_to_bands(samples: np.ndarray, sizes: Sizes) -> list[np.ndarray]:
    """Return the samples of each band, beginning with the channel's own."""
    bands = [samples]
    rows = samples[None].astype(np.float32)
    for max_samples_per_cell in _MAX_LOWER_BAND_SAMPLES_PER_CELL:
        rows = halve_rate(rows)  # Even at a low sample rate, each band must be narrower than the one before it.
        while rows.shape[1] > max_samples_per_cell * len(samples) / sizes.cell:
            rows = halve_rate(rows)
        bands.append(rows[0].astype(float))
    return bands


def quantisation_step(samples: np.ndarray) -> float:
    """Return the step to which a channel's samples were rounded, or 0 if they lie on no grid."""
    changes = np.abs(np.diff(samples[: len(samples) // 2 * 2].reshape(-1, 2)[:: len(samples) // _GRID_SAMPLES + 1]))
    if not len(changes := changes[changes > 0]):
        return 0.0
    step = float(np.quantile(changes, _STEP_QUANTILE, method="lower"))
    is_on_grid = np.abs(changes / step - np.rint(changes / step)) < _MAX_GRID_ERROR
    # A square wave or a train of clicks also has changes of one size, but spans only one or two of them.
    is_varied = np.ptp(samples) > _MIN_GRID_STEPS * step
    return step if is_varied and is_on_grid.mean() > _MIN_GRID_SHARE else 0.0


def analyse_bands(samples: np.ndarray, sizes: Sizes, step: float = 0.0) -> list[Band]:
    """Return the three bands of one channel, whose length must be a whole number of hops.

    `step` is that of its quantisation. Faint sound rounds to silence with a few blips, which must not stand out.
    """
    bands = []
    settings = zip(decimate_to_bands(samples, sizes), _PREDICTOR_ORDERS, _BACKGROUND_CELLS, strict=True)
    for band_samples, order, background_cells in settings:
        decimation = len(samples) // len(band_samples)
        if decimation == 1:  # Only the full band's rate depends on the recording's.
            order = scale_order(order, sizes)
        filters = frame_filters(band_samples, sizes.hop // decimation, order)
        error = prediction_error(band_samples, filters)
        cell_levels = np.abs(error).reshape(-1, sizes.cell // decimation).mean(axis=1)
        background = np.maximum(_background(cell_levels, background_cells), _ROUNDING_STEPS * step / decimation**0.5)
        bands.append(Band(decimation, band_samples, filters, error, background))
    return bands


def _background(levels: np.ndarray, width: int) -> np.ndarray:
    """Return, for each cell, the larger of the median levels of the `width` cells before it and of those after it.

    Taking the larger keeps the start or the end of a loud sound from standing out.
    """
    centred_medians = ndimage.median_filter(np.pad(levels, width), width)
    medians_before = centred_medians[width // 2 :][: len(levels)]
    medians_after = centred_medians[width // 2 + width + 1 :][: len(levels)]
    floor = _MIN_BACKGROUND_RATIO * ndimage.maximum_filter1d(levels, width)
    return np.maximum(medians_before, medians_after) + floor + 1e-100


def scale_order(order: int, sizes: Sizes) -> int:
    """Convert a predictor's order from 44.1 kHz to the rate of `sizes`.

    At higher rates it spans the same time. At lower rates it falls only with the square root, to keep enough poles.
    """
    return round(order * max(sizes.scale, sizes.scale**0.5))
