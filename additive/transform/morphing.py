"""A morph of two sounds is made in four steps.

1. Both are stretched to one length, with their attacks lined up.
2. Both are transposed to one pitch. Two single voices meet at every moment, and other sounds as a whole.
3. Their partials are paired (pairing.py).
4. The pairs, the noise and the transients are blended (blending.py).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError, check_number
from ..grouping.notes import notes_of
from ..model import Model
from ..model.breakpoints import Breakpoints
from .blending import SharesAtTimes, blend
from .combination import common_channels, with_channels
from .outline import Voice, attacks_of, voice_of
from .pairing import pair_attacks, pair_partials
from .stretching import stretch_along
from .timing import TimeMap
from .transposition import RatioCurve, transpose_along

Amount = float | tuple[float, float]

_PITCH_HOP_SECONDS = 0.0058
_PITCH_MEDIAN_FRAMES = 7  # A median over this many frames removes brief errors from the interval between two voices.
# A sound with no one pitch is taken to have that of its lowest strong partial: this share of the energy lies below.
_BASS_ENERGY_SHARE = 0.15
_MIN_PITCH_HZ = 20
_MIN_SECONDS = 0.001  # A sound counts as lasting at least this long after its onset.


class _Source(NamedTuple):
    """One of the two sounds, with what was measured on it."""

    model: Model
    landmarks: np.ndarray  # the times of its attacks, and of its end
    voice: Voice | None

    @classmethod
    def of(cls, model: Model, channels: int) -> "_Source":
        notes = notes_of(model.breakpoints, members=False)
        attacks = attacks_of(model, notes)
        landmarks = np.append(attacks, max(model.duration, attacks[-1] + _MIN_SECONDS))
        return cls(with_channels(model, channels), landmarks, voice_of(model.breakpoints, notes))

    def moved(self, old_times: np.ndarray, new_times: np.ndarray) -> "_Source":
        """Return the sound stretched so that each of `old_times` falls on its match in `new_times`."""
        time_map = TimeMap.through(np.column_stack([old_times, new_times]))
        model, exact_map = stretch_along(self.model, time_map)
        voice = self.voice and self.voice._replace(times=exact_map.forward(self.voice.times))
        return _Source(model, time_map.forward(self.landmarks), voice)

    def harmonics(self) -> np.ndarray:
        """Return each partial's harmonic number, or 0."""
        return self.voice.harmonics if self.voice else np.zeros(len(self.model.partials), int)


def morph(one: Model, other: Model, amount: Amount, pitch: Amount | None, length: float | None) -> Model:
    """Return a sound between two others. `Model.morph` describes the arguments."""
    channels = common_channels([one, other])
    amounts = _check_amount("amount", amount)
    pitch_amounts = amounts if pitch is None else _check_amount("pitch", pitch)
    length = float(np.mean(amounts)) if length is None else check_number("the morph's length", length, 0, 1)

    first, second = _Source.of(one, channels), _Source.of(other, channels)
    landmarks = pair_attacks(first.landmarks, second.landmarks)
    new_times = landmarks @ [1 - length, length]
    first, second = first.moved(landmarks[:, 0], new_times), second.moved(landmarks[:, 1], new_times)

    def sweep(ends: list[float]) -> SharesAtTimes:
        return lambda times: np.interp(times, (0, new_times[-1]), (ends[0], ends[-1]))

    times = np.arange(0, new_times[-1] + _PITCH_HOP_SECONDS, _PITCH_HOP_SECONDS)
    intervals, pitch_shares = _log_intervals(first, second, times), sweep(pitch_amounts)(times)
    one_moved = _transposed(first.model, times, pitch_shares * intervals)
    other_moved = _transposed(second.model, times, (pitch_shares - 1) * intervals)

    if amounts[0] == amounts[-1] and amounts[0] in (0, 1):
        morphed = other_moved if amounts[0] else one_moved
    else:
        pairs = pair_partials(one_moved.breakpoints, first.harmonics(), other_moved.breakpoints, second.harmonics())
        morphed = blend(one_moved, other_moved, pairs, sweep(amounts))
    return replace(
        morphed,
        rate=one.rate,
        length=round(((1 - length) * one.duration + length * other.duration) * one.rate),
        layout=first.model.layout,
        stretches=first.model.stretches,
        semitones=one.semitones + 12 * float(np.median(pitch_shares * intervals)) / np.log(2),
    )


def _check_amount(name: str, amount: Amount) -> list[float]:
    """Return one share of the second sound, or the shares at the start and at the end."""
    given = amount if isinstance(amount, tuple | list) else [amount]
    if len(given) not in (1, 2):
        raise InputError(f"the morph's {name} is {amount}; give one number from 0 to 1, or a (from, to) pair")
    return [check_number(f"the morph's {name}", value, 0, 1) for value in given]


def _log_intervals(first: _Source, second: _Source, times: np.ndarray) -> np.ndarray:
    """Return the natural logarithm of the second sound's pitch over the first's, at some times."""
    if first.voice and second.voice:
        a, b = (np.interp(times, voice.times, np.log(voice.pitches)) for voice in (first.voice, second.voice))
        return np.asarray(ndimage.median_filter(b - a, _PITCH_MEDIAN_FRAMES))
    first_hz, second_hz = _bass_hz(first.model.breakpoints), _bass_hz(second.model.breakpoints)
    return np.full(len(times), np.log(second_hz / first_hz) if first_hz and second_hz else 0.0)


def _bass_hz(points: Breakpoints) -> float | None:
    """Return the frequency of the lowest strong partial, or None if there is no audible one."""
    hz = points.mean_frequencies()
    order = np.argsort(hz)
    energies = np.cumsum((points.per_partial(points.energies()) * (hz > _MIN_PITCH_HZ))[order])
    return float(hz[order[np.argmax(energies > _BASS_ENERGY_SHARE * energies[-1])]]) if energies.any() else None


def _transposed(model: Model, times: np.ndarray, log_ratios: np.ndarray) -> Model:
    """Return a model transposed by these logarithms of a ratio."""
    if not log_ratios.any():
        return model
    corners = slice(None) if np.ptp(log_ratios) else slice(1)
    return transpose_along(model, RatioCurve(times[corners], np.exp(log_ratios[corners])))
