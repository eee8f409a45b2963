"""The refinement of `analyze`, for partials that come from anywhere.

It works on evenly spaced frames. Partials that do not lie on such frames are sampled on those of the default analysis,
and any that have no phases get those of the recording.
"""

import math

import numpy as np
import scipy.fft

from ..model.breakpoints import Breakpoints, concatenate_ranges, offsets_of
from ..model.peaks import WINDOW_DURATION
from ..model.phases import with_phases
from ..model.sampling import sample_partials
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from ..synthesis.refine import refine_block
from ..tracking import pieces
from ..tracking.tracker import MAX_HOP, MIN_HOP
from .pipeline import BLOCK_FRAMES
from .settings import Settings

_MAX_GRID_ERROR = 1e-3  # A breakpoint this many samples from a frame lies on it.
_PHASE_FRAMES = 256  # Phases are measured in this many frames at a time.


def refine_partials(points: Breakpoints, recording: Recording) -> Breakpoints:
    """Return the partials, in the same order, with amplitudes and phases that fit the recording."""
    if not len(points.times):
        return points
    rate, lacks_phases = recording.rate, np.isnan(points.phases).any(axis=1)[points.offsets[:-1]]
    if (hop := _own_hop(points, rate)) is None:
        hop = Settings().hop(rate)
        points = _on_frames(with_phases(points), hop / rate)
    piece = _piece_of(points, hop / rate)
    if lacks_phases.any():
        _measure_phases(piece, np.flatnonzero(lacks_phases[points.owners()]), recording, hop)
    frame_count = math.ceil(recording.length / hop) + 1
    amplitudes, phases = piece.amplitudes.copy(), piece.phases.copy()
    blocks = list(spans(frame_count, BLOCK_FRAMES))
    refined = ordered_map(lambda block: refine_block(piece, recording, hop, *block).within(*block), blocks)
    for (_, stop), block in zip(blocks, refined, strict=True):
        first_rows = (
            piece.offsets[block.ids] + block.frames[block.offsets[:-1]] - piece.frames[piece.offsets[block.ids]]
        )
        rows = concatenate_ranges(first_rows, np.diff(block.offsets))
        amplitudes[rows], phases[rows] = block.amplitudes, block.phases
        report("refining", stop, frame_count)
    return piece._replace(amplitudes=amplitudes, phases=phases).breakpoints(hop / rate)


def _own_hop(points: Breakpoints, rate: int) -> int | None:
    """Return the hop in samples if each partial has a breakpoint in each of a run of frames from sample 0, or None."""
    steps = np.delete(np.diff(points.times), points.offsets[1:-1] - 1) * rate
    if not len(steps) or not MIN_HOP / 2 <= steps[0] / rate <= 2 * MAX_HOP or not (hop := round(steps[0])):
        return None
    frames = points.starts() * rate / hop
    errors = max(np.abs(steps - hop).max(), hop * np.abs(frames - np.rint(frames)).max())
    return hop if errors < _MAX_GRID_ERROR else None


def _on_frames(points: Breakpoints, hop_seconds: float) -> Breakpoints:
    """Sample each partial on even frames, with a silent breakpoint in the frame before it and in the one after."""
    firsts = np.ceil(points.starts() / hop_seconds).astype(np.int64) - 1
    counts = np.floor(points.ends() / hop_seconds).astype(np.int64) + 2 - firsts
    offsets, origin = offsets_of(counts), firsts.min()
    times = concatenate_ranges(firsts, counts) * hop_seconds
    # Every row starts as a silent one that carries on the nearer end of its partial.
    owners = np.repeat(np.arange(len(counts)), counts)
    ends = np.where(times < points.ends()[owners], points.offsets[owners], points.offsets[owners + 1] - 1)
    hz = points.frequencies[ends].astype(float)
    phases = points.phases[ends] + (2 * np.pi * hz * (times - points.times[ends]))[:, None]
    amplitudes = np.zeros(phases.shape)
    sampled = sample_partials(points, np.arange(origin, (firsts + counts).max()) * hop_seconds)
    rows = offsets[sampled.partials] + origin + sampled.frames - firsts[sampled.partials]
    hz[rows], amplitudes[rows], phases[rows] = sampled.frequencies, sampled.amplitudes, sampled.phases
    return Breakpoints(offsets, times, hz, amplitudes, phases)


def _piece_of(points: Breakpoints, hop_seconds: float) -> pieces.Piece:
    """Return partials that lie on even frames as a piece, whose ids are their indices."""
    kinds = np.where(points.amplitudes.any(axis=1), pieces.SOUNDING, pieces.SILENT).astype(np.int32)
    for rows, kind in ((points.offsets[:-1], pieces.FADE_IN), (points.offsets[1:] - 1, pieces.FADE_OUT)):
        kinds[rows[kinds[rows] == pieces.SILENT]] = kind
    hz, amplitudes, phases = (
        values.astype(np.float32) for values in (points.frequencies, points.amplitudes, points.phases % (2 * np.pi))
    )
    frames = np.rint(points.times / hop_seconds).astype(np.int32)
    return pieces.Piece(np.arange(len(points.offsets) - 1), points.offsets, frames, hz, amplitudes, phases, kinds)


def _measure_phases(piece: pieces.Piece, rows: np.ndarray, recording: Recording, hop: int) -> None:
    """Give some rows the phase of their nearest bin. In a frame whose centre is time 0, it is flat across a peak."""
    half = round(WINDOW_DURATION * recording.rate / 2)
    window, size = np.hanning(2 * half + 1), scipy.fft.next_fast_len(4 * half + 2, real=True)
    rows = rows[np.argsort(piece.frames[rows], kind="stable")]
    for group in np.split(rows, np.flatnonzero(np.diff(piece.frames[rows] // _PHASE_FRAMES)) + 1):
        first, last = piece.frames[group[[0, -1]]].tolist()
        samples = recording.read(first * hop - half, last * hop + half + 1)
        frames = np.lib.stride_tricks.sliding_window_view(samples, len(window), axis=0)[::hop]
        bins = np.minimum(np.rint(piece.frequencies[group] * size / recording.rate), size // 2).astype(int)
        values = scipy.fft.rfft(frames * window, size)[piece.frames[group] - first, :, bins]
        piece.phases[group] = np.angle(values * np.exp(2j * np.pi * bins * half / size)[:, None])
