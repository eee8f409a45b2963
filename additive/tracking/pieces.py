"""Turning tracked peaks into breakpoints, one block of frames at a time.

A "piece" holds the parts of the partials that lie in one block. Each block looks far enough into its neighbours to make
the same decisions as they do, so the edges of the blocks leave no trace.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..peaks.frame_peaks import FramePeaks
from ..runtime.jit import inlined, kernel
from ..runtime.maths import wrap

# The kinds of breakpoint.
SOUNDING = 0  # a peak, or a point that bridges a gap between two peaks
SILENT = 1  # a point in a gap whose frame has no slot free, since no more partials may sound at once than it has slots
FADE_IN = 2  # the zero before a partial's first peak
FADE_OUT = 3  # and the one after its last

_UNFILLED = SILENT  # every row starts as this kind, so a row that nothing fills in is silent
_DROPPED = np.iinfo(np.int64).min  # in place of the row shift of a track that is too short
_EMPTY = -1  # a place in the hash table of ids
_HASH_MULTIPLIER = 5  # spreads consecutive ids, so that a run of them leaves room for others between


class Piece(NamedTuple):
    """The parts of tracks that lie in some frames. Track `i` has a row for each frame, from row `offsets[i]`."""

    ids: np.ndarray  # (tracks,)
    offsets: np.ndarray  # (tracks + 1,)
    frames: np.ndarray  # (rows,)
    frequencies: np.ndarray  # (rows,)
    amplitudes: np.ndarray  # (rows, channels)
    phases: np.ndarray  # (rows, channels)
    kinds: np.ndarray  # (rows,)

    def breakpoints(self, hop: float) -> Breakpoints:
        """Return the tracks as partials, for frames that lie `hop` seconds apart."""
        return Breakpoints(self.offsets, self.frames * hop, self.frequencies, self.amplitudes, self.phases)

    def within(self, start: int, stop: int) -> "Piece":
        """Return only the frames from `start` up to `stop`."""
        lengths, first_frames = np.diff(self.offsets), self.frames[self.offsets[:-1]]
        skipped = np.clip(start - first_frames, 0, lengths)
        counts = np.clip(stop - first_frames, 0, lengths) - skipped
        tracks = np.flatnonzero(counts)
        return self.runs(tracks, (self.offsets[:-1] + skipped)[tracks], counts[tracks])

    def only(self, kept: np.ndarray) -> "Piece":
        """Return only the tracks for which `kept` is true."""
        tracks = np.flatnonzero(kept)
        return self.runs(tracks, self.offsets[tracks], np.diff(self.offsets)[tracks])

    def runs(self, tracks: np.ndarray, first_rows: np.ndarray, counts: np.ndarray) -> "Piece":
        """Return a piece whose tracks are these runs of rows. Each keeps the id of the track that it is taken from."""
        offsets, columns = offsets_of(counts), (self.frames, self.frequencies, self.amplitudes, self.phases, self.kinds)
        return Piece(self.ids[tracks], offsets, *(gather(values, first_rows, offsets) for values in columns))


class _TrackIndex(NamedTuple):
    """The tracks of a block, numbered from 0 in the order that they appear."""

    number_of_peak: np.ndarray  # (frames, slots)
    ids: np.ndarray  # (tracks,)
    first_frames: np.ndarray
    last_frames: np.ndarray


def assemble(
    peaks: FramePeaks, ids: np.ndarray, first_frame: int, min_hops: int, hop: float, times: np.ndarray | None = None
) -> Piece:
    """Make a piece of tracked peaks: drop short tracks, bridge gaps, and add a fade at each track's ends.

    Args:
        peaks: Those of the frames from `first_frame` on.
        ids: Each peak's track, as (frames, slots).
        min_hops: The least length of a track, with its fades.
        hop: Seconds between frames.
        times: Of the frames, in hops, if they are uneven.
    """
    frames, slots, channels = peaks.amplitudes.shape
    index = _index_tracks(peaks.counts, ids)
    starts, stops = np.maximum(index.first_frames - 1, 0), np.minimum(index.last_frames + 2, frames)  # with the fades
    kept = np.flatnonzero(stops - starts > min_hops)
    kept = kept[np.argsort(index.ids[kept], kind="stable")]
    starts, offsets = starts[kept], offsets_of(stops[kept] - starts[kept])
    size = offsets[-1]
    piece = Piece(
        index.ids[kept],
        offsets,
        frames=np.empty(size, np.int32),
        frequencies=np.empty(size, np.float32),
        amplitudes=np.zeros((size, channels), np.float32),
        phases=np.empty((size, channels), np.float32),
        kinds=np.full(size, _UNFILLED, np.int32),
    )
    # A track's shift, added to the number of a frame in the block, gives its row for that frame. It may be negative.
    row_shifts = np.full(len(index.ids), _DROPPED)
    row_shifts[kept] = offsets[:-1] - starts
    free_slots = np.full(frames, slots)
    _place_peaks(peaks, index.number_of_peak, row_shifts, free_slots, piece)
    _complete_tracks(piece, starts, first_frame, free_slots, hop, np.arange(float(frames)) if times is None else times)
    return piece


def _index_tracks(counts: np.ndarray, ids: np.ndarray) -> _TrackIndex:
    """Number the tracks of a block's peaks, given their `ids` (frames, slots)."""
    hash_bits = (2 * ids.size).bit_length()  # keeps the hash table under half full
    table = np.full(2**hash_bits, _EMPTY, np.int32)
    index = _TrackIndex(np.empty(ids.shape, np.int32), *np.empty((3, ids.size), np.int64))
    found = _number_tracks(counts, ids, table, index)
    return _TrackIndex(index.number_of_peak, index.ids[:found], index.first_frames[:found], index.last_frames[:found])


