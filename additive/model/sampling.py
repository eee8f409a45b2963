"""What each partial's oscillator is doing at some given times."""

from typing import NamedTuple

import numpy as np

from .breakpoints import Breakpoints, rows_of

_GRID_SECONDS = 0.0058  # between the times at which partials that share no frames are read


class Sampled(NamedTuple):
    """An entry for each time within each partial's life."""

    frames: np.ndarray  # indices into the times
    partials: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray  # (entries, channels)
    phases: np.ndarray  # (entries, channels)


def sample_partials(points: Breakpoints, times: np.ndarray) -> Sampled:
    """Frequency and amplitude are linear between breakpoints, and phase is the oscillator's cubic. `times` rise."""
    firsts, lasts = np.searchsorted(times, points.times), points.offsets[1:] - 1
    stops = np.roll(firsts, -1)
    stops[lasts] = np.searchsorted(times, points.times[lasts], "right")
    used = np.flatnonzero(stops > firsts)
    counts = stops[used] - firsts[used]
    frames, left = rows_of(firsts[used], counts), np.repeat(used, counts)
    partials = np.searchsorted(points.offsets, left, "right") - 1
    right = np.minimum(left + 1, lasts[partials])
    elapsed, span = (values[:, None] - points.times[left, None] for values in (times[frames], points.times[right]))
    share = elapsed / np.maximum(span, 1e-300)
    (hz, end_hz), (level, end_level), (phase, end_phase) = (
        (values[left].astype(float), values[right].astype(float))
        for values in (points.frequencies[:, None], points.amplitudes, points.phases)
    )
    slip = _wrapped(end_phase - phase - np.pi * span * (hz + end_hz))
    now = hz + share * (end_hz - hz)
    phases = _wrapped(phase + np.pi * elapsed * (hz + now) + slip * share**2 * (3 - 2 * share))
    return Sampled(frames, partials, now[:, 0], level + share * (end_level - level), phases)


def grid_of(points: Breakpoints) -> np.ndarray:
    """Return evenly spaced times that cover some partials."""
    first, last = (
        np.floor(points.times.min(initial=0) / _GRID_SECONDS),
        np.ceil(points.times.max(initial=0) / _GRID_SECONDS),
    )
    return np.arange(first, last + 1) * _GRID_SECONDS


def with_breakpoints_at(points: Breakpoints, times: np.ndarray) -> Breakpoints:
    """Give each partial a breakpoint at each of the rising `times` within it, on its own curves. It sounds the same."""
    firsts = np.searchsorted(times, points.times[:-1], "right")
    counts = np.maximum(np.searchsorted(times, points.times[1:]) - firsts, 0)
    counts[points.offsets[1:-1] - 1] = 0
    split = np.flatnonzero(counts)
    if not len(split):
        return points
    left, added = np.repeat(split, counts[split]), times[rows_of(firsts[split], counts[split])]
    span = (points.times[left + 1] - points.times[left])[:, None]
    share = (added - points.times[left])[:, None] / span
    low, high = points.frequencies[left, None], points.frequencies[left + 1, None]
    slips = np.nan_to_num(_wrapped(points.phases[left + 1] - points.phases[left] - np.pi * span * (low + high)))
    hz = low + share * (high - low)
    amplitudes = (1 - share) * points.amplitudes[left] + share * points.amplitudes[left + 1]
    phases = points.phases[left] + np.pi * span * share * (low + hz) + slips * share**2 * (3 - 2 * share)
    slip = np.average(slips, axis=1, weights=amplitudes**2 + 1e-60, keepdims=True)
    hz = np.maximum(hz + slip * 3 * share * (1 - share) / (np.pi * span), 0)
    values = added, hz[:, 0], amplitudes, phases % (2 * np.pi)
    columns = (np.insert(old, left + 1, new, axis=0) for old, new in zip(points[1:], values, strict=True))
    return Breakpoints(points.offsets + np.searchsorted(left, points.offsets), *columns)


def _wrapped(phases: np.ndarray) -> np.ndarray:
    return phases - 2 * np.pi * np.rint(phases / (2 * np.pi))
