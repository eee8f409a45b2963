"""This module estimates the noise floor of a recording that may never pause, and may have no noise at all.

Each channel is judged by itself, in overlapping passages of about 8 s.

1. A small convolutional network along the bands gives a low and a high bound on the floor in each band of a passage.
   `fitting/noise_floor.py` makes its weights. The bounds lie close together where the music leaves the noise exposed.
2. The floor is smoothed over the passages, so that a level that is known well carries over to where it is hidden.
3. It is limited, so that a long noisy sound of the music, such as a cymbal roll, does not raise it.
4. It is raised to any steady treble, follows fades, and reaches up to the cutoff of a low-pass filter.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..dsp.interpolation import interpolate_along
from ..dsp.network import Weights, forward, read_weights
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from .cells import BAND_COUNT, CELL_FRAMES, DB_PER_LOG_POWER, CellGrid, CellStatistics
from .features import band_features
from .floor import MIN_POWER, NoiseFloor, silent_frames

WEIGHTS = Path(__file__).with_name("blind_floor.npz")
# For band b, a hidden layer with dilation d reads the bands b - d, b and b + d.
DILATIONS = (1, 2, 4, 8, 16, 1, 3, 9, 1)
# The bounds are these quantiles of the floor. The estimate stays near the low one, because a floor that is too high
# harms the music, whereas one that is too low only leaves some hiss.
QUANTILES = (0.2, 0.9)
OUTPUT_SCALE_DB = 3.0  # The network gives asinh(bound in dB / this).
_MAX_OUTPUT = 4  # The network's output is limited to this, up and down, which is about 80 dB.

MIN_PASSAGE_CELLS = 3
MAX_PASSAGE_CELLS = 44  # This is about 8 s.
_PASSAGE_HOP_CELLS = MAX_PASSAGE_CELLS // 4
_BLOCK_CELLS = 64  # A thread measures so many at a time.

# These settings are for reading the bounds. An interval is the distance between the two.
_VISIBLE_DEPTH_DB = 20  # A floor that lies further under a band's reference level cannot be seen.
_HIDDEN_MARGIN_DB = 20  # Such a floor may lie much lower still, so its low bound is lowered by this.
MAX_OVER_LOW_BOUND_DB = 1.0  # The estimate is the interval's middle, but at most this far over the low bound.
_CERTAIN_INTERVAL_DB = 1.5  # With a narrower interval, other passages cannot pull the floor under the low bound.

# These settings decide whether a channel has noise at all.
# The noise of a band is exposed if both the low bound and the smoothed floor lie this close under the high bound.
_EXPOSED_INTERVAL_DB = 2.5
_MIN_EXPOSED_BANDS = 4  # At least one passage must have so many such bands.
_MIN_NOISE_DB = -60  # Noise that lies further under the whole sound is dither, or would not be heard.

# These settings are for smoothing over the passages.
_DRIFT_DB_PER_PASSAGE = 0.3  # The floor is modelled as a random walk with steps of this size.
_MAX_SMOOTHING_PASSAGES = 90  # Passages that lie further away are ignored.
_WEIGHT_EXPONENT = 3  # A weight is variance ** -this. Passages overlap, so the most certain ones must dominate.
MAX_EVENT_PASSAGES = 15  # Whatever rises and falls again within so many passages, or about 30 s, is music.
_MAX_SLOPE_DB_PER_PASSAGE = 1.0  # A change that is slower than this is still taken for noise.

# These settings are for steady treble. A band is steady if the outer two of these quantiles of its mean power lie
# within this much, which allows for a tape's swells, and that mean lies this little over the level between partials.
_STEADY_QUANTILES = (0.05, 0.4, 0.7)
_MAX_STEADY_SPREAD_DB = 2.5
_MAX_STEADY_EXCESS_DB = 1.6
_MIN_STEADY_HZ = 10_000
_MAX_RAISE_DB = 6.0

# A fade lowers the noise together with the music. Its depth in a cell is this quantile, over the bands, of the cell's
# level minus the floor. So a cell is faded only if at least this share of its bands lie under the floor.
_FADE_QUANTILE = 0.3
FADE_STANDARD_ERRORS = 1.5  # Each level is first raised by so many standard errors, so that chance makes no fade.

CUTOFF_FALL_DB = 10  # A greater fall from one band to the next is the cutoff of a codec or a filter.


class BlindFloor(NoiseFloor):
    """A noise floor that is estimated from the recording itself, and that may change over time."""

    def __init__(self, recording: Recording) -> None:
        self._rate = recording.rate
        self._grid = grid = CellGrid(recording.rate)
        self.duration = recording.length / recording.rate
        self.noisy = np.zeros(recording.channels, bool)
        cell_count = (recording.length - grid.stft.hop) // grid.cell_samples
        no_noise_db = DB_PER_LOG_POWER * np.log(MIN_POWER)
        self._floor_db = np.full((recording.channels, max(cell_count, 1), BAND_COUNT), no_noise_db, np.float32)
        for channel, cells in enumerate(_measure_cells(recording, grid, cell_count)):
            with_sound = np.flatnonzero(np.isfinite(cells.levels[:, 0]))
            if len(with_sound) < MIN_PASSAGE_CELLS:
                continue
            floor_db = _estimate_floor(cells.select(with_sound), grid)
            if floor_db is not None:
                # A cell in digital silence takes the floor of a cell with sound at the nearer edge of the silence.
                nearest = np.rint(np.interp(np.arange(cell_count), with_sound, np.arange(len(with_sound)))).astype(int)
                self._floor_db[channel] = floor_db[nearest]
                self.noisy[channel] = True

    def power(self, size: int, times: np.ndarray) -> np.ndarray:
        """Return the noise power (channels, times, bins), interpolated between the bands in dB over log frequency."""
        last_cell = self._floor_db.shape[1] - 1
        cells = np.clip(times * self._rate // self._grid.cell_samples, 0, last_cell).astype(int)
        distinct_cells, index_of_time = np.unique(cells, return_inverse=True)
        bin_hz = np.maximum(np.arange(size // 2 + 1), 0.5) * self._rate / size  # Bin 0 needs a finite logarithm.
        band_octaves = np.log2(self._grid.band_hz)
        levels = interpolate_along(self._floor_db[:, distinct_cells], band_octaves, np.log2(bin_hz), axis=2)
        return np.exp(levels / DB_PER_LOG_POWER, dtype=np.float32)[:, index_of_time]


def _measure_cells(recording: Recording, grid: CellGrid, cell_count: int) -> list[CellStatistics]:
    """Return the statistics of each channel's cells, with NaN for a cell that touches digital silence."""

    def measure_block(span: tuple[int, int]) -> np.ndarray:
        """Return the statistics of a range of cells, with the shape (channels, statistics, cells, bands)."""
        start, stop = span
        audio = recording.read_planar(start * grid.cell_samples, stop * grid.cell_samples + grid.stft.hop)
        values = np.stack(grid.measure(np.abs(grid.stft.forward_unpadded(audio)) ** 2), axis=1, dtype=np.float32)
        silent_by_cell = silent_frames(audio, grid.stft).reshape(len(audio), 1, -1, CELL_FRAMES)
        return np.where(silent_by_cell.any(axis=3, keepdims=True), np.nan, values)

    blocks = []
    for block in ordered_map(measure_block, spans(cell_count, _BLOCK_CELLS)):
        blocks.append(block)
        report("measuring the noise", len(blocks) * _BLOCK_CELLS, cell_count)
    return [CellStatistics(*channel) for channel in np.concatenate(blocks, axis=2)] if blocks else []


