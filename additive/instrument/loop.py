"""This module tells a held note from a struck one, and finds the held one's loop and release.

A loop is the stretch between two frames whose past is alike, in pitch and in the loudness of each partial. So it holds
a whole number of cycles of any vibrato, and the jump from its end to its start can be hidden by a cross-fade.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from ..model.pitch_units import CENTS_PER_LOG_RATIO
from .frames import ATTACK_FRAMES, HOP_SECONDS, Frames, times_of

_SMOOTHING_FRAMES = 15  # The level is averaged over a cycle of vibrato.
# A note was struck if it reaches half of its peak power this soon, and has no plateau: its time within _PLATEAU_DB of
# the peak is under this share of its time within _TAIL_DB. An even decay gives a share of 0.45.
_MAX_PLUCKED_RISE_SECONDS = 0.15
_PLATEAU_DB, _TAIL_DB = 9.0, 20.0
_MAX_STRUCK_PLATEAU_SHARE = 0.62
# It may have been cut off before it fell that far. Then it must rise this soon, and fall at this pace throughout.
_MAX_STRUCK_RISE_SECONDS = 0.06
_MIN_STRUCK_DB_PER_SECOND = 2.5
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


def is_struck(frames: Frames) -> bool:
    """Return whether a note was struck or plucked, and so decays by itself."""
    total, levels_db, audible = _levels(frames)
    rise = times_of(int(np.argmax(total > total.max() / 2)))
    falls_db = levels_db.max() - levels_db[audible]
    if len(audible) < _SMOOTHING_FRAMES:
        return True
    if np.sum(falls_db < _PLATEAU_DB) < _MAX_STRUCK_PLATEAU_SHARE * np.sum(falls_db < _TAIL_DB):
        return bool(rise < _MAX_PLUCKED_RISE_SECONDS)
    quarters = [quarter.mean() for quarter in np.array_split(falls_db, 4)]
    paces = np.diff(quarters) / (len(audible) / 4 * HOP_SECONDS)
    return bool(rise < _MAX_STRUCK_RISE_SECONDS and paces.min() > _MIN_STRUCK_DB_PER_SECOND)


def _levels(frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each frame's power and smoothed level in dB, and the audible frames after the attack."""
    total = frames.powers().sum(axis=1) + 1e-300
    levels_db = 10 * np.log10(ndimage.uniform_filter1d(total, _SMOOTHING_FRAMES).clip(1e-300))
    audible = np.flatnonzero(levels_db > levels_db.max() - _AUDIBLE_DB)
    return total, levels_db, audible[audible >= ATTACK_FRAMES]


def find_loop(frames: Frames) -> Loop | None:
    """Return the loop with which a note is held, or None if the note is too short to have one."""
    powers, (total, levels_db, audible) = frames.powers(), _levels(frames)
    if len(audible) < _SMOOTHING_FRAMES:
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
