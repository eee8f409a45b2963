"""Playing a whole model, in blocks on all cores."""

import math
from collections.abc import Iterator

import numpy as np

from ..breakpoints import Breakpoints
from ..errors import check_choice, check_whole
from ..model import Model
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.jit import kernel
from ..runtime.recording import Recording, check_rate, join_blocks
from .noise import play_noise
from .oscillator import FADE, play

INTERPOLATIONS = ("cubic", "linear")
BLOCK = 1 << 16


def synthesize(model: Model, interpolation: str, rate: int | None, seed: int) -> np.ndarray:
    rate = model.rate if rate is None else check_rate(rate)
    blocks = stream(model, interpolation, rate, seed)
    return model._layout.restore(join_blocks(blocks, length_at(model, rate), model.channels))


def length_at(model: Model, rate: int) -> int:
    return round(model.length * rate / model.rate)


def stream(model: Model, interpolation: str, rate: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Yield the model's sound in consecutive (samples, channels) blocks."""
    points = with_phases(model._points, check_choice("interpolation", interpolation, INTERPOLATIONS) == "linear")
    length, seed = length_at(model, rate), check_whole("seed", seed, 0)

    def sounding() -> Iterator[tuple[int, int, np.ndarray]]:
        starts, ends = (points.starts() - FADE) * rate, (points.ends() + FADE) * rate
        order = np.argsort(starts, kind="stable")
        starts, live, begun = starts[order], order[:0], 0
        for start, stop in spans(length, BLOCK):
            before, begun = begun, int(np.searchsorted(starts, stop))
            live = np.concatenate([live, order[before:begun]])
            live = live[ends[live] >= start]
            report("synthesising", start, length)
            yield start, stop, live

    def render(block: tuple[int, int, np.ndarray]) -> np.ndarray:
        sound = play(points, rate, *block)
        return (sound if model._noise is None else sound + play_noise(model._noise, rate, *block[:2], seed)).T

    return ordered_map(render, sounding())


class Played(Recording):
    """A model's partials as a recording, played on demand."""

    def __init__(self, model: Model) -> None:
        self.rate, self.length, self.channels, self.layout = model.rate, model.length, model.channels, model._layout
        self._points = with_phases(model._points)
        self._starts, self._ends = (self._points.starts() - FADE) * self.rate, (self._points.ends() + FADE) * self.rate

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return play(
            self._points, self.rate, start, stop, np.flatnonzero((self._starts < stop) & (self._ends > start))
        ).T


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
