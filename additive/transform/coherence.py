"""This module computes the phases of partials that are stretched or transposed, and keeps harmonics in step.

A hop is the time between two breakpoints of a partial. If a change makes a partial run through r times as many cycles
in a hop, it adds (r - 1) times the hop's phase advance to the partial's phase. The running sum of this "added phase"
keeps the partial's frequency exact. But partials that start at different times would fall out of step, and a voice
would sound hollow. So the added phase of the fundamental is estimated too, and harmonic h is aligned with h times it.

The channels share the added phase, which keeps the stereo image. The exception is a detuned channel: one whose phase
drifts steadily away from the others, because it holds a tone of a slightly different frequency.

After Di Federico, "Waveform preserving time stretching and pitch shifting for sinusoidal models of sound" (1998).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.pitch_units import CENTS_PER_LOG_RATIO
from ..pitch.fundamental import harmonic_fit
from ..runtime.jit import allocating_kernel
from .frames import group_into_frames, pitch_curve

# A breakpoint helps to estimate the fundamental's phase if its frequency over the pitch is this near a whole number.
_HARMONIC_TOLERANCE = 0.1
# A partial is aligned with the fundamental all along its length if this share of its power lies on harmonics, and its
# mean distance from them is under this many cents. Any other partial gets one constant phase offset.
_MIN_HARMONIC_SHARE = 0.5
_MAX_MISTUNING_CENTS = 2.0
# The phase offset that aligns a partial is an exponential average, forward and backward, with this time constant.
_ALIGNMENT_SECONDS = 0.03
# The partial's mean offset enters that average with this weight. It decides where no breakpoint nearby is harmonic.
_MEAN_OFFSET_WEIGHT = 1e-3
# A channel is detuned if its phase drifts this far from the other channels during the partial.
_MIN_DETUNED_DRIFT_RADIANS = 2.0
# That drift must also be this share of the summed absolute drift. Reverberation drifts both ways, and fails this test.
_MIN_DETUNED_CONSISTENCY = 0.7


class _Hops(NamedTuple):
    """The hop that ends at each breakpoint. At the first breakpoint of a partial, its duration is 0."""

    durations: np.ndarray  # seconds
    added_phases: np.ndarray  # the radians that the change adds over the hop
    # Complex (breakpoints, channels). The angle is a channel's phase advance less the shared one, and the magnitude is
    # the channel's power.
    channel_drifts: np.ndarray


def adjust_phases(points: Breakpoints, ratios: np.ndarray | float) -> np.ndarray:
    """Return new phases, as (breakpoints, channels), for partials whose breakpoints lie on common frames.

    `ratios` is the factor on the number of cycles in the hop that ends at each breakpoint.
    """
    if np.isnan(points.phases).all():
        return points.phases
    hops = _measure_hops(points, ratios)
    grouping = group_into_frames(points)
    frames = grouping.frame_indices
    powers = points.levels() ** 2
    relative_hz = _frequency_over_pitch(points, grouping.pitches[frames])
    harmonics = np.maximum(np.rint(relative_hz), 1)
    spans_one_frame = (hops.durations > 0) & (np.diff(frames, prepend=0) == 1)
    usable = spans_one_frame & (np.abs(relative_hz - harmonics) < _HARMONIC_TOLERANCE)

    # In each frame, the fundamental's added phase x is the weighted least-squares solution of h x = added phase of h.
    weights = np.sqrt(powers * np.roll(powers, 1) * usable)
    numerators = np.bincount(frames, weights * harmonics * hops.added_phases)
    denominators = np.bincount(frames, weights * harmonics**2)
    fundamental_shifts = np.cumsum(numerators / (denominators + 1e-300))
    return _shift_phases(points, ratios, hops, relative_hz, fundamental_shifts[frames])


def adjust_sparse_phases(
    points: Breakpoints, ratios: np.ndarray | float, warp: Callable[[np.ndarray], np.ndarray] | None = None
) -> np.ndarray:
    """Return new phases, as (breakpoints, channels), for partials whose breakpoints share no frames.

    Args:
        points: The partials, such as those of a compact model.
        ratios: The factor on the number of cycles in the hop that ends at each breakpoint.
        warp: The integral of those ratios, as a function of seconds. The fundamental's new phase is the integral of 2
            pi f0(t) d warp(t). With None, the partials are not aligned with each other.
    """
    if np.isnan(points.phases).all():
        return points.phases
    hops = _measure_hops(points, ratios)
    if warp is None:
        zeros = np.zeros(len(points.times))
        return _shift_phases(points, ratios, hops, relative_hz=zeros, fundamental_shifts=zeros)
    grid, grid_pitches = pitch_curve(points)
    times = np.union1d(grid, points.times)
    pitches = np.interp(times, grid, grid_pitches)
    added_seconds = np.diff(warp(times) - times, prepend=0)
    fundamental_shifts = np.cumsum(np.pi * (pitches + np.roll(pitches, 1)) * added_seconds)
    indices = np.searchsorted(times, points.times)
    relative_hz = _frequency_over_pitch(points, pitches[indices])
    return _shift_phases(points, ratios, hops, relative_hz, fundamental_shifts[indices])


def _measure_hops(points: Breakpoints, ratios: np.ndarray | float) -> _Hops:
    """Measure the phase advance over each hop, and return what the change adds to it."""
    durations = np.diff(points.times, prepend=0)
    durations[points.offsets[:-1]] = 0
    hz, phases = points.frequencies.astype(float), np.nan_to_num(points.phases)
    # The frequencies predict the advance. The phases show by how much each channel deviates from that.
    predicted = np.pi * durations * (hz + np.roll(hz, 1))
    weights = points.amplitudes * np.roll(points.amplitudes, 1, axis=0) + 1e-30
    deviations = weights * np.exp(1j * (phases - np.roll(phases, 1, axis=0) - predicted[:, None]))
    shared_deviation = np.angle(np.sum(deviations, axis=1))
    added_phases = (ratios - 1) * (predicted + shared_deviation) * (durations > 0)
    return _Hops(durations, added_phases, deviations * np.exp(-1j * shared_deviation)[:, None])


def _frequency_over_pitch(points: Breakpoints, pitches: np.ndarray) -> np.ndarray:
    """Return each breakpoint's frequency divided by its pitch, or 0 where it has no pitch."""
    return np.where(pitches > 0, points.frequencies.astype(float) / (pitches + 1e-9), 0)


