"""Partials from a table of peaks that may come from anywhere: in any order, and at uneven times."""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..model.breakpoints import Breakpoints, concatenate_ranges, offsets_of
from ..model.peaks import Peaks
from ..peaks.frame_peaks import FramePeaks
from ..runtime.blocks import spans
from .blocks import context_for, hops_in, tracked_blocks
from .joining import Joiner
from .links import LOOSE
from .matchers import Matcher
from .pieces import assemble
from .tracker import MAX_CROSSING, MAX_GAP, MAX_HOP, MAX_PEAKS, MIN_HOP, Tracker

BLOCK_FRAMES = 1024
_PAUSE_HOPS = 2.5  # a longer step between two frames has left out some that had no peaks
_NO_ROW = -1  # marks a frame that was added to fill a pause


def track_table(table: Peaks, bin_width: float, min_duration: float, matcher: Matcher) -> Breakpoints:
    """Link a table's peaks into partials. `bin_width` is that of the window that measured them, in Hz."""
    hop, slots = _usual_hop(table.times, table.rate), min(max(table.frequencies.shape[1], 1), MAX_PEAKS)
    times, rows = _fill_pauses(table.times, hop)
    steps = np.diff(times) / hop
    steps[np.abs(steps - 1) < 1e-6] = 1  # evenly spaced frames must give just what the analysis does
    times_in_hops = np.cumsum(np.append(0, steps))
    min_hops, joiner = hops_in(min_duration, hop), Joiner(channels=1, hop=1.0)  # so its times are frame numbers
    tracker, batches = Tracker(slots, hop, matcher, LOOSE), _sorted_frames(table, rows, slots, bin_width)
    for block in tracked_blocks(batches, len(times), tracker, context_for(min_hops, hop)):
        piece = assemble(block.peaks, block.ids, block.first_frame, min_hops, hop, times_in_hops[block.first_frame :])
        joiner.add(piece.within(block.start, block.stop))
    points = joiner.breakpoints()
    phases = np.full_like(points.phases, np.nan) if table.phases is None else points.phases
    return points._replace(times=times[points.times.astype(np.int64)], phases=phases)


def _usual_hop(times: np.ndarray, rate: int) -> float:
    """Return the median seconds between frames. If that is nearly a whole number of samples, it is made exactly so."""
    samples = float(np.median(np.diff(times))) * rate if len(times) > 1 else 0.0
    if abs(samples - round(samples)) < 1e-3:
        samples = round(samples)
    # The tracker divides durations by the hop, so a tiny hop would make it wait for a huge number of frames. The limits
    # are wider than those of the analysis, whose hop may pass them when it is rounded to whole samples.
    return min(max(samples / rate, MIN_HOP / 2), 2 * MAX_HOP)


def _fill_pauses(times: np.ndarray, hop: float) -> tuple[np.ndarray, np.ndarray]:
    """Add empty frames to each pause between frames. A long pause gets only enough for every live track to die.

    Returns:
        The times of all frames, and each one's row of the table or _NO_ROW.
    """
    steps = np.diff(times, append=times[-1:])
    enough = math.ceil(MAX_CROSSING / hop) + 2  # the longest wait, a fade out and a fade in
    is_pause = steps > max(_PAUSE_HOPS * hop, MAX_GAP)
    added = np.where(is_pause, np.minimum(np.rint(steps / hop) - 1, enough), 0).astype(np.int64)
    original_places = offsets_of(1 + added)[:-1]
    hops_into_pause = concatenate_ranges(np.zeros_like(added), 1 + added)
    filled = np.repeat(times, 1 + added) + hop * hops_into_pause
    # A pause's last empty frame lies one hop before the next peaks, which fade in from it.
    after_pauses = np.flatnonzero(added > 1) + 1
    filled[original_places[after_pauses] - 1] = times[after_pauses] - hop
    rows = np.full(len(filled), _NO_ROW)
    rows[original_places] = np.arange(len(times))
    return filled, rows


def _sorted_frames(table: Peaks, rows: np.ndarray, slots: int, bin_width: float) -> Iterator[FramePeaks]:
    """Yield these rows of the table in batches, with each frame's sounding peaks first and in rising frequency."""
    for start, stop in spans(len(rows), BLOCK_FRAMES):
        batch_rows, peaks = rows[start:stop], FramePeaks.empty(stop - start, slots, 1)
        sounding = (table.amplitudes[batch_rows] > 0) & (batch_rows != _NO_ROW)[:, None]
        peaks.counts[:], peaks.bin_widths[:] = sounding.sum(axis=1), bin_width
        if peaks.counts.max() > slots:
            time = table.times[batch_rows[peaks.counts.argmax()]]
            raise InputError(f"the frame at {time:g} s has {peaks.counts.max()} peaks; keep at most {MAX_PEAKS}")
        order = np.argsort(np.where(sounding, table.frequencies[batch_rows], np.inf), axis=1, kind="stable")[:, :slots]
        for target, values in (
            (peaks.frequencies, table.frequencies),
            (peaks.amplitudes[..., 0], table.amplitudes),
            (peaks.phases[..., 0], table.phases),
        ):
            target[:] = 0 if values is None or not values.size else values[batch_rows[:, None], order]
        yield peaks
