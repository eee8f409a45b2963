"""The input of the salience network is a spectrogram that is drawn from the partials, on a log-frequency axis.

Each partial is first read at every step (`sample_at_steps`); one such reading is called a point. The points are then
drawn into four feature planes (`PartialSpectrum`):

- LOUDNESS falls linearly in dB, from 1 at the reference level to 0 at the bottom of the range.
- RISE is the change of level at that frequency over the last steps, from -1 to 1. It marks onsets.
- GLIDE is the partial's change of pitch since the last step, from -1 to 1.
- PANNING is 0 for a partial that is equal in all channels, and 1 for one that is in a single channel.

The last three are multiplied by the loudness.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..model.breakpoints import Breakpoints
from ..model.pitch_units import midi_of
from ..runtime.jit import F32, kernel
from .grid import COLUMN_KEYS, COLUMNS_PER_KEY, STEP_SECONDS

# A recording need not be analysed at a higher sample rate, since higher partials add little to a pitch.
SALIENCE_SAMPLE_RATE = 11025
COLUMN_COUNT = len(COLUMN_KEYS) + COLUMNS_PER_KEY  # The planes reach 5 kHz, which is one key above the salience.
LOUDNESS, RISE, GLIDE, PANNING = PLANES = range(4)

_MAX_POINTS = 200_000_000  # This bounds the memory: a point takes 20 bytes.
_SILENCE_DB = -400
_DYNAMIC_RANGE_DB = 60.0  # A point that lies further under the reference level is not drawn.

# The reference level is like an automatic gain control. It starts as the highest level within this time on each side.
_REFERENCE_RADIUS_SECONDS = 1.0
# It moves this share of the way down to the highest level of the step itself, so that a decaying chord stays visible.
_REFERENCE_ADAPTATION = 0.45
# It never falls further than this under the highest level of the whole sound, so that a pause stays empty.
_MAX_REFERENCE_DROP_DB = 30.0

_RISE_LAG_STEPS = 2  # A rise is measured against the level this many steps earlier.
_RISE_SCALE_DB = 8.0  # A rise is drawn as tanh(dB / this scale).
_GLIDE_SCALE_SEMITONES = 0.2  # A glide is drawn as tanh(semitones in one step / this scale).


class SampledPartials(NamedTuple):
    """The partials of a model, read at every step. Each array has one entry a point, partial after partial."""

    steps: np.ndarray
    partials: np.ndarray  # the index of the point's partial in the model
    frequencies: np.ndarray  # in Hz
    powers: np.ndarray  # summed over the channels, relative to the model's highest amplitude
    pannings: np.ndarray  # from 0 where all channels are equal, to 1 where only one channel sounds

    @property
    def levels_db(self) -> np.ndarray:
        return 10 * np.log10(self.powers + F32(1e-37))


def sample_at_steps(breakpoints: Breakpoints) -> SampledPartials:
    """Read each partial at every step from its start to its end, by linear interpolation between its breakpoints."""
    first_steps, stop_steps = _next_steps(breakpoints.starts()), _next_steps(breakpoints.ends())
    size = int(np.sum(stop_steps - first_steps))
    if size > _MAX_POINTS:
        raise InputError(
            f"the partials last {size * STEP_SECONDS / 3600:,.0f} hours in all, and notes can be found in at most "
            f"{_MAX_POINTS * STEP_SECONDS / 3600:,.0f}; select a part of the model first"
        )
    sampled = SampledPartials(
        steps=np.empty(size, np.int32),
        partials=np.empty(size, np.int32),
        frequencies=np.empty(size, np.float32),
        powers=np.empty(size, np.float32),
        pannings=np.empty(size, np.float32),
    )
    gain = 1 / (float(breakpoints.amplitudes.max(initial=0)) + 1e-300)
    _interpolate_partials(breakpoints, first_steps, stop_steps, gain, sampled)
    return sampled


def _next_steps(seconds: np.ndarray) -> np.ndarray:
    """Return the first step at or after each time. A time that passes a step only by rounding error counts as on it."""
    return np.ceil(seconds.clip(0) / STEP_SECONDS - 1e-6).astype(np.int64)


@kernel
def _interpolate_partials(
    breakpoints: Breakpoints, first_steps: np.ndarray, stop_steps: np.ndarray, gain: float, out: SampledPartials
) -> None:
    """Fill `out` with each partial's points from its first step up to its stop step, with amplitudes times `gain`."""
    offsets, times, hz, amplitudes, _ = breakpoints
    point, channels = 0, amplitudes.shape[1]
    for partial in range(len(first_steps)):
        row, last_row = offsets[partial], offsets[partial + 1] - 1
        for step in range(first_steps[partial], stop_steps[partial]):
            while row + 1 < last_row and times[row + 1] <= step * STEP_SECONDS:
                row += 1
            fraction = min(max((step * STEP_SECONDS - times[row]) / (times[row + 1] - times[row] + 1e-12), 0.0), 1.0)
            amplitude_sum = power = 0.0
            for c in range(channels):
                amplitude = gain * (amplitudes[row, c] + fraction * (amplitudes[row + 1, c] - amplitudes[row, c]))
                amplitude_sum += amplitude
                power += amplitude**2
            # This ratio counts the channels that carry the partial: all if they are equal, and 1 if one has it alone.
            active_channels = amplitude_sum**2 / (power + 1e-300)
            out.steps[point], out.partials[point], out.powers[point] = step, partial, power
            out.frequencies[point] = hz[row] + fraction * (hz[row + 1] - hz[row])
            out.pannings[point] = np.sqrt(max(channels - active_channels, 0.0) / max(channels - 1, 1))
            point += 1


