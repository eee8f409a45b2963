"""What each partial's oscillator is doing at some given times."""

from typing import NamedTuple

import numpy as np

from .breakpoints import Breakpoints, rows_of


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


def _wrapped(phases: np.ndarray) -> np.ndarray:
    return phases - 2 * np.pi * np.rint(phases / (2 * np.pi))
