"""This module declips a recording block by block, and works only on the passages around its clipped samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...dsp.runs import merge_spans, runs
from ...errors import warn
from ...runtime.blocks import ordered_map, report, spans
from ...runtime.recording import Recording
from .rails import Rail, find_rails
from .sparsity import LONG_FRAME_SECONDS, declip
from .wrapping import find_wraps, wrapped_samples

BLOCK_SECONDS = 8
_WORKING_BYTES_PER_SAMPLE = 100  # One channel of a block needs this much memory for each of its samples.
# A rebuilt sample depends on the STFT frames that hold it and on their neighbours, which reach half a frame further.
_MARGIN_SECONDS = 1.5 * LONG_FRAME_SECONDS
_MAX_PASSAGE_GAP_SECONDS = 0.25  # Clipped runs that lie this close together are reported as one passage.

_WARNING_CLIPPED_SHARE = 0.5  # If more of a passage is clipped, the user is told to expect distortion.
_MAX_CLIPPED_SHARE = 0.8  # If more is clipped, the rebuilt sound is no closer to the truth, so it is not rebuilt.
_SILENCE_RATIO = 0.02  # Samples under this share of the rail are silence, and do not count toward those shares.
_SQUARE_STEP_RATIO = 0.9  # A wave is square if it mostly reaches the rail in one step of this share of the rail.


class _RebuiltRuns(NamedTuple):
    """The rebuilt samples of the clipped runs that begin in one block of one channel. The last may outlast it."""

    positions: np.ndarray  # These are indices into the whole recording.
    values: np.ndarray
    worst_share: float  # This is the highest `_clipped_share` of the block's passages, rebuilt or not.


def clipping_signs(samples: np.ndarray, rails: list[Rail]) -> np.ndarray:
    """Return 1 for each sample on the upper rail, -1 for each on the lower rail, and 0 for the others."""
    signs = np.zeros(len(samples), np.int8)
    for rail in rails:
        signs[rail.contains(samples)] = rail.sign
    return signs


def _clipped_share(samples: np.ndarray, signs: np.ndarray) -> float:
    """Return the share of the samples that are clipped, without counting silence.

    A square wave has no unclipped part from which to rebuild it, so all of its samples count as clipped.
    """
    run_starts = 1 + np.flatnonzero((signs[1:] != 0) & (signs[1:] != signs[:-1]))
    if not len(run_starts):  # No run begins here, so the sound is either unclipped or on a rail from its start.
        return 1.0 if signs.any() else 0.0
    if _is_square_wave(samples, run_starts):
        return 1.0
    silence_level = _SILENCE_RATIO * np.abs(samples[run_starts]).min()
    return np.count_nonzero(signs) / np.count_nonzero(np.abs(samples) > silence_level)


def _is_square_wave(samples: np.ndarray, run_starts: np.ndarray) -> bool:
    """Return whether the wave mostly jumps onto its rail in one step, given the first sample of each clipped run."""
    on_rail, just_before = samples[run_starts], samples[run_starts - 1]
    steps_over_rail = np.abs(1 - just_before / on_rail)  # This is |on_rail - just_before| / |on_rail|.
    return bool(np.median(steps_over_rail) > _SQUARE_STEP_RATIO)


def is_clipped_music(samples: np.ndarray, rails: list[Rail]) -> bool:
    """Return whether one channel is clipped, but is neither a square wave nor too badly clipped to rebuild."""
    return 0 < _clipped_share(samples, clipping_signs(samples, rails)) <= _MAX_CLIPPED_SHARE


class Declipper:
    """A stream of a recording with its clipped or wrapped peaks rebuilt.

    Attributes:
        rails: The rails of each channel. They are known at once, and the other attributes after the last block.
        passages: For each channel, the (start, stop) samples of the passages that were rebuilt.
        rebuilt_count: The number of samples that were rebuilt, in all channels.
        peak: The largest magnitude of the output.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._wraps = find_wraps(recording)
        self.rails = [
            [Rail(sign, wraps.rail, wraps.rail) for sign in sorted(set(np.sign(wraps.turns).tolist()))]
            if wraps
            else rails
            for wraps, rails in zip(self._wraps, find_rails(recording), strict=True)
        ]
        self.passages: list[list[tuple[int, int]]] = [[] for _ in range(recording.channels)]
        self.rebuilt_count = 0
        self.peak = 0.0

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield consecutive blocks of shape (samples, channels), and then warn of any passage that was too bad."""
        recording, channels = self._recording, range(self._recording.channels)
        block_size = BLOCK_SECONDS * recording.rate
        block_spans = spans(recording.length, block_size)
        work = ((start, stop, channel) for start, stop in block_spans for channel in channels)
        footprint = block_size * _WORKING_BYTES_PER_SAMPLE
        results = ordered_map(lambda item: self._rebuild_runs(*item), work, footprint=footprint)
        # A run that crosses the end of a block is rebuilt whole. Its later samples wait here for the next block.
        pending_positions = [np.zeros(0, int) for _ in channels]
        pending_values = [np.zeros(0) for _ in channels]
        shares = []
        for start, stop in block_spans:
            samples = np.array(recording.read(start, stop), float)
            for channel in channels:
                rebuilt = next(results)
                shares.append(rebuilt.worst_share)
                self._record(channel, rebuilt.positions)
                positions = np.append(pending_positions[channel], rebuilt.positions)
                values = np.append(pending_values[channel], rebuilt.values)
                in_block = positions < stop
                samples[positions[in_block] - start, channel] = values[in_block]
                pending_positions[channel], pending_values[channel] = positions[~in_block], values[~in_block]
            self.peak = max(self.peak, float(np.abs(samples).max()))
            report("rebuilding peaks", stop, recording.length)
            yield samples
        _warn_of_heavy_clipping(shares)

    def _record(self, channel: int, positions: np.ndarray) -> None:
        """Count rebuilt samples, and add them to the channel's passages, of which the last may grow."""
        self.rebuilt_count += len(positions)
        max_gap = _MAX_PASSAGE_GAP_SECONDS * self._recording.rate
        groups = np.split(positions, 1 + np.flatnonzero(np.diff(positions) > max_gap))
        new_passages = [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]
        self.passages[channel] = merge_spans(self.passages[channel] + new_passages, max_gap)

    def _rebuild_runs(self, start: int, stop: int, channel: int) -> _RebuiltRuns:
        """Rebuild the clipped runs of one channel that begin from sample `start` up to sample `stop`."""
        recording = self._recording
        if wraps := self._wraps[channel]:
            wrapped, corrections = wrapped_samples(wraps, start, stop)
            return _RebuiltRuns(wrapped, recording.read(start, stop)[wrapped - start, channel] + corrections, 0.0)
        margin = round(_MARGIN_SECONDS * recording.rate)
        origin = max(start - margin, 0)
        samples = np.array(recording.read(origin, min(stop + margin, recording.length))[:, channel], float)
        signs = clipping_signs(samples, self.rails[channel])
        block_runs = [(first, last) for first, last in runs(signs != 0).tolist() if start <= origin + first < stop]
        positions, values, worst_share = [np.zeros(0, int)], [np.zeros(0)], 0.0
        # Runs whose margins overlap are rebuilt together.
        for first, last in merge_spans(block_runs, 2 * margin):
            passage = slice(max(first - margin, 0), last + margin)
            share = _clipped_share(samples[passage], signs[passage])
            worst_share = max(worst_share, share)
            if share <= _MAX_CLIPPED_SHARE:
                clipped = passage.start + np.flatnonzero(signs[passage])
                belongs_here = (clipped >= first) & (clipped < last)  # The others belong to a neighbouring block.
                positions.append(origin + clipped[belongs_here])
                values.append(declip(samples[passage], signs[passage], recording.rate)[belongs_here])
        return _RebuiltRuns(np.concatenate(positions), np.concatenate(values), worst_share)


def _warn_of_heavy_clipping(shares: list[float]) -> None:
    """Warn if any of the blocks' clipped shares was too high to rebuild at all, or too high to rebuild well."""
    if any(share > _MAX_CLIPPED_SHARE for share in shares):
        warn("some of the sound is a square wave, or too badly clipped to rebuild; it was left as it is")
    worst = max((share for share in shares if share <= _MAX_CLIPPED_SHARE), default=0.0)
    if worst > _WARNING_CLIPPED_SHARE:
        warn(f"up to {worst:.0%} of the samples are clipped, too many to rebuild well; expect some distortion")
