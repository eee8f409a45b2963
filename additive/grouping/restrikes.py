"""Whether an onset at the pitch of a sounding note strikes that note again, or is false.

There are two kinds of false onset. One is a faint ripple in a note that still rings. The other is a *sway*: a smooth
rise and fall of the level, as in a tremolo or between detuned oscillators. A sway's slopes are all of a similar size,
and it falls as it rises. A new attack, or the gap before one, is far steeper than the slopes around it.
"""

from itertools import pairwise

import numpy as np

from .plausibility import Candidate

_SAME_PITCH_SEMITONES = 0.5

# An onset is a ripple if it is less probable than this, and if the note's peak power is also under this share of the
# peak power after the last true onset.
_MIN_RESTRIKE_ONSET_PROBABILITY = 0.5
_MIN_RESTRIKE_POWER_RATIO = 0.03

_SWAY_STEPS = 40  # The slopes are compared over this many steps on each side of the onset.
_EDGE_STEPS = 4  # The first attack and the last release are left out.
_MIN_SWAY_STEPS = 30
_MAX_SWAY_KURTOSIS = 2.1  # A sinusoid's slopes have a kurtosis of 1.5, and noise has 3.
_MAX_SWAY_SKEWNESS = 0.55
_MAX_SWAY_SEMITONES = 0.1  # A singer's syllables may be smooth too, but their pitch varies by more than this.


def starts_new_note(candidates: list[Candidate], powers: list[np.ndarray]) -> list[bool]:
    """Return False for each candidate that only continues the one before it, and True for the others.

    `powers` holds each candidate's power at each of its steps.
    """
    breaks = [index for index in range(1, len(candidates)) if not _adjoins(*candidates[index - 1 : index + 1])]
    runs = pairwise([0, *breaks, len(candidates)])
    return [is_new for first, stop in runs for is_new in _restrikes(candidates[first:stop], powers[first:stop])]


def _adjoins(previous: Candidate, current: Candidate) -> bool:
    same_pitch = abs(current.contour.keys[0] - previous.contour.keys[-1]) < _SAME_PITCH_SEMITONES
    return bool(current.first_step == previous.stop_step and same_pitch)


def _restrikes(run: list[Candidate], powers: list[np.ndarray]) -> list[bool]:
    """Return whether each of these candidates, which follow each other at one pitch, begins with a true onset."""
    amplitudes = np.sqrt(np.concatenate(powers))
    keys = np.concatenate([each.contour.keys for each in run])
    is_new, last_strike_power = [True], powers[0].max()
    for candidate, own_powers in zip(run[1:], powers[1:], strict=True):
        is_faint = own_powers.max() < _MIN_RESTRIKE_POWER_RATIO * last_strike_power
        is_ripple = is_faint and candidate.onset_probability < _MIN_RESTRIKE_ONSET_PROBABILITY
        onset = candidate.first_step - run[0].first_step
        around = slice(max(onset - _SWAY_STEPS, _EDGE_STEPS), min(onset + _SWAY_STEPS, len(keys) - _EDGE_STEPS))
        is_new.append(not (is_ripple or _is_sway(amplitudes[around], keys[around])))
        if is_new[-1]:
            last_strike_power = own_powers.max()
    return is_new


def _is_sway(amplitudes: np.ndarray, keys: np.ndarray) -> bool:
    if len(keys) < _MIN_SWAY_STEPS or keys.std() > _MAX_SWAY_SEMITONES:
        return False
    slopes = np.diff(amplitudes.astype(float))
    slopes = (slopes - slopes.mean()) / (slopes.std() + 1e-30)
    return bool(np.mean(slopes**4) < _MAX_SWAY_KURTOSIS and abs(np.mean(slopes**3)) < _MAX_SWAY_SKEWNESS)
