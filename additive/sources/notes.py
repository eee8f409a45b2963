"""Notes: pitch curves on one grid of frames, which every way of naming a source produces."""

from dataclasses import dataclass, replace

import numpy as np

WORK_RATE = 8000  # pitches are found, and shared harmonics split, below half of this
HOP = 64
FRAME = HOP / WORK_RATE  # seconds
LOWEST_HZ, HIGHEST_HZ = 25.0, 3600.0


@dataclass(frozen=True, eq=False)
class Note:
    """One note of a source: its fundamental in Hz at `times`, and its stiffness B in f_n = n f_0 sqrt(1 + B n^2)."""

    _first: int
    frequencies: np.ndarray
    inharmonicity: float = 0.0

    @property
    def _stop(self) -> int:
        return self._first + len(self.frequencies)

    @property
    def times(self) -> np.ndarray:
        return np.arange(self._first, self._stop) * FRAME

    @property
    def start(self) -> float:
        return self._first * FRAME

    @property
    def end(self) -> float:
        return self._stop * FRAME

    @property
    def pitch(self) -> float:
        """The median fundamental, in Hz."""
        return float(np.median(self.frequencies))

    def __repr__(self) -> str:
        return f"<Note at {self.pitch:.1f} Hz, {self.start:.2f} to {self.end:.2f} s>"


def frame_count(length: int, rate: int) -> int:
    return int(length / rate / FRAME) + 2


def cut(note: Note, first: int, stop: int) -> Note:
    """The note over just these frames, holding its pitch where they reach beyond it."""
    frames = np.clip(np.arange(first, stop) - note._first, 0, len(note.frequencies) - 1)
    return replace(note, _first=first, frequencies=note.frequencies[frames])


def runs(flags: np.ndarray) -> np.ndarray:
    """The (start, stop) of each stretch of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def notes_of_curve(hz: np.ndarray, shortest: int = 4) -> list[Note]:
    """Cut a curve, one value a frame and 0 where silent, at its rests and leaps."""
    notes = []
    for start, stop in runs(hz > 0):
        leaps = start + 1 + np.flatnonzero(np.abs(np.diff(np.log2(hz[start:stop]))) > 0.1)
        borders = zip([start, *leaps], [*leaps, stop], strict=True)
        notes += [Note(int(first), hz[first:last].astype(float)) for first, last in borders if last - first >= shortest]
    return notes