def db_below_reference(sampled: SampledPartials) -> np.ndarray:
    """Return how many dB each point lies under the reference level, which follows the loudest partials near in time."""
    levels_db = sampled.levels_db
    step_max_db = np.full(sampled.steps.max(initial=0) + 1, _SILENCE_DB, np.float32)
    np.maximum.at(step_max_db, sampled.steps, levels_db)
    nearby_max_db = ndimage.maximum_filter1d(step_max_db, 2 * round(_REFERENCE_RADIUS_SECONDS / STEP_SECONDS) + 1)
    adapted_db = nearby_max_db + F32(_REFERENCE_ADAPTATION) * (step_max_db - nearby_max_db)
    reference_db = np.maximum(adapted_db, nearby_max_db.max() - F32(_MAX_REFERENCE_DROP_DB))
    return reference_db[sampled.steps] - levels_db


class PartialSpectrum:
    """A spectrogram of sampled partials, which draws the feature planes of any range of steps on request."""

    def __init__(self, sampled: SampledPartials) -> None:
        keys = midi_of(sampled.frequencies.clip(1))
        columns = (keys - F32(COLUMN_KEYS[0])) * COLUMNS_PER_KEY
        below_db = db_below_reference(sampled)
        continues_partial = np.diff(sampled.partials, prepend=-1) == 0
        glide_semitones = np.diff(keys, prepend=keys[:1]) * continues_partial

        in_range = (columns >= 0) & (columns < COLUMN_COUNT - 1)
        visible = np.flatnonzero(in_range & (below_db < _DYNAMIC_RANGE_DB) & (sampled.powers > 0))
        visible = visible[np.argsort(sampled.steps[visible], kind="stable")]
        self._steps = sampled.steps[visible]
        self._columns = columns[visible]
        self._levels_db = sampled.levels_db[visible]
        self._loudness = 1 - below_db[visible] / F32(_DYNAMIC_RANGE_DB)
        self._glides = np.tanh(glide_semitones[visible] / F32(_GLIDE_SCALE_SEMITONES))
        self._pannings = sampled.pannings[visible]

    def planes(self, start: int, stop: int) -> np.ndarray:
        """Return the features (steps, columns, planes) of the steps from `start` up to `stop`."""
        first = start - _RISE_LAG_STEPS  # The rises need the levels of these earlier steps too.
        row_count = stop - first
        in_rows = slice(*np.searchsorted(self._steps, np.array([first, stop], np.int32)))
        rows, columns = self._steps[in_rows] - first, self._columns[in_rows]
        rises = _rises(rows, columns, self._levels_db[in_rows], row_count)
        features = np.column_stack([np.ones_like(rises), rises, self._glides[in_rows], self._pannings[in_rows]])
        return _draw(rows, columns, self._loudness[in_rows], features, row_count)[_RISE_LAG_STEPS:]


def _rises(rows: np.ndarray, columns: np.ndarray, levels_db: np.ndarray, row_count: int) -> np.ndarray:
    """Return each point's RISE: its level against the highest earlier level in its column and the two beside it."""
    nearest_columns = np.rint(columns).astype(np.int64)
    earlier_db = np.full((row_count + _RISE_LAG_STEPS, COLUMN_COUNT), _SILENCE_DB, np.float32)
    np.maximum.at(earlier_db, (rows + _RISE_LAG_STEPS, nearest_columns), levels_db)
    earlier_db = ndimage.maximum_filter1d(earlier_db, COLUMNS_PER_KEY)
    return np.tanh((levels_db - earlier_db[rows, nearest_columns]) / F32(_RISE_SCALE_DB))


def _draw(
    rows: np.ndarray, columns: np.ndarray, loudness: np.ndarray, features: np.ndarray, row_count: int
) -> np.ndarray:
    """Draw points with these `features` (points, planes) at fractional `columns`, as (rows, columns, planes).

    A point's loudness is divided linearly between the two nearest columns, which gives it a weight in each of two
    cells. A cell shows only the point with the highest weight there: its features, times that weight.
    """
    lower = columns.astype(np.int64)
    # These two arrays are (2, points): the first row is for the lower cell, and the second for the upper.
    cells = rows * COLUMN_COUNT + np.stack([lower, lower + 1])
    weights = loudness * np.stack([lower + 1 - columns, columns - lower])
    highest_weights = np.zeros(row_count * COLUMN_COUNT)
    np.maximum.at(highest_weights, cells.ravel(), weights.ravel())
    sides, winners = np.nonzero(weights == highest_weights[cells])
    image = np.zeros((row_count * COLUMN_COUNT, len(PLANES)), np.float32)
    image[cells[sides, winners]] = weights[sides, winners, None] * features[winners]
    return image.reshape(row_count, COLUMN_COUNT, len(PLANES))