@kernel
def _number_tracks(counts: np.ndarray, ids: np.ndarray, table: np.ndarray, index: _TrackIndex) -> int:
    """Fill `index`, and return the number of tracks.

    `table` is a hash table from id to number. A plain array would not do, since a held note's id can lie millions below
    its neighbours'.
    """
    found, wrap_mask = 0, len(table) - 1
    for f in range(len(counts)):
        for j in range(counts[f]):
            place = (ids[f, j] * _HASH_MULTIPLIER) & wrap_mask
            while table[place] != _EMPTY and index.ids[table[place]] != ids[f, j]:
                place = (place + 1) & wrap_mask
            if table[place] == _EMPTY:
                table[place], index.ids[found], index.first_frames[found] = found, ids[f, j], f
                found += 1
            index.number_of_peak[f, j] = table[place]
            index.last_frames[table[place]] = f
    return found


@kernel
def _place_peaks(
    peaks: FramePeaks, number_of_peak: np.ndarray, row_shifts: np.ndarray, free_slots: np.ndarray, piece: Piece
) -> None:
    """Copy each peak into its track's row for that frame, and take one of the frame's `free_slots`."""
    for f in range(len(number_of_peak)):
        for j in range(peaks.counts[f]):
            row_shift = row_shifts[number_of_peak[f, j]]
            if row_shift != _DROPPED:
                row = row_shift + f
                piece.frequencies[row], piece.kinds[row] = peaks.frequencies[f, j], SOUNDING
                for c in range(piece.phases.shape[1]):
                    piece.amplitudes[row, c], piece.phases[row, c] = peaks.amplitudes[f, j, c], peaks.phases[f, j, c]
                free_slots[f] -= 1


@inlined
def is_fade(kind: int) -> bool:
    """Return whether a breakpoint of this kind is the zero at either end of a partial."""
    return kind == FADE_IN or kind == FADE_OUT  # noqa: SIM109


@inlined
def extrapolate_row(piece: Piece, row: int, direction: int, seconds: float) -> None:
    """Make the row before (-1) or after (1) `row`, which lies `seconds` away, carry on its frequency and phase."""
    piece.frequencies[row + direction] = piece.frequencies[row]
    advance = 2 * math.pi * direction * seconds * piece.frequencies[row]
    for c in range(piece.phases.shape[1]):
        piece.phases[row + direction, c] = wrap(piece.phases[row, c] + advance)


@kernel
def _complete_tracks(
    piece: Piece, starts: np.ndarray, first_frame: int, free_slots: np.ndarray, hop: float, times: np.ndarray
) -> None:
    """Number each track's frames, and fill in its rows that have no peak: its two fades and its gaps.

    `starts` is the frame of each track's first row, counted within the block, like `free_slots` and `times`.
    """
    for track in range(len(starts)):
        first_row, stop_row = piece.offsets[track], piece.offsets[track + 1]
        row_to_frame = starts[track] - first_row
        for row in range(first_row, stop_row):
            piece.frames[row] = first_frame + row + row_to_frame
        for fade_row, direction in ((first_row, -1), (stop_row - 1, 1)):
            if piece.kinds[fade_row] == _UNFILLED:  # a track that reaches the block's edge has a peak there instead
                piece.kinds[fade_row] = FADE_IN if direction < 0 else FADE_OUT
                hops = abs(times[fade_row + row_to_frame] - times[fade_row + row_to_frame - direction])
                extrapolate_row(piece, fade_row - direction, direction, hop * hops)
        left = first_row
        for right in range(first_row + 1, stop_row):
            if piece.kinds[right] != _UNFILLED:
                if right > left + 1:
                    _bridge_gap(
                        piece, left, right, free_slots[left + row_to_frame :], hop, times[left + row_to_frame :]
                    )
                left = right


