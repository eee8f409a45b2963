"""This module finds dropouts whose zeros a codec or a resampler has filled with faint noise and ringing.

Such a dropout is a hole in the level: the sound falls by over 15 dB within a fraction of a millisecond, and later comes
back as suddenly. The pause between the pulses of a low voice is a hole too, but it has others like it on each side.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_CELL_SECONDS = 0.0005  # Levels are measured in cells of this length.
_MIN_CELL_SAMPLES = 4
_SIDE_CELLS = 60  # A side is the sound in so many cells before or after the hole.
_MIN_HOLE_CELLS = 5
_MAX_HOLE_POWER_RATIO = 0.025  # Every stretch of that length in the hole has at most this share of a side's power,
_MAX_MEAN_POWER_RATIO = 0.01  # and the hole as a whole has at most this share.
# Within the sides, a stretch as long as the hole, or of this many cells if that is less, has over this share.
_MAX_VALLEY_CELLS = 24
_MIN_VALLEY_POWER_RATIO = 0.1
_MAX_SIDE_POWER_RATIO = 6.0  # The two sides differ by no more than this.
# A sound that ends by itself fades. So the cells next to a dropout keep this share of their side's power.
_NEAR_CELLS = 10
_MIN_NEAR_POWER_RATIO = 0.3
_MAX_TREBLE_POWER_RATIO = 0.15  # In a short dropout, the power of the slope falls to this share too.
_LOUD_SAMPLE_RATIO = 0.3  # The hole ends at the first sample with this share of a side's rms.
# At one edge or the other, within this many samples, the wave bends by so many times the rms bend of its side.
# A gate that fades, even in a millisecond, does not.
_JUMP_SAMPLES = 5
_MIN_JUMP_RATIO = 2.0
_RINGING_SECONDS = 0.002  # This much more is filled at each end.


def find_holes(samples: np.ndarray, rate: int, longest: int) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each sudden hole in one channel, of up to `longest` samples."""
    cell = _cell_samples(rate)
    cells = samples[: len(samples) // cell * cell].reshape(-1, cell)
    powers = np.einsum("ij,ij->i", cells, cells, dtype=float) / cell
    if len(powers) < 2 * _SIDE_CELLS + _MIN_HOLE_CELLS:
        return
    sides, stretches = _means(powers, _SIDE_CELLS), _means(powers, _MIN_HOLE_CELLS)
    firsts = np.arange(_SIDE_CELLS, len(sides))
    is_fall = stretches[firsts] < _MAX_HOLE_POWER_RATIO * sides[firsts - _SIDE_CELLS]
    for first in firsts[1:][is_fall[1:] & ~is_fall[:-1]].tolist():
        power_before = sides[first - _SIDE_CELLS]
        rises = np.flatnonzero(stretches[first : first + longest // cell] > _MAX_HOLE_POWER_RATIO * power_before)
        if not len(rises) or (stop := first + int(rises[0]) + _MIN_HOLE_CELLS - 1) >= len(sides) - 1:
            continue
        if _is_lone_hole(powers, first, stop) and not _is_slow_zero_crossing(cells, first, stop):
            rms = np.sqrt(min(power_before, sides[stop]))
            if edges := _sharp_edges(samples, (first + 1) * cell, (stop - 1) * cell, rms, rate):
                yield edges


def _means(values: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of the `count` values that start at each index."""
    return np.convolve(values, np.full(count, 1 / count), "valid")


def _is_lone_hole(powers: np.ndarray, first: int, stop: int) -> bool:
    """Return whether the cells from `first` up to `stop` are a deep hole in an otherwise even sound."""
    sides = np.array([powers[first - _SIDE_CELLS : first - 1], powers[stop + 1 : stop + _SIDE_CELLS]])
    low, high = np.sort(sides.mean(axis=1))
    if high > _MAX_SIDE_POWER_RATIO * low or powers[first + 1 : stop - 1].mean() > _MAX_MEAN_POWER_RATIO * low:
        return False
    near = np.array([sides[0, -_NEAR_CELLS:], sides[1, :_NEAR_CELLS]])
    if (near.mean(axis=1) < _MIN_NEAR_POWER_RATIO * sides.mean(axis=1)).any():
        return False
    valleys = sliding_window_view(sides, min(stop - first, _MAX_VALLEY_CELLS), axis=1).mean(axis=2).min(axis=1)
    return bool((valleys > _MIN_VALLEY_POWER_RATIO * sides.mean(axis=1)).all())


def _is_slow_zero_crossing(cells: np.ndarray, first: int, stop: int) -> bool:
    """Return whether a hole is only a bass wave that lingers near zero, while the treble goes on."""
    if stop - first > _MAX_VALLEY_CELLS:
        return False
    slopes = np.mean(np.diff(cells[first - _NEAR_CELLS : stop + _NEAR_CELLS]) ** 2, axis=1)
    outside = min(slopes[: _NEAR_CELLS - 1].mean(), slopes[1 - _NEAR_CELLS :].mean())
    return bool(slopes[_NEAR_CELLS + 1 : -_NEAR_CELLS - 1].mean() > _MAX_TREBLE_POWER_RATIO * outside)


def _sharp_edges(samples: np.ndarray, start: int, stop: int, rms: float, rate: int) -> tuple[int, int] | None:
    """Widen a span within a hole to the hole's edges and their ringing. Return None if neither edge is a jump."""
    cell = _cell_samples(rate)
    reach, edge = (_SIDE_CELLS - 1) * cell, _NEAR_CELLS * cell
    # Each side runs outwards from within the hole.
    sides = np.array([samples[start - reach : start + cell][::-1], samples[stop - cell : stop + reach]])
    distances = np.argmax(np.abs(sides[:, cell:edge]) > _LOUD_SAMPLE_RATIO * rms, axis=1).tolist()
    bends = np.abs(np.diff(sides, 2))
    jumps = [
        bend[max(cell + at - _JUMP_SAMPLES, 0) : cell + at + _JUMP_SAMPLES].max()
        for bend, at in zip(bends, distances, strict=True)
    ]
    if (jumps < _MIN_JUMP_RATIO * np.sqrt(np.mean(bends[:, edge:] ** 2, axis=1))).all():
        return None
    ringing = round(_RINGING_SECONDS * rate)
    return start - distances[0] - ringing, stop + distances[1] + ringing


def _cell_samples(rate: int) -> int:
    return max(round(_CELL_SECONDS * rate), _MIN_CELL_SAMPLES)
