"""This module turns the cells of a few seconds into the features from which a network bounds the noise floor.

Each band has a reference level, which is a low quantile of its cells' levels. The network gives the floor relative to
it, and no feature depends on the recording's gain. A cell's excess is its level minus the reference.

The factors here only bring the features to similar ranges. The network must be fitted again after a change to any of
them (`fitting/noise_floor.py`).
"""

import numpy as np

from .cells import BAND_COUNT, DB_PER_LOG_POWER, CellGrid, CellStatistics

_REFERENCE_QUANTILE = 0.25
_EXCESS_QUANTILES = (0, 0.05, 0.12, 0.4, 0.6, 0.8, 0.95)  # These describe the distribution of the excess.
_MIDDLE_EXCESS_QUANTILES = (0, 0.15, 0.4, 0.75)  # These describe it in the middle half of the time.
_STEP_QUANTILES = (0.3, 0.7)  # These describe the changes of level from one cell to the next.

# A cell is near the reference by a Gaussian weight. Its width is so many standard errors, plus a constant.
_NEAR_WIDTH_STANDARD_ERRORS = 2
_NEAR_WIDTH_DB = 0.5

_NEIGHBOUR_DISTANCE_BANDS = 2  # A band is correlated with the two that lie so many bands below and above it.
_NEIGHBOUR_CLIP_STANDARD_ERRORS = 4  # Their excess is clipped to so many standard errors, up and down.

_TREBLE_BANDS = BAND_COUNT // 4  # The treble is so many of the highest bands.
_PINK_DB_PER_OCTAVE = 3
_OVER_PINK_CLIP_DB = 60  # The feature for a band's height over pink noise is clipped here, from above.
_LOWEST_EXCESS_CLIP_DB = -40  # The feature for a band's lowest excess is clipped here, from below.
_MIDDLE_HZ = 2000  # The feature for the frequency is 0 here.
_TYPICAL_CELL_COUNT = 20  # The feature for the duration is 0 here.


def band_features(cells: CellStatistics, grid: CellGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's reference level in dB, and its features (bands, features), from the cells of one channel."""
    reference = np.quantile(cells.levels, _REFERENCE_QUANTILE, axis=0)
    mean_power = np.exp(cells.means / DB_PER_LOG_POWER) @ grid.band_widths / grid.band_widths.sum()
    broadband_db = DB_PER_LOG_POWER * np.log(mean_power)[:, None]
    steadiness = _steadiness_features(cells, grid, reference, broadband_db)
    context = _context_features(cells, grid, reference, broadband_db)
    # The steadiness features can be arbitrarily large, so arcsinh compresses them.
    return reference, np.column_stack([*np.arcsinh(steadiness), *context]).astype(np.float32)


def _steadiness_features(
    cells: CellStatistics, grid: CellGrid, reference: np.ndarray, broadband_db: np.ndarray
) -> list[np.ndarray]:
    """Return features that show how far each band behaves like steady Gaussian noise. Each has a value a band."""
    levels, error_db, count = cells.levels, grid.level_error_db, len(cells.levels)
    excess = levels - reference
    middle = slice(count // 4, count - count // 4)  # Fades and edits lie at the ends.
    nearness = np.exp(-0.5 * (excess / (_NEAR_WIDTH_STANDARD_ERRORS * error_db + _NEAR_WIDTH_DB)) ** 2) + 1e-9

    def mean_near_reference(values: np.ndarray) -> np.ndarray:
        """Return the mean of `values` over the cells that lie near the reference, which may hold only noise."""
        return np.sum(nearness * values, axis=0) / nearness.sum(axis=0)

    broadband_change = broadband_db - mean_near_reference(broadband_db)
    return [
        # In noise, the level varies only by its standard error.
        *np.quantile(excess, _EXCESS_QUANTILES, axis=0) / error_db,
        *np.quantile(excess[middle], _MIDDLE_EXCESS_QUANTILES, axis=0) / error_db,
        *np.quantile(np.abs(np.diff(levels, axis=0)), _STEP_QUANTILES, axis=0) / error_db,
        # In noise, the means equal the level. Partials raise them.
        2 * mean_near_reference(cells.means - levels),
        4 * mean_near_reference(cells.geometric_means - levels),
        2 * np.median(cells.means - levels, axis=0),
        # In noise, the frames of a cell are alike.
        2 * mean_near_reference(cells.frame_deviations) / error_db,
        2 * np.median(cells.frame_deviations, axis=0) / error_db,
        # Noise keeps its level while the music changes, and is not correlated with the music.
        np.sqrt(mean_near_reference(broadband_change**2)),
        mean_near_reference(broadband_change * excess) / error_db,
        # Music moves neighbouring bands together.
        mean_near_reference(excess / error_db * _sum_of_neighbours(excess / error_db)),
        # The spectrum of noise is smooth from band to band.
        2 * np.diff(reference, prepend=reference[0]),
    ]


def _sum_of_neighbours(excess: np.ndarray) -> np.ndarray:
    """Return the summed `excess` (cells, bands) of each band's lower and upper neighbour, in standard errors."""
    distance, limit = _NEIGHBOUR_DISTANCE_BANDS, _NEIGHBOUR_CLIP_STANDARD_ERRORS
    padded = np.pad(excess.clip(-limit, limit), ((0, 0), (distance, distance)), "reflect")
    lower_neighbours, upper_neighbours = padded[:, : -2 * distance], padded[:, 2 * distance :]
    return lower_neighbours + upper_neighbours


def _context_features(
    cells: CellStatistics, grid: CellGrid, reference: np.ndarray, broadband_db: np.ndarray
) -> list[np.ndarray]:
    """Return features that show where each band lies, in level and in frequency, and how well it was measured."""
    over_whole_sound_db = reference - DB_PER_LOG_POWER * np.log(np.exp(broadband_db / DB_PER_LOG_POWER).mean())
    over_treble_db = reference - reference[-_TREBLE_BANDS:].mean()
    tilted = reference + _PINK_DB_PER_OCTAVE * np.log2(grid.band_hz)
    over_pink_db = tilted - tilted.min()  # This is the height over the loudest pink noise that fits under all bands.
    lowest_excess_db = (cells.levels - reference).min(axis=0)
    return [
        over_whole_sound_db / 20,
        over_treble_db / 10,
        over_pink_db.clip(0, _OVER_PINK_CLIP_DB) / 10,
        lowest_excess_db.clip(_LOWEST_EXCESS_CLIP_DB) / 10,
        np.log2(grid.band_hz / _MIDDLE_HZ) / 2,
        np.log(grid.level_error_db),
        np.full(BAND_COUNT, np.log(len(cells.levels) / _TYPICAL_CELL_COUNT)),
    ]
