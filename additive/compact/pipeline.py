"""The compact analysis runs from audio to a model in these stages.

1. Any hiss and any DC offset are removed.
2. The attacks and the sines are found in overlapping blocks, and the partials are joined across the blocks' borders.
3. What the sines leave of each attack becomes a transient.
4. Everything that is still left is measured as noise.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..analysis.residual_noise import measure_noise
from ..model.breakpoints import Breakpoints, concatenate_partials, no_partials
from ..model.noise_bands import NoiseBands
from ..model.quantization import quantize_partials, samples_per_tick
from ..model.sampling import with_breakpoints_at
from ..model.transient import Transient
from ..noise.floor import NoiseFloor
from ..noise.wiener import WienerFilter
from ..runtime.blocks import BLOCK, ordered_map, report
from ..runtime.blocks import spans as split_range
from ..runtime.recording import PlanarRecording, Recording, Rendered, Spooled
from ..synthesis.playback import SynthesizedPartials
from ..synthesis.transients import TransientPlayer
from .attacks import attack_samples
from .sines import TICKS_PER_HOP, find_sines
from .splicing import splice_blocks
from .transients import code_transient, limit_pre_echo

_MAX_BLOCK_HOPS = 2304  # One thread analyses at most this many hops at a time, which is 13 s.
_MARGIN_HOPS = 56  # A block reads this much more on each side, which is nearly twice the longest window.
_BYTES_PER_SAMPLE = 150  # This is a generous guess at the memory that a block needs for each sample of each channel.
_MIN_PARTIAL_SECONDS = 0.015  # A block's border may leave a shorter piece of a partial, which is dropped.
_DC_SEGMENT_SAMPLES = 1 << 13  # The DC offset is estimated from the means of segments of this length.
_NEGLIGIBLE_DC_POWER_RATIO = 1e-6  # An offset with less than this share of the recording's power is left alone.


class _Block(NamedTuple):
    """The partials and the attacks of one block of the recording."""

    stop: int  # the sample at which the block ends
    partials: Breakpoints
    attacks: list[int]  # in samples from the start of the recording


def compact_parts(
    recording: Recording, hiss: NoiseFloor | None = None
) -> tuple[Breakpoints, tuple[Transient, ...], NoiseBands | None]:
    """Return the sines, the transients and the noise of a recording, after removing any `hiss`.

    The noise is None if nothing is left over. The recording is read a few blocks at a time.
    """
    if hiss and hiss.noisy.any():
        recording = Spooled(WienerFilter(recording, hiss).blocks(), recording, np.float32)
    recording = _remove_dc_offset(recording)

    blocks = list(_join_blocks(_analyse_blocks(recording), recording))
    partials = concatenate_partials([no_partials(recording.channels), *(block.partials for block in blocks)])
    attacks = [attack for block in blocks for attack in block.attacks]
    del blocks  # They hold a second copy of every partial.

    sines = SynthesizedPartials(partials, recording.rate, recording.length)
    coded = (code_transient(attack, recording, sines) for attack in attacks)
    transients = tuple(transient for transient in coded if transient)
    player = TransientPlayer(transients, recording.rate)

    def read_without_transients(start: int, stop: int) -> np.ndarray:
        played = np.zeros((recording.channels, stop - start), np.float32)
        player.add_to(played, start)
        return (recording.read_planar(start, stop) - played).T

    noise = measure_noise(Rendered(recording, read_without_transients), sines)
    limit_pre_echo(noise, transients)
    return partials, transients, noise if noise.powers.any() else None


def _remove_dc_offset(recording: Recording) -> Recording:
    """Subtract each channel's DC offset. It is inaudible, but as a part of the noise it would be played as a rumble.

    The offset is the median of short means, so that one asymmetric hit puts no offset into the silence after it.
    """
    means, energy = [np.empty((recording.channels, 0))], 0.0
    for start, stop in split_range(recording.length, BLOCK):
        audio = recording.read_planar(start, stop)
        segment_starts = np.arange(0, audio.shape[1], _DC_SEGMENT_SAMPLES)
        segment_lengths = np.diff(segment_starts, append=audio.shape[1])
        means.append(np.add.reduceat(audio, segment_starts, axis=1, dtype=float) / segment_lengths)
        energy += np.einsum("ij,ij", audio, audio, dtype=float)
    dc = np.median(np.hstack(means), axis=1, keepdims=True) if energy else np.zeros(1)
    if np.sum(dc**2) * recording.length <= _NEGLIGIBLE_DC_POWER_RATIO * energy:
        return recording
    return Rendered(recording, lambda start, stop: (recording.read_planar(start, stop) - dc.astype(np.float32)).T)


def _block_ranges(length: int, hop: int) -> list[tuple[int, int]]:
    """Cut `length` samples into blocks of nearly equal length that start on hops, and return each start and stop.

    A short sound is one block. A longer one is an even number of blocks, so that two threads share the work equally.
    """
    hop_count = math.ceil(length / hop)
    pair_count = math.ceil(hop_count / (2 * _MAX_BLOCK_HOPS))
    block_count = 1 if hop_count <= _MAX_BLOCK_HOPS // 2 else 2 * pair_count
    hops_per_block = max(math.ceil(hop_count / block_count), 1)
    return split_range(length, hops_per_block * hop)


def _analyse_blocks(recording: Recording) -> Iterator[_Block]:
    """Yield the attacks and the partials of each block, in order. The partials are cut off at the block's borders."""
    rate = recording.rate
    hop = TICKS_PER_HOP * samples_per_tick(rate)
    margin = _MARGIN_HOPS * hop

    def analyse(block_range: tuple[int, int]) -> _Block:
        start, stop = block_range
        origin = max(start - margin, 0)
        audio = recording.read_planar(origin, min(stop + margin, recording.length))
        attacks = attack_samples(PlanarRecording(audio, rate))
        breakpoints = find_sines(audio, rate, attacks)
        # Times are rounded to whole samples, so that two blocks agree exactly on the time of their border.
        breakpoints = breakpoints._replace(times=(np.rint(breakpoints.times * rate) + origin) / rate)
        start_time, stop_time = start / rate, (stop / rate if stop < recording.length else np.inf)
        breakpoints = with_breakpoints_at(breakpoints, np.array([start_time, stop_time]))
        breakpoints, _ = breakpoints.select_rows((breakpoints.times >= start_time) & (breakpoints.times <= stop_time))
        return _Block(stop, breakpoints, [attack for attack in (origin + attacks).tolist() if start <= attack < stop])

    footprint = _MAX_BLOCK_HOPS * hop * recording.channels * _BYTES_PER_SAMPLE
    return ordered_map(analyse, _block_ranges(recording.length, hop), footprint=footprint)


def _join_blocks(blocks: Iterable[_Block], recording: Recording) -> Iterator[_Block]:
    """Join partials across the blocks' borders. Yield each block with the whole partials that end in it, quantised."""
    unfinished = no_partials(recording.channels)
    for block in blocks:
        breakpoints = splice_blocks(unfinished, block.partials)
        may_continue = (breakpoints.ends() == block.stop / recording.rate) & (block.stop < recording.length)
        unfinished = breakpoints.select_partials(np.flatnonzero(may_continue))
        finished = np.flatnonzero(~may_continue & (breakpoints.ends() - breakpoints.starts() >= _MIN_PARTIAL_SECONDS))
        by_start_and_frequency = np.lexsort((breakpoints.mean_frequencies()[finished], breakpoints.starts()[finished]))
        yield block._replace(
            partials=quantize_partials(breakpoints.select_partials(finished[by_start_and_frequency]), recording.rate)
        )
        report("analysing", block.stop, recording.length)
