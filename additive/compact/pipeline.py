"""The path from audio to a compact model: attacks, then sines, then transients, and noise for all that is left."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..analysis.residual_noise import measure_noise
from ..model.breakpoints import Breakpoints, concatenated, no_partials
from ..model.noise_bands import NoiseBands
from ..model.quantization import quantized, tick_of
from ..model.sampling import with_breakpoints_at
from ..model.transient import Transient
from ..noise.floor import NoiseFloor
from ..noise.wiener import WienerFilter
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import Recording, Rendered, RowRecording, Spooled
from ..synthesis.bank import Played
from ..synthesis.transients import TransientPlayer
from .sines import HOP_TICKS, find_sines
from .splicing import joined_at
from .transients import attack_samples, transient_at, without_pre_echo

_MAX_BLOCK_HOPS = 2304  # 13 s, that one thread analyses at a time
_MARGIN_HOPS = 56  # more on each side, which is nearly twice the longest window
_SAMPLE_BYTES = 150  # a generous guess at what a block holds for each sample of each channel
_MIN_SECONDS = 0.015  # of a partial; a block's border may leave a shorter stub
_OFFSET_SAMPLES = 1 << 13  # in each mean from which a DC offset is judged
_NEGLIGIBLE_OFFSET = 1e-6  # of the power


class _Block(NamedTuple):
    stop: int  # the sample at which it ends
    partials: Breakpoints
    attacks: list[int]  # in samples


def compact_parts(
    recording: Recording, hiss: NoiseFloor | None = None
) -> tuple[Breakpoints, tuple[Transient, ...], NoiseBands | None]:
    """Describe a recording, less any `hiss`, as sines, transients and noise. It is read a few blocks at a time."""
    if hiss and hiss.noisy.any():
        recording = Spooled(WienerFilter(recording, hiss).blocks(), recording, np.float32)
    recording = _without_offset(recording)
    blocks = list(_joined(_analysed_blocks(recording), recording))
    points = concatenated([no_partials(recording.channels), *(block.partials for block in blocks)])
    attacks = [attack for block in blocks for attack in block.attacks]
    del blocks
    sines = Played(points, recording.rate, recording.length)
    found = (transient_at(attack, recording, sines) for attack in attacks)
    transients = tuple(transient for transient in found if transient)
    player = TransientPlayer(transients, recording.rate)

    def without_transients(start: int, stop: int) -> np.ndarray:
        played = np.zeros((recording.channels, stop - start), np.float32)
        player.add_to(played, start)
        return (recording.read_rows(start, stop) - played).T

    noise = without_pre_echo(measure_noise(Rendered(recording, without_transients), sines), transients)
    return points, transients, noise if noise.powers.any() else None


def _without_offset(recording: Recording) -> Recording:
    """Take out each channel's DC offset. It is no sound, and as noise it would be played as a rumble.

    The offset is the median of short means, so that one lopsided hit does not put an offset into the silence after it.
    """
    means, energy = [np.empty((recording.channels, 0))], 0.0
    for span in spans(recording.length, BLOCK):
        rows = recording.read_rows(*span)
        starts = np.arange(0, rows.shape[1], _OFFSET_SAMPLES)
        means.append(np.add.reduceat(rows, starts, axis=1, dtype=float) / np.diff(starts, append=rows.shape[1]))
        energy += np.einsum("ij,ij", rows, rows, dtype=float)
    offsets = np.median(np.hstack(means), axis=1, keepdims=True) if energy else np.zeros(1)
    if np.sum(offsets**2) * recording.length <= _NEGLIGIBLE_OFFSET * energy:
        return recording
    return Rendered(recording, lambda start, stop: (recording.read_rows(start, stop) - offsets.astype(np.float32)).T)


def _block_spans(length: int, hop: int) -> list[tuple[int, int]]:
    """Cut so many samples into blocks of equal length, on hops: one, or an even number for two threads to share."""
    hops = -(-length // hop)
    count = 1 if hops <= _MAX_BLOCK_HOPS // 2 else 2 * -(-hops // (2 * _MAX_BLOCK_HOPS))
    return spans(length, max(-(-hops // count), 1) * hop)


def _analysed_blocks(recording: Recording) -> Iterator[_Block]:
    """Yield the attacks of each block, and its partials, cut off at its borders."""
    rate, hop = recording.rate, HOP_TICKS * tick_of(recording.rate)

    def analyse(span: tuple[int, int]) -> _Block:
        start, stop = span
        first, last = max(start - _MARGIN_HOPS * hop, 0), min(stop + _MARGIN_HOPS * hop, recording.length)
        rows = recording.read_rows(first, last)
        attacks = attack_samples(RowRecording(rows, rate))
        points = find_sines(rows, rate, attacks)
        # In whole samples, so that two blocks agree exactly on the time of their border.
        points = points._replace(times=(np.rint(points.times * rate) + first) / rate)
        borders = np.array([start / rate, stop / rate if stop < recording.length else np.inf])
        points = with_breakpoints_at(points, borders)
        inside = (points.times >= borders[0]) & (points.times <= borders[1])
        return _Block(stop, points.rows(inside)[0], [at for at in (first + attacks).tolist() if start <= at < stop])

    footprint = _MAX_BLOCK_HOPS * hop * recording.channels * _SAMPLE_BYTES
    return ordered_map(analyse, _block_spans(recording.length, hop), footprint=footprint)


def _joined(blocks: Iterable[_Block], recording: Recording) -> Iterator[_Block]:
    """Join partials across the borders. Yield each block with those that end in it, whole and rounded."""
    unfinished = no_partials(recording.channels)
    for block in blocks:
        points = joined_at(unfinished, block.partials)
        goes_on = (points.ends() == block.stop / recording.rate) & (block.stop < recording.length)
        unfinished = points.partials(np.flatnonzero(goes_on))
        finished = np.flatnonzero(~goes_on & (points.ends() - points.starts() >= _MIN_SECONDS))
        order = np.lexsort((points.mean_frequencies()[finished], points.starts()[finished]))
        yield block._replace(partials=quantized(points.partials(finished[order]), recording.rate))
        report("analysing", block.stop, recording.length)
