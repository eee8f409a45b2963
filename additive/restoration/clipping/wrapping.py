"""This module undoes the overflow of integers, which throws a peak that passes one rail to the other.

A wrapped peak starts with a jump of nearly the whole range, and ends with a jump back. Adding that range between the
two makes the wave smooth again. A square wave has such jumps too, but it has no peak beyond the rail to bring back.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Recording

_BLOCK_SAMPLES = 1 << 18
_MIN_FULL_SCALE_PEAK = 0.97  # With a peak from this up to 1, the rail is full scale. Otherwise it is the peak itself.
_MIN_JUMP_RAILS = 1.2  # A jump is at least this many times the rail. The whole range is twice the rail.
_MEAN_SECONDS = 0.1  # Over this time, the mean of the true sound is near zero.
_MAX_CURVATURE_RATIO = 0.35  # Unwrapping must shrink the third difference at a jump to this share,
_MAX_USUAL_CURVATURE_RATIO = 0.08  # and usually to this share. In bright noise it shrinks by chance, but less.
_MIN_EXCESS_RAILS = 1e-3  # The peaks must pass the rail by this much, on average.
_MIN_EXPLAINED_SHARE = 0.7  # This share of a channel's jumps must belong to such peaks.


class Wraps(NamedTuple):
    """The wrapped peaks of one channel, in order."""

    rail: float
    starts: np.ndarray
    stops: np.ndarray
    turns: np.ndarray  # how many whole ranges each has lost: 1 for a peak over the upper rail, -1 under the lower


def find_wraps(recording: Recording) -> list[Wraps | None]:
    """Return each channel's wrapped peaks, or None if it has none."""
    block_spans = spans(recording.length, _BLOCK_SAMPLES)

    def extremes(span: tuple[int, int]) -> np.ndarray:
        rows = recording.read_planar(max(span[0] - 1, 0), span[1])
        return np.array([np.abs(rows).max(axis=1), np.abs(np.diff(rows)).max(axis=1, initial=0)])

    peaks, steps = np.transpose(list(ordered_map(extremes, block_spans)), (1, 2, 0))  # Each is (channels, blocks).
    found = []
    for channel, peak in enumerate(peaks.max(axis=1).tolist()):
        rail = 1.0 if _MIN_FULL_SCALE_PEAK < peak <= 1 else peak
        with_jumps = [block_spans[index] for index in np.flatnonzero(steps[channel] > _MIN_JUMP_RAILS * rail)]
        found.append(_channel_wraps(recording, channel, rail, with_jumps))
    return found


def _channel_wraps(recording: Recording, channel: int, rail: float, block_spans: list[tuple[int, int]]) -> Wraps | None:
    """Return the wrapped peaks that begin in some blocks of one channel, or None if its jumps are something else."""
    if not block_spans:
        return None
    margin = round(_MEAN_SECONDS * recording.rate)
    peaks, excesses, jump_count = [np.empty((0, 3), int)], [0.0], 0
    peak_ratios: list[float] = []
    for block_start, block_stop in block_spans:
        origin = block_start - 2 * margin
        samples = recording.read(origin, block_stop + 2 * margin)[:, channel].astype(float)
        # Every jump is undone. A missed or false one leaves an offset of a whole range, which the local mean shows.
        turns = np.rint((np.unwrap(samples, period=2 * rail) - samples) / (2 * rail))
        turns -= np.rint(uniform_filter1d(samples / (2 * rail) + turns, margin))
        whole = samples + 2 * rail * turns
        edges = np.flatnonzero(np.diff(turns[1:-1])) + 2
        ratios = _curvatures(whole, edges) / (_curvatures(samples, edges) + 1e-300)
        is_smooth = ratios < _MAX_CURVATURE_RATIO
        starts, stops = edges[:-1], edges[1:]
        is_own = (origin + starts >= block_start) & (origin + starts < block_stop)
        is_peak = is_own & (turns[starts] != 0) & is_smooth[:-1] & is_smooth[1:]
        peaks.append(np.column_stack([origin + starts, origin + stops, turns[starts].astype(int)])[is_peak])
        peak_ratios += [*ratios[:-1][is_peak], *ratios[1:][is_peak]]
        excesses += [np.abs(whole[start:stop]).max() / rail - 1 for start, stop in peaks[-1][:, :2] - origin]
        jump_count += int(np.sum(np.abs(np.diff(samples[2 * margin : -2 * margin])) > _MIN_JUMP_RAILS * rail))
    found = np.concatenate(peaks)
    if 2 * len(found) <= _MIN_EXPLAINED_SHARE * jump_count or np.mean(excesses) < _MIN_EXCESS_RAILS:
        return None
    return Wraps(rail, *found.T) if np.median(peak_ratios) < _MAX_USUAL_CURVATURE_RATIO else None


def _curvatures(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the size of the third difference across each edge. An edge is the index of the sample after a jump."""
    return np.abs(samples[edges + 1] - 3 * samples[edges] + 3 * samples[edges - 1] - samples[edges - 2])


def wrapped_samples(wraps: Wraps, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the wrapped samples from `start` up to `stop`, and what each must have added to it."""
    positions = np.arange(start, stop)
    peaks = np.searchsorted(wraps.starts, positions, "right") - 1
    is_wrapped = (peaks >= 0) & (positions < wraps.stops[peaks])
    return positions[is_wrapped], 2 * wraps.rail * wraps.turns[peaks[is_wrapped]]
