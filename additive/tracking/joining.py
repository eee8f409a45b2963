"""Joining consecutive pieces into whole partials, in order of birth, in little more memory than the result."""

import io
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, ChunkedArray, offsets_of
from ..runtime.jit import kernel
from .pieces import FADE_IN, FADE_OUT, Piece, gather


@dataclass
class _Births:
    """The partials that begin in one piece. A "run" is the consecutive rows that a partial has in one piece."""

    first_frames: np.ndarray
    rows: np.ndarray  # where each one's first run begins in the stores
    counts: np.ndarray  # and the rows in that run
    later: list[tuple[int, int, int]] = field(default_factory=list)  # the partial, row and count of each later run

    def lengths(self) -> np.ndarray:
        """Return the rows of each partial, over all its runs."""
        partials, _, counts = np.array(self.later, np.int64).reshape(-1, 3).T
        return self.counts + np.bincount(partials, counts, len(self.counts)).astype(np.int64)

    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return where each run begins in the stores, in order of partial, and its offset once they lie end to end."""
        partials, rows, counts = np.array(self.later, np.int64).reshape(-1, 3).T
        order = np.argsort(np.append(np.arange(len(self.rows)), partials), kind="stable")
        return np.append(self.rows, rows)[order], offsets_of(np.append(self.counts, counts)[order])


class _Partial(NamedTuple):
    """A partial, by the piece in which it began and its number among that piece's births."""

    births: _Births
    number: int


class Joiner:
    """Takes pieces in order of time, and gives whole partials.

    The pieces' frequencies, amplitudes and phases wait in three stores. With `on_disk` those are temporary files.
    """

    def __init__(self, channels: int, hop: float, *, on_disk: bool = False) -> None:
        self._row_shapes, self._hop = ((), (channels,), (channels,)), hop
        # One growing buffer goes back to the system whole, unlike many small arrays.
        self._stores: list[IO[bytes]] = [tempfile.TemporaryFile() if on_disk else io.BytesIO() for _ in range(3)]  # noqa: SIM115
        for store in self._stores:
            weakref.finalize(self, store.close)
        self._births: list[_Births] = []
        # The partials that had not faded out when the last piece ended, by track id. A track that is cut just there
        # has two: the old one and the new one.
        self._unfinished: dict[int, list[_Partial]] = {}
        self._rows = 0

    def add(self, piece: Piece) -> None:
        """Take the next piece. Each of its runs either goes on with an unfinished partial, or begins a new one."""
        first_rows, last_rows, counts = piece.offsets[:-1], piece.offsets[1:] - 1, np.diff(piece.offsets)
        continued: dict[int, _Partial] = {}  # by run
        for run in np.flatnonzero(piece.kinds[first_rows] != FADE_IN).tolist():
            if waiting := self._unfinished.get(int(piece.ids[run])):
                partial = continued[run] = waiting.pop(0)
                partial.births.later.append((partial.number, self._rows + int(first_rows[run]), int(counts[run])))

        new_runs = np.delete(np.arange(len(counts)), list(continued))
        new_runs = new_runs[np.argsort(piece.frames[first_rows[new_runs]], kind="stable")]
        new_rows = first_rows[new_runs]
        births = _Births(piece.frames[new_rows], self._rows + new_rows, counts[new_runs].astype(np.int32))
        if len(new_runs):
            self._births.append(births)

        number_of_run = np.empty(len(counts), np.int64)
        number_of_run[new_runs] = np.arange(len(new_runs))
        self._unfinished = {}
        for run in np.flatnonzero(piece.kinds[last_rows] != FADE_OUT).tolist():
            partial = continued.get(run) or _Partial(births, int(number_of_run[run]))
            self._unfinished.setdefault(int(piece.ids[run]), []).append(partial)

        for store, values in zip(self._stores, (piece.frequencies, piece.amplitudes, piece.phases), strict=True):
            store.write(values.reshape(-1).data)
        self._rows += len(piece.frames)

    def columns(self) -> list[ChunkedArray]:
        """Return the fields of `Breakpoints` as streams of chunks, each of which can be read once."""
        partials = sum(len(births.rows) for births in self._births)
        return [
            ChunkedArray((partials + 1,), np.dtype(np.int64), self._offsets()),
            ChunkedArray((self._rows,), np.dtype(np.float64), self._times()),
            *(
                ChunkedArray((self._rows, *shape), np.dtype(np.float32), self._values(store, shape))
                for store, shape in zip(self._stores, self._row_shapes, strict=True)
            ),
        ]

    def breakpoints(self) -> Breakpoints:
        """Return all the partials at once."""
        offsets, times, *stored = self.columns()
        values = [column.to_array() for column in stored]  # first, since each frees its store
        return Breakpoints(offsets.to_array(), times.to_array(), *values)

    def _offsets(self) -> Iterator[np.ndarray]:
        offsets = np.zeros(1, np.int64)
        yield offsets
        for births in self._births:
            offsets = offsets[-1] + np.cumsum(births.lengths())
            yield offsets

    def _times(self) -> Iterator[np.ndarray]:
        for births in self._births:
            offsets = offsets_of(births.lengths())
            times = np.empty(offsets[-1])
            _fill_times(births.first_frames, offsets, self._hop, times)
            yield times

    def _values(self, store: IO[bytes], shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        for births in self._births:
            yield gather(_as_array(store).reshape(-1, *shape), *births.runs())
        store.close()


def _as_array(store: IO[bytes]) -> np.ndarray:
    """Return a store's values as an array, with no copy.

    A file is mapped afresh each time, so that the pages that were read do not stay in this process.
    """
    if isinstance(store, io.BytesIO):
        return np.frombuffer(store.getbuffer(), np.float32)
    store.flush()
    return np.asarray(np.memmap(store, np.float32, "r+"))


@kernel
def _fill_times(first_frames: np.ndarray, offsets: np.ndarray, hop: float, times: np.ndarray) -> None:
    """Fill `times` with the seconds of each partial's consecutive frames."""
    for partial in range(len(first_frames)):
        own = times[offsets[partial] : offsets[partial + 1]]
        for i in range(len(own)):
            own[i] = (first_frames[partial] + i) * hop
