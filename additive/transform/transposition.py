"""This module moves partials in frequency: by a ratio, by a ratio that follows a curve, or by a number of Hz."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_number
from ..model import Model
from ..model.breakpoints import MAX_SECONDS, Breakpoints
from ..model.sampling import SPARSE_HOP_SECONDS, with_breakpoints_at
from .formants import compact_formant_gains, formant_gains
from .phase_adjustment import adjust_compact_phases, adjust_phases

Transposition = float | Sequence[tuple[float, float]]

MAX_SEMITONES = 120
_MAX_SHIFT_HZ = 1e6
# A glide is straight in semitones, and partials are straight in Hz. In steps this small they differ by 0.2 cents.
_GLIDE_STEP_SEMITONES = 0.5


class RatioCurve(NamedTuple):
    """A frequency ratio that is linear between some rising times, and constant outside them."""

    times: np.ndarray
    ratios: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the ratio at some times."""
        return np.interp(times, self.times, self.ratios)

    def integral(self, times: np.ndarray) -> np.ndarray:
        """Return the integral of the ratio from the curve's first time to each of `times`."""
        at_corners = np.cumsum(np.append(0, np.diff(self.times) * (self.ratios[1:] + self.ratios[:-1]) / 2))
        corners = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        return at_corners[corners] + (times - self.times[corners]) * (self.ratios[corners] + self.at(times)) / 2


def transpose(model: Model, semitones: Transposition, keep_formants: bool) -> Model:
    """Transpose a model's partials by a number of semitones, or along (seconds, semitones) pairs."""
    times, values = _check_curve(semitones)
    steps = np.ceil(np.abs(np.diff(values)) / _GLIDE_STEP_SEMITONES).clip(1).astype(int)
    glides = [np.linspace(times[i], times[i + 1], count, endpoint=False) for i, count in enumerate(steps)]
    corners = np.concatenate([*glides, times[-1:]])
    curve = RatioCurve(corners, 2 ** (np.interp(corners, times, values) / 12))
    # An audio file's key and root note follow the middle of the sound.
    recorded = model.semitones + float(np.interp(model.duration / 2, times, values))
    return replace(transpose_along(model, curve, keep_formants=keep_formants), semitones=recorded)


def _check_curve(semitones: Transposition) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the semitones of a transposition. A single number is a curve of one point."""
    is_curve = isinstance(semitones, Sequence | np.ndarray) and not isinstance(semitones, str)
    try:
        pairs = [(time, value) for time, value in semitones] if is_curve else [(0, semitones)]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"the transposition is {semitones}; give semitones, or a list of (seconds, semitones) pairs")
    times = np.array([check_number("a time of the curve", time, 0, MAX_SECONDS, "seconds") for time, _ in pairs])
    values = [
        check_number("the transposition", value, -MAX_SEMITONES, MAX_SEMITONES, "semitones") for _, value in pairs
    ]
    if len(falling := np.flatnonzero(np.diff(times) <= 0)):
        earlier, later = times[falling[0] :][:2]
        raise InputError(f"the curve's times must rise, but {later:g} s follows {earlier:g} s")
    return times, np.array(values)


def transpose_along(model: Model, curve: RatioCurve, *, keep_formants: bool = False) -> Model:
    """Scale each partial's frequency by the curve's ratio at each moment."""
    points = model.breakpoints
    ratios: np.ndarray | float = float(curve.ratios[0])
    hop_ratios = ratios
    if len(curve.times) > 1:
        points = with_breakpoints_at(points, curve.times, min_hop=0 if model.compact else SPARSE_HOP_SECONDS)
        ratios = curve.at(points.times).astype(points.frequencies.dtype)
        hops = np.diff(points.times, prepend=0)
        hop_ratios = np.divide(
            np.diff(curve.integral(points.times), prepend=0), hops, np.ones(len(hops)), where=hops > 0
        )
    amplitudes = points.amplitudes
    if keep_formants and len(amplitudes):
        gains = compact_formant_gains(points, curve.at) if model.compact else formant_gains(points, curve.at)
        amplitudes = (amplitudes * gains[:, None]).astype(amplitudes.dtype)
    phases = (
        adjust_compact_phases(points, hop_ratios, curve.integral)
        if model.compact
        else adjust_phases(points, hop_ratios)
    )
    points = points._replace(frequencies=points.frequencies * ratios, amplitudes=amplitudes, phases=phases)
    return replace(model, breakpoints=points)


def shift_partials(points: Breakpoints, hz: float) -> Breakpoints:
    """Add `hz` to every frequency, and silence whatever falls below 0 Hz."""
    hz = check_number("the shift", hz, -_MAX_SHIFT_HZ, _MAX_SHIFT_HZ, "Hz")
    frequencies = points.frequencies + hz
    phases = ((points.phases + 2 * np.pi * hz * points.times[:, None]) % (2 * np.pi)).astype(points.phases.dtype)
    amplitudes = points.amplitudes * (frequencies >= 0)[:, None]
    return points._replace(frequencies=frequencies.clip(0), amplitudes=amplitudes, phases=phases)
