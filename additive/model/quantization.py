"""This module rounds a compact model's numbers, so that a file can store them exactly as small integers.

Time is stored as a count of ticks, and phase as a count of steps of a fixed size. An amplitude is stored as a "dB
code": its level in dB, divided by a step size and rounded. The step size of frequency varies from one breakpoint to the
next, but is always a whole number of "frequency units" of 1/32 Hz.
"""

import numpy as np

from .breakpoints import Breakpoints

AMPLITUDE_STEP_DB = 0.75
# A cycle of phase has this many steps.
PHASE_STEPS = 64
# A hertz has this many frequency units. One unit is the smallest step size that a frequency can have.
FREQUENCY_UNITS_PER_HZ = 32
# This is twice the noise's step of 1.5 dB, because its powers go through the quantiser for amplitudes (20 log10).
NOISE_DOUBLE_STEP_DB = 3.0
# A coherence has this many steps from 0 to 1.
COHERENCE_STEPS = 16
# Each band of a transient has a quantiser step size of its own. Those sizes are rounded to multiples of this.
TRANSIENT_STEP_DB = 3.0
# This dB code stands for an amplitude of zero.
SILENT_DB_CODE = -2000

# A tick is short enough for a bird's trill. It is 64 samples at 44.1 kHz.
_TICK_SECONDS = 0.00145
# One step of frequency may move the phase over a hop by at most one cycle divided by this.
_PHASE_ERROR_DIVISOR = 16
# One step of frequency may be at most the partial's first frequency divided by this, which is about 4 cents.
_RELATIVE_STEP_DIVISOR = 400


def samples_per_tick(rate: int) -> int:
    """Return the length of one tick, in samples."""
    return max(round(_TICK_SECONDS * rate), 1)


def db_codes_of(values: np.ndarray, step_db: float) -> np.ndarray:
    """Convert linear amplitudes to dB codes with the step size `step_db`. Zero becomes SILENT_DB_CODE."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.rint(np.log10(values) * (20 / step_db)), SILENT_DB_CODE).astype(np.int32)


def amplitudes_of_db_codes(codes: np.ndarray, step_db: float) -> np.ndarray:
    """Convert dB codes with the step size `step_db` to float32 linear amplitudes."""
    return np.where(codes > SILENT_DB_CODE, 10 ** (codes * (step_db / 20)), 0).astype(np.float32)


def radians_of_phase_steps(step_counts: np.ndarray) -> np.ndarray:
    """Convert counts of phase steps to float32 radians."""
    return (step_counts % PHASE_STEPS * (2 * np.pi / PHASE_STEPS)).astype(np.float32)


def phase_steps_of(radians: np.ndarray) -> np.ndarray:
    """Convert radians to the nearest counts of phase steps."""
    return np.rint(radians * (PHASE_STEPS / (2 * np.pi))).astype(np.int64)


def frequency_step_sizes(offsets: np.ndarray, ticks: np.ndarray, first_units: np.ndarray, rate: int) -> np.ndarray:
    """Return the quantiser's step size for each breakpoint's frequency, in frequency units.

    A frequency is stored as its partial's first frequency plus a whole number of steps. The step size is a power of
    two. It is smaller in a lower partial, and beside a longer hop.

    Args:
        offsets: Where each partial's breakpoints start, as in `Breakpoints`.
        ticks: The time of each breakpoint, in ticks.
        first_units: Each partial's first frequency, in frequency units.
        rate: The sample rate, in Hz.
    """
    ticks_before = np.diff(ticks, prepend=0)
    ticks_before[offsets[:-1]] = 0
    ticks_after = np.roll(ticks_before, -1)
    longer_hop_samples = np.maximum(np.maximum(ticks_before, ticks_after), 1) * samples_per_tick(rate)
    limit_from_hop = FREQUENCY_UNITS_PER_HZ * rate // (_PHASE_ERROR_DIVISOR * longer_hop_samples)
    limit_from_frequency = np.repeat(first_units // _RELATIVE_STEP_DIVISOR, np.diff(offsets))
    return _floor_power_of_two(np.minimum(limit_from_hop, limit_from_frequency))


def _floor_power_of_two(values: np.ndarray) -> np.ndarray:
    """Round whole numbers down to powers of two, but not below 1."""
    _, bit_lengths = np.frexp(values)
    return np.int64(1) << np.maximum(bit_lengths - 1, 0)


def ticks_of(times: np.ndarray, rate: int) -> np.ndarray:
    """Round seconds to whole ticks."""
    return np.rint(times * (rate / samples_per_tick(rate))).astype(np.int64)


def quantize_partials(points: Breakpoints, rate: int) -> Breakpoints:
    """Round every number of some partials to the grid."""
    ticks, units = ticks_of(points.times, rate), points.frequencies.astype(float) * FREQUENCY_UNITS_PER_HZ
    first_units = np.rint(units[points.offsets[:-1]]).astype(np.int64)
    step_sizes = frequency_step_sizes(points.offsets, ticks, first_units, rate)
    origins = first_units[points.owners()]
    lowest_counts = -(origins // step_sizes)  # Any further step down would make the frequency negative.
    step_counts = np.maximum(np.rint((units - origins) / step_sizes), lowest_counts)
    units = origins + step_sizes * step_counts
    return Breakpoints(
        points.offsets,
        ticks * samples_per_tick(rate) / rate,
        (units / FREQUENCY_UNITS_PER_HZ).astype(np.float32),
        amplitudes_of_db_codes(db_codes_of(points.amplitudes, AMPLITUDE_STEP_DB), AMPLITUDE_STEP_DB),
        radians_of_phase_steps(phase_steps_of(points.phases)),
    )
