"""Partials from a table of peaks that may come from anywhere: in any order, and at uneven times."""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..model.breakpoints import Breakpoints, offsets_of, rows_of
from ..model.peaks import Peaks
from ..peaks.framing import FramePeaks
from ..runtime.blocks import spans
from .blocks import context_for, hops_in, tracked_blocks
from .joining import Joiner
from .links import LOOSE
from .pieces import assemble
from .tracker import MAX_CROSSING, MAX_GAP, MAX_HOP, MAX_PEAKS, MIN_HOP, Tracker

_BLOCK_FRAMES = 1024
_PAUSE_HOPS = 2.5  # a longer step between frames has left out some that had no peaks


def track_table(table: Peaks, bin_width: float, min_duration: float, matcher: str) -> Breakpoints:
    hop, slots = _usual_hop(table.times, table.rate), min(max(table.frequencies.shape[1], 1), MAX_PEAKS)
    times, rows = _with_pauses_filled(table.times, hop)
    steps = np.diff(times) / hop
    places = np.cumsum(np.append(0, np.where(np.abs(steps - 1) < 1e-6, 1, steps)))
    min_hops, joiner = hops_in(min_duration, hop), Joiner(1, 1.0)
    tracker, found = Tracker(slots, hop, matcher, LOOSE), _sorted_frames(table, rows, slots, bin_width)
    for block in tracked_blocks(found, len(times), tracker, context_for(min_hops, hop)):
        piece = assemble(block.peaks, block.ids, block.first_frame, min_hops, hop, places[block.first_frame :])
        joiner.add(piece.within(block.start, block.stop))
    points = joiner.breakpoints()  # its times count frames
    phases = np.full_like(points.phases, np.nan) if table.phases is None else points.phases
    return points._replace(times=times[points.times.astype(np.int64)], phases=phases)


def _usual_hop(times: np.ndarray, rate: int) -> float:
    samples = float(np.median(np.diff(times))) * rate if len(times) > 1 else 0.0
    samples = round(samples) if abs(samples - round(samples)) < 1e-3 else samples  # as the analysis has it, to the bit
    return min(max(samples / rate, MIN_HOP / 2), 2 * MAX_HOP)


def _with_pauses_filled(times: np.ndarray, hop: float) -> tuple[np.ndarray, np.ndarray]:
    """The times with enough empty frames in each pause to end every track, and each one's row of the table or -1."""
    steps = np.diff(times, append=times[-1:])
    added = np.minimum(np.rint(steps / hop) - 1, math.ceil(MAX_CROSSING / hop) + 2).astype(np.int64)
    counts = 1 + added * (steps > max(_PAUSE_HOPS * hop, MAX_GAP))
    filled = np.repeat(times, counts) + hop * rows_of(np.zeros_like(counts), counts)
    firsts, rows = offsets_of(counts)[:-1], np.full(len(filled), -1)
    after = np.flatnonzero(counts > 2) + 1
    filled[firsts[after] - 1], rows[firsts] = times[after] - hop, np.arange(len(times))  # for the next ones to fade in
    return filled, rows


def _sorted_frames(table: Peaks, rows: np.ndarray, slots: int, bin_width: float) -> Iterator[FramePeaks]:
    for start, stop in spans(len(rows), _BLOCK_FRAMES):
        own, peaks = rows[start:stop], FramePeaks.empty(stop - start, slots, 1)
        sounding = (table.amplitudes[own] > 0) & (own >= 0)[:, None]
        peaks.counts[:], peaks.bin_widths[:] = sounding.sum(axis=1), bin_width
        if peaks.counts.max() > slots:
            time = table.times[own[peaks.counts.argmax()]]
            raise InputError(f"the frame at {time:g} s has {peaks.counts.max()} peaks; keep at most {MAX_PEAKS}")
        order = np.argsort(np.where(sounding, table.frequencies[own], np.inf), axis=1, kind="stable")[:, :slots]
        for into, values in zip(peaks[1:4], (table.frequencies, table.amplitudes, table.phases), strict=True):
            into.reshape(-1, slots)[:] = 0 if values is None or not values.size else values[own[:, None], order]
        yield peaks
