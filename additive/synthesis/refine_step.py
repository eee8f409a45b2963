"""One Gauss-Newton step on the amplitude and the phase of one breakpoint.

A breakpoint shapes its partial's sound y over the hop before it and the hop after it. With the residual r over those
two hops, the step in each parameter p is

    change in p = sum(r dy/dp) / sum((dy/dp)^2)

The two derivatives are nearly orthogonal, so amplitude and phase are solved apart. Within a hop, u runs from 0 at
this breakpoint to 1 at its neighbour. The hop before is mirrored in time, so that the same code serves both sides.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, U64, inlined
from ..runtime.maths import CYCLES_PER_RADIAN, cos_cycles, wrap
from ..tracking.pieces import Piece, extrapolate_row, is_fade
from .oscillator import Cubic, Point, cubic_phase

BEFORE, AFTER = 0, 1  # the two sides of a frame
# The cost of leaving the measured amplitude, as a share of the energy of the change. Without it, close partials grow
# to cancel each other.
AMPLITUDE_PENALTY = 0.004
_MAX_PHASE_STEP = 1.2  # radians, beyond which the linear model misleads
_STEP_SIZES = (1.15, 0.45)  # are tried in turn; overshooting a little speeds Gauss-Seidel up
_IMAGE_CYCLES_PER_HOP = 0.25  # a sinusoid this near to 0 Hz or to the Nyquist frequency overlaps its own image
_PADDING_SAMPLES = 32  # hops are padded to a multiple of this, so that their loops run wholly in vector registers


class HopTables(NamedTuple):
    """Tables over the samples of one hop.

    The phase weight is how far the phase at u follows the breakpoint's. Its row 0 is for an ordinary hop, where it is
    the Hermite function 1 - 3 u^2 + 2 u^3. Its row 1 is for a fade, which has no other phase to meet, so it is 1.
    """

    samples: int  # the hop's length
    seconds: float  # the same
    u: np.ndarray  # (padded samples,)
    phase_weights: np.ndarray  # (2, padded samples)
    # (2, 3). With a row e, and an amplitude that runs from a to b: sum((dy/dphase)^2) = e[0] a^2 + e[1] a b + e[2] b^2
    phase_energies: np.ndarray
    penalty: float  # the cost of a unit squared change of amplitude


class Buffers(NamedTuple):
    """Samples of one channel over the two hops beside a frame, each as (2 sides, padded samples)."""

    inside: np.ndarray  # 1 for a sample within the recording, and 0 for the others
    residual: np.ndarray
    played: np.ndarray  # the present sound of the partial that is being refined
    change: np.ndarray  # what the step that is being tried would add to the residual


class ActivePoint(NamedTuple):
    """One channel of the breakpoint that is being refined."""

    row: int
    channel: int
    measured_amplitude: float  # before any refinement
    first_side: int  # at an end of the recording, only one of its sides has samples
    last_side: int


class Step(NamedTuple):
    """A proposed change to a breakpoint."""

    amplitude: float
    phase: float  # radians
    predicted_reduction: float  # the fall in squared error, by the linear model


class _Segment(NamedTuple):
    """A partial over one hop, in float32: (amplitude + slope u) cos(2 pi phase(u))."""

    amplitude: float
    slope: float
    phase: Cubic


@lru_cache(maxsize=8)
def hop_tables(samples: int, rate: int) -> HopTables:
    """Return the tables for a hop of this many samples."""
    padded = math.ceil(samples / _PADDING_SAMPLES) * _PADDING_SAMPLES
    u = np.minimum(np.arange(padded) / samples, 1)
    weights = np.array([1 - 3 * u**2 + 2 * u**3, np.ones_like(u)])
    products = np.array([(1 - u) ** 2, 2 * u * (1 - u), u**2])  # the terms of (a (1 - u) + b u)^2
    energies = weights[:, :samples] ** 2 @ products[:, :samples].T / 2  # the mean of sin^2 is 1/2
    penalty = AMPLITUDE_PENALTY * samples / 3  # a unit sinusoid under a triangle of two hops has the energy samples / 3
    return HopTables(samples, samples / rate, u.astype(np.float32), weights.astype(np.float32), energies, penalty)


@inlined
def _rough_sin_cycles(cycles: float) -> float:
    """Return sin(2 pi cycles) within 0.007, which is enough for a gradient."""
    x = cycles - np.rint(cycles)
    s = x * x
    return x * (F32(6.1827653) + s * (F32(-38.026091) + s * F32(53.390887)))


@inlined
def _direction(side: int) -> int:
    """Return the step from a breakpoint's row to its neighbour's on that side."""
    return 1 if side == AFTER else -1


@inlined
def _segment(
    piece: Piece, active: ActivePoint, side: int, amplitude: float, phase: float, tables: HopTables
) -> _Segment:
    """Return the segment on one side of the active point, if that had this amplitude and this phase in radians."""
    # On the mirrored side time runs backward, so the phase advances by a negative number of cycles.
    other, signed_seconds = U64(active.row + _direction(side)), _direction(side) * tables.seconds
    start = Point(0.0, signed_seconds * piece.frequencies[active.row], amplitude, phase * CYCLES_PER_RADIAN)
    c0, c1, c2, c3 = start.phase, start.frequency, 0.0, 0.0
    if not is_fade(piece.kinds[other]):
        other_phase = piece.phases[other, active.channel] * CYCLES_PER_RADIAN
        c0, c1, c2, c3 = cubic_phase(start, Point(1.0, signed_seconds * piece.frequencies[other], 0.0, other_phase))
    slope = piece.amplitudes[other, active.channel] - amplitude
    return _Segment(F32(amplitude), F32(slope), Cubic(F32(c0), F32(c1), F32(c2), F32(c3)))


@inlined
def _gradient(
    segment: _Segment, u: np.ndarray, phase_weights: np.ndarray, residual: np.ndarray, played: np.ndarray
) -> tuple[float, float]:
    """Return sum(r dy/dp) for the amplitude and for the phase. Also write the segment's sound y into `played`."""
    c0, c1, c2, c3 = segment.phase
    by_amplitude = by_phase = F32(0)
    for n in range(len(u)):
        cycles = c0 + u[n] * (c1 + u[n] * (c2 + u[n] * c3))
        amplitude, cosine = segment.amplitude + segment.slope * u[n], cos_cycles(cycles)
        by_amplitude += residual[n] * (F32(1) - u[n]) * cosine
        by_phase -= residual[n] * phase_weights[n] * amplitude * _rough_sin_cycles(cycles)
        played[n] = amplitude * cosine
    return by_amplitude, by_phase


