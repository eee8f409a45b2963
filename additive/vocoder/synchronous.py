"""This module places the analysis frames. Within a low periodic sound, it places them pitch-synchronously.

There the input is read at the output's own pace, so no phase needs to be rotated. Whenever it has strayed half a period
from the time map, it jumps by a whole period. Compare Verhelst and Roelands, "An overlap-add technique based on
waveform similarity (WSOLA) for high quality time-scale modification of speech" (1993).
"""

import math
from typing import NamedTuple

import numpy as np

from ..transform.timing import TimeMap
from .low_periods import PeriodicRun

# After such a stretch, the frames return to the time map by this share of each step, so that they never go back.
_RETURN_SHARE = 0.5


class Placement(NamedTuple):
    """Where some consecutive frames are analysed."""

    positions: np.ndarray  # in input samples, with fractions
    is_synchronous: np.ndarray  # whether a frame lies one hop, give or take whole periods, after the one before


class _Detour(NamedTuple):
    """The frames from number `first` on, which leave the time map."""

    first: int
    placement: Placement


class FramePlacer:
    """The input position of each output frame, for frames that lie `hop` samples apart in the output."""

    def __init__(self, time_map: TimeMap, hop: int, rate: int, periodic_runs: list[PeriodicRun]) -> None:
        self._time_map, self._hop, self._rate = time_map, hop, rate
        self._detours: list[_Detour] = []
        earliest = 0
        for run in periodic_runs:
            first, stop = (math.ceil(time_map.output_time(at / rate) * rate / hop) for at in run.positions[[0, -1]])
            if (first := max(first, earliest)) < stop:
                self._detours.append(_Detour(first, self._walk(run, first, stop)))
                earliest = first + len(self._detours[-1].placement.positions)

    def place(self, frames: np.ndarray) -> Placement:
        """Return the placement of some consecutive frames, given their numbers."""
        placed = Placement(self._mapped(frames), np.zeros(len(frames), bool))
        for first, detour in self._detours:
            if first <= frames[-1] and frames[0] < first + len(detour.positions):
                inside = (frames >= first) & (frames < first + len(detour.positions))
                for values, own in zip(placed, detour, strict=True):
                    values[inside] = own[frames[inside] - first]
        return placed

    def _mapped(self, frames: np.ndarray) -> np.ndarray:
        return self._time_map.backward(frames * self._hop / self._rate) * self._rate

    def _walk(self, run: PeriodicRun, first: int, stop: int) -> Placement:
        """Place the frames from `first` up to `stop` in a periodic run, and those that lead back to the time map."""
        wanted = self._mapped(np.arange(first, stop)).tolist()
        positions = wanted[:1]
        for target in wanted[1:]:
            position = positions[-1] + self._hop
            period = np.interp((position + target) / 2, run.positions, run.periods)
            jumps = round((target - position) / period)
            if jumps:  # The period that counts is the one halfway along the jump.
                position += jumps * np.interp(position + jumps * period / 2, run.positions, run.periods)
            positions.append(position)
        synchronous_count, mapped = len(positions), wanted[-1]
        while abs(error := positions[-1] - mapped) > 1:
            step = float(self._mapped(np.array(first + len(positions)))) - mapped
            mapped += step
            positions.append(mapped + math.copysign(max(abs(error) - _RETURN_SHARE * step, 0), error))
        indices = np.arange(len(positions))
        return Placement(np.array(positions), (indices > 0) & (indices < synchronous_count))
