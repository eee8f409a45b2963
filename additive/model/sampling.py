"""This module evaluates partials between their breakpoints, as the oscillators play them.

Frequency and amplitude are linear between two breakpoints. The phase is the integral of that frequency, plus a cubic
correction that makes it meet the phase of the next breakpoint. At a fraction x of the hop, the correction is

    phase error * x^2 (3 - 2 x)

where the phase error is what the integral alone would miss by at the end of the hop, wrapped to within half a cycle.
"""

from typing import NamedTuple

import numpy as np

from .breakpoints import Breakpoints, concatenate_ranges

# The step of `sampling_times`. It is 256 samples at 44.1 kHz.
_STEP_SECONDS = 0.0058
# Breakpoints that lie further apart are too sparse to follow a curve in time, so a change must add some between them.
SPARSE_HOP_SECONDS = 0.02


class Sampled(NamedTuple):
    """The values of partials at some times. There is one entry for each partial at each time at which it exists."""

    frames: np.ndarray  # the index of each entry's time
    partials: np.ndarray  # the index of each entry's partial
    frequencies: np.ndarray  # (entries,)
    amplitudes: np.ndarray  # (entries, channels)
    phases: np.ndarray  # (entries, channels)


def sample_partials(points: Breakpoints, times: np.ndarray) -> Sampled:
    """Evaluate the partials at rising `times`. The entries are sorted by partial, and then by time."""
    # Each breakpoint covers the times from its own up to the next one's. A partial's last covers only its own time.
    last_rows = points.offsets[1:] - 1
    first_frames = np.searchsorted(times, points.times)
    stop_frames = np.roll(first_frames, -1)
    stop_frames[last_rows] = np.searchsorted(times, points.times[last_rows], "right")
    used = np.flatnonzero(stop_frames > first_frames)
    counts = stop_frames[used] - first_frames[used]
    frames = concatenate_ranges(first_frames[used], counts)

    # Each entry lies between the breakpoints `left` and `right`.
    left = np.repeat(used, counts)
    partials = np.searchsorted(points.offsets, left, "right") - 1
    right = np.minimum(left + 1, last_rows[partials])
    elapsed = (times[frames] - points.times[left])[:, None]
    duration = (points.times[right] - points.times[left])[:, None]
    fraction = elapsed / np.maximum(duration, 1e-300)

    def at_both_ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[left].astype(float), values[right].astype(float)

    left_hz, right_hz = at_both_ends(points.frequencies[:, None])
    left_amplitudes, right_amplitudes = at_both_ends(points.amplitudes)
    left_phases, right_phases = at_both_ends(points.phases)
    hz = left_hz + fraction * (right_hz - left_hz)
    amplitudes = left_amplitudes + fraction * (right_amplitudes - left_amplitudes)
    phase_errors = _wrap(right_phases - left_phases - np.pi * duration * (left_hz + right_hz))
    phases = _wrap(left_phases + np.pi * elapsed * (left_hz + hz) + _cubic_correction(phase_errors, fraction))
    return Sampled(frames, partials, hz[:, 0], amplitudes, phases)


def sampling_times(points: Breakpoints) -> np.ndarray:
    """Return times _STEP_SECONDS apart, from 0 (or the first breakpoint, if that is earlier) to the last breakpoint.

    In a compact model, each partial has its breakpoints at times of its own. Work that compares the partials frame by
    frame, such as finding their pitch, first samples them at these times.
    """
    first = np.floor(points.times.min(initial=0) / _STEP_SECONDS)
    last = np.ceil(points.times.max(initial=0) / _STEP_SECONDS)
    return np.arange(first, last + 1) * _STEP_SECONDS


def with_breakpoints_at(points: Breakpoints, times: np.ndarray, min_hop: float = 0.0) -> Breakpoints:
    """Add a breakpoint to each partial at each of the rising `times` within it, without changing its sound.

    A hop that is shorter than `min_hop` seconds is left whole.
    """
    # Count the times that lie strictly inside each hop. There is no hop from one partial to the next.
    first_inside = np.searchsorted(times, points.times[:-1], "right")
    counts = np.maximum(np.searchsorted(times, points.times[1:]) - first_inside, 0)
    counts[points.offsets[1:-1] - 1] = 0
    split_hops = np.flatnonzero(counts)
    split_hops = split_hops[points.times[split_hops + 1] - points.times[split_hops] >= min_hop]
    if not len(split_hops):
        return points

    # Each new breakpoint lies between the breakpoints `left` and `right`.
    new_times = times[concatenate_ranges(first_inside[split_hops], counts[split_hops])]
    left = np.repeat(split_hops, counts[split_hops])
    right = left + 1
    duration = (points.times[right] - points.times[left])[:, None]
    fraction = (new_times - points.times[left])[:, None] / duration
    left_hz, right_hz = points.frequencies[left, None], points.frequencies[right, None]
    hz = left_hz + fraction * (right_hz - left_hz)
    amplitudes = (1 - fraction) * points.amplitudes[left] + fraction * points.amplitudes[right]
    advances = points.phases[right] - points.phases[left]
    phase_errors = np.nan_to_num(_wrap(advances - np.pi * duration * (left_hz + right_hz)))
    integrated = points.phases[left] + np.pi * duration * fraction * (left_hz + hz)
    phases = integrated + _cubic_correction(phase_errors, fraction)

    # The oscillator's true frequency includes the slope of the correction, which is error * 6 x (1 - x) / duration in
    # radians a second. The channels share one frequency, so their errors are averaged by power.
    mean_error = np.average(phase_errors, axis=1, weights=amplitudes**2 + 1e-60, keepdims=True)
    hz = np.maximum(hz + mean_error * 3 * fraction * (1 - fraction) / (np.pi * duration), 0)
    inserted_before_each_partial = np.searchsorted(left, points.offsets)
    return Breakpoints(
        points.offsets + inserted_before_each_partial,
        np.insert(points.times, right, new_times),
        np.insert(points.frequencies, right, hz[:, 0]),
        np.insert(points.amplitudes, right, amplitudes, axis=0),
        np.insert(points.phases, right, phases % (2 * np.pi), axis=0),
    )


def _cubic_correction(phase_errors: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """Return the part of each phase error that has been made up at a `fraction` of its hop."""
    return phase_errors * fraction**2 * (3 - 2 * fraction)


def _wrap(phases: np.ndarray) -> np.ndarray:
    """Wrap phases into the range from -pi to pi."""
    return phases - 2 * np.pi * np.rint(phases / (2 * np.pi))