@inlined
def _bridge_gap(piece: Piece, left: int, right: int, free_slots: np.ndarray, hop: float, times: np.ndarray) -> None:
    """Fill in the rows between two peaks. `free_slots` and `times` begin at the left one's frame.

    Frequency and amplitude run straight. The phase is the frequency's integral, plus a growing share of the error that
    this leaves at the right one.
    """
    hz, amplitudes, phases = piece.frequencies, piece.amplitudes, piece.phases
    hops = times[right - left] - times[0]
    radians_per_hz = 2 * math.pi * hop * hops
    for row in range(left + 1, right):
        share = (times[row - left] - times[0]) / hops
        hz[row] = hz[left] + share * (hz[right] - hz[left])
        if free_slots[row - left] > 0:
            free_slots[row - left] -= 1
            piece.kinds[row] = SOUNDING
        for c in range(phases.shape[1]):
            error = wrap(phases[right, c] - phases[left, c] - radians_per_hz * (hz[left] + hz[right]) / 2)
            phases[row, c] = wrap(phases[left, c] + share * (radians_per_hz * (hz[left] + hz[row]) / 2 + error))
            if piece.kinds[row] == SOUNDING:
                amplitudes[row, c] = amplitudes[left, c] + share * (amplitudes[right, c] - amplitudes[left, c])


def cut_at(piece: Piece, rows: np.ndarray, min_hops: int, hop: float) -> Piece:
    """Begin a new partial at each of `rows`, fading across from the old one, and drop those that are then short."""
    # The two overlap by two rows: the new one fades in from the row before, and the old one ends at the row itself.
    # Tracks lie end to end, so once both lists are sorted, the n-th start belongs with the n-th stop.
    starts = np.sort(np.append(piece.offsets[:-1], rows - 1), kind="stable")
    stops = np.sort(np.append(piece.offsets[1:], rows + 1), kind="stable")
    kept = stops - starts > min_hops
    starts, stops = starts[kept], stops[kept]
    tracks = np.searchsorted(piece.offsets, starts, "right") - 1
    cut = piece.runs(tracks, starts, stops - starts)
    begins_at_cut, ends_at_cut = starts > piece.offsets[tracks], stops < piece.offsets[tracks + 1]
    first_rows, last_rows = cut.offsets[:-1], cut.offsets[1:] - 1
    _make_fades(cut, first_rows[begins_at_cut], -1, hop)
    _make_fades(cut, last_rows[ends_at_cut], 1, hop)
    return cut


@kernel
def _make_fades(piece: Piece, rows: np.ndarray, direction: int, hop: float) -> None:
    """Turn each of `rows` into the zero at the start (-1) or at the end (1) of its track."""
    for row in rows:
        piece.kinds[row] = FADE_IN if direction < 0 else FADE_OUT
        extrapolate_row(piece, row - direction, direction, hop)
        for c in range(piece.amplitudes.shape[1]):
            piece.amplitudes[row, c] = 0


def gather(values: np.ndarray, first_rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return a new array in which the run of rows that begins at `first_rows[i]` lies at `offsets[i]`.

    The rows are copied as 4-byte words, so that one compiled version serves every type.
    """
    out = np.empty((offsets[-1], *values.shape[1:]), values.dtype)
    words_per_row = math.prod(values.shape[1:]) * values.itemsize // 4
    _copy_runs(values.reshape(-1).view(np.int32), first_rows, offsets, words_per_row, out.reshape(-1).view(np.int32))
    return out


@kernel
def _copy_runs(values: np.ndarray, first_rows: np.ndarray, offsets: np.ndarray, words: int, out: np.ndarray) -> None:
    run = 0
    while run < len(first_rows):
        first, run = run, run + 1
        while run < len(first_rows) and first_rows[run] - first_rows[first] == offsets[run] - offsets[first]:
            run += 1  # runs that follow each other are copied as one
        source, target = values[first_rows[first] * words :], out[offsets[first] * words : offsets[run] * words]
        for i in range(len(target)):
            target[i] = source[i]