def _shift_phases(
    points: Breakpoints,
    ratios: np.ndarray | float,
    hops: _Hops,
    relative_hz: np.ndarray,
    fundamental_shifts: np.ndarray,
) -> np.ndarray:
    """Return the new phases, given each breakpoint's frequency over the pitch and the fundamental's shift there."""
    powers = points.levels() ** 2
    shifts = _aligned_shifts(points.offsets, hops.durations, hops.added_phases, relative_hz, powers, fundamental_shifts)
    shifts = shifts[:, None]
    if points.phases.shape[1] > 1:
        shifts = shifts + _detuned_channel_shifts(points, hops, ratios)
    return ((points.phases + shifts) % math.tau).astype(points.phases.dtype)


def _detuned_channel_shifts(points: Breakpoints, hops: _Hops, ratios: np.ndarray | float) -> np.ndarray:
    """Return the further phase shift of each detuned channel, as (breakpoints, channels). Other channels get 0."""
    weights = np.abs(hops.channel_drifts) * (hops.durations > 0)[:, None]
    angles = np.angle(hops.channel_drifts)
    drift = points.per_partial(weights * angles)
    absolute_drift = points.per_partial(weights * np.abs(angles))
    radians_per_second = drift / (points.per_partial(weights * hops.durations[:, None]) + 1e-300)
    lengths = points.ends() - points.starts()
    drifts_far = np.abs(radians_per_second) * lengths[:, None] > _MIN_DETUNED_DRIFT_RADIANS
    drifts_one_way = np.abs(drift) > _MIN_DETUNED_CONSISTENCY * absolute_drift
    radians_per_second *= drifts_far & drifts_one_way

    partials = points.owners()
    added_seconds = np.cumsum((ratios - 1) * hops.durations)
    added_since_start = added_seconds - added_seconds[points.offsets[partials]]
    return radians_per_second[partials] * added_since_start[:, None]


@allocating_kernel
def _aligned_shifts(
    offsets: np.ndarray,
    durations: np.ndarray,
    added_phases: np.ndarray,
    relative_hz: np.ndarray,
    powers: np.ndarray,
    fundamental_shifts: np.ndarray,
) -> np.ndarray:
    """Return each breakpoint's phase shift: its partial's added phase so far, plus an offset that aligns it.

    The exact offset at a breakpoint of harmonic h is h times the fundamental's shift, less the partial's own. Using it
    as it is would change the partial's frequency, so the offsets are averaged, as weighted phasors.
    """
    count = len(added_phases)
    shifts = np.empty(count)
    phasors = np.empty(count, np.complex128)
    forward_sums = np.empty(count, np.complex128)
    for partial in range(len(offsets) - 1):
        start, stop = offsets[partial], offsets[partial + 1]

        # Find the exact offsets, and how harmonic the partial is.
        shift, phasor_sum, mistuning, harmonic_power, power = 0.0, 0j, 0.0, 0.0, 1e-300
        for i in range(start, stop):
            shift += added_phases[i]
            shifts[i] = shift
            harmonic = max(np.rint(relative_hz[i]), 1)
            weight = powers[i] * harmonic_fit(relative_hz[i])
            offset = harmonic * fundamental_shifts[i] - shift
            phasors[i] = weight * complex(math.cos(offset), math.sin(offset))
            phasor_sum += phasors[i]
            mistuning += weight * (relative_hz[i] / harmonic - 1)
            harmonic_power += weight
            power += powers[i]
        is_harmonic = (
            harmonic_power > _MIN_HARMONIC_SHARE * power
            and CENTS_PER_LOG_RATIO * abs(mistuning) < _MAX_MISTUNING_CENTS * harmonic_power
        )

        # Sum the phasors with an exponential decay, first forward in time and then backward.
        forward_sum = 0j
        for i in range(start, stop):
            forward_sum = forward_sum * math.exp(-durations[i] / _ALIGNMENT_SECONDS) + phasors[i]
            forward_sums[i] = forward_sum
        backward_sum = 0j
        for i in range(stop - 1, start - 1, -1):
            if is_harmonic:
                average = forward_sums[i] + backward_sum + _MEAN_OFFSET_WEIGHT * phasor_sum / (stop - start)
            else:
                average = phasor_sum
            shifts[i] += math.atan2(average.imag, average.real)
            backward_sum = (backward_sum + phasors[i]) * math.exp(-durations[i] / _ALIGNMENT_SECONDS)
    return shifts
