"""Playing a whole model, in blocks on all cores."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import check_choice, check_whole
from ..model import Model
from ..model.breakpoints import Breakpoints
from ..model.phases import with_phases
from ..runtime.blocks import Result, ordered_map, report, spans
from ..runtime.recording import Layout, Recording, check_rate
from .noise import play_noise
from .oscillator import FADE_SECONDS, play
from .transients import TransientPlayer

INTERPOLATIONS = ("cubic", "linear")
BLOCK = 1 << 16


def synthesize(model: Model, interpolation: str, rate: int | None, seed: int) -> np.ndarray:
    rate = model.rate if rate is None else check_rate(rate)
    sound = np.empty((length_at(model, rate), model.channels))

    def keep(start: int, block: np.ndarray) -> None:
        sound[start : start + len(block)] = block

    deque(_rendered(model, interpolation, rate, seed, keep), maxlen=0)
    return model.layout.restore(sound)


def length_at(model: Model, rate: int) -> int:
    return round(model.length * rate / model.rate)


def stream(model: Model, interpolation: str, rate: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Yield the model's sound in consecutive (samples, channels) blocks."""
    return _rendered(model, interpolation, rate, seed, lambda _, block: block)


def _rendered(
    model: Model, interpolation: str, rate: int, seed: int, use: Callable[[int, np.ndarray], Result]
) -> Iterator[Result]:
    """Call `use(start, block)` on the thread that rendered each block."""
    points = with_phases(model.breakpoints, check_choice("interpolation", interpolation, INTERPOLATIONS) == "linear")
    length, seed = length_at(model, rate), check_whole("seed", seed, 0)
    transients = TransientPlayer(model.transients, rate)

    def sounding() -> Iterator[tuple[int, int, np.ndarray]]:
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
        sound = play(points, rate, *block)
        transients.add_to(sound, block[0])
        if model.noise is not None:
            sound = sound + play_noise(model.noise, rate, *block[:2], seed)
        return use(block[0], sound.T)

    return ordered_map(render, sounding())


class Played(Recording):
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
        return play(
            self._points, self.rate, start, stop, np.flatnonzero((self._starts < stop) & (self._ends > start))
        ).T
