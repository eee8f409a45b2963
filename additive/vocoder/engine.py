"""This module runs the phase vocoder over a recording, a block of frames at a time.

Output frames lie one hop apart. Each is analysed at the input time that the time map gives for it, its phases are
rotated, and the frames are overlap-added. A transposition by a ratio r is a further stretch by r, followed by
resampling to the wanted length.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import soxr

from ..dsp.onsets import find_attacks
from ..errors import InputError, check_number
from ..limits import MAX_SEMITONES
from ..model.breakpoints import MAX_SECONDS
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import Recording, Rendered
from ..transform.timing import Stretch, TimeMap
from .adaptive_frames import AdaptiveStft, Frames
from .envelope import preserve_envelope
from .low_periods import find_low_periods
from .phase_propagation import Bins, PhaseState, Rotations, propagate_phases
from .sparsity import MARGIN_FRAMES
from .synchronous import FramePlacer

# A block has this many frames for mono. With more channels it has fewer, down to the minimum.
BLOCK_FRAMES = 384
_MIN_BLOCK_FRAMES = 32
# This is the most memory that a block was measured to hold, for each sample of its shortest windows.
_BYTES_PER_FRAME_SAMPLE = 160
# The resampler may hold back this many samples, at its input rate or at its output rate.
_RESAMPLER_LAG_SAMPLES = 4096
# A DC offset is the median of the means of these excerpts. It must be this many times their usual distance from it.
_OFFSET_EXCERPTS = 16
_OFFSET_EXCERPT_SECONDS = 0.4
_MIN_OFFSET_RATIO = 3.0
_MIN_OFFSET_SHARE = 1e-3  # It must also be this share of the excerpts' rms.


class Vocoder:
    """A phase vocoder that is set up to stretch or transpose one recording. `blocks` computes the output.

    Attributes:
        ratio: The factor on every frequency.
        time_map: The map from input times to output times.
        length: The length of the output, in samples.
    """

    def __init__(self, recording: Recording, *, stretch: Stretch | None, semitones: float | None, keep_formants: bool):
        if keep_formants and semitones is None:
            raise InputError("keep_formants needs a transposition")
        shift = check_number("the transposition", 0 if semitones is None else semitones, -MAX_SEMITONES, MAX_SEMITONES)
        self._recording, self._keep_formants = recording, keep_formants
        self.ratio = 2 ** (shift / 12)
        self._duration = recording.length / recording.rate
        self.time_map = TimeMap.of(1 if stretch is None else stretch)
        if self.time_map.output_time(self._duration) > MAX_SECONDS:
            raise InputError(f"the stretched sound would last over {MAX_SECONDS / 3600:g} hours; stretch it less")
        self.length = max(round(self.time_map.output_time(self._duration) * recording.rate), 1)

    def output_time(self, time: float) -> float:
        """Return the time in the output, in seconds, to which a `time` in the input moves."""
        return self.time_map.output_time(time)

    @property
    def changes_nothing(self) -> bool:
        return self.ratio == 1 and self.time_map.changes_nothing

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the new sound as consecutive (samples, channels) blocks."""
        recording = self._recording
        if self.changes_nothing:
            yield from (recording.read(*span) for span in spans(recording.length, BLOCK))
            return
        resampler = soxr.ResampleStream(recording.rate * self.ratio, recording.rate, recording.channels)
        done = 0
        # The vocoder would rotate the phase of a DC offset, and make it wander. So that is set aside.
        offsets = _dc_offsets(recording)
        centred = Rendered(recording, lambda start, stop: recording.read(start, stop) - offsets)
        for block in self._blocks_before_resampling(centred if offsets.any() else recording):
            block = np.ascontiguousarray(block.T)
            if self.ratio != 1:
                block = resampler.resample_chunk(block)
            block = block[: self.length - done]
            done += len(block)
            report("stretching", done, self.length)
            yield block + offsets if offsets.any() else block
            if done == self.length:
                return

    def _blocks_before_resampling(self, recording: Recording) -> Iterator[np.ndarray]:
        """Yield the stretched sound at its original pitch, as (channels, samples) blocks, to a little past its end."""
        rate, channels = recording.rate, recording.channels
        # Resampling will shorten the sound by the frequency ratio, so it is stretched further by that ratio here.
        time_map = TimeMap(self.time_map.input_times, self.time_map.output_times * self.ratio).restricted_to(
            self._duration
        )
        stft = AdaptiveStft(rate, max_speed=1 / time_map.slopes().min())
        time_map = time_map.preserving_attacks(find_attacks(recording), rate, self._duration)
        hop = stft.hop
        bins = Bins(stft.distinct_bins, 2 * np.pi * stft.hz[stft.distinct_bins] / rate)
        state = PhaseState.at_rest(bins, channels, hop, rate)

        # Some frames are centred before the first sample. They overlap it, or lead up to those that do.
        lead_in_frames = stft.synthesis_length // hop
        needed_samples = int((self.length + _RESAMPLER_LAG_SAMPLES) * self.ratio + _RESAMPLER_LAG_SAMPLES)
        frame_count = needed_samples // hop + 2 * lead_in_frames
        # The frames are divided equally among the fewest blocks that can hold them.
        block_count = math.ceil(frame_count / max(BLOCK_FRAMES // channels, _MIN_BLOCK_FRAMES))
        block_frames = math.ceil(frame_count / block_count)

        placer = FramePlacer(time_map, hop, rate, find_low_periods(recording))

        def analyze_block(first_frame: int) -> tuple[Frames, np.ndarray, np.ndarray]:
            """Return a block's frames, with one more before them, the input samples between each two, and flags.

            The flags mark the frames that are placed pitch-synchronously.
            """
            frame_numbers = np.arange(first_frame - 1 - MARGIN_FRAMES, first_frame + block_frames + MARGIN_FRAMES)
            positions, is_synchronous = placer.place(frame_numbers)
            centres = np.rint(positions / stft.centre_multiple).astype(np.int64) * stft.centre_multiple
            frames, inner = stft.analyze(recording, centres), slice(MARGIN_FRAMES, -MARGIN_FRAMES)
            # A synchronous frame must lie exactly where it was placed, so a ramp of phase undoes the rounding.
            is_synchronous = is_synchronous[inner]
            roundings = (positions - centres)[inner][is_synchronous]
            frames.spectra[is_synchronous] *= np.exp(2j * np.pi / rate * np.outer(roundings, stft.hz))[:, None]
            if self._keep_formants:
                preserve_envelope(frames, stft.hz, stft.distinct_bins, self.ratio)
            return frames, np.where(is_synchronous[1:], hop, np.diff(centres[inner])), is_synchronous[1:]

        def synthesize_block(block: tuple[np.ndarray, Rotations]) -> np.ndarray:
            return stft.synthesize(*block)

        # Analysis and synthesis run on several threads. Phase propagation carries a state, so it runs in order.
        footprint = block_frames * stft.synthesis_length * channels * _BYTES_PER_FRAME_SAMPLE
        first_frames = range(-lead_in_frames, frame_count - lead_in_frames, block_frames)
        analysed = ordered_map(analyze_block, first_frames, footprint=footprint)
        propagated = (
            (frames.spectra[1:], propagate_phases(frames.spectra, frames.levels, hops, is_synchronous, bins, state))
            for frames, hops, is_synchronous in analysed
        )

        block_samples = block_frames * hop
        overlap = np.zeros((channels, stft.synthesis_length - hop), np.float32)
        samples_to_skip = lead_in_frames * hop + stft.synthesis_length // 2
        for sound in ordered_map(synthesize_block, propagated, footprint=footprint):
            sound[:, : overlap.shape[1]] += overlap
            overlap = sound[:, block_samples:]
            yield sound[:, samples_to_skip:block_samples]
            samples_to_skip = max(samples_to_skip - block_samples, 0)


def _dc_offsets(recording: Recording) -> np.ndarray:
    """Return each channel's DC offset, or 0 where it has none that stays put."""
    size = min(round(_OFFSET_EXCERPT_SECONDS * recording.rate), max(recording.length // 2, 1))
    window = np.hanning(size + 2)[1:-1]  # It keeps the bass out of the means.
    means, powers = [], []
    for start in recording.excerpt_starts(_OFFSET_EXCERPTS, size):
        excerpt = recording.read(start, start + size)
        means.append(window @ excerpt / window.sum())
        powers.append(excerpt.var(axis=0))
    offsets = np.median(means, axis=0)
    spread = _MIN_OFFSET_RATIO * np.median(np.abs(means - offsets), axis=0)
    return np.asarray(offsets * (np.abs(offsets) > spread + _MIN_OFFSET_SHARE * np.sqrt(np.mean(powers, axis=0))))
