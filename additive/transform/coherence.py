"""New phases for partials that are stretched or transposed, keeping harmonics in step with each other.

A partial that must turn r times as far over a hop gains (r - 1) times the turn that it made there. That alone keeps
its frequency exact, but partials born at different times would fall out of step, and a voice would sound hollow. So
the same gain is followed for each moment's fundamental, and harmonic h is aligned with h times it.

After Di Federico, "Waveform preserving time stretching and pitch shifting for sinusoidal models of sound" (1998).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.keys import CENTS
from ..pitch.fundamental import harmonic_fit
from ..runtime.jit import kernel
from .frames import frames_of, pitch_curve

_MAX_DRIFT_CENTS = 2.0  # a partial further than this from its harmonic, on average, is aligned just once
_OWN_TONE_DRIFT = 2.0  # radians that a channel must drift in a partial's life to count as another tone
_OWN_TONE_STEADINESS = 0.7  # and the share of its wandering that must go one way; in a room, little does
_MEMORY = 0.03  # seconds over which the others are aligned
_ON_A_HARMONIC = 0.1  # of the pitch, for a breakpoint to have a say in the fundamental's phase
_HARMONIC_SHARE = 0.5  # of a partial's power that must lie on harmonics, for it to follow them
_OVERALL_WEIGHT = 1e-3  # of its mean alignment, which stands in where it has none nearby


class _Hops(NamedTuple):
    """The hop that ends at each breakpoint."""

    durations: np.ndarray
    gained: np.ndarray  # radians that the change adds to its phase
    slipping: np.ndarray  # complex (n, channels): its angle is what each channel gains on the others


def _hops(points: Breakpoints, ratios: np.ndarray | float) -> _Hops:
    durations = np.diff(points.times, prepend=0)
    durations[points.offsets[:-1]] = 0
    hz, phases = points.frequencies.astype(float), np.nan_to_num(points.phases)
    turns = np.pi * durations * (hz + np.roll(hz, 1))
    # The channels share one change of phase, which keeps the image.
    weights = points.amplitudes * np.roll(points.amplitudes, 1, axis=0) + 1e-30
    slipping = weights * np.exp(1j * (phases - np.roll(phases, 1, axis=0) - turns[:, None]))
    slips = np.angle(np.sum(slipping, axis=1))
    return _Hops(durations, (ratios - 1) * (turns + slips) * (durations > 0), slipping * np.exp(-1j * slips)[:, None])


def rephased(points: Breakpoints, ratios: np.ndarray | float) -> np.ndarray:
    """The phases when the hop that ends at each breakpoint turns `ratios` times as far."""
    if np.isnan(points.phases).all():
        return points.phases
    hops, frames, powers = _hops(points, ratios), frames_of(points), points.levels() ** 2
    numbers = _harmonic_numbers(points, frames.pitches[frames.of])
    whole = np.maximum(np.rint(numbers), 1)
    usable = (np.abs(numbers - whole) < _ON_A_HARMONIC) & (hops.durations > 0) & (np.diff(frames.of, prepend=0) == 1)
    trust = np.sqrt(powers * np.roll(powers, 1) * usable)
    pulled, weight = (np.bincount(frames.of, v) for v in (trust * whole * hops.gained, trust * whole**2))
    return _shifted(points, ratios, hops, numbers, np.cumsum(pulled / (weight + 1e-300))[frames.of])


def rephased_sparse(
    points: Breakpoints, ratios: np.ndarray | float, warp: Callable[[np.ndarray], np.ndarray] | None = None
) -> np.ndarray:
    """Do the same for partials that share no frames. The fundamental's new phase is the integral of f d warp(t).

    With no `warp`, each partial keeps its own frequency and is not aligned with the others.
    """
    if np.isnan(points.phases).all():
        return points.phases
    if warp is None:
        return _shifted(points, ratios, _hops(points, ratios), *np.zeros((2, len(points.times))))
    grid, pitches = pitch_curve(points)
    times = np.union1d(grid, points.times)
    hz = np.interp(times, grid, pitches)
    fundamental = np.cumsum(np.pi * (hz + np.roll(hz, 1)) * np.diff(warp(times) - times, prepend=0))
    places = np.searchsorted(times, points.times)
    return _shifted(points, ratios, _hops(points, ratios), _harmonic_numbers(points, hz[places]), fundamental[places])


def _harmonic_numbers(points: Breakpoints, pitches: np.ndarray) -> np.ndarray:
    return np.where(pitches > 0, points.frequencies.astype(float) / (pitches + 1e-9), 0)


def _shifted(
    points: Breakpoints, ratios: np.ndarray | float, hops: _Hops, numbers: np.ndarray, fundamental: np.ndarray
) -> np.ndarray:
    """Return the new phases, given each breakpoint's harmonic number and the phase that its fundamental has gained."""
    shifts = _aligned(points.offsets, hops.durations, hops.gained, numbers, points.levels() ** 2, fundamental)[:, None]
    if points.phases.shape[1] > 1:
        shifts = shifts + _own_gains(points, hops.slipping, hops.durations, ratios)
    return ((points.phases + shifts) % math.tau).astype(points.phases.dtype)