def bounds_db(features: np.ndarray, weights: Weights | None = None) -> np.ndarray:
    """Return the low and the high bound on each band's floor as (..., bands, 2), in dB over its reference level."""
    outputs = np.sort(forward(weights or read_weights(WEIGHTS), features, DILATIONS))
    return OUTPUT_SCALE_DB * np.sinh(outputs.clip(-_MAX_OUTPUT, _MAX_OUTPUT))


class _Bounds(NamedTuple):
    """The bounds on the floor in dB, each with the shape (passages, bands)."""

    low: np.ndarray
    high: np.ndarray


def _estimate_floor(cells: CellStatistics, grid: CellGrid) -> np.ndarray | None:
    """Return one channel's floor in dB, with the shape (cells, bands), or None if nothing shows that it has noise."""
    cell_count = len(cells.levels)
    length = min(cell_count, MAX_PASSAGE_CELLS)
    passage_count = math.ceil((cell_count - length) / _PASSAGE_HOP_CELLS) + 1
    starts = np.linspace(0, cell_count - length, passage_count).astype(int)
    passages = [cells.select(slice(start, start + length)) for start in starts]
    bounds = _bound_passages(passages, grid)

    intervals = bounds.high - bounds.low
    floor = bounds.low + np.minimum(intervals / 2, MAX_OVER_LOW_BOUND_DB)
    floor = smooth_over_passages(floor, variances=intervals.astype(float) ** 2)
    floor = np.where(intervals < _CERTAIN_INTERVAL_DB, np.maximum(floor, bounds.low), floor)
    floor = np.minimum(floor, _without_musical_events(bounds.high))
    if not _shows_noise(floor, bounds, cells, grid):
        return None

    floor = _raised_to_steady_treble(floor, passages, grid)
    floor = interpolate_along(floor, starts + (length - 1) / 2, np.arange(cell_count), axis=0)
    floor += _fade_gains_db(floor, cells, grid)
    # The noise keeps its level right up to a cutoff, which lies somewhere inside the first band that falls.
    floor[:, 1:] = np.where(np.diff(floor) < -CUTOFF_FALL_DB, floor[:, :-1], floor[:, 1:])
    return floor


