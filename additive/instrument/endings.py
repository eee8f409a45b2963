"""A recording may stop while its note still sounds. This module lets an instrument's frames die away instead."""

import numpy as np

from .frames import ATTACK_FRAMES, HOP_SECONDS, Frames, times_of

_SILENCE_DB = 60.0  # A note ends when its partials are this far under their peak.
_CUT_FRAMES = 6  # This many frames before a cut are left out, since a fade or the analysis may have lowered them.
_RELEASE_DB_PER_SECOND = 400.0
# A struck note was damped where it falls by this much in this many frames, more than this many times its usual pace.
_DAMPED_DB = 6.0
_DAMPING_FRAMES = 10
_DAMPED_PACE_RATIO = 3.0
_DECAY_FRAMES = 60  # It then goes on at the decay that it had in this many frames before.
_MIN_DECAY_DB_PER_SECOND = 6.0
_NOISE_FRAMES = 20  # The noise goes on from its median over this many frames, which leaves out the thump of a damper.
_NOISE_DECAY_FACTOR = 2  # The noise falls this many times faster, since some of it is the recording's hiss.


def released(frames: Frames) -> Frames:
    """Return a held note up to its silence, or with a quick release if the recording cut it off."""
    levels_db = _levels_db(frames)
    last = min(int(np.flatnonzero(levels_db > -_SILENCE_DB)[-1]), len(levels_db) - 1 - _CUT_FRAMES)
    return _continued(frames, last, np.full(frames.hz.shape[1], _RELEASE_DB_PER_SECOND))


def ringing_on(frames: Frames) -> Frames:
    """Return a struck note that decays at its own pace to the end, even if it was damped or cut off."""
    levels_db = _levels_db(frames)
    # The highest level that is still to come never rises, so beats make no dips in it.
    envelope = np.append(np.maximum.accumulate(levels_db[::-1])[::-1], np.full(_DAMPING_FRAMES, -np.inf))
    falls = envelope[:-_DAMPING_FRAMES] - envelope[_DAMPING_FRAMES:]
    indices = np.arange(len(falls))
    usual_falls = -envelope[:-_DAMPING_FRAMES] * _DAMPING_FRAMES * HOP_SECONDS / (times_of(indices) + HOP_SECONDS)
    is_damped = (falls > _DAMPED_DB + _DAMPED_PACE_RATIO * usual_falls) & (indices >= ATTACK_FRAMES + _DAMPING_FRAMES)
    ends = np.flatnonzero(is_damped | (envelope[:-_DAMPING_FRAMES] < -_SILENCE_DB))
    if not len(ends):  # The note is too short to have a pace.
        return _continued(frames, len(falls) - 1, np.full(frames.hz.shape[1], _RELEASE_DB_PER_SECOND))
    last = max(int(ends[0]) - _CUT_FRAMES // 2, 1)
    earlier = max(last - _DECAY_FRAMES, min(ATTACK_FRAMES, last - 1))
    seconds, powers = float(times_of(last) - times_of(earlier)), frames.powers()[[earlier, last]] + 1e-300
    overall = max(10 * np.log10(powers[0].sum() / powers[1].sum()) / seconds, _MIN_DECAY_DB_PER_SECOND)
    return _continued(frames, last, np.maximum(10 * np.log10(powers[0] / powers[1]) / seconds, overall))


def _levels_db(frames: Frames) -> np.ndarray:
    """Return the level of the partials in each frame, against its peak."""
    powers = frames.powers().sum(axis=1) + 1e-300
    return np.asarray(10 * np.log10(powers / powers.max()))


def _continued(frames: Frames, last: int, decays: np.ndarray) -> Frames:
    """Return the frames up to `last`, and then that one fading to silence, each partial at its own dB a second."""
    remaining_db = _SILENCE_DB + _levels_db(frames)[last]
    added = max(round(remaining_db / decays.min() / HOP_SECONDS), _CUT_FRAMES)
    steps = np.arange(-last, added + 1).clip(0)[:, None]
    gains = 10 ** (-decays * HOP_SECONDS * steps / 20) * (steps < added)
    hz, phasors, noise_powers = frames.at(np.minimum(np.arange(len(steps)), last))
    noise_gains = gains.max(axis=1) ** (2 * _NOISE_DECAY_FACTOR)
    noise_powers[last + 1 :] = np.median(noise_powers[max(last - _NOISE_FRAMES, 0) : last + 1], axis=0)
    return Frames(hz, phasors * gains[..., None], noise_powers * noise_gains[:, None, None])