@inlined
def _error_change(segment: _Segment, u: np.ndarray, buffers: Buffers, side: int) -> float:
    """Return the change in the residual's energy if `segment` replaced the played one, and fill `buffers.change`."""
    c0, c1, c2, c3 = segment.phase
    inside, residual, played, changes = (
        buffers.inside[side],
        buffers.residual[side],
        buffers.played[side],
        buffers.change[side],
    )
    total = F32(0)
    for n in range(len(u)):
        sound = (segment.amplitude + segment.slope * u[n]) * cos_cycles(c0 + u[n] * (c1 + u[n] * (c2 + u[n] * c3)))
        change = (played[n] - sound) * inside[n]
        total += change * (F32(2) * residual[n] + change)
        changes[n] = change
    return total


@inlined
def propose_step(piece: Piece, active: ActivePoint, tables: HopTables, buffers: Buffers) -> Step:
    """Return the Gauss-Newton step for the active point, and leave its sound in `buffers.played` for `try_step`."""
    amplitude = np.float64(piece.amplitudes[active.row, active.channel])
    phase = np.float64(piece.phases[active.row, active.channel])
    amplitude_gradient = phase_gradient = amplitude_curvature = 0.0
    phase_curvature = 1e-60  # a silent breakpoint must not divide by zero
    for side in range(active.first_side, active.last_side + 1):
        other = U64(active.row + _direction(side))
        table_row = int(is_fade(piece.kinds[other]))
        segment = _segment(piece, active, side, amplitude, phase, tables)
        gradient = _gradient(
            segment, tables.u, tables.phase_weights[table_row], buffers.residual[side], buffers.played[side]
        )
        amplitude_gradient += gradient[0]
        phase_gradient += gradient[1]
        amplitude_curvature += tables.samples / 6  # the energy of a unit sinusoid under a ramp
        energies = tables.phase_energies[table_row]
        other_amplitude = np.float64(piece.amplitudes[other, active.channel])
        phase_curvature += (energies[0] * amplitude + energies[1] * other_amplitude) * amplitude
        phase_curvature += energies[2] * other_amplitude * other_amplitude
    amplitude_gradient -= tables.penalty * (amplitude - active.measured_amplitude)
    amplitude_step = amplitude_gradient / (amplitude_curvature + tables.penalty)
    phase_step = phase_gradient / phase_curvature
    return Step(amplitude_step, phase_step, amplitude_step**2 * amplitude_curvature + phase_step * phase_gradient)


@inlined
def _image_damping(hz: float, tables: HopTables) -> float:
    """Return a divisor for the step: 2 where a sinusoid's image doubles the curvature, and 1 far from there."""
    cycles = hz * tables.seconds
    distance = min(cycles, tables.samples / 2 - cycles)
    return 1 + 1 / (1 + (distance / _IMAGE_CYCLES_PER_HOP) ** 4)


@inlined
def try_step(piece: Piece, active: ActivePoint, step: Step, tables: HopTables, buffers: Buffers) -> None:
    """Move the active point by `step`, or by a part of it, if that lowers the error. Update the residual too."""
    row, channel, sides = active.row, active.channel, range(active.first_side, active.last_side + 1)
    old_amplitude, damping = np.float64(piece.amplitudes[row, channel]), _image_damping(piece.frequencies[row], tables)
    for size in _STEP_SIZES:
        # Both are rounded to float32 here, so that what is tried is just what would be stored.
        amplitude = np.float64(F32(max(old_amplitude + size / damping * step.amplitude, 0.0)))
        phase_step = min(max(size / damping * step.phase, -_MAX_PHASE_STEP), _MAX_PHASE_STEP)
        phase = np.float64(F32(wrap(piece.phases[row, channel] + phase_step)))
        measured = active.measured_amplitude
        cost_change = tables.penalty * ((amplitude - measured) ** 2 - (old_amplitude - measured) ** 2)
        for side in sides:
            segment = _segment(piece, active, side, amplitude, phase, tables)
            cost_change += _error_change(segment, tables.u, buffers, side)
        if cost_change < 0:
            piece.amplitudes[row, channel], piece.phases[row, channel] = amplitude, phase
            for side in sides:
                residual, change = buffers.residual[side], buffers.change[side]
                for n in range(len(residual)):
                    residual[n] += change[n]
                if is_fade(piece.kinds[row + _direction(side)]):
                    extrapolate_row(piece, row, _direction(side), tables.seconds)
            return
