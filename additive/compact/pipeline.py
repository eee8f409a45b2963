"""The path from audio to a compact model: attacks, then sines, then transients, and noise for all that is left."""

from collections.abc import Iterator

import numpy as np

from ..analysis.residual_noise import measure_noise
from ..model import Contents, ModelData
from ..model.breakpoints import Breakpoints, concatenated, no_partials
from ..model.quantization import quantized, tick_of
from ..model.sampling import with_breakpoints_at
from ..noise.floor import NoiseFloor
from ..noise.wiener import WienerFilter
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import Recording, Rendered, Spooled
from ..synthesis.bank import Played
from ..synthesis.transients import TransientPlayer
from .sines import HOP_TICKS, find_sines
from .splicing import joined_at
from .transients import attack_samples, transient_at, without_pre_echo

_MAX_BLOCK_HOPS = 2304  # 13 s, that one thread analyses at a time
_NEGLIGIBLE_OFFSET = 1e-6  # of the power
_MARGIN_HOPS = 64  # more on each side, which is twice the longest window
_SAMPLE_BYTES = 150  # the most that a block holds for each sample of each channel, as measured
_MIN_SECONDS = 0.015  # of a partial; a block's border may leave a shorter stub


def compact_model(recording: Recording, hiss: NoiseFloor | None = None) -> ModelData:
    """Describe a recording, less any `hiss`, as sines, transients and noise. It is read a few blocks at a time."""
    if hiss and hiss.noisy.any():
        recording = Spooled(WienerFilter(recording, hiss).blocks(), recording, np.float32)
    recording = _without_offset(recording)
    attacks = attack_samples(recording)
    points = concatenated([no_partials(recording.channels), *_partials(recording, attacks)])
    sines = Played(ModelData(Contents(points, recording.layout), recording.rate, recording.length))
    found = ordered_map(lambda attack: transient_at(attack, recording, sines), attacks.tolist())
    transients = tuple(transient for transient in found if transient)
    player = TransientPlayer(transients, recording.rate)

    def without_transients(start: int, stop: int) -> np.ndarray:
        played = np.zeros((recording.channels, stop - start), np.float32)
        player.add_to(played, start)
        return (recording.read_rows(start, stop) - played).T

    noise = without_pre_echo(measure_noise(Rendered(recording, without_transients), sines), transients)
    contents = Contents(
        points, recording.layout, noise=noise if noise.powers.any() else None, transients=transients, compact=True
    )
    return ModelData(contents, recording.rate, recording.length)


def _without_offset(recording: Recording) -> Recording:
    """Take out each channel's mean. A DC offset is no sound, and as noise it would be played as a rumble."""
    sums, energy = np.zeros(recording.channels), 0.0
    for span in spans(recording.length, BLOCK):
        rows = recording.read_rows(*span)
        sums, energy = sums + rows.sum(axis=1, dtype=float), energy + np.einsum("ij,ij", rows, rows, dtype=float)
    if sums @ sums <= _NEGLIGIBLE_OFFSET * energy * recording.length:
        return recording
    offsets = (sums / recording.length).astype(np.float32)[:, None]
    return Rendered(recording, lambda start, stop: (recording.read_rows(start, stop) - offsets).T)


def _blocks(length: int, hop: int) -> list[tuple[int, int]]:
    """Cut so many samples into blocks of equal length, on hops: one, or an even number for two threads to share."""
    hops = -(-length // hop)
    count = 1 if hops <= _MAX_BLOCK_HOPS // 2 else 2 * -(-hops // (2 * _MAX_BLOCK_HOPS))
    return spans(length, max(-(-hops // count), 1) * hop)


def _partials(recording: Recording, attacks: np.ndarray) -> Iterator[Breakpoints]:
    """Yield the partials that end in each block, whole and rounded."""
    rate, hop = recording.rate, HOP_TICKS * tick_of(recording.rate)

    def of_block(span: tuple[int, int]) -> Breakpoints:
        first, last = max(span[0] - _MARGIN_HOPS * hop, 0), min(span[1] + _MARGIN_HOPS * hop, recording.length)
        own = attacks[(attacks >= first) & (attacks < last)] - first
        points = find_sines(recording.read_rows(first, last), rate, own)
        # In whole samples, so that two blocks agree exactly on the time of their border.
        points = points._replace(times=(np.rint(points.times * rate) + first) / rate)
        start, stop = span[0] / rate, span[1] / rate if span[1] < recording.length else np.inf
        points = with_breakpoints_at(points, np.array([start, stop]))
        return points.rows((points.times >= start) & (points.times <= stop))[0]

    blocks, unfinished = _blocks(recording.length, hop), no_partials(recording.channels)
    footprint = _MAX_BLOCK_HOPS * hop * recording.channels * _SAMPLE_BYTES
    for (_, stop), points in zip(blocks, ordered_map(of_block, blocks, footprint=footprint), strict=True):
        points = joined_at(unfinished, points)
        goes_on = (points.ends() == stop / rate) & (stop < recording.length)
        unfinished = points.partials(np.flatnonzero(goes_on))
        finished = np.flatnonzero(~goes_on & (points.ends() - points.starts() >= _MIN_SECONDS))
        order = np.lexsort((points.mean_frequencies()[finished], points.starts()[finished]))
        yield quantized(points.partials(finished[order]), rate)
        report("analysing", stop, recording.length)
