"""Note: a pitch curve on one grid of frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .breakpoints import Breakpoints, rows_of

FRAME = 0.008  # seconds between the points of a pitch curve
SHORTEST_FRAMES = 4  # 32 ms; less is a tracker's slip
_EDGE_FRAMES = 5  # 40 ms at each end of a note, in which its neighbours still show

Score = dict[str, np.ndarray]  # each part's notes, as rows of (start, end, MIDI pitch)


class Turn(NamedTuple):
    """The time for which a note has a partial that runs through several."""

    partial: int
    start: float
    stop: float


@dataclass(frozen=True, eq=False)
class Note:
    """One note, from `Model.notes` or from a `Source`.

    Attributes:
        start, end: In seconds.
        pitch: Its median fundamental, in Hz.
        times, frequencies: Its pitch curve, in seconds and Hz.
        inharmonicity: Its stiffness B, in f_n = n f_0 sqrt(1 + B n^2).
        partials: Indices into its model's partials. The note of a source has none.
        harmonics: Each of those partials' harmonic number.
    """

    _first: int
    frequencies: np.ndarray
    inharmonicity: float = 0.0
    partials: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    harmonics: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    _turns: tuple[Turn, ...] = ()
    _model: int | None = None  # the fingerprint of the breakpoints that `partials` refer to
    _powers: np.ndarray | None = None  # in each frame, on one scale for the notes of a recording

    @property
    def times(self) -> np.ndarray:
        return np.arange(self._first, stop_frame(self)) * FRAME

    @property
    def start(self) -> float:
        return self._first * FRAME

    @property
    def end(self) -> float:
        return stop_frame(self) * FRAME

    @property
    def pitch(self) -> float:
        """The median fundamental, in Hz."""
        return float(np.median(self.frequencies))

    def __repr__(self) -> str:
        return f"<Note at {self.pitch:.1f} Hz, {self.start:.2f} to {self.end:.2f} s>"


def first_frame(note: Note) -> int:
    return note._first


def stop_frame(note: Note) -> int:
    """The frame after its last."""
    return note._first + len(note.frequencies)


def delayed(note: Note, frames: int) -> Note:
    return replace(note, _first=note._first + frames)


def with_members(note: Note, partials: np.ndarray, harmonics: np.ndarray, turns: list[Turn], fingerprint: int) -> Note:
    """The note with its partials, which index the breakpoints that have this `fingerprint`."""
    return replace(note, partials=partials, harmonics=harmonics, _turns=tuple(turns), _model=fingerprint)


def with_powers(note: Note, powers: np.ndarray) -> Note:
    return replace(note, _powers=powers)


def powers_of(note: Note) -> np.ndarray:
    """0 where it was not measured."""
    return np.zeros(len(note.frequencies)) if note._powers is None else note._powers


def peak_power(note: Note) -> float:
    """Its ends are left out, since a neighbour may still sound there."""
    edge = min(_EDGE_FRAMES, len(note.frequencies) // 3)
    return float(powers_of(note)[edge : len(note.frequencies) - edge].max(initial=0))


def origin_of(note: Note) -> int | None:
    """The fingerprint of the breakpoints that its partials index; None for the note of a source."""
    return note._model


def cut(note: Note, first: int, stop: int) -> Note:
    """The note over just these frames, holding its pitch where they reach beyond it."""
    frames = np.clip(np.arange(first, stop) - note._first, 0, len(note.frequencies) - 1)
    return replace(note, _first=first, frequencies=note.frequencies[frames], _powers=powers_of(note)[frames])


def joined(notes: Sequence[Note]) -> Note:
    """Notes in order of start as one. Where they overlap the later one counts, and across a gap the pitch glides."""
    first = notes[0]._first
    hz, powers = np.zeros((2, max(map(stop_frame, notes)) - first))
    for note in notes:
        own = slice(note._first - first, stop_frame(note) - first)
        hz[own], powers[own] = note.frequencies, powers_of(note)
    known = np.flatnonzero(hz)
    return Note(first, np.interp(np.arange(len(hz)), known, hz[known]), notes[0].inharmonicity, _powers=powers)


def turn_times(note: Note) -> list[float]:
    """Return the seconds at which a note takes over, or hands on, a partial that it shares with other notes."""
    return [time for _, *ends in note._turns for time in ends]


def rows_in(points: Breakpoints, note: Note) -> np.ndarray:
    """The breakpoints that sound a note: its partials, and of any that runs through several notes, its own turn."""
    whole = np.setdiff1d(note.partials, [turn.partial for turn in note._turns])
    runs = [rows_of(points.offsets[whole], points.offsets[whole + 1] - points.offsets[whole])]
    for partial, start, stop in note._turns:
        first, last = points.offsets[partial : partial + 2]
        runs.append(np.arange(*(first + np.searchsorted(points.times[first:last], (start, stop)))))
    return np.concatenate(runs)
