"""The path from audio to Model."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model import Model
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import ArrayRecording, Recording
from ..spectrum.peaks import FramePeaks, framing
from ..spectrum.windows import Window, WindowSpec
from ..synthesis import refine
from ..synthesis.bank import Played
from ..synthesis.noise import measure_noise
from ..synthesis.oscillator import play
from ..tracking import borders, pieces
from ..tracking.links import LOOSE, STRICT
from ..tracking.tracker import MAX_CROSSING, Tracker
from .adaptive import ManyWindows
from .search import OneWindow, Search
from .settings import Settings

BLOCK_FRAMES = 1152  # a whole number of passages


def analyze(
    audio: ArrayLike,
    rate: int,
    *,
    window: WindowSpec = Settings.window,
    window_duration: float | None = None,
    min_spacing: float | None = None,
    hop_duration: float = Settings.hop_duration,
    max_partials: int = Settings.max_partials,
    floor_db: float = Settings.floor_db,
    min_duration: float = Settings.min_duration,
    matcher: str = Settings.matcher,
    refine: bool = Settings.refine,
    noise_part: bool = Settings.noise_part,
) -> Model:
    """Model `audio`, of shape (samples,) or (samples, channels), as partials.

    window: any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
    window_duration: its length in seconds. By default each partial is measured with the length that suits it.
    min_spacing: sets the length instead, to resolve partials this many Hz apart.
    hop_duration: seconds between breakpoints.
    max_partials: the most that sound at one time; the most audible are kept.
    floor_db: peaks this far under the strongest in their frame are ignored.
    min_duration: partials shorter than this many seconds, fades included, are dropped.
    matcher: "compiled", or the much slower reference "networkx". They give the same partials.
    refine: fit the amplitudes and phases to the waveform by least squares.
    noise_part: also model the residual, as band energies that are played as shaped noise.

    >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> loudest = max(analyze(tone, 8000).partials, key=lambda partial: partial.amplitudes.sum())
    >>> round(float(np.median(loudest.frequencies)))
    440
    """
    settings = Settings(
        window,
        window_duration,
        min_spacing,
        hop_duration,
        max_partials,
        floor_db,
        min_duration,
        matcher,
        refine,
        noise_part,
    )
    return Analysis(ArrayRecording(audio, rate), settings).model()


class Resynthesis(NamedTuple):
    """One block of a recording beside its resynthesis, both (samples, channels)."""

    original: np.ndarray
    played: np.ndarray
    births: int


class Tracked(NamedTuple):
    """A block of frames to finish, with the tracked peaks of the frames around it."""

    start: int
    stop: int
    first_frame: int
    peaks: FramePeaks
    ids: np.ndarray


class Analysis:
    """One recording on its way to partials, in blocks of frames."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        self.recording, self.settings = recording, settings
        rate, window = recording.rate, Window.parse(settings.window)
        self.hop = max(round(settings.hop_duration * rate), 1)
        self.hop_duration = self.hop / rate
        self.frames = -(-recording.length // self.hop) + 1  # the last lies just past the end
        self._slots = int(settings.max_partials)
        floor, lengths = 10 ** (settings.floor_db / 10), settings.window_lengths(rate)
        search = Search(self.hop, self._slots, floor)
        self._adaptive = len(lengths) > 1
        self._windows = (
            ManyWindows(window, lengths, rate, search)
            if self._adaptive
            else OneWindow(framing(window, lengths[0], rate), search)
        )
        self._min_hops = math.ceil(settings.min_duration / self.hop_duration - 1e-6)
        self._context = self._min_hops + math.ceil(MAX_CROSSING / self.hop_duration) + refine.MARGIN + 4
        self._context += borders.context(self.hop_duration) if self._adaptive else 0

    def model(self) -> Model:
        recording = self.recording
        finished = ordered_map(lambda block: self._finish(block).within(block.start, block.stop), self._tracked())
        points = pieces.join(finished, recording.channels, self.hop_duration)
        model = Model(points, recording.rate, recording.length, recording.layout)
        return replace(model, _noise=measure_noise(recording, Played(model))) if self.settings.noise_part else model

    def resynthesis(self) -> Generator[Resynthesis, None, None]:
        """Yield what `model().synthesize()` would give, without ever holding the model."""

        def render(block: Tracked) -> Resynthesis:
            piece, recording = self._finish(block), self.recording
            span = min(block.start * self.hop, recording.length), min(block.stop * self.hop, recording.length)
            played = play(piece.breakpoints(self.hop_duration), recording.rate, *span)
            first = piece.frames[piece.offsets[:-1]]
            births = np.count_nonzero((first >= block.start) & (first < block.stop))
            return Resynthesis(recording.read(*span), played.T, int(births))

        return ordered_map(render, self._tracked())

    def _peaks(self, span: tuple[int, int]) -> FramePeaks:
        return self._windows.peaks(self.recording, *span)

    def _tracked(self) -> Iterator[Tracked]:
        tracker = Tracker(self._slots, self.hop_duration, self.settings.matcher, STRICT if self._adaptive else LOOSE)
        blocks = spans(self.frames, BLOCK_FRAMES)
        held: list[np.ndarray] = []
        first = start = 0
        for (_, known), peaks in zip(blocks, ordered_map(self._peaks, blocks), strict=True):
            fresh = [*peaks, tracker.follow(peaks)]
            held = [np.concatenate(pair) for pair in zip(held, fresh, strict=True)] if held else fresh
            stop = known if known == self.frames else known - self._context
            if stop > start:
                yield Tracked(start, stop, first, FramePeaks(*held[:-1]), held[-1])
                report("analysing", stop, self.frames)
                spent = max(stop - self._context, 0) - first
                held, first, start = [values[spent:] for values in held], first + spent, stop

    def _finish(self, block: Tracked) -> pieces.Piece:
        piece = pieces.assemble(block.peaks, block.ids, block.first_frame, self._min_hops, self.hop_duration)
        if self._adaptive:
            piece = borders.cut_at_borders(piece, self._min_hops, self.hop_duration)
        if not self.settings.refine:
            return piece
        recording, hop = self.recording, self.hop
        frames = range(max(block.start - refine.MARGIN, 0), min(block.stop + 1 + refine.MARGIN, self.frames))
        piece = piece.within(frames.start, frames.stop)
        span = frames.start * hop, frames.stop * hop
        residual = recording.read_rows(*span) - play(piece.breakpoints(self.hop_duration), recording.rate, *span)
        refine.refine(
            piece, residual, hop, recording.rate, frames, range(block.start, block.stop + 1), recording.length
        )
        return piece
