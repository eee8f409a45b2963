"""This module codes a compact model's quantized partials as arrays of small integers, for packing.py.

Every quantity is a whole number (see model/quantization.py): time in ticks, frequency in units of 1 /
FREQUENCY_UNITS_PER_HZ Hz, amplitude as a dB code in steps of AMPLITUDE_STEP_DB, and phase in steps of 1 / PHASE_STEPS
cycle. So all arithmetic is exact.

A partial's first breakpoint is stored apart from its later ones, which are stored as differences from the one before. A
phase is predicted by integrating the frequency, and only the residual is stored. The amplitudes and phases of further
channels are stored as differences from the first channel.
"""

from collections.abc import Iterator

import numpy as np

from ...model.breakpoints import MAX_SECONDS, Breakpoints, concatenate_partials, no_partials, offsets_of
from ...model.quantization import (
    AMPLITUDE_STEP_DB,
    FREQUENCY_UNITS_PER_HZ,
    PHASE_STEPS,
    SILENT_DB_CODE,
    amplitudes_of_db_codes,
    db_codes_of,
    frequency_step_sizes,
    phase_steps_of,
    quantize_partials,
    radians_of_phase_steps,
    samples_per_tick,
    ticks_of,
)
from .packing import Unpacker, flags_as_integers, pack_arrays

_CHUNK_BREAKPOINTS = 1 << 17  # About this many are packed together, which bounds the memory for it.
_MAX_HZ = 500_000  # Above this, a float32 is too coarse to hold a whole number of frequency units.
_MAX_DB_CODE = 500  # This is 375 dB. A much higher code would overflow a float32 once it is squared.
# A partial's first frequency is a large number, which the packer would escape with eight more bytes. So it is stored in
# three pieces that are each about a byte: its low bits, its middle bits and the rest.
_LOW_BITS = 8
_MIDDLE_BITS = 7


def _chunks(points: Breakpoints) -> Iterator[Breakpoints]:
    """Yield the partials in consecutive groups of about _CHUNK_BREAKPOINTS breakpoints."""
    chunk_of_partial = points.offsets[:-1] // _CHUNK_BREAKPOINTS
    chunk_starts = np.flatnonzero(np.diff(chunk_of_partial, prepend=-1))
    for partials in np.split(np.arange(len(chunk_of_partial)), chunk_starts)[1:]:
        yield points.select_partials(partials)


def are_partials_quantized(points: Breakpoints, rate: int) -> bool:
    """Return whether packing and unpacking would give these partials back exactly."""
    is_float32 = all(values.dtype == np.float32 for values in (points.frequencies, points.amplitudes, points.phases))
    if points.frequencies.max(initial=0) > _MAX_HZ or not is_float32 or np.isnan(points.phases.sum()):
        return False
    return all(all(map(np.array_equal, chunk, quantize_partials(chunk, rate))) for chunk in _chunks(points))


def pack_partials(points: Breakpoints, rate: int) -> np.ndarray:
    """Return quantized partials as an array of bytes."""
    return pack_arrays(_integer_arrays(points, rate))


def _integer_arrays(points: Breakpoints, rate: int) -> Iterator[np.ndarray]:
    """Yield the arrays to pack: the counts of partials and channels, and then the arrays of each chunk."""
    yield np.array([len(points.offsets) - 1, points.amplitudes.shape[1]])
    for chunk in _chunks(points):
        yield from _chunk_arrays(chunk, rate)


