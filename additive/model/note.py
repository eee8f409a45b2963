"""Note: a pitch curve on one grid of frames."""

from dataclasses import dataclass, replace

import numpy as np

FRAME = 0.008  # seconds between the points of a pitch curve

Score = dict[str, np.ndarray]  # each part's notes, as rows of (start, end, MIDI pitch)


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


def cut(note: Note, first: int, stop: int) -> Note:
    """The note over just these frames, holding its pitch where they reach beyond it."""
    frames = np.clip(np.arange(first, stop) - note._first, 0, len(note.frequencies) - 1)
    return replace(note, _first=first, frequencies=note.frequencies[frames])
