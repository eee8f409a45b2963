"""This module computes the phases of partials that are stretched or transposed, and keeps harmonics in step.

A hop is the time between two breakpoints of a partial. If a change makes a partial run through r times as many cycles
in a hop, it adds (r - 1) times the hop's phase advance. The running sum of these added advances is the partial's "added
phase", which keeps its frequency exact. But partials that start at different times would fall out of step, and a voice
would sound hollow. So the added phase of the fundamental is estimated too, and harmonic h is aligned with h times it:

    new phase = old phase + rotation, where rotation = added phase + alignment angle

A "fractional harmonic" is a frequency divided by the pitch. It is a whole number for an exact harmonic.

The channels share the rotation, which keeps the stereo image. The exception is a detuned channel: one whose phase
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

# A breakpoint helps to estimate the fundamental's phase if its fractional harmonic is this near a whole number.
_HARMONIC_TOLERANCE = 0.1
# A partial is aligned with the fundamental all along its length if this share of its power lies on harmonics, and its
# mean signed offset from them is within this many cents. Any other partial gets one constant alignment angle.
_MIN_HARMONIC_SHARE = 0.5
_MAX_MISTUNING_CENTS = 2.0
# A partial's alignment angle is an exponential average, forward and backward, with this time constant.
_ALIGNMENT_SECONDS = 0.03
# The partial's mean angle enters that average with this weight. It decides where no breakpoint nearby is harmonic.
_MEAN_ANGLE_WEIGHT = 1e-3
# A channel is detuned if its phase drifts this far from the other channels during the partial.
_MIN_DETUNED_DRIFT_RADIANS = 2.0
# That drift must also be this share of the summed absolute drift. Reverberation drifts both ways, and fails this test.
_MIN_DETUNED_CONSISTENCY = 0.7


class _Hops(NamedTuple):
    """The hop that ends at each breakpoint. At the first breakpoint of a partial, its duration is 0."""

    durations: np.ndarray  # seconds
    added_advances: np.ndarray  # the radians that the change adds over the hop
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
    powers = points.rms_amplitudes() ** 2
    fractional_harmonics = _fractional_harmonics(points, grouping.pitches[frames])
    harmonics = np.maximum(np.rint(fractional_harmonics), 1)
    spans_one_frame = (hops.durations > 0) & (np.diff(frames, prepend=0) == 1)
    usable = spans_one_frame & (np.abs(fractional_harmonics - harmonics) < _HARMONIC_TOLERANCE)

    # In each frame, the fundamental's added advance x is the weighted least-squares fit of h x = added advance of h.
    weights = np.sqrt(powers * np.roll(powers, 1) * usable)
    numerators = np.bincount(frames, weights * harmonics * hops.added_advances)
    denominators = np.bincount(frames, weights * harmonics**2)
    fundamental_added_phases = np.cumsum(numerators / (denominators + 1e-300))
    return _rotate_phases(points, ratios, hops, fractional_harmonics, fundamental_added_phases[frames])


def adjust_compact_phases(
    points: Breakpoints, ratios: np.ndarray | float, cycle_clock: Callable[[np.ndarray], np.ndarray] | None = None
) -> np.ndarray:
    """Return new phases, as (breakpoints, channels), for partials whose breakpoints share no frames.

    Args:
        points: The partials, such as those of a compact model.
        ratios: The factor on the number of cycles in the hop that ends at each breakpoint.
        cycle_clock: The integral of those ratios over time, as a function of seconds: the time map for a stretch, and
            ratio * t for a transposition. A tone of f Hz has run through f * cycle_clock(t) cycles at the old time t.
            With None, the partials are not aligned with each other.
    """
    if np.isnan(points.phases).all():
        return points.phases
    hops = _measure_hops(points, ratios)
    if cycle_clock is None:
        zeros = np.zeros(len(points.times))
        return _rotate_phases(points, ratios, hops, fractional_harmonics=zeros, fundamental_added_phases=zeros)
    grid, grid_pitches = pitch_curve(points)
    times = np.union1d(grid, points.times)
    pitches = np.interp(times, grid, grid_pitches)
    added_seconds = np.diff(cycle_clock(times) - times, prepend=0)
    # Integrate 2 pi f0 over the added time, by the trapezoidal rule.
    mean_pitches = (pitches + np.roll(pitches, 1)) / 2
    fundamental_added_phases = np.cumsum(math.tau * mean_pitches * added_seconds)
    indices = np.searchsorted(times, points.times)
    fractional_harmonics = _fractional_harmonics(points, pitches[indices])
    return _rotate_phases(points, ratios, hops, fractional_harmonics, fundamental_added_phases[indices])


def _measure_hops(points: Breakpoints, ratios: np.ndarray | float) -> _Hops:
    """Measure the phase advance over each hop, and return what the change adds to it."""
    durations = np.diff(points.times, prepend=0)
    durations[points.offsets[:-1]] = 0
    hz, phases = points.frequencies.astype(float), np.nan_to_num(points.phases)
    # The frequencies predict the advance. The phases show by how much each channel deviates from that.
    mean_hz = (hz + np.roll(hz, 1)) / 2
    predicted = math.tau * durations * mean_hz
    weights = points.amplitudes * np.roll(points.amplitudes, 1, axis=0) + 1e-30
    deviations = weights * np.exp(1j * (phases - np.roll(phases, 1, axis=0) - predicted[:, None]))
    shared_deviation = np.angle(np.sum(deviations, axis=1))
    added_advances = (ratios - 1) * (predicted + shared_deviation) * (durations > 0)
    return _Hops(durations, added_advances, deviations * np.exp(-1j * shared_deviation)[:, None])


def _fractional_harmonics(points: Breakpoints, pitches: np.ndarray) -> np.ndarray:
    """Return each breakpoint's frequency divided by its pitch, or 0 where it has no pitch."""
    return np.where(pitches > 0, points.frequencies.astype(float) / (pitches + 1e-9), 0)


