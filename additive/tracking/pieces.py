"""Turning tracked peaks into breakpoints, one block of frames at a time.

Each block looks far enough into its neighbours to make the same decisions as they do, so borders leave no trace.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..peaks.framing import FramePeaks
from ..runtime.jit import inlined, leaf
from ..runtime.maths import wrap

SOUNDING, SILENT = 0, 1  # a measured or bridged point; a gap with no slot free
FADE_IN, FADE_OUT = 2, 3  # the zeros at a partial's ends
_DROPPED = np.iinfo(np.int64).min


class Piece(NamedTuple):
    """The stretches of tracks that lie in some frames, laid out like `Breakpoints`."""

    ids: np.ndarray
    offsets: np.ndarray
    frames: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray
    kinds: np.ndarray

    def breakpoints(self, hop: float) -> Breakpoints:
        return Breakpoints(self.offsets, self.frames * hop, self.frequencies, self.amplitudes, self.phases)

    def within(self, start: int, stop: int) -> "Piece":
        """Only the frames from `start` up to `stop`."""
        lengths, first = np.diff(self.offsets), self.frames[self.offsets[:-1]]
        skipped = np.clip(start - first, 0, lengths)
        counts = np.clip(stop - first, 0, lengths) - skipped
        return self._rows(self.offsets[:-1] + skipped, counts)

    def only(self, kept: np.ndarray) -> "Piece":
        """Only the tracks for which `kept` is true."""
        return self._rows(self.offsets[:-1], np.diff(self.offsets) * kept)

    def _rows(self, firsts: np.ndarray, counts: np.ndarray) -> "Piece":
        kept = np.flatnonzero(counts)
        sources, offsets = firsts[kept], offsets_of(counts[kept])
        return Piece(self.ids[kept], offsets, *(gather(values, sources, offsets) for values in self[2:]))


def assemble(
    peaks: FramePeaks, ids: np.ndarray, first_frame: int, min_hops: int, hop: float, places: np.ndarray | None = None
) -> Piece:
    """Drop short tracks, bridge gaps, and add a fade from and to zero at each track's ends.

    `places` are the frames' times in hops, if they are uneven.
    """
    frames, slots, channels = peaks.amplitudes.shape
    local, names, first, last = _index_tracks(peaks.counts, ids)
    begin, end = np.maximum(first - 1, 0), np.minimum(last + 2, frames)
    kept = np.flatnonzero(end - begin > min_hops)
    kept = kept[np.argsort(names[kept], kind="stable")]
    begin, end = begin[kept], end[kept]
    offsets = offsets_of(end - begin)
    size = offsets[-1]
    piece = Piece(
        names[kept],
        offsets,
        np.empty(size, np.int32),
        np.empty(size, np.float32),
        np.zeros((size, channels), np.float32),
        np.empty((size, channels), np.float32),
        np.full(size, SILENT, np.int32),
    )
    row_of_frame_zero = np.full(len(names), _DROPPED)
    row_of_frame_zero[kept] = offsets[:-1] - begin
    free = np.full(frames, slots)
    _place_peaks(peaks, local, row_of_frame_zero, free, piece)
    _fill_between(piece, begin, first_frame, free, hop, np.arange(float(frames)) if places is None else places)
    return piece


def _index_tracks(counts: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Number the tracks from 0. Returns each peak's number, and each track's id, first frame and last frame."""
    table, numbers = np.full(1 << (2 * ids.size).bit_length(), -1, np.int32), np.empty(ids.shape, np.int32)
    names, first, last = np.empty((3, ids.size), np.int64)
    found = _number_tracks(counts, ids, table, numbers, names, first, last)
    return numbers, names[:found], first[:found], last[:found]


