"""A compact model's partials as differences of whole numbers, which are small and so pack well.

Each breakpoint is stored as its difference from the one before: in ticks, in steps of frequency and of level, and in
the steps by which its phase misses the integral of the frequency. Further channels are stored as their differences from
the first. All arithmetic is exact.
"""

from collections.abc import Iterator

import numpy as np

from ...model.breakpoints import MAX_SECONDS, Breakpoints, concatenated, no_partials, offsets_of
from ...model.quantization import (
    AMPLITUDE_STEP_DB,
    FREQUENCY_UNITS,
    PHASE_STEPS,
    SILENT,
    frequency_steps,
    levels_of,
    phase_steps_of,
    quantized,
    radians_of,
    tick_of,
    ticks_of,
    values_of,
)
from .packing import Unpacker, flags, packed

_CHUNK_ROWS = 1 << 17  # that are packed together, which bounds the memory for it
_MAX_HZ, _MAX_LEVEL = 500_000, 500  # beyond which a float32 has no room for a frequency's units, or for an amplitude


def _chunks(points: Breakpoints) -> Iterator[Breakpoints]:
    firsts = np.flatnonzero(np.diff(points.offsets[:-1] // _CHUNK_ROWS, prepend=-1))
    for partials in np.split(np.arange(len(points.offsets) - 1), firsts)[1:]:
        yield points.partials(partials)


def partials_on_grid(points: Breakpoints, rate: int) -> bool:
    """Say whether packing would give these partials back exactly."""
    if points.frequencies.max(initial=0) > _MAX_HZ or any(values.dtype != np.float32 for values in points[2:]):
        return False
    return not np.isnan(points.phases.sum()) and all(
        all(map(np.array_equal, chunk, quantized(chunk, rate))) for chunk in _chunks(points)
    )


def packed_partials(points: Breakpoints, rate: int) -> np.ndarray:
    """Return partials that lie on the grid as bytes."""
    return packed(_numbers(points, rate))


def _numbers(points: Breakpoints, rate: int) -> Iterator[np.ndarray]:
    """Yield the arrays to pack."""
    yield np.array([len(points.offsets) - 1, points.amplitudes.shape[1]])
    for chunk in _chunks(points):
        offsets, firsts, ticks = chunk.offsets, chunk.offsets[:-1], ticks_of(chunk.times, rate)
        units = np.rint(chunk.frequencies * FREQUENCY_UNITS).astype(np.int64)
        later, steps = _is_later(offsets), _difference_steps(offsets, ticks, units[firsts], rate)
        levels, phases = levels_of(chunk.amplitudes, AMPLITUDE_STEP_DB).T, phase_steps_of(chunk.phases).T
        silent = levels == SILENT
        levels = _held_through(levels, silent)
        levels[1:] -= levels[0]
        phases[1:] -= phases[0]
        slips = np.diff(phases, prepend=0)
        slips[0] -= _advances(ticks, units, rate)
        yield from (np.diff(offsets), np.diff(ticks[firsts], prepend=0), np.diff(ticks, prepend=0)[later])
        yield from (units[firsts] & 255, units[firsts] >> 8 & 127, units[firsts] >> 15)
        yield (np.diff(units, prepend=0) // steps)[later]
        yield flags(silent)
        for level, phase, slip in zip(levels, phases, slips, strict=True):
            yield from (np.diff(level[firsts], prepend=0), np.diff(level, prepend=0)[later])
            yield from (_centred(phase[firsts]), _centred(slip[later]))


def unpacked_partials(numbers: Unpacker, rate: int, max_channels: int) -> Breakpoints:
    """Undo `packed_partials`."""
    left, channels = numbers.take(2).tolist()
    if not 0 < channels <= max_channels:
        raise ValueError(f"its partials have {channels} channels")
    chunks = [no_partials(channels)]
    while left:
        counts = numbers.take()
        if not 0 < len(counts) <= left or counts.min() < 1:
            raise ValueError("its counts of partials and breakpoints do not agree")
        numbers.expect(int(counts.sum(dtype=float)))
        chunks.append(_unpacked_chunk(numbers, offsets_of(counts), rate, channels))
        left -= len(counts)
    return concatenated(chunks)


def _unpacked_chunk(numbers: Unpacker, offsets: np.ndarray, rate: int, channels: int) -> Breakpoints:
    count, later_count = len(offsets) - 1, int(offsets[-1]) - len(offsets) + 1
    ticks = _summed(offsets, np.cumsum(numbers.take(count)), numbers.take(later_count))
    if (
        not -MAX_SECONDS * rate
        <= int(ticks.min()) * tick_of(rate)
        <= int(ticks.max()) * tick_of(rate)
        <= MAX_SECONDS * rate
    ):
        raise ValueError("a partial has an absurd time")
    first_units = numbers.take(count) + (numbers.take(count) << 8) + (numbers.take(count) << 15)
    later = _is_later(offsets)
    steps = _difference_steps(offsets, ticks, first_units, rate)[later]
    units = _summed(offsets, first_units, numbers.take(later_count) * steps)
    silent = numbers.take_flags(channels * len(ticks)).reshape(channels, -1)
    levels, phases = [], []
    for channel in range(channels):
        levels.append(_summed(offsets, np.cumsum(numbers.take(count)), numbers.take(later_count)))
        advances = 0 if channel else _advances(ticks, units, rate)[later]
        phases.append(_summed(offsets, numbers.take(count), numbers.take(later_count) + advances))
        if channel:
            levels[-1] += levels[0]
            phases[-1] += phases[0]
    if max(level.max() for level in levels) > _MAX_LEVEL:
        raise ValueError("a partial has an absurd level")
    return Breakpoints(
        offsets,
        ticks * tick_of(rate) / rate,
        (units / FREQUENCY_UNITS).astype(np.float32),
        values_of(np.ascontiguousarray(np.where(silent, SILENT, levels).T), AMPLITUDE_STEP_DB),
        radians_of(np.column_stack(phases)),
    )


def _held_through(levels: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """Give each silent entry of (channels, breakpoints) the level before it, since silence is flagged apart."""
    last_heard = np.maximum.accumulate(np.where(silent, 0, np.arange(levels.shape[1])), axis=1)
    return np.take_along_axis(np.where(silent, 0, levels), last_heard, axis=1)


def _is_later(offsets: np.ndarray) -> np.ndarray:
    """Flag every breakpoint but each partial's first."""
    later = np.ones(offsets[-1], bool)
    later[offsets[:-1]] = False
    return later


def _summed(offsets: np.ndarray, firsts: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """Rebuild a column from each partial's first value and the differences that follow it."""
    sums = np.zeros(offsets[-1], np.int64)
    sums[_is_later(offsets)] = differences
    sums = np.cumsum(sums)
    return sums + np.repeat(firsts - sums[offsets[:-1]], np.diff(offsets))


def _difference_steps(offsets: np.ndarray, ticks: np.ndarray, first_units: np.ndarray, rate: int) -> np.ndarray:
    """Return the step in which each frequency differs from the one before: the finer of their two steps."""
    steps = frequency_steps(offsets, ticks, first_units, rate)
    return np.minimum(steps, np.roll(steps, 1))


def _advances(ticks: np.ndarray, units: np.ndarray, rate: int) -> np.ndarray:
    """Return the steps of phase that a straight line of frequency gains up to each breakpoint, rounded."""
    gained = (units + np.roll(units, 1)) * np.diff(ticks, prepend=0) * tick_of(rate) % (2 * FREQUENCY_UNITS * rate)
    return (gained * PHASE_STEPS + FREQUENCY_UNITS * rate) // (2 * FREQUENCY_UNITS * rate)


def _centred(phases: np.ndarray) -> np.ndarray:
    return (phases + PHASE_STEPS // 2) % PHASE_STEPS - PHASE_STEPS // 2
