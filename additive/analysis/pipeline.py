"""The path from audio to partials."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from ..dsp.windows import Window
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import NoiseBands
from ..noise.floor import NoiseFloor
from ..noise.wiener import WienerFilter
from ..peaks.framing import FramePeaks, framing
from ..runtime.blocks import Result, ordered_map, report, spans
from ..runtime.recording import Recording, Rendered, Spooled
from ..synthesis import refine
from ..synthesis.bank import Played
from ..synthesis.oscillator import play
from ..tracking import borders, pieces
from ..tracking.blocks import Tracked, context_for, hops_in, tracked_blocks
from ..tracking.joining import Joiner
from ..tracking.links import LOOSE, STRICT
from ..tracking.tracker import Tracker
from .adaptive import ManyWindows
from .denoising import PartialDenoiser
from .residual_noise import measure_noise
from .search import OneWindow, Search
from .settings import Settings

BLOCK_FRAMES = 1152  # a whole number of passages
_SAMPLE_BYTES, _PEAK_BYTES = 40, 150  # the most that a block holds for each, in one channel, as measured


class Resynthesis(NamedTuple):
    """One block of a recording beside its resynthesis, both (samples, channels)."""

    original: np.ndarray
    played: np.ndarray
    piece: pieces.Piece  # the partials in the block's own frames
    births: int  # how many of those begin there


class Analysis:
    """One recording on its way to partials, in blocks of frames.

    Given a noise floor, it analyses what the Wiener filter keeps, and `recording` is that.
    """

    def __init__(self, recording: Recording, settings: Settings, noise: NoiseFloor | None = None) -> None:
        rate, window = recording.rate, Window.parse(settings.window)
        self.hop = settings.hop(rate)
        self.hop_duration, self._denoiser = self.hop / rate, None
        if noise and noise.noisy.any():
            recording = Spooled(WienerFilter(recording, noise).blocks(), recording, np.float32)
            self._denoiser = PartialDenoiser(noise, self.hop, rate)
        self.recording, self.settings = recording, settings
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
        self._min_hops = hops_in(settings.min_duration, self.hop_duration)
        self._context = context_for(self._min_hops, self.hop_duration) + refine.MARGIN
        self._context += borders.context(self.hop_duration) if self._adaptive else 0
        self._context += self._denoiser.context + self._denoiser.margin if self._denoiser else 0
        # Fewer blocks save up to a tenth of the time. Mono has room for double ones, if there are two to share out.
        self._block = BLOCK_FRAMES * (2 if recording.channels == 1 and self.frames > 4 * BLOCK_FRAMES else 1)
        self._footprint = self._block * recording.channels * (self.hop * _SAMPLE_BYTES + self._slots * _PEAK_BYTES)

    def joiner(self, *, on_disk: bool = False) -> Joiner:
        """Something to give the pieces to."""
        return Joiner(self.recording.channels, self.hop_duration, on_disk=on_disk)

    def peaks(self) -> Iterator[FramePeaks]:
        return ordered_map(self._peaks, spans(self.frames, self._block), footprint=self._footprint)

    def partials(self) -> Breakpoints:
        """Run the analysis, and return all the partials."""
        joiner = self.joiner()
        for piece in self._on_finished(lambda block, piece: piece.within(block.start, block.stop)):
            joiner.add(piece)
        return joiner.breakpoints()

    def noise_part(self, partials: Breakpoints) -> NoiseBands:
        """Measure what the `partials` leave of the recording, as noise."""
        recording = self.recording
        played = Played(partials, recording.rate, recording.length)
        residual = Rendered(recording, lambda start, stop: recording.read(start, stop) - played.read(start, stop))
        return measure_noise(residual)

    def resynthesis(self) -> Generator[Resynthesis, None, None]:
        """Yield the sound of `partials()` block by block, without ever holding them all."""

        def render(block: Tracked, piece: pieces.Piece) -> Resynthesis:
            recording = self.recording
            span = min(block.start * self.hop, recording.length), min(block.stop * self.hop, recording.length)
            played = play(piece.breakpoints(self.hop_duration), recording.rate, *span)
            first = piece.frames[piece.offsets[:-1]]
            births = int(np.count_nonzero((first >= block.start) & (first < block.stop)))
            return Resynthesis(recording.read(*span), played.T, piece.within(block.start, block.stop), births)

        return self._on_finished(render)

    def _on_finished(self, use: Callable[[Tracked, pieces.Piece], Result]) -> Generator[Result, None, None]:
        """Call `use` on the thread that finished each block."""
        return ordered_map(lambda block: use(block, self._finish(block)), self._tracked(), footprint=self._footprint)

    def _peaks(self, span: tuple[int, int]) -> FramePeaks:
        peaks = self._windows.peaks(self.recording, *span)
        return self._denoiser.gated(peaks, span[0]) if self._denoiser else peaks

    def _tracked(self) -> Iterator[Tracked]:
        tracker = Tracker(self._slots, self.hop_duration, self.settings.matcher, STRICT if self._adaptive else LOOSE)
        for block in tracked_blocks(self.peaks(), self.frames, tracker, self._context):
            yield block
            report("analysing", block.stop, self.frames)

    def _finish(self, block: Tracked) -> pieces.Piece:
        piece = pieces.assemble(block.peaks, block.ids, block.first_frame, self._min_hops, self.hop_duration)
        if self._adaptive:
            piece = borders.cut_at_borders(piece, self._min_hops, self.hop_duration)
        if not self._denoiser:
            return self._refined(piece, block.start, block.stop)
        margin, piece = self._denoiser.margin, self._denoiser.pruned(piece)
        return self._denoiser.steadied(self._refined(piece, max(block.start - margin, 0), block.stop + margin))

    def _refined(self, piece: pieces.Piece, start: int, stop: int) -> pieces.Piece:
        """Final from frame `start` to frame `stop`."""
        if not self.settings.refine:
            return piece
        recording, hop = self.recording, self.hop
        frames = range(max(start - refine.MARGIN, 0), min(stop + 1 + refine.MARGIN, self.frames))
        piece = piece.within(frames.start, frames.stop)
        span = frames.start * hop, frames.stop * hop
        residual = recording.read_rows(*span) - play(piece.breakpoints(self.hop_duration), recording.rate, *span)
        refine.refine(
            piece,
            residual,
            hop=hop,
            rate=recording.rate,
            frames=frames,
            wanted=range(start, stop + 1),
            length=recording.length,
        )
        return piece
