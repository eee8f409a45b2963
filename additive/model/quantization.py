"""The grid on which a compact model's numbers lie, so that a file can store them exactly as small integers."""

import numpy as np

from .breakpoints import Breakpoints

AMPLITUDE_STEP_DB = 0.75
PHASE_STEPS = 64  # in a cycle
FREQUENCY_UNITS = 32  # in a hertz; the finest step of frequency
NOISE_STEP_DB = 3.0  # the true step is 1.5 dB; it is doubled because `levels_of` takes a power for an amplitude
COHERENCE_STEPS = 16  # from 0 to 1
TRANSIENT_STEP_DB = 3.0  # between the steps in which a transient's bands are rounded
SILENT = -2000  # the level, in steps, that stands for zero

_TICK_SECONDS = 0.00145  # short enough for a bird's trill; 64 samples at 44.1 kHz
_FREQUENCY_STEPS_A_CYCLE = 16  # one step of frequency moves the phase over a segment by at most 1/16 cycle
_FREQUENCY_STEPS_A_PITCH = 400  # and is at most 4 cents, at the partial's first frequency


def tick_of(rate: int) -> int:
    """Return the samples in one step of time."""
    return max(round(_TICK_SECONDS * rate), 1)


def levels_of(values: np.ndarray, step_db: float) -> np.ndarray:
    """Round amplitudes to whole steps of `step_db`. Zero becomes SILENT."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.rint(np.log10(values) * (20 / step_db)), SILENT).astype(np.int32)


def values_of(levels: np.ndarray, step_db: float) -> np.ndarray:
    """Undo `levels_of`, giving float32 amplitudes."""
    return np.where(levels > SILENT, 10 ** (levels * (step_db / 20)), 0).astype(np.float32)


def radians_of(steps: np.ndarray) -> np.ndarray:
    """Turn whole steps of phase into float32 radians."""
    return (steps % PHASE_STEPS * (2 * np.pi / PHASE_STEPS)).astype(np.float32)


def phase_steps_of(radians: np.ndarray) -> np.ndarray:
    """Round phases to whole steps."""
    return np.rint(radians * (PHASE_STEPS / (2 * np.pi))).astype(np.int64)


def frequency_steps(offsets: np.ndarray, ticks: np.ndarray, first_units: np.ndarray, rate: int) -> np.ndarray:
    """Return the step, in units, by which each breakpoint's frequency may differ from its partial's first.

    It is a power of two, and is finer in a lower partial and beside a longer segment.
    """
    before = np.diff(ticks, prepend=0)
    before[offsets[:-1]] = 0
    longest = np.maximum(np.maximum(before, np.roll(before, -1)), 1) * tick_of(rate)
    by_time = FREQUENCY_UNITS * rate // (_FREQUENCY_STEPS_A_CYCLE * longest)
    by_pitch = np.repeat(first_units // _FREQUENCY_STEPS_A_PITCH, np.diff(offsets))
    return np.int64(1) << np.maximum(np.frexp(np.minimum(by_time, by_pitch))[1] - 1, 0)


def ticks_of(times: np.ndarray, rate: int) -> np.ndarray:
    """Round seconds to whole ticks."""
    return np.rint(times * (rate / tick_of(rate))).astype(np.int64)


def quantized(points: Breakpoints, rate: int) -> Breakpoints:
    """Round every number of some partials to the grid."""
    ticks, units = ticks_of(points.times, rate), points.frequencies.astype(float) * FREQUENCY_UNITS
    first_units = np.rint(units[points.offsets[:-1]]).astype(np.int64)
    steps, origins = frequency_steps(points.offsets, ticks, first_units, rate), first_units[points.owners()]
    units = origins + steps * np.maximum(np.rint((units - origins) / steps), -(origins // steps))
    return Breakpoints(
        points.offsets,
        ticks * tick_of(rate) / rate,
        (units / FREQUENCY_UNITS).astype(np.float32),
        values_of(levels_of(points.amplitudes, AMPLITUDE_STEP_DB), AMPLITUDE_STEP_DB),
        radians_of(phase_steps_of(points.phases)),
    )
