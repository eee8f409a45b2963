"""The oscillator bank: each partial is a cosine with linear amplitude and cubic phase between its breakpoints.

    y(t) = sum over the partials of a(t) cos(2 pi phase(t))

In this module time is in samples, frequency in cycles a sample, and phase in cycles.

After McAulay and Quatieri, "Speech analysis/synthesis based on a sinusoidal representation" (1986).
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints
from ..runtime.jit import F32, inlined, interleaved_kernel
from ..runtime.maths import CYCLES_PER_RADIAN, cos_cycles

FADE_SECONDS = 0.002  # of the fade that is added before and after each partial, so that it does not click
_NYQUIST = 0.5  # cycles a sample
_MAX_RUN_SAMPLES = 320  # over which a float32 phase stays within 1e-4 radians
_RUN_TIMES = np.arange(_MAX_RUN_SAMPLES, dtype=np.float32)  # reading t is quicker than converting it
_ROUNDING_SAMPLES = 1e-6  # a breakpoint that lies this little after a sample is taken to lie on it


class Point(NamedTuple):
    """One channel of one breakpoint."""

    time: float
    frequency: float
    amplitude: float
    phase: float


class Cubic(NamedTuple):
    """The polynomial c0 + c1 t + c2 t^2 + c3 t^3."""

    c0: float
    c1: float
    c2: float
    c3: float


@inlined
def phase_error(start: Point, stop: Point) -> float:
    """Return how far the phase at `stop` lies from where a linear frequency would take it, from -0.5 to 0.5 cycles."""
    error = stop.phase - start.phase - 0.5 * (start.frequency + stop.frequency) * (stop.time - start.time)
    return error - np.rint(error)


@inlined
def cubic_phase(start: Point, stop: Point) -> Cubic:
    """Return the smoothest cubic that has the phase and the frequency of both points. Its t is 0 at `start`.

    It is the integral of a linear frequency, plus a correction that brings in the `phase_error` e over the duration T:

        phase(t) = phase0 + f0 t + (f1 - f0) t^2 / (2 T) + e (3 (t / T)^2 - 2 (t / T)^3)
    """
    per_duration, error = 1 / (stop.time - start.time), phase_error(start, stop)
    c2 = 0.5 * (stop.frequency - start.frequency) * per_duration + 3 * error * per_duration * per_duration
    c3 = -2 * error * per_duration * per_duration * per_duration
    return Cubic(start.phase, start.frequency, c2, c3)


@inlined
def _advance(phase: Cubic, t: float) -> Cubic:
    """Return the same curve with its origin moved to `t`, less the whole cycles that have passed."""
    c0, c1, c2, c3 = phase
    value = c0 + t * (c1 + t * (c2 + t * c3))
    return Cubic(value - np.rint(value), c1 + t * (2 * c2 + 3 * t * c3), c2 + 3 * t * c3, c3)


@inlined
def _add_run(out: np.ndarray, amplitude: float, slope: float, phase: Cubic) -> None:
    """Add (amplitude + slope t) cos(2 pi phase(t)) to `out`, for t = 0, 1, 2 and so on. It is one run at most."""
    a0, a1 = F32(amplitude), F32(slope)  # the loop runs twice as fast in float32
    c0, c1, c2, c3 = F32(phase.c0), F32(phase.c1), F32(phase.c2), F32(phase.c3)
    for n in range(len(out)):
        t = _RUN_TIMES[n]
        out[n] += (a0 + a1 * t) * cos_cycles(c0 + t * (c1 + t * (c2 + t * c3)))


@inlined
def _alias_gain(start: Point, stop: Point, time: float, fade: float) -> float:
    """Return the gain at `time` of a segment that crosses the Nyquist frequency.

    It is 0 above that frequency, and falls to 0 over the last `fade` samples below it.
    """
    low, high = min(start.frequency, stop.frequency), max(start.frequency, stop.frequency)
    samples_below = (_NYQUIST - low) / (high - low) * (stop.time - start.time)
    from_low_end = time - start.time if start.frequency == low else stop.time - time
    return min(max((samples_below - from_low_end) / min(fade, samples_below), 0.0), 1.0)


@inlined
def add_segment(out: np.ndarray, origin: int, start: Point, stop: Point, fade: float) -> None:
    """Add a partial between two of its breakpoints to `out`, whose first sample is number `origin`."""
    first = max(math.ceil(start.time - _ROUNDING_SAMPLES), origin)
    end = min(math.ceil(stop.time - _ROUNDING_SAMPLES), origin + len(out))
    if end <= first or start.amplitude + stop.amplitude == 0 or min(start.frequency, stop.frequency) >= _NYQUIST:
        return
    phase, slope = cubic_phase(start, stop), (stop.amplitude - start.amplitude) / (stop.time - start.time)
    crosses_nyquist = max(start.frequency, stop.frequency) >= _NYQUIST
    # A long segment is played in runs, each from a phase that is worked out afresh in float64.
    while first < end:
        count, gain = min(_MAX_RUN_SAMPLES, end - first), 1.0
        if crosses_nyquist:
            count, gain = 1, _alias_gain(start, stop, first, fade)
        t = first - start.time
        run = out[first - origin : first - origin + count]
        _add_run(run, gain * (start.amplitude + slope * t), slope, _advance(phase, t))
        first += count


@inlined
def silent_point(point: Point, distance: float) -> Point:
    """Return a point of zero amplitude that carries on the frequency and phase of `point`, `distance` later."""
    return Point(point.time + distance, point.frequency, 0.0, point.phase + point.frequency * distance)


@inlined
def _point_at(points: Breakpoints, row: int, channel: int, rate: float) -> Point:
    """Return a breakpoint in this module's units."""
    phase = points.phases[row, channel] * CYCLES_PER_RADIAN
    return Point(
        points.times[row] * rate, points.frequencies[row] / rate, np.float64(points.amplitudes[row, channel]), phase
    )