def _bound_passages(passages: list[CellStatistics], grid: CellGrid) -> _Bounds:
    """Run the network on each passage, and return its bounds as absolute levels."""
    references, relative_bounds = [], []
    for passage in passages:
        reference, features = band_features(passage, grid)
        references.append(reference)
        relative_bounds.append(bounds_db(features))
    low, high = np.moveaxis(np.array(relative_bounds), -1, 0)
    low = np.where(low < -_VISIBLE_DEPTH_DB, low - _HIDDEN_MARGIN_DB, low)
    return _Bounds(low + np.array(references), high + np.array(references))


def smooth_over_passages(levels: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the `levels` (passages, bands), each averaged with those around it by how certain and near they are."""
    smoothed = np.empty_like(levels)
    for passage in range(len(levels)):
        first = max(passage - _MAX_SMOOTHING_PASSAGES, 0)
        nearby = np.arange(first, min(passage + _MAX_SMOOTHING_PASSAGES + 1, len(levels)))
        drift_variances = _DRIFT_DB_PER_PASSAGE**2 * (1 + np.abs(nearby - passage)[:, None])
        weights = (variances[nearby] + drift_variances) ** -_WEIGHT_EXPONENT
        smoothed[passage] = np.average(levels[nearby], axis=0, weights=weights)
    return smoothed


def _without_musical_events(high_bounds: np.ndarray) -> np.ndarray:
    """Return the `high_bounds` (passages, bands) with every rise cut off that is both brief and steep.

    A morphological opening keeps only the rises that last, however steep they are. An erosion by a cone keeps only the
    slow ones, however brief they are. Noise can change in either way, so the higher of the two is returned.
    """
    lasting = ndimage.grey_opening(high_bounds, (MAX_EVENT_PASSAGES, 1), mode="reflect")
    cone = -_MAX_SLOPE_DB_PER_PASSAGE * np.abs(np.arange(-MAX_EVENT_PASSAGES, MAX_EVENT_PASSAGES + 1))[:, None]
    slow = ndimage.grey_erosion(high_bounds, structure=cone, mode="nearest")
    return np.maximum(slow, lasting)


def _shows_noise(floor: np.ndarray, bounds: _Bounds, cells: CellStatistics, grid: CellGrid) -> bool:
    """Return whether the `floor` (passages, bands) is exposed in enough bands, and loud enough there, to be real."""
    is_certain = bounds.high - bounds.low < _EXPOSED_INTERVAL_DB
    # A passage whose bounds lie far above the smoothed floor has measured some louder steady sound, and not the noise.
    agrees_with_floor = bounds.high - floor < _EXPOSED_INTERVAL_DB
    is_exposed = is_certain & agrees_with_floor
    exposed_power = np.where(is_exposed, np.exp(floor / DB_PER_LOG_POWER), 0).max(axis=0) @ grid.band_widths
    total_power = np.mean(np.exp(cells.means / DB_PER_LOG_POWER) @ grid.band_widths)
    is_too_narrow = is_exposed.sum(axis=1).max() < _MIN_EXPOSED_BANDS
    is_too_faint = exposed_power / total_power < 10 ** (_MIN_NOISE_DB / 10)
    return not (is_too_narrow or is_too_faint)


def _raised_to_steady_treble(floor: np.ndarray, passages: list[CellStatistics], grid: CellGrid) -> np.ndarray:
    """Raise the `floor` (passages, bands) to any treble that is as steady as noise alone, while the music changes.

    The network expects a smooth floor. So it takes a hump of hiss for music, and the filter leaves that in patches.
    """
    raised = floor.copy()
    for row, passage in zip(raised, passages, strict=True):
        low, middle, high = np.quantile(passage.means, _STEADY_QUANTILES, axis=0)
        is_noise = np.median(passage.means - passage.levels, axis=0) < _MAX_STEADY_EXCESS_DB
        is_steady = is_noise & (high - low < _MAX_STEADY_SPREAD_DB) & (grid.band_hz > _MIN_STEADY_HZ)
        row[is_steady] = np.clip(middle, row, row + _MAX_RAISE_DB)[is_steady]
    return raised


def _fade_gains_db(floor: np.ndarray, cells: CellStatistics, grid: CellGrid) -> np.ndarray:
    """Return how far the recording is faded in each cell, with the shape (cells, 1). It is 0 where there is no fade."""
    over_floor_db = cells.levels - floor + FADE_STANDARD_ERRORS * grid.level_error_db
    return np.quantile(over_floor_db, _FADE_QUANTILE, axis=1, keepdims=True).clip(max=0)
