"""Least-squares refinement of breakpoints against the waveform.

Gauss-Seidel: each breakpoint in turn takes a Gauss-Newton step in amplitude, phase and frequency over the two hops
that it shapes, and keeps the step only if the true error falls. Even frames go first, then odd ones. Frames of one
parity share no samples, so a sweep carries information just two frames, and blocks with MARGIN frames of context
agree with each other.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, inlined, kernel
from ..runtime.lanes import LANES, Vector, load, nearest_whole, store, total, zeros
from ..tracking.pieces import FADE, SOUNDING, Piece, extend, wrap
from .oscillator import cosine, phase_slip

SWEEPS = 3
MARGIN = 2 * SWEEPS + 1
# Penalties on leaving the measured amplitude and frequency. They stop close partials from growing to cancel each
# other, and keep frequencies fit to be played without phase.
_AMPLITUDE_PENALTY = 0.004
_FREQUENCY_PENALTY = 0.002
_NEGLIGIBLE = 0.002  # share of the local error under which a step is not worth trying
_TURNS = 1 / (2 * math.pi)


class _Shapes(NamedTuple):
    """How a breakpoint bends the hop beside it, by distance from it. The second kind of hop is a fade to zero."""

    position: np.ndarray  # (width,)
    bends: np.ndarray  # (2 kinds, phase and frequency, width)
    moments: np.ndarray  # (2 kinds, 3 products of the bends, 3 products of the amplitude ramps)


@lru_cache(maxsize=8)
def _shapes(hop: int) -> _Shapes:
    u = np.minimum(np.arange(-(-hop // LANES) * LANES) / hop, 1)
    bends = np.array([[1 - 3 * u**2 + 2 * u**3, u * (1 - u) ** 2], [np.ones_like(u), u]])
    products = np.stack([bends[:, 0] ** 2, bends[:, 0] * bends[:, 1], bends[:, 1] ** 2], axis=1)
    ramps = np.array([(1 - u) ** 2, 2 * u * (1 - u), u**2])
    return _Shapes(u.astype(np.float32), bends.astype(np.float32), products[..., :hop] @ ramps[:, :hop].T / 2)


def refine(piece: Piece, residual: np.ndarray, hop: int, rate: int, frames: range, wanted: range, length: int) -> None:
    """Improve `piece` in place, along with the `residual` (channels, samples) that it leaves.

    The piece covers `frames`, and the residual starts at the first of them. The result is final in `wanted`.
    `length` is the whole recording's, in samples.
    """
    rows = np.flatnonzero(piece.kinds == SOUNDING)
    at = (piece.frames[rows] - frames.start).astype(np.uint16)  # sorts by radix
    rows = rows[np.argsort(at, kind="stable")]
    bounds = np.concatenate([[0], np.cumsum(np.bincount(at, minlength=len(frames)))])
    measured = np.column_stack([piece.frequencies, piece.amplitudes])
    for step in range(2 * SWEEPS):
        reach = 2 * SWEEPS - 1 - step
        start, stop = max(wanted.start - reach, frames.start), min(wanted.stop + reach, frames.stop)
        start += (start + step) % 2
        _sweep(
            piece, measured, rows, bounds, residual, _shapes(hop), hop, float(rate), frames.start, start, stop, length
        )


@inlined
def _rough_sine(turns: Vector) -> Vector:
    """sin(2 pi turns), within 0.007: enough for a gradient."""
    x = turns - nearest_whole(turns)
    s = x * x
    return x * (6.1827653 + s * (-38.026091 + s * 53.390887))


@inlined
def _curve(
    piece: Piece, row: int, step: int, c: int, level: float, turns: float, speed: float, seconds: float
) -> tuple[float, float, float, float, float, float]:
    """Amplitude and phase polynomials over the hop from `row` to `row + step`. Backward, time is mirrored."""
    speed *= step
    other_speed, slip = speed, 0.0
    if piece.kinds[row + step] != FADE:
        other_speed = step * seconds * piece.frequencies[row + step]
        slip = phase_slip(turns, speed, piece.phases[row + step, c] * _TURNS, other_speed)
    rise = piece.amplitudes[row + step, c] - level
    return F32(level), F32(rise), F32(turns), F32(speed), F32(0.5 * (other_speed - speed) + 3 * slip), F32(-2 * slip)


@inlined
def _gradient(
    curve: tuple[float, ...], u: np.ndarray, bends: np.ndarray, residual: np.ndarray, played: np.ndarray
) -> tuple[float, float, float]:
    a0, a1, p0, p1, p2, p3 = curve
    by_level = by_phase = by_speed = zeros()
    for i in range(0, len(u), LANES):
        x = load(u, i)
        turns, amplitude = p0 + x * (p1 + x * (p2 + x * p3)), a0 + a1 * x
        wave = cosine(turns)
        store(played, i, amplitude * wave)
        by_level += (1 - x) * wave * load(residual, i)
        quadrature = _rough_sine(turns) * amplitude * load(residual, i)
        by_phase -= quadrature * load(bends, i)
        by_speed -= quadrature * load(bends, len(u) + i)
    return total(by_level), total(by_phase), total(by_speed)


@inlined
def _try_curve(
    curve: tuple[float, ...],
    u: np.ndarray,
    inside: np.ndarray,
    residual: np.ndarray,
    played: np.ndarray,
    out: np.ndarray,
) -> float:
    """Write the residual that `curve` would leave in place of `played`, and return the change in its energy."""
    a0, a1, p0, p1, p2, p3 = curve
    change = zeros()
    for i in range(0, len(u), LANES):
        x = load(u, i)
        wave = cosine(p0 + x * (p1 + x * (p2 + x * p3)))
        difference = (load(played, i) - (a0 + a1 * x) * wave) * load(inside, i)
        after = load(residual, i) + difference
        change += difference * (load(residual, i) + after)
        store(out, i, after)
    return total(change)


@inlined
def _improve(
    piece: Piece,
    row: int,
    measured: np.ndarray,
    shapes: _Shapes,
    hop: int,
    rate: float,
    sides: tuple[int, int],
    inside: np.ndarray,
    residual: np.ndarray,
    played: np.ndarray,
    out: np.ndarray,
    steps: np.ndarray,
    negligible: float,
) -> float:
    """Step one breakpoint. Returns the change in error, or 0 if nothing changed; the new residual is in `out`."""
    channels, seconds = len(residual), hop / rate
    speed = seconds * piece.frequencies[row]
    # Near 0 Hz and half the sample rate a sinusoid overlaps its image, which up to doubles the curvature.
    damping = 1 + 1 / (1 + (4 * min(speed, hop / 2 - speed)) ** 4)
    weight = speed_gradient = speed_curvature = hoped = 0.0
    for c in range(channels):
        level, turns = np.float64(piece.amplitudes[row, c]), piece.phases[row, c] * _TURNS
        by_level = by_phase = by_speed = phase_curvature = coupling = level_curvature = 0.0
        for side in range(sides[0], sides[1]):
            step = 2 * side - 1
            kind, other = int(piece.kinds[row + step] == FADE), np.float64(piece.amplitudes[row + step, c])
            curve = _curve(piece, row, step, c, level, turns, speed, seconds)
            g0, g1, g2 = _gradient(curve, shapes.position, shapes.bends[kind], residual[c, side], played[c, side])
            by_level, by_phase, by_speed = by_level + g0, by_phase + g1, by_speed + step * g2
            m, near, both, far = shapes.moments[kind], level * level, level * other, other * other
            level_curvature += hop / 6
            phase_curvature += m[0, 0] * near + m[0, 1] * both + m[0, 2] * far
            coupling += step * (m[1, 0] * near + m[1, 1] * both + m[1, 2] * far)
            speed_curvature += m[2, 0] * near + m[2, 1] * both + m[2, 2] * far
        stiffness, moved = _AMPLITUDE_PENALTY * hop / 3, level - measured[row, 1 + c]
        steps[c, 0] = (by_level - stiffness * moved) / (level_curvature + stiffness)
        steps[c, 1], steps[c, 2] = by_phase / (phase_curvature + 1e-60), coupling / (phase_curvature + 1e-60)
        hoped += steps[c, 0] ** 2 * level_curvature + steps[c, 1] * by_phase
        speed_gradient += by_speed - steps[c, 1] * coupling
        speed_curvature -= steps[c, 2] * coupling
        weight += np.float64(measured[row, 1 + c]) ** 2
    tension, bent = _FREQUENCY_PENALTY * hop * weight, 2 * math.pi * (speed - seconds * measured[row, 0])
    bend = (speed_gradient - tension * bent) / (speed_curvature + tension + 1e-60)
    if hoped + bend * bend * speed_curvature <= negligible:
        return 0.0
    for attempt in range(2):
        size = (0.4 if attempt else 1.0) / damping
        hz = F32(min(max(speed + size * min(max(bend, -2.0), 2.0) * _TURNS, 0.0) / seconds, 0.4999 * rate))
        bending = 2 * math.pi * (seconds * hz - speed)
        change, penalty = 0.0, tension * bending * (2 * bent + bending)
        for c in range(channels):
            old = np.float64(piece.amplitudes[row, c])
            steps[c, 3] = level = F32(max(old + size * steps[c, 0], 0.0))
            turning = min(max(size * steps[c, 1] - steps[c, 2] * bending, -1.2), 1.2)
            steps[c, 4] = F32(wrap(piece.phases[row, c] + turning))
            penalty += _AMPLITUDE_PENALTY * hop / 3 * (level - old) * (level + old - 2 * measured[row, 1 + c])
            for side in range(sides[0], sides[1]):
                curve = _curve(piece, row, 2 * side - 1, c, level, steps[c, 4] * _TURNS, seconds * hz, seconds)
                change += _try_curve(
                    curve, shapes.position, inside[side], residual[c, side], played[c, side], out[c, side]
                )
        if change + penalty < 0:
            piece.frequencies[row] = hz
            for c in range(channels):
                piece.amplitudes[row, c], piece.phases[row, c] = steps[c, 3], steps[c, 4]
            for side in range(sides[0], sides[1]):
                if piece.kinds[row + 2 * side - 1] == FADE:
                    extend(piece, row, 2 * side - 1, seconds)
            return change + penalty
    return 0.0


@kernel
def _sweep(
    piece: Piece,
    measured: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    residual: np.ndarray,
    shapes: _Shapes,
    hop: int,
    rate: float,
    origin: int,
    start: int,
    stop: int,
    length: int,
) -> None:
    """Improve every breakpoint of every other frame from `start` up to `stop`."""
    channels, width = len(residual), len(shapes.position)
    buffers = np.zeros((3, channels, 2, width), np.float32)  # two residuals in turn, and one partial's sound
    inside, steps = np.zeros((2, width), np.float32), np.empty((channels, 5))
    for frame in range(start, stop, 2):
        centre, local = frame * hop, (frame - origin) * hop
        sides = (0 if frame > 0 else 1, 2 if centre < length else 1)
        spans = ((max(centre - length + 1, 1), hop if frame else 0), (0, min(hop, length - centre)))
        energy, current = 0.0, 0
        for side in range(2):
            low, high = spans[side]
            for i in range(width):
                inside[side, i] = low <= i < high
            for c in range(channels):
                line, source = buffers[0, c, side], residual[c]
                for i in range(width):
                    line[i] = 0
                for i in range(low, high):
                    line[i] = source[np.uint64(local + i if side else local - i)]
                    energy += line[i] ** 2
        for n in range(bounds[frame - origin], bounds[frame - origin + 1]):
            now, following = buffers[current], buffers[1 - current]
            if _improve(
                piece,
                rows[n],
                measured,
                shapes,
                hop,
                rate,
                sides,
                inside,
                now,
                buffers[2],
                following,
                steps,
                _NEGLIGIBLE * energy,
            ):
                current = 1 - current
        for side in range(sides[0], sides[1]):
            for c in range(channels):
                line, target = buffers[current, c, side], residual[c]
                for i in range(spans[side][0], spans[side][1]):
                    target[np.uint64(local + i if side else local - i)] = line[i]