def _chunk_arrays(chunk: Breakpoints, rate: int) -> Iterator[np.ndarray]:
    """Yield one chunk's arrays: counts, times, frequencies, silence, and each channel's dB codes and phases."""
    offsets = chunk.offsets
    firsts, later = offsets[:-1], _is_later(offsets)
    yield np.diff(offsets)

    ticks = ticks_of(chunk.times, rate)
    yield np.diff(ticks[firsts], prepend=0)
    yield np.diff(ticks, prepend=0)[later]

    frequencies = np.rint(chunk.frequencies * FREQUENCY_UNITS_PER_HZ).astype(np.int64)
    upper, low = np.divmod(frequencies[firsts], 1 << _LOW_BITS)
    high, middle = np.divmod(upper, 1 << _MIDDLE_BITS)
    yield from (low, middle, high)
    divisors = _frequency_divisors(offsets, ticks, frequencies[firsts], rate)
    yield (np.diff(frequencies, prepend=0) // divisors)[later]

    db_codes = db_codes_of(chunk.amplitudes, AMPLITUDE_STEP_DB).T
    silent = db_codes == SILENT_DB_CODE
    yield flags_as_integers(silent)

    db_codes = _fill_silence(db_codes, silent)
    db_codes[1:] -= db_codes[0]
    phases = phase_steps_of(chunk.phases).T
    phases[1:] -= phases[0]
    residuals = np.diff(phases, prepend=0)
    residuals[0] -= _predict_phase_advances(ticks, frequencies, rate)
    for channel_codes, phase, residual in zip(db_codes, phases, residuals, strict=True):
        yield np.diff(channel_codes[firsts], prepend=0)
        yield np.diff(channel_codes, prepend=0)[later]
        yield _wrap_phase(phase[firsts])
        yield _wrap_phase(residual[later])


def unpack_partials(unpacker: Unpacker, rate: int, max_channels: int) -> Breakpoints:
    """Read the partials that `pack_partials` wrote."""
    partials_left, channels = unpacker.read(2).tolist()
    if not 0 < channels <= max_channels:
        raise ValueError(f"its partials have {channels} channels")
    chunks = [no_partials(channels)]
    while partials_left:
        counts = unpacker.read()
        if not 0 < len(counts) <= partials_left or counts.min() < 1:
            raise ValueError("its counts of partials and breakpoints do not agree")
        unpacker.check_count(int(counts.sum(dtype=float)))
        chunks.append(_unpack_chunk(unpacker, offsets_of(counts), rate, channels))
        partials_left -= len(counts)
    return concatenate_partials(chunks)


def _unpack_chunk(unpacker: Unpacker, offsets: np.ndarray, rate: int, channels: int) -> Breakpoints:
    """Read the arrays that `_chunk_arrays` yields after the breakpoint counts."""
    count = len(offsets) - 1
    later, later_count = _is_later(offsets), int(offsets[-1]) - count

    ticks = _accumulate(offsets, np.cumsum(unpacker.read(count)), unpacker.read(later_count))
    farthest_tick = max(-int(ticks.min()), int(ticks.max()))
    if farthest_tick * samples_per_tick(rate) > MAX_SECONDS * rate:
        raise ValueError("a partial has an absurd time")

    low, middle, high = (unpacker.read(count) for _ in range(3))
    first_frequencies = low + (middle << _LOW_BITS) + (high << (_LOW_BITS + _MIDDLE_BITS))
    divisors = _frequency_divisors(offsets, ticks, first_frequencies, rate)[later]
    frequencies = _accumulate(offsets, first_frequencies, unpacker.read(later_count) * divisors)

    silent = unpacker.read_flags(channels * len(ticks)).reshape(channels, -1)
    db_codes, phases = [], []
    for channel in range(channels):
        db_codes.append(_accumulate(offsets, np.cumsum(unpacker.read(count)), unpacker.read(later_count)))
        predicted = _predict_phase_advances(ticks, frequencies, rate)[later] if channel == 0 else 0
        phases.append(_accumulate(offsets, unpacker.read(count), unpacker.read(later_count) + predicted))
        if channel > 0:
            db_codes[-1] += db_codes[0]
            phases[-1] += phases[0]
    if max(channel_codes.max() for channel_codes in db_codes) > _MAX_DB_CODE:
        raise ValueError("a partial has an absurd level")
    return Breakpoints(
        offsets,
        ticks * samples_per_tick(rate) / rate,
        (frequencies / FREQUENCY_UNITS_PER_HZ).astype(np.float32),
        amplitudes_of_db_codes(np.ascontiguousarray(np.where(silent, SILENT_DB_CODE, db_codes).T), AMPLITUDE_STEP_DB),
        radians_of_phase_steps(np.column_stack(phases)),
    )


def _fill_silence(db_codes: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """Replace each silent dB code, in (channels, breakpoints), by the last sounding code before it.

    Silence is stored as separate flags, so it need not make large differences between codes.
    """
    last_sounding = np.maximum.accumulate(np.where(silent, 0, np.arange(db_codes.shape[1])), axis=1)
    return np.take_along_axis(np.where(silent, 0, db_codes), last_sounding, axis=1)


def _is_later(offsets: np.ndarray) -> np.ndarray:
    """Return a mask that is true for every breakpoint but each partial's first."""
    later = np.ones(offsets[-1], bool)
    later[offsets[:-1]] = False
    return later


def _accumulate(offsets: np.ndarray, firsts: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """Return a value for every breakpoint, from each partial's first value and the differences that follow it."""
    sums = np.zeros(offsets[-1], np.int64)
    sums[_is_later(offsets)] = differences
    sums = np.cumsum(sums)
    return sums + np.repeat(firsts - sums[offsets[:-1]], np.diff(offsets))


def _frequency_divisors(offsets: np.ndarray, ticks: np.ndarray, first_frequencies: np.ndarray, rate: int) -> np.ndarray:
    """Return, for each breakpoint, a number that exactly divides its change of frequency from the one before.

    Each frequency is quantized with a step size of its own, which is a power of two in frequency units. So the
    difference between two neighbours is a multiple of the smaller of their step sizes.
    """
    step_sizes = frequency_step_sizes(offsets, ticks, first_frequencies, rate)
    return np.minimum(step_sizes, np.roll(step_sizes, 1))


def _predict_phase_advances(ticks: np.ndarray, frequencies: np.ndarray, rate: int) -> np.ndarray:
    """Return the phase that each breakpoint gains on the one before, in phase steps and modulo one cycle.

    By the trapezoid rule, the gain is (f0 + f1) / 2 * seconds, in cycles. To keep to integers, it is computed as a
    fraction whose denominator is `one_cycle`.
    """
    one_cycle = 2 * FREQUENCY_UNITS_PER_HZ * rate
    samples = np.diff(ticks, prepend=0) * samples_per_tick(rate)
    numerators = (frequencies + np.roll(frequencies, 1)) * samples % one_cycle
    return (numerators * PHASE_STEPS + one_cycle // 2) // one_cycle  # Adding a half rounds to the nearest step.


def _wrap_phase(phases: np.ndarray) -> np.ndarray:
    """Wrap phases, in steps, to within half a cycle of zero."""
    return (phases + PHASE_STEPS // 2) % PHASE_STEPS - PHASE_STEPS // 2
