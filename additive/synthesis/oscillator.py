"""The oscillator: linear amplitude and cubic phase between breakpoints (McAulay and Quatieri).

Phase is counted in turns. It is carried in float64 and evaluated in float32 over short runs, where it vectorises.
"""

import math

import numpy as np

from ..model.breakpoints import Breakpoints
from ..runtime.jit import U64, inlined, leaf
from ..runtime.lanes import LANES, Vector, less, load, nearest_whole, ramp, store
from ..runtime.maths import TURNS

FADE_SECONDS = 0.002  # added outside a partial that starts or ends above zero, so that it does not click
_LONGEST_RUN = 320  # samples, over which a float32 phase stays within 1e-4 rad
_QUEUE = 64  # runs that are worked out before any is played, so that playing never waits for their arithmetic

Point = tuple[float, float, float, float]  # time in samples, turns a sample, amplitude, phase in turns
_RUN = np.dtype(
    [("first", np.int32), ("count", np.int32)]
    + [(name, np.float32) for name in ("level", "rise", "p0", "p1", "p2", "p3")]
)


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
def add_run(
    out: np.ndarray, first: int, count: int, level: float, rise: float, p0: float, p1: float, p2: float, p3: float
) -> None:
    """Add `count` samples with amplitude `level + rise * i` and phase `p0 + p1 * i + p2 * i**2 + p3 * i**3` turns.

    They begin at the flat index `first` of `out`, which must have LANES samples to spare.
    """
    x, whole = ramp(), first + (count & -LANES)
    while first < whole:
        store(out, first, load(out, first) + (level + rise * x) * cosine(p0 + x * (p1 + x * (p2 + x * p3))))
        x, first = x + LANES, first + LANES
    if count % LANES:
        wave = cosine(p0 + x * (p1 + x * (p2 + x * p3)))
        store(out, whole, load(out, whole) + less(x, count) * (level + rise * x) * wave)


@inlined
def play_queue(queue: np.ndarray, waiting: int, out: np.ndarray) -> None:
    for n in range(waiting):
        run = queue[n]
        add_run(out, run.first, run.count, run.level, run.rise, run.p0, run.p1, run.p2, run.p3)


@inlined
def queue_segment(
    start: Point, stop: Point, origin: int, fade: float, queue: np.ndarray, waiting: int, out: np.ndarray
) -> int:
    """Queue the runs between two points for `out`, which begins at sample `origin`. Returns how many now wait."""
    (at, speed, level, turns), (to, end_speed, end_level, end_turns) = start, stop
    first, last = max(math.ceil(at - 1e-6), origin), min(math.ceil(to - 1e-6), origin + len(out) - LANES)
    if last <= first or level + end_level == 0 or min(speed, end_speed) >= 0.5:
        return waiting
    step = 1 / (to - at)
    bend = phase_slip(turns, speed * (to - at), end_turns, end_speed * (to - at)) * step * step
    rise, p2, p3 = (end_level - level) * step, 0.5 * (end_speed - speed) * step + 3 * bend, -2 * bend * step
    crosses = max(speed, end_speed) >= 0.5
    while first < last:
        x, count, gain = first - at, min(1 if crosses else _LONGEST_RUN, last - first), 1.0
        if crosses:  # fade out just short of half the sample rate
            audible = (0.5 - min(speed, end_speed)) / abs(end_speed - speed) * (to - at)
            gone = x if end_speed > speed else to - first
            gain = min(max((audible - gone) / min(fade, audible), 0.0), 1.0)
        run, phase = queue[U64(waiting)], turns + x * (speed + x * (p2 + x * p3))
        run.first, run.count, run.level, run.rise = first - origin, count, gain * (level + rise * x), rise
        run.p0, run.p1, run.p2, run.p3 = phase - np.rint(phase), speed + x * (2 * p2 + 3 * x * p3), p2 + 3 * x * p3, p3
        first, waiting = first + count, waiting + 1
        if waiting == len(queue):
            play_queue(queue, waiting, out)
            waiting = 0
    return waiting


@leaf
def _add_partials(
    points: Breakpoints, chosen: np.ndarray, rate: float, origin: int, queue: np.ndarray, out: np.ndarray
) -> None:
    """Add the `chosen` partials to `out` (channels, samples + LANES), whose first sample is `origin`."""
    offsets, times, hz, amplitudes, phases = points
    fade, end = FADE_SECONDS * rate, origin + out.shape[1] - LANES
    for c in range(len(out)):
        row, waiting = out[c], 0
        for partial in chosen:
            first, tail = offsets[partial], offsets[partial + 1] - 1
            beyond = tail + 1 if times[first] * rate <= origin else first
            while beyond - first > 1:  # the last breakpoint before the block
                middle = (first + beyond) // 2
                first, beyond = (middle, beyond) if times[middle] * rate <= origin else (first, middle)
            # The fades in and out are two more segments, to points of zero amplitude.
            speed = hz[first] / rate
            start: Point = times[first] * rate - fade, speed, 0.0, phases[first, c] * TURNS - speed * fade
            for index in range(first, tail + 2):
                (at, speed, _, turns), i = start, U64(index)
                if index <= tail:
                    stop: Point = times[i] * rate, hz[i] / rate, np.float64(amplitudes[i, c]), phases[i, c] * TURNS
                else:
                    stop = at + fade, speed, 0.0, turns + speed * fade
                waiting, start = queue_segment(start, stop, origin, fade, queue, waiting, row), stop
                if start[0] >= end:
                    break
        play_queue(queue, waiting, row)


def empty_queue() -> np.ndarray:
    return np.empty(_QUEUE, _RUN)


def play(points: Breakpoints, rate: int, start: int, stop: int, chosen: np.ndarray | None = None) -> np.ndarray:
    """Render samples `start` to `stop` as float32 (channels, samples). Every phase must be known."""
    out = np.zeros((points.amplitudes.shape[1], stop - start + LANES), np.float32)
    views = [values.view() for values in points]
    for view in views:
        view.flags.writeable = False  # one compiled version then serves writable and read-only arrays
    chosen = np.arange(len(points.offsets) - 1) if chosen is None else chosen
    _add_partials(Breakpoints(*views), chosen, float(rate), start, empty_queue(), out)
    return out[:, : stop - start]
