"""This module tells a held note from a struck one, and finds the held one's loop and release.

A loop is the stretch between two frames whose past is alike, in pitch and in the loudness of each partial. So it holds
a whole number of cycles of any vibrato, and the jump from its end to its start can be hidden by a cross-fade.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..model.pitch_units import CENTS_PER_LOG_RATIO
from .frames import ATTACK_FRAMES, Frames, frame_at

_SMOOTHING_FRAMES = 15  # The level is averaged over a cycle of vibrato.
# A struck note reaches half of its peak power this soon, and is this much lower in each later quarter of its length.
_MAX_STRUCK_RISE_SECONDS = 0.04
_MIN_STRUCK_FALL_DB = 1.0
_AUDIBLE_DB = 35.0  # A note's length is the time in which it is within this much of its peak.
_SUSTAIN_DB = 6.0  # The sustain is the time in which it is within this much of its usual level.
_SUSTAIN_QUANTILE = (
    0.7  # The usual level is this quantile of its audible frames, as a long echo would lower the median.
)
_SETTLING_SHARE = 0.1  # This share at each end of the sustain is left out of the loop.

_RELEASE_LEAD_FRAMES = 3  # The release starts this long before the level falls by half of _SUSTAIN_DB.

_MAX_FADE_FRAMES = 14
_MAX_SEARCHED_FRAMES = 700  # A loop is sought in this much of the sustain, which is 8 s.
_MIN_LOOP_SHARE = 0.3  # It takes at least this share of what is searched.
# Each of these faults costs as much as the others: a jump in pitch, a jump in the partials' amplitudes as a share of
# their norm, a level that varies within the loop, less vibrato than the note has, and a loop that is e times shorter.
_PITCH_JUMP_CENTS = 4.0
_PITCH_JUMP_PER_VIBRATO = 0.5  # A vibrato hides a larger jump. This share of its rms is allowed too.
_SPECTRUM_JUMP = 0.12
_LEVEL_DEVIATION_DB = 0.7
_LOST_VIBRATO_CENTS = 3.0


class Loop(NamedTuple):
    """The frames that a held note repeats."""

    start: int
    stop: int  # This frame sounds as `start` does.
    fade: int  # This many frames before `stop` fade into those before `start`.
    release: int  # From this frame on, the recorded note dies away.


def find_loop(frames: Frames) -> Loop | None:
    """Return the loop of a held note, or None for a note that was struck or plucked, or is too short to have one."""
    powers = frames.powers()
    total = powers.sum(axis=1) + 1e-300
    levels_db = 10 * np.log10(ndimage.uniform_filter1d(total, _SMOOTHING_FRAMES).clip(1e-300))
    audible = np.flatnonzero(levels_db > levels_db.max() - _AUDIBLE_DB)
    audible = audible[audible >= ATTACK_FRAMES]
    if len(audible) < _SMOOTHING_FRAMES or _is_struck(total, levels_db[audible]):
        return None
    sustain = audible[levels_db[audible] > np.quantile(levels_db[audible], _SUSTAIN_QUANTILE) - _SUSTAIN_DB]
    margin = round(_SETTLING_SHARE * (sustain[-1] - sustain[0]))
    searched = np.arange(sustain[0] + margin, sustain[-1] - margin + 1)[:_MAX_SEARCHED_FRAMES]
    fade = min(_MAX_FADE_FRAMES, len(searched) // 3)
    if not fade:
        return None
    start, stop = _best_loop(frames.hz[searched], powers[searched], levels_db[searched], fade)
    # The release starts at the last moment that is still about as loud as the loop.
    loop_db = levels_db[searched[start:stop]].mean()
    release = np.flatnonzero(10 * np.log10(total) > loop_db - _SUSTAIN_DB / 2)[-1] - _RELEASE_LEAD_FRAMES
    return Loop(int(searched[start]), int(searched[stop]), fade, max(int(release), ATTACK_FRAMES))


def _is_struck(powers: np.ndarray, audible_levels_db: np.ndarray) -> bool:
    """Return whether a note starts at once, and then falls throughout."""
    rises_at_once = np.argmax(powers > powers.max() / 2) <= frame_at(_MAX_STRUCK_RISE_SECONDS)
    quarters = [quarter.mean() for quarter in np.array_split(audible_levels_db, 4)]
    return bool(rises_at_once and (np.diff(quarters) < -_MIN_STRUCK_FALL_DB).all())


def _best_loop(hz: np.ndarray, powers: np.ndarray, levels_db: np.ndarray, fade: int) -> tuple[int, int]:
    """Return the first frame and the stop frame of the loop that costs least."""
    weights = powers.mean(axis=0)
    cents = CENTS_PER_LOG_RATIO * np.log(np.maximum(hz, 1)) @ (weights / weights.sum())
    vibrato = cents - ndimage.uniform_filter1d(cents, _SMOOTHING_FRAMES)
    allowed_cents = _PITCH_JUMP_CENTS + _PITCH_JUMP_PER_VIBRATO * vibrato.std()
    features = np.column_stack([cents / allowed_cents, np.sqrt(powers / weights.sum()) / _SPECTRUM_JUMP])
    distances, count = cdist(features, features, "sqeuclidean"), len(features)
    starts, stops = np.nonzero(np.arange(count) - np.arange(count)[:, None] >= max(_MIN_LOOP_SHARE * count, fade))
    starts, stops = starts[starts >= fade], stops[starts >= fade]
    jumps = np.mean([distances[starts - back, stops - back] for back in range(fade + 1)], axis=0)

    def means_in_loops(values: np.ndarray) -> np.ndarray:
        sums = np.append(0, np.cumsum(values))
        return np.asarray((sums[stops] - sums[starts]) / (stops - starts))

    variances = means_in_loops(levels_db**2) - means_in_loops(levels_db) ** 2
    lost_vibrato = np.maximum(vibrato.std() - np.sqrt(means_in_loops(vibrato**2).clip(0)), 0)
    costs = jumps + variances / _LEVEL_DEVIATION_DB**2 + (lost_vibrato / _LOST_VIBRATO_CENTS) ** 2
    best = np.argmin(costs - np.log(stops - starts))
    return int(starts[best]), int(stops[best])
