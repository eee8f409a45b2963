"""Phases for partials that have none."""

import math

import numpy as np

from ..runtime.jit import kernel
from .breakpoints import Breakpoints


def with_phases(points: Breakpoints, everywhere: bool = False) -> Breakpoints:
    """Integrate frequency where phases are unknown, or `everywhere`. A cubic through these has linear frequency."""
    if not everywhere and not np.isnan(points.phases.sum()):
        return points
    phases = points.phases.copy()
    _integrate(points.offsets, points.times, points.frequencies, points.amplitudes, phases, everywhere)
    return points._replace(phases=phases)


@kernel
def _integrate(
    offsets: np.ndarray, times: np.ndarray, hz: np.ndarray, amplitudes: np.ndarray, phases: np.ndarray, everywhere: bool
) -> None:
    channels = phases.shape[1]
    shifts, energies = np.empty(channels), np.empty(channels)
    for partial in range(len(offsets) - 1):
        start, stop = offsets[partial], offsets[partial + 1]
        known = True
        for c in range(channels):
            shifts[c] = energies[c] = 0.0
            for i in range(start, stop):
                known &= not math.isnan(phases[i, c])
                energies[c] += amplitudes[i, c] ** 2
        if known and not everywhere:
            continue
        # Each channel keeps its mean phase against the loudest one, and so the partial keeps its place in the image.
        loudest = 0
        for c in range(channels):
            loudest = c if energies[c] > energies[loudest] else loudest
        for c in range(channels if known else 0):
            real = imaginary = 0.0
            for i in range(start, stop if c != loudest else start):
                weight, angle = amplitudes[i, c] * amplitudes[i, loudest], phases[i, c] - phases[i, loudest]
                real, imaginary = real + weight * math.cos(angle), imaginary + weight * math.sin(angle)
            shifts[c] = phases[start, loudest] + math.atan2(imaginary, real)
        turns = 0.0
        for i in range(start, stop):
            if i > start:
                turns += 0.5 * (np.float64(hz[i]) + hz[i - 1]) * (times[i] - times[i - 1])
                turns -= np.rint(turns)
            for c in range(channels):
                phases[i, c] = 2 * math.pi * turns + shifts[c]