def _own_gains(
    points: Breakpoints, slipping: np.ndarray, durations: np.ndarray, ratios: np.ndarray | float
) -> np.ndarray:
    """The further phase of a channel that drifts steadily from the others: it holds a tone of its own."""
    weights, slips = np.abs(slipping) * (durations > 0)[:, None], np.angle(slipping)
    drift, wander = points.per_partial(weights * slips), points.per_partial(weights * np.abs(slips))
    speeds = drift / (points.per_partial(weights * durations[:, None]) + 1e-300)
    apart = np.abs(speeds) * (points.ends() - points.starts())[:, None] > _OWN_TONE_DRIFT
    speeds *= apart & (np.abs(drift) > _OWN_TONE_STEADINESS * wander)
    stretched, owners = np.cumsum((ratios - 1) * durations), points.owners()
    return speeds[owners] * (stretched - stretched[points.offsets[owners]])[:, None]


@kernel
def _aligned(
    offsets: np.ndarray,
    durations: np.ndarray,
    gained: np.ndarray,
    numbers: np.ndarray,
    powers: np.ndarray,
    fundamental: np.ndarray,
) -> np.ndarray:
    shifts, pulls, early = (
        np.empty(len(gained)),
        np.empty(len(gained), np.complex128),
        np.empty(len(gained), np.complex128),
    )
    for partial in range(len(offsets) - 1):
        start, stop = offsets[partial], offsets[partial + 1]
        shift, overall, drift, weight, power = 0.0, 0j, 0.0, 0.0, 1e-300
        for i in range(start, stop):
            shift += gained[i]
            whole, trust = max(np.rint(numbers[i]), 1), powers[i] * harmonic_fit(numbers[i])
            lag = whole * fundamental[i] - shift
            shifts[i], pulls[i] = shift, trust * complex(math.cos(lag), math.sin(lag))
            overall += pulls[i]
            drift, weight, power = drift + trust * (numbers[i] / whole - 1), weight + trust, power + powers[i]
        follows = weight > _HARMONIC_SHARE * power and CENTS * abs(drift) < _MAX_DRIFT_CENTS * weight
        carried = 0j
        for i in range(start, stop):
            carried = early[i] = carried * math.exp(-durations[i] / _MEMORY) + pulls[i]
        carried = 0j
        for i in range(stop - 1, start - 1, -1):
            pull = early[i] + carried + _OVERALL_WEIGHT * overall / (stop - start) if follows else overall
            shifts[i] += math.atan2(pull.imag, pull.real)
            carried = (carried + pulls[i]) * math.exp(-durations[i] / _MEMORY)
    return shifts
