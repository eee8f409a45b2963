"""This module morphs between two single notes, harmonic by harmonic.

Both notes are sampled at the same number of frames over their own lengths. With a share s of the second note, harmonic
h of the result has

    frequency = f1^(1 - s) * f2^s
    amplitude = ((1 - s) a1^(1/3) + s a2^(1/3))^3

Cube roots blend as loudness does, so a harmonic that only one note has neither vanishes nor dominates. The amplitudes
are then scaled so that the overall level moves linearly from one note's to the other's.
"""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_number
from ..model import Model
from ..model.breakpoints import Breakpoints
from ..model.model import checked_model
from ..pitch.fundamental import estimate_pitch
from ..pitch.stiff_string import partial_ratios
from .combination import common_channels

_HOP_SECONDS = 0.005
_MAX_HARMONICS = 200
# A note's pitch is estimated from this many of its strongest partials, leaving out those under this frequency.
_PITCH_PARTIAL_COUNT = 30
_MIN_PARTIAL_HZ = 20
# A partial is a harmonic if it lies within this share of the pitch from one.
_HARMONIC_TOLERANCE = 0.3
# A sound is one note if its harmonics hold this share of its energy.
_MIN_HARMONIC_SHARE = 0.8
# The note's overall pitch enters each frame's estimate with this share of the largest weight of any frame. So it
# decides the pitch of frames that are nearly silent.
_OVERALL_PITCH_WEIGHT = 1e-5
# A frame's pitch is at least this. Pitches are blended geometrically, so one of 0 Hz would make the blend 0 Hz too.
_MIN_PITCH_HZ = 1


class _HarmonicNote(NamedTuple):
    """A note's harmonics, at evenly spaced frames from its start to its end."""

    pitches: np.ndarray  # (frames,), in Hz
    ratios: np.ndarray  # (harmonics,): each one's frequency over the pitch
    amplitudes: np.ndarray  # (harmonics, frames, channels)

    def frequencies(self) -> np.ndarray:
        """Return the harmonics' frequencies in Hz, as (harmonics, frames)."""
        return self.ratios[:, None] * self.pitches


def morph(one: Model, other: Model, amount: float | tuple[float, float]) -> Model:
    """Return a note between two others in length, pitch and spectrum. It has no phases.

    `amount` is the share of `other`, or a pair of shares for the start and the end.
    """
    channels = common_channels([one, other])
    given = amount if isinstance(amount, tuple | list) else [amount]
    if len(given) not in (1, 2):
        raise InputError(f"the morph's amount is {amount}; give one number from 0 to 1, or a (from, to) pair")
    amounts = [check_number("the morph's amount", value, 0, 1) for value in given]
    duration = one.duration + float(np.mean(amounts)) * (other.duration - one.duration)
    frames = int(duration / _HOP_SECONDS) + 2  # There is a frame at each end, however short the note is.
    first = _measure_harmonics(one, "first", frames, channels)
    second = _measure_harmonics(other, "second", frames, channels)
    share = np.linspace(amounts[0], amounts[-1], frames)

    hz = first.frequencies() ** (1 - share) * second.frequencies() ** share
    amplitudes = ((1 - share[:, None]) * np.cbrt(first.amplitudes) + share[:, None] * np.cbrt(second.amplitudes)) ** 3
    wanted_levels = (1 - share) * _frame_levels(first.amplitudes) + share * _frame_levels(second.amplitudes)
    amplitudes *= (wanted_levels / (_frame_levels(amplitudes) + 1e-300))[:, None]

    present = np.flatnonzero(amplitudes.any(axis=(1, 2)))
    points = Breakpoints(
        offsets=np.arange(len(present) + 1) * frames,
        times=np.tile(np.linspace(0, duration, frames), len(present)),
        frequencies=hz[present].ravel(),
        amplitudes=amplitudes[present].reshape(-1, channels),
        phases=np.full((len(present) * frames, channels), np.nan),
    )
    return checked_model(points, one.rate, round(duration * one.rate))


def _frame_levels(amplitudes: np.ndarray) -> np.ndarray:
    """Return the root of each frame's summed power, from amplitudes as (harmonics, frames, channels)."""
    return np.sqrt(np.sum(amplitudes**2, axis=(0, 2)))


def _measure_harmonics(model: Model, ordinal: str, frames: int, channels: int) -> _HarmonicNote:
    """Describe a model as one harmonic note, or refuse it. `ordinal` names the model in an error message."""
    points = model.breakpoints
    energies, mean_hz = points.per_partial(points.energies()), points.mean_frequencies()
    audible_energies = energies * (mean_hz > _MIN_PARTIAL_HZ)
    if not audible_energies.any():
        raise InputError(f"the {ordinal} sound to morph is silent; each must hold one harmonic note")
    strongest = np.argsort(-energies)[:_PITCH_PARTIAL_COUNT]
    pitch, inharmonicity, _ = estimate_pitch(mean_hz[strongest], audible_energies[strongest])

    # Give each partial the index of its nearest harmonic.
    numbers = np.arange(1, _MAX_HARMONICS + 1)
    ratios = partial_ratios(numbers, inharmonicity)
    nearest = np.rint(np.interp(mean_hz / pitch, ratios, numbers - 1)).astype(int)
    is_harmonic = np.abs(mean_hz / pitch - ratios[nearest]) < _HARMONIC_TOLERANCE
    if energies[is_harmonic].sum() < _MIN_HARMONIC_SHARE * energies.sum():
        raise InputError(f"the {ordinal} sound to morph is not one harmonic note; select a single note from it first")

    # Each partial adds its power to its harmonic. A frame's pitch is the weighted mean of what its partials imply.
    times = np.linspace(0, model.duration, frames)
    powers = np.zeros((_MAX_HARMONICS, frames, model.channels))
    pitch_sums, weight_sums = np.zeros(frames), np.zeros(frames)
    for partial in np.flatnonzero(is_harmonic & (energies > 0)):
        harmonic = nearest[partial]
        rows = slice(points.offsets[partial], points.offsets[partial + 1])
        partial_times = points.times[rows]
        during = slice(np.searchsorted(times, partial_times[0]), np.searchsorted(times, partial_times[-1], "right"))
        amplitudes = [np.interp(times[during], partial_times, channel) for channel in points.amplitudes[rows].T]
        power = np.column_stack(amplitudes) ** 2
        powers[harmonic, during] += power
        # The energy of the whole partial is a factor, so that the brief partials of an attack count little.
        weights = power.sum(axis=1) * energies[partial]
        hz = np.interp(times[during], partial_times, points.frequencies[rows])
        pitch_sums[during] += weights * hz / ratios[harmonic]
        weight_sums[during] += weights
    overall_weight = _OVERALL_PITCH_WEIGHT * weight_sums.max() + 1e-300
    pitches = np.maximum((pitch_sums + overall_weight * pitch) / (weight_sums + overall_weight), _MIN_PITCH_HZ)
    return _HarmonicNote(pitches, ratios, np.repeat(np.sqrt(powers), channels // model.channels, axis=2))
