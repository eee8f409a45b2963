"""This module computes phases for partials by integrating their frequencies."""

import math

import numpy as np

from ..runtime.jit import allocating_kernel
from .breakpoints import Breakpoints


def with_phases(points: Breakpoints, recompute_all: bool = False) -> Breakpoints:
    """Return the partials with phases computed for those that have none, or with `recompute_all`, for all of them.

    The phases are the integral of the linearly interpolated frequency. So an oscillator that interpolates them with a
    cubic plays exactly that frequency.
    """
    if not recompute_all and not np.isnan(points.phases.sum()):
        return points
    phases = points.phases.copy()
    _integrate(points.offsets, points.times, points.frequencies, points.amplitudes, phases, recompute_all)
    return points._replace(phases=phases)


def integrated_phases(times: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Return the radians that a linearly interpolated frequency runs through from the first time, on the last axis."""
    advances = np.pi * np.diff(times) * (hz[..., 1:] + hz[..., :-1])
    return np.cumsum(np.insert(advances, 0, 0, axis=-1), axis=-1)


@allocating_kernel
def _integrate(
    offsets: np.ndarray,
    times: np.ndarray,
    hz: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    recompute_all: bool,
) -> None:
    """Overwrite `phases` for `with_phases`, integrating frequency by the trapezoidal rule."""
    channels = phases.shape[1]
    start_phases, energies = np.empty(channels), np.empty(channels)
    for partial in range(len(offsets) - 1):
        start, stop = offsets[partial], offsets[partial + 1]
        has_phases = True
        for c in range(channels):
            start_phases[c] = energies[c] = 0.0
            for i in range(start, stop):
                has_phases &= not math.isnan(phases[i, c])
                energies[c] += amplitudes[i, c] ** 2
        if has_phases and not recompute_all:
            continue

        if has_phases:
            # Each channel keeps its mean phase difference from the loudest one, which keeps the stereo image.
            loudest = 0
            for c in range(channels):
                loudest = c if energies[c] > energies[loudest] else loudest
            for c in range(channels):
                start_phases[c] = phases[start, loudest]
                if c == loudest:
                    continue
                real = imaginary = 0.0
                for i in range(start, stop):
                    weight = amplitudes[i, c] * amplitudes[i, loudest]
                    difference = phases[i, c] - phases[i, loudest]
                    real += weight * math.cos(difference)
                    imaginary += weight * math.sin(difference)
                start_phases[c] += math.atan2(imaginary, real)

        cycles = 0.0
        for i in range(start, stop):
            if i > start:
                cycles += 0.5 * (np.float64(hz[i]) + hz[i - 1]) * (times[i] - times[i - 1])
                cycles -= np.rint(cycles)
            for c in range(channels):
                phases[i, c] = 2 * math.pi * cycles + start_phases[c]
