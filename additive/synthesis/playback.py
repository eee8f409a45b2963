"""Playing a whole model, in blocks on all cores."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import check_choice, check_whole
from ..model import Model
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import NoiseBands
from ..model.phases import with_phases
from ..runtime.blocks import Result, ordered_map, report, spans
from ..runtime.recording import Layout, Recording, check_rate
from .noise import synthesize_noise
from .oscillator import FADE_SECONDS, play
from .transients import TransientPlayer

INTERPOLATIONS = ("cubic", "linear")
BLOCK = 1 << 16  # samples that a thread plays at a time


def synthesize(model: Model, interpolation: str, rate: int | None, seed: int) -> np.ndarray:
    """Return a model's whole sound. `Model.synthesize` describes the arguments."""
    rate = model.rate if rate is None else check_rate(rate)
    sound = np.empty((length_at(model, rate), model.channels))

    def keep(start: int, block: np.ndarray) -> None:
        sound[start : start + len(block)] = block

    deque(_map_blocks(model, interpolation, rate, seed, keep), maxlen=0)
    return model.layout.restore(sound)


def length_at(model: Model, rate: int) -> int:
    """Return a model's length in samples at another sample rate."""
    return round(model.length * rate / model.rate)


def stream(model: Model, interpolation: str, rate: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Yield the model's sound in consecutive (samples, channels) blocks."""
    return _map_blocks(model, interpolation, rate, seed, lambda _, block: block)


def synthesize_span(model: Model, start: int, stop: int) -> np.ndarray:
    """Return the samples from `start` to `stop` of a model's sound as (samples, channels), on this thread alone."""
    sines = play(with_phases(model.breakpoints), model.rate, start, stop)
    transients = TransientPlayer(model.transients, model.rate)
    return _with_transients_and_noise(sines, start, transients, model.noise, model.rate, seed=0)


def _with_transients_and_noise(
    sines: np.ndarray, start: int, transients: TransientPlayer, noise: NoiseBands | None, rate: int, seed: int
) -> np.ndarray:
    """Complete `sines` (channels, samples), which begin at the sample `start`, and return (samples, channels)."""
    transients.add_to(sines, start)
    return (sines if noise is None else sines + synthesize_noise(noise, rate, start, start + sines.shape[1], seed)).T


def _map_blocks(
    model: Model, interpolation: str, rate: int, seed: int, use: Callable[[int, np.ndarray], Result]
) -> Iterator[Result]:
    """Yield `use(start, block)` for each block of the sound. It is called on the thread that played the block."""
    # With its phases made anew from its frequencies, a partial's cubic phase is the integral of a linear frequency.
    ignores_phases = check_choice("interpolation", interpolation, INTERPOLATIONS) == "linear"
    points = with_phases(model.breakpoints, ignores_phases)
    length, seed = length_at(model, rate), check_whole("seed", seed, 0)
    transients = TransientPlayer(model.transients, rate)

    def blocks_and_partials() -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield each block's start and stop, and the partials that sound in it."""
        starts, ends = (points.starts() - FADE_SECONDS) * rate, (points.ends() + FADE_SECONDS) * rate
        order = np.argsort(starts, kind="stable")
        starts, live, begun = starts[order], order[:0], 0
        for start, stop in spans(length, BLOCK):
            before, begun = begun, int(np.searchsorted(starts, stop))
            live = np.concatenate([live, order[before:begun]])
            live = live[ends[live] >= start]
            report("synthesising", start, length)
            yield start, stop, live

    def render(block: tuple[int, int, np.ndarray]) -> Result:
        start, stop, partials = block
        sines = play(points, rate, start, stop, partials)
        return use(start, _with_transients_and_noise(sines, start, transients, model.noise, rate, seed))

    return ordered_map(render, blocks_and_partials())


class SynthesizedPartials(Recording):
    """Partials as a recording of `length` samples, played on demand."""

    def __init__(self, partials: Breakpoints, rate: int, length: int) -> None:
        self.rate, self.length, self.channels = rate, length, partials.amplitudes.shape[1]
        self.layout = Layout(flat=False)
        self._points = with_phases(partials)
        self._starts, self._ends = (
            (self._points.starts() - FADE_SECONDS) * self.rate,
            (self._points.ends() + FADE_SECONDS) * self.rate,
        )

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        sounding = np.flatnonzero((self._starts < stop) & (self._ends > start))
        return play(self._points, self.rate, start, stop, sounding).T