def _rotate_phases(
    points: Breakpoints,
    ratios: np.ndarray | float,
    hops: _Hops,
    fractional_harmonics: np.ndarray,
    fundamental_added_phases: np.ndarray,
) -> np.ndarray:
    """Return the new phases, given the fractional harmonic and the fundamental's added phase at each breakpoint."""
    powers = points.rms_amplitudes() ** 2
    rotations = _aligned_rotations(
        points.offsets, hops.durations, hops.added_advances, fractional_harmonics, powers, fundamental_added_phases
    )
    rotations = rotations[:, None]
    if points.phases.shape[1] > 1:
        rotations = rotations + _detuned_channel_rotations(points, hops, ratios)
    return ((points.phases + rotations) % math.tau).astype(points.phases.dtype)


def _detuned_channel_rotations(points: Breakpoints, hops: _Hops, ratios: np.ndarray | float) -> np.ndarray:
    """Return the further rotation of each detuned channel, as (breakpoints, channels). Other channels get 0."""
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
def _aligned_rotations(
    offsets: np.ndarray,
    durations: np.ndarray,
    added_advances: np.ndarray,
    fractional_harmonics: np.ndarray,
    powers: np.ndarray,
    fundamental_added_phases: np.ndarray,
) -> np.ndarray:
    """Return each breakpoint's rotation, in radians: its partial's added phase, plus an alignment angle.

    The exact alignment angle of harmonic h is h times the fundamental's added phase, less the partial's own. Following
    it exactly would change the partial's frequency, so the angles are averaged over time, as weighted phasors.

    `offsets` is as in `Breakpoints`. The other arrays have an entry for each breakpoint.
    """
    count = len(added_advances)
    rotations = np.empty(count)
    phasors = np.empty(count, np.complex128)
    forward_sums = np.empty(count, np.complex128)
    for partial in range(len(offsets) - 1):
        start, stop = offsets[partial], offsets[partial + 1]

        # Find the exact alignment angles, and how harmonic the partial is.
        added_phase, phasor_sum, mistuning, harmonic_power, power = 0.0, 0j, 0.0, 0.0, 1e-300
        for i in range(start, stop):
            added_phase += added_advances[i]
            rotations[i] = added_phase
            harmonic = max(np.rint(fractional_harmonics[i]), 1)
            weight = powers[i] * harmonic_fit(fractional_harmonics[i])
            angle = harmonic * fundamental_added_phases[i] - added_phase
            phasors[i] = weight * complex(math.cos(angle), math.sin(angle))
            phasor_sum += phasors[i]
            mistuning += weight * (fractional_harmonics[i] / harmonic - 1)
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
                average = forward_sums[i] + backward_sum + _MEAN_ANGLE_WEIGHT * phasor_sum / (stop - start)
            else:
                average = phasor_sum
            rotations[i] += math.atan2(average.imag, average.real)
            backward_sum = (backward_sum + phasors[i]) * math.exp(-durations[i] / _ALIGNMENT_SECONDS)
    return rotations