@leaf
def _number_tracks(
    counts: np.ndarray,
    ids: np.ndarray,
    table: np.ndarray,
    local: np.ndarray,
    names: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> int:
    """`table` is a hash table, since a held note's id can be millions below its neighbours'."""
    size = len(table)
    found = 0
    for f in range(len(counts)):
        for j in range(counts[f]):
            place = (ids[f, j] * 5) & (size - 1)
            while table[place] >= 0 and names[table[place]] != ids[f, j]:
                place = (place + 1) & (size - 1)
            if table[place] < 0:
                table[place], names[found], first[found] = found, ids[f, j], f
                found += 1
            local[f, j] = table[place]
            last[table[place]] = f
    return found


@leaf
def _place_peaks(peaks: FramePeaks, local: np.ndarray, origins: np.ndarray, free: np.ndarray, piece: Piece) -> None:
    for f in range(len(local)):
        for j in range(peaks.counts[f]):
            if origins[local[f, j]] != _DROPPED:
                row = origins[local[f, j]] + f
                piece.frequencies[row], piece.kinds[row] = peaks.frequencies[f, j], SOUNDING
                for c in range(piece.phases.shape[1]):
                    piece.amplitudes[row, c], piece.phases[row, c] = peaks.amplitudes[f, j, c], peaks.phases[f, j, c]
                free[f] -= 1


@inlined
def extend(piece: Piece, row: int, step: int, hop: float) -> None:
    """Make the point `step` away from `row` carry on at its frequency and phase."""
    piece.frequencies[row + step] = piece.frequencies[row]
    for c in range(piece.phases.shape[1]):
        piece.phases[row + step, c] = wrap(piece.phases[row, c] + 2 * math.pi * step * hop * piece.frequencies[row])


@leaf
def _fill_between(
    piece: Piece, begin: np.ndarray, first_frame: int, free: np.ndarray, hop: float, places: np.ndarray
) -> None:
    hz, amplitudes, phases, kinds = piece.frequencies, piece.amplitudes, piece.phases, piece.kinds
    for track in range(len(begin)):
        start, stop = piece.offsets[track], piece.offsets[track + 1]
        own = places[begin[track] :]
        for row in range(start, stop):
            piece.frames[row] = first_frame + begin[track] + row - start
        for row, step in ((start + 1, -1), (stop - 2, 1)):
            if kinds[row + step] == SILENT:
                kinds[row + step] = FADE_IN if step < 0 else FADE_OUT
                extend(piece, row, step, hop * abs(own[row + step - start] - own[row - start]))
        left = start
        for right in range(start + 1, stop):
            if kinds[right] == SILENT:
                continue
            span = own[right - start] - own[left - start]
            turn = 2 * math.pi * hop * span
            for row in range(left + 1, right):
                u, frame = (own[row - start] - own[left - start]) / span, begin[track] + row - start
                hz[row] = hz[left] + u * (hz[right] - hz[left])
                if free[frame]:
                    free[frame] -= 1
                    kinds[row] = SOUNDING
                for c in range(phases.shape[1]):
                    slip = wrap(phases[right, c] - phases[left, c] - turn * (hz[left] + hz[right]) / 2)
                    phases[row, c] = wrap(phases[left, c] + u * (turn * (hz[left] + hz[row]) / 2 + slip))
                    if kinds[row] == SOUNDING:
                        amplitudes[row, c] = amplitudes[left, c] + u * (amplitudes[right, c] - amplitudes[left, c])
            left = right


def cut_at(piece: Piece, rows: np.ndarray, min_hops: int, hop: float) -> Piece:
    """Begin a new partial at each of `rows`, fading across from the old one, and drop those that are then short."""
    starts, stops = (
        np.sort(np.append(ends, cuts), kind="stable")
        for ends, cuts in ((piece.offsets[:-1], rows - 1), (piece.offsets[1:], rows + 1))
    )
    kept = stops - starts > min_hops
    starts, stops = starts[kept], stops[kept]
    tracks, offsets = np.searchsorted(piece.offsets, starts, "right") - 1, offsets_of(stops - starts)
    cut = Piece(piece.ids[tracks], offsets, *(gather(values, starts, offsets) for values in piece[2:]))
    _fade(cut, offsets[:-1][starts > piece.offsets[tracks]], -1, hop)
    _fade(cut, offsets[1:][stops < piece.offsets[tracks + 1]] - 1, 1, hop)
    return cut


@leaf
def _fade(piece: Piece, rows: np.ndarray, step: int, hop: float) -> None:
    for row in rows:
        piece.kinds[row] = FADE_IN if step < 0 else FADE_OUT
        extend(piece, row - step, step, hop)
        for c in range(piece.amplitudes.shape[1]):
            piece.amplitudes[row, c] = 0


def gather(values: np.ndarray, sources: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Copy the runs of rows that begin at `sources` to `offsets` in a new array. Rows are whole 4-byte words."""
    out = np.empty((offsets[-1], *values.shape[1:]), values.dtype)
    words = math.prod(values.shape[1:]) * values.itemsize // 4
    _copy_runs(values.reshape(-1).view(np.int32), sources, offsets, words, out.reshape(-1).view(np.int32))
    return out


@leaf
def _copy_runs(values: np.ndarray, sources: np.ndarray, offsets: np.ndarray, words: int, out: np.ndarray) -> None:
    run = 0
    while run < len(sources):
        first, run = run, run + 1
        while run < len(sources) and sources[run] - sources[first] == offsets[run] - offsets[first]:
            run += 1  # runs that follow each other are copied as one
        source, target = values[sources[first] * words :], out[offsets[first] * words : offsets[run] * words]
        for i in range(len(target)):
            target[i] = source[i]