@inlined
def _last_row_before(times: np.ndarray, first: int, stop: int, time: float) -> int:
    """Return the last of the rows from `first` up to `stop` that lies at or before `time`, or else `first`."""
    while stop - first > 1:
        middle = (first + stop) // 2
        if times[middle] <= time:
            first = middle
        else:
            stop = middle
    return first


@interleaved_kernel
def _add_partials(points: Breakpoints, chosen: np.ndarray, rate: float, origin: int, out: np.ndarray) -> None:
    """Add the `chosen` partials to `out` (channels, samples), whose first sample is number `origin`."""
    fade = FADE_SECONDS * rate
    for channel in range(len(out)):
        for partial in chosen:
            stop_row = points.offsets[partial + 1]
            first_row = _last_row_before(points.times, points.offsets[partial], stop_row, origin / rate)
            # The fade in is one more segment before the breakpoints, and the fade out is one more after them.
            start = silent_point(_point_at(points, first_row, channel, rate), -fade)
            for row in range(first_row, stop_row + 1):
                stop = _point_at(points, row, channel, rate) if row < stop_row else silent_point(start, fade)
                add_segment(out[channel], origin, start, stop, fade)
                if stop.time >= origin + out.shape[1]:
                    break
                start = stop


def play(points: Breakpoints, rate: int, start: int, stop: int, chosen: np.ndarray | None = None) -> np.ndarray:
    """Return samples `start` to `stop` of the partials, or of the `chosen` ones, as float32 (channels, samples).

    Every phase must be known; `with_phases` fills in those that are not.
    """
    out = np.zeros((points.amplitudes.shape[1], stop - start), np.float32)
    views = [values.view() for values in points]
    for view in views:
        view.flags.writeable = False  # one compiled version then serves writable and read-only arrays
    chosen = np.arange(len(points.offsets) - 1) if chosen is None else chosen
    _add_partials(Breakpoints(*views), chosen, float(rate), start, out)
    return out
