"""The oscillator: linear amplitude and cubic phase between breakpoints (McAulay and Quatieri).

Phase is counted in turns. It is carried in float64 and evaluated in float32 over short runs, where it vectorises.
"""

import math

import numpy as np

from ..model.breakpoints import Breakpoints
from ..runtime.jit import inlined, leaf
from ..runtime.lanes import LANES, Vector, less, load, nearest_whole, ramp, store

FADE = 0.002  # seconds added outside a partial that starts or ends above zero, so that it does not click
_RUN = 320
_TURNS = 1 / (2 * math.pi)


@inlined
def cosine(turns: Vector) -> Vector:
    """cos(2 pi turns), within 2e-6."""
    x = turns - nearest_whole(turns)
    s = x * x
    return 0.99999921 + s * (-19.738980 + s * (64.928656 + s * (-85.271600 + s * (58.790379 + s * -21.070905))))


@inlined
def phase_slip(turns: float, speed: float, end_turns: float, end_speed: float) -> float:
    """The smallest phase that linear frequency leaves to make up. Speeds are in turns a segment."""
    slip = end_turns - turns - 0.5 * (speed + end_speed)
    return slip - np.rint(slip)


@inlined
def add_run(out: np.ndarray, count: int, level: float, rise: float, p0: float, p1: float, p2: float, p3: float) -> None:
    """Add `count` samples with amplitude `level + rise * i` and phase `p0 + p1 * i + p2 * i**2 + p3 * i**3`.

    `out` must have LANES samples to spare.
    """
    p0 -= np.rint(p0)
    x, whole = ramp(), count // LANES * LANES
    for i in range(0, whole, LANES):
        store(out, i, load(out, i) + (level + rise * x) * cosine(p0 + x * (p1 + x * (p2 + x * p3))))
        x += LANES
    if whole < count:
        wave = cosine(p0 + x * (p1 + x * (p2 + x * p3)))
        store(out, whole, load(out, whole) + less(x, count) * (level + rise * x) * wave)


@inlined
def _add_segment(
    out: np.ndarray,
    origin: int,
    start: float,
    stop: float,
    speed: float,
    end_speed: float,
    level: float,
    end_level: float,
    turns: float,
    slip: float,
    fade: float,
) -> None:
    """`start` and `stop` are in samples, and `out` begins at sample `origin`; speeds are in turns a sample."""
    first, last = max(math.ceil(start - 1e-6), origin), min(math.ceil(stop - 1e-6), origin + len(out) - LANES)
    if last <= first or level + end_level == 0 or min(speed, end_speed) >= 0.5:
        return
    step = 1 / (stop - start)
    rise, p2, p3 = (end_level - level) * step, (0.5 * (end_speed - speed) + 3 * slip * step) * step, -2 * slip * step**3
    crosses = max(speed, end_speed) >= 0.5
    while first < last:
        x, count = first - start, min(1 if crosses else _RUN, last - first)
        gain = 1.0
        if crosses:  # fade out just short of half the sample rate
            audible = (0.5 - min(speed, end_speed)) / abs(end_speed - speed) * (stop - start)
            gone = x if end_speed > speed else stop - first
            gain = min(max((audible - gone) / min(fade, audible), 0.0), 1.0)
        phase, slope = turns + x * (speed + x * (p2 + x * p3)), speed + x * (2 * p2 + 3 * x * p3)
        add_run(out[first - origin :], count, gain * (level + rise * x), rise, phase, slope, p2 + 3 * x * p3, p3)
        first += count


@leaf
def add_partials(points: Breakpoints, chosen: np.ndarray, rate: float, origin: int, out: np.ndarray) -> None:
    """Add the `chosen` partials to `out` (channels, samples + LANES), whose first sample is `origin`."""
    offsets, times, hz, amplitudes, phases = points
    fade, end = FADE * rate, origin + out.shape[1] - LANES
    for partial in chosen:
        head, tail = offsets[partial], offsets[partial + 1] - 1
        first, beyond = head, tail + 1
        while beyond - first > 1:  # the last breakpoint before the block
            middle = (first + beyond) // 2
            first, beyond = (middle, beyond) if times[middle] * rate <= origin else (first, middle)
        for c in range(len(out)):
            row = out[c]
            # The fades in and out are two more segments, to points of zero amplitude.
            at, speed, turns = times[first] * rate, hz[first] / rate, phases[first, c] * _TURNS
            at, turns, level = at - fade, turns - speed * fade, 0.0
            for i in range(first, tail + 2):
                to, end_speed, end_level, end_turns = at + fade, speed, 0.0, turns + speed * fade
                if i <= tail:
                    to, end_speed = times[i] * rate, hz[i] / rate
                    end_level, end_turns = np.float64(amplitudes[i, c]), phases[i, c] * _TURNS
                slip = phase_slip(turns, speed * (to - at), end_turns, end_speed * (to - at))
                _add_segment(row, origin, at, to, speed, end_speed, level, end_level, turns, slip, fade)
                at, speed, level, turns = to, end_speed, end_level, end_turns
                if at >= end:
                    break


def play(points: Breakpoints, rate: int, start: int, stop: int, chosen: np.ndarray | None = None) -> np.ndarray:
    """Render samples `start` to `stop` as float32 (channels, samples). Every phase must be known."""
    out = np.zeros((points.amplitudes.shape[1], stop - start + LANES), np.float32)
    views = [values.view() for values in points]
    for view in views:
        view.flags.writeable = False  # one compiled version then serves writable and read-only arrays
    chosen = np.arange(len(points.offsets) - 1) if chosen is None else chosen
    add_partials(Breakpoints(*views), chosen, float(rate), start, out)
    return out[:, : stop - start]
