"""Least-squares refinement of amplitudes and phases against the waveform. Frequencies stay as they were measured.

The method is Gauss-Seidel: each breakpoint in turn takes a Gauss-Newton step over the two hops that it shapes, and
keeps the step only if the true error falls. A sweep does the even frames first, and then the odd ones. Frames of one
parity share no samples, so a sweep carries information just two frames. Blocks with MARGIN frames of context therefore
agree with each other.

Compare George and Smith, "An analysis-by-synthesis approach to sinusoidal modeling applied to the analysis and
synthesis of musical tones".
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, U64, inlined, interleaved_kernel
from ..runtime.recording import Recording
from ..tracking.pieces import SOUNDING, Piece
from .oscillator import play
from .refine_step import AFTER, BEFORE, ActivePoint, Buffers, HopTables, hop_tables, propose_step, try_step

SWEEPS = 3  # each one reduces the error less than the last
MARGIN = 2 * SWEEPS + 1  # frames
_MIN_REDUCTION_SHARE = 0.001  # of a frame's squared error; a step that would reduce it less is not tried


class _Schedule(NamedTuple):
    """A piece's rows by frame: `rows[offsets[i] : offsets[i + 1]]` sound in frame `first_frame + i`."""

    first_frame: int
    rows: np.ndarray
    offsets: np.ndarray
    length: int  # of the whole recording, in samples


class _Channel(NamedTuple):
    """One channel of a piece, as it is being refined."""

    number: int
    residual: np.ndarray  # (samples,)
    measured_amplitudes: np.ndarray  # (rows, channels), before refinement
    predicted_reductions: np.ndarray  # (rows, channels), of each breakpoint's last step


def refine_block(piece: Piece, recording: Recording, hop: int, start: int, stop: int) -> Piece:
    """Return a piece fitted to a recording. It is final from frame `start` to `stop`, and has a margin around those."""
    rate, frame_count = recording.rate, math.ceil(recording.length / hop) + 1
    frames = range(max(start - MARGIN, 0), min(stop + 1 + MARGIN, frame_count))
    piece = piece.within(frames.start, frames.stop)
    span = frames.start * hop, frames.stop * hop
    residual = recording.read_planar(*span) - play(piece.breakpoints(hop / rate), rate, *span)
    refine(piece, residual, hop=hop, rate=rate, frames=frames, wanted=range(start, stop + 1), length=recording.length)
    return piece


def refine(
    piece: Piece, residual: np.ndarray, *, hop: int, rate: int, frames: range, wanted: range, length: int
) -> None:
    """Improve `piece` in place, along with the `residual` (channels, samples) that it leaves.

    The piece covers `frames`, and the residual starts at the first of them. The result is final in the `wanted` frames.
    `hop` and the whole recording's `length` are in samples.
    """
    rows = np.flatnonzero(piece.kinds == SOUNDING)
    frame_of_row = (piece.frames[rows] - frames.start).astype(np.uint16)  # NumPy sorts this type in linear time
    offsets = np.concatenate([[0], np.cumsum(np.bincount(frame_of_row, minlength=len(frames)))])
    schedule = _Schedule(frames.start, rows[np.argsort(frame_of_row, kind="stable")], offsets, length)
    measured, tables = piece.amplitudes.copy(), hop_tables(hop, rate)
    # Before a breakpoint's first step, its own energy stands in for the predicted reduction.
    predicted_reductions = measured**2 * np.float32(hop)
    buffers = Buffers(*np.zeros((len(Buffers._fields), len((BEFORE, AFTER)), len(tables.u)), np.float32))
    for half_sweep in range(2 * SWEEPS):
        reach = 2 * SWEEPS - 1 - half_sweep  # frames from which a change can still arrive at the wanted ones
        start, stop = max(wanted.start - reach, frames.start), min(wanted.stop + reach, frames.stop)
        if start % 2 != half_sweep % 2:
            start += 1
        for index, samples in enumerate(residual):
            channel = _Channel(index, samples, measured, predicted_reductions)
            _refine_frames(piece, channel, schedule, start, stop, tables, buffers)


@inlined
def _valid_offsets(side: int, frame: int, hop: int, length: int) -> range:
    """Return the samples of the hop on one `side` of a frame that lie within a recording of `length` samples.

    They are counted outward from the frame's centre, so backward in time for the hop before it.
    """
    samples_left = length - frame * hop
    if side == AFTER:
        return range(0, min(hop, samples_left))
    if frame == 0:
        return range(0, 0)
    # The centre itself belongs to the hop after. The last frame's centre may lie past the end of the recording.
    beyond_end = max(-samples_left, 0)
    return range(beyond_end + 1, hop)


@inlined
def _read_hop(residual: np.ndarray, centre: int, side: int, sample_offsets: range, buffers: Buffers) -> float:
    """Copy one hop of the residual into the buffers, and return its energy."""
    samples, inside, energy = buffers.residual[side], buffers.inside[side], F32(0)
    for n in range(len(samples)):
        samples[n], inside[n] = 0, sample_offsets.start <= n < sample_offsets.stop
    for n in range(sample_offsets.start, sample_offsets.stop):
        samples[U64(n)] = sample = residual[U64(centre + n if side == AFTER else centre - n)]
        energy += sample * sample
    return energy


@inlined
def _write_hop(residual: np.ndarray, centre: int, side: int, sample_offsets: range, buffers: Buffers) -> None:
    """Copy one hop from the buffers back into the residual."""
    samples = buffers.residual[side]
    for n in range(sample_offsets.start, sample_offsets.stop):
        residual[U64(centre + n if side == AFTER else centre - n)] = samples[U64(n)]


@interleaved_kernel
def _refine_frames(
    piece: Piece, channel: _Channel, schedule: _Schedule, start: int, stop: int, tables: HopTables, buffers: Buffers
) -> None:
    """Give one step to each breakpoint in every other frame from `start` up to `stop`."""
    c = channel.number
    for frame in range(start, stop, 2):
        local_frame = frame - schedule.first_frame
        centre, error = local_frame * tables.samples, 0.0
        first_side = BEFORE if frame > 0 else AFTER
        last_side = AFTER if frame * tables.samples < schedule.length else BEFORE
        for side in range(first_side, last_side + 1):
            error += _read_hop(
                channel.residual, centre, side, _valid_offsets(side, frame, tables.samples, schedule.length), buffers
            )
        min_reduction = _MIN_REDUCTION_SHARE * error
        for row in schedule.rows[schedule.offsets[local_frame] : schedule.offsets[local_frame + 1]]:
            if channel.predicted_reductions[row, c] < min_reduction:  # it is too faint, or has settled
                continue
            active = ActivePoint(row, c, channel.measured_amplitudes[row, c], first_side, last_side)
            step = propose_step(piece, active, tables, buffers)
            channel.predicted_reductions[row, c] = step.predicted_reduction
            if step.predicted_reduction > min_reduction:
                try_step(piece, active, step, tables, buffers)
        for side in range(first_side, last_side + 1):
            _write_hop(
                channel.residual, centre, side, _valid_offsets(side, frame, tables.samples, schedule.length), buffers
            )
