"""The default analysis, from audio to partials. It works in blocks of frames, so that its memory is bounded.

1. Find each frame's peaks, on all cores (adaptive.py, or search.py for one window).
2. Link the peaks into tracks, in order of time (tracking/tracker.py).
3. On all cores again: turn the tracks into breakpoints, cut them where notes end, and refine them.
4. Join the blocks' pieces into whole partials (tracking/joining.py).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from ..dsp.windows import Window
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import NoiseBands
from ..noise.floor import NoiseFloor
from ..noise.wiener import WienerFilter
from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import framing
from ..runtime.blocks import Result, ordered_map, report, spans
from ..runtime.recording import Recording, Rendered, Spooled
from ..synthesis import refine
from ..synthesis.oscillator import play
from ..synthesis.playback import SynthesizedPartials
from ..tracking import note_boundaries, pieces
from ..tracking.blocks import TrackedBlock, context_for, hops_in, tracked_blocks
from ..tracking.joining import Joiner
from ..tracking.links import LOOSE, STRICT
from ..tracking.tracker import Tracker
from .adaptive import ManyWindows
from .denoising import PartialDenoiser
from .residual_noise import measure_noise
from .search import OneWindow, SearchSettings
from .settings import Settings

BLOCK_FRAMES = 1152  # a whole number of the groups for which adaptive.py chooses a window
# The most memory that a block holds for each sample and for each peak of one channel, as measured.
_BYTES_PER_SAMPLE = 40
_BYTES_PER_PEAK = 150


class Resynthesis(NamedTuple):
    """One block of a recording beside its resynthesis, both (samples, channels)."""

    original: np.ndarray
    synthesized: np.ndarray
    piece: pieces.Piece  # the partials in the block's own frames
    births: int  # how many of those begin there


class Analysis:
    """The analysis of one recording.

    Attributes:
        recording: The sound that is analysed. Given a noise floor, this is what the Wiener filter keeps of the input.
        frames: How many there are. The first is centred on sample 0, and the last lies just past the end.
        hop, hop_duration: The distance between them, in samples and in seconds.
    """

    def __init__(self, recording: Recording, settings: Settings, noise: NoiseFloor | None = None) -> None:
        rate, window = recording.rate, Window.parse(settings.window)
        self.hop = settings.hop(rate)
        self.hop_duration, self._denoiser = self.hop / rate, None
        if noise and noise.noisy.any():
            recording = Spooled(WienerFilter(recording, noise).blocks(), recording, np.float32)
            self._denoiser = PartialDenoiser(noise, self.hop, rate)
        self.recording, self.settings = recording, settings
        self.frames = math.ceil(recording.length / self.hop) + 1
        self._slots = int(settings.max_partials)
        self._min_hops = hops_in(settings.min_duration, self.hop_duration)
        search = SearchSettings(self.hop, self._slots, floor=10 ** (settings.floor_db / 10))
        lengths = settings.window_lengths(rate)
        self._adaptive = len(lengths) > 1
        self._windows = (
            ManyWindows(window, lengths, rate, search)
            if self._adaptive
            else OneWindow(framing(window, lengths[0], rate), search)
        )
        # Longer blocks save up to a tenth of the time, and mono has the memory for them. A short recording keeps the
        # short ones, so that there are still enough to share between two cores.
        long_block = 2 * BLOCK_FRAMES
        uses_long_blocks = recording.channels == 1 and self.frames > 2 * long_block
        self._block_frames = long_block if uses_long_blocks else BLOCK_FRAMES
        frame_bytes = recording.channels * (self.hop * _BYTES_PER_SAMPLE + self._slots * _BYTES_PER_PEAK)
        self._block_bytes = self._block_frames * frame_bytes

    def joiner(self, *, on_disk: bool = False) -> Joiner:
        """Return a `Joiner` for this analysis's pieces."""
        return Joiner(self.recording.channels, self.hop_duration, on_disk=on_disk)

    def peaks(self) -> Iterator[FramePeaks]:
        """Yield the peaks of all frames, a block at a time."""
        return ordered_map(self._block_peaks, spans(self.frames, self._block_frames), footprint=self._block_bytes)

    def partials(self) -> Breakpoints:
        """Run the analysis, and return all the partials."""
        joiner = self.joiner()
        for piece in self._map_pieces(lambda block, piece: piece.within(block.start, block.stop)):
            joiner.add(piece)
        return joiner.breakpoints()

    def noise_part(self, partials: Breakpoints) -> NoiseBands:
        """Measure what the `partials` leave of the recording, as noise.

        `measure_noise` is given only the residual. Given the partials too, it would read the noise's level from the
        bins between them, which misleads here because these partials fit part of the noise as well.
        """
        recording = self.recording
        played = SynthesizedPartials(partials, recording.rate, recording.length)
        residual = Rendered(recording, lambda start, stop: recording.read(start, stop) - played.read(start, stop))
        return measure_noise(residual)

    def resynthesis(self) -> Generator[Resynthesis, None, None]:
        """Yield the sound of `partials()` block by block, without ever holding them all."""

        def render(block: TrackedBlock, piece: pieces.Piece) -> Resynthesis:
            recording = self.recording
            span = min(block.start * self.hop, recording.length), min(block.stop * self.hop, recording.length)
            played = play(piece.breakpoints(self.hop_duration), recording.rate, *span)
            first_frames = piece.frames[piece.offsets[:-1]]
            births = int(np.count_nonzero((first_frames >= block.start) & (first_frames < block.stop)))
            return Resynthesis(recording.read(*span), played.T, piece.within(block.start, block.stop), births)

        return self._map_pieces(render)

    def _map_pieces(self, use: Callable[[TrackedBlock, pieces.Piece], Result]) -> Generator[Result, None, None]:
        """Yield `use(block, piece)` for each block. It is called on the thread that made the piece."""
        return ordered_map(
            lambda block: use(block, self._piece_of(block)), self._tracked(), footprint=self._block_bytes
        )

    def _block_peaks(self, frames: tuple[int, int]) -> FramePeaks:
        start, stop = frames
        peaks = self._windows.peaks(self.recording, start, stop)
        return self._denoiser.drop_noise_peaks(peaks, start) if self._denoiser else peaks

    def _context_frames(self) -> int:
        """Return the frames on each side of a block that bear on its partials."""
        frames = context_for(self._min_hops, self.hop_duration) + refine.MARGIN
        if self._adaptive:
            frames += note_boundaries.context_frames(self.hop_duration)
        if self._denoiser:
            frames += self._denoiser.pruning_frames + self._denoiser.smoothing_frames
        return frames

    def _tracked(self) -> Iterator[TrackedBlock]:
        tracker = Tracker(self._slots, self.hop_duration, self.settings.matcher, STRICT if self._adaptive else LOOSE)
        for block in tracked_blocks(self.peaks(), self.frames, tracker, self._context_frames()):
            yield block
            report("analysing", block.stop, self.frames)

    def _piece_of(self, block: TrackedBlock) -> pieces.Piece:
        """Turn a block's tracked peaks into finished breakpoints."""
        piece = pieces.assemble(block.peaks, block.ids, block.first_frame, self._min_hops, self.hop_duration)
        if self._adaptive:
            piece = note_boundaries.cut_at_note_boundaries(piece, self._min_hops, self.hop_duration)
        if not self._denoiser:
            return self._refine(piece, block.start, block.stop)
        margin, piece = self._denoiser.smoothing_frames, self._denoiser.drop_noise_partials(piece)
        return self._denoiser.smooth_faint_partials(
            self._refine(piece, max(block.start - margin, 0), block.stop + margin)
        )

    def _refine(self, piece: pieces.Piece, start: int, stop: int) -> pieces.Piece:
        """Fit a piece to the waveform, if the settings ask for it. The result is final from frame `start` to `stop`."""
        return refine.refine_block(piece, self.recording, self.hop, start, stop) if self.settings.refine else piece
