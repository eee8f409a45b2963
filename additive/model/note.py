"""A `Note` is a pitch curve, and the partials that belong to it.

All pitch curves lie on one grid of frames, counted from the start of the recording. The functions here give the rest of
the package access to a note's private fields.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .breakpoints import Breakpoints, concatenate_ranges

# The frames of a pitch curve lie this many seconds apart.
FRAME_SECONDS = 0.008
# A note lasts at least this many frames, or 32 ms. Anything shorter is an error of tracking.
MIN_NOTE_FRAMES = 4
# In this many frames at each end of a note, or 40 ms, its neighbours may still sound.
_EDGE_FRAMES = 5
_VIBRATO_KERNEL = np.hanning(33)  # Smoothing with this leaves little of a vibrato of 5 Hz or more.

# A score is written music, which io/scores/ reads from a file and sources/ aligns with a recording. It maps the name of
# each instrument to its notes, as rows of (start in seconds, end in seconds, MIDI note number).
# The type is defined here because both of those folders use it, and both depend on model/.
Score = dict[str, np.ndarray]


class PartialSpan(NamedTuple):
    """The span of time, in seconds, in which a partial belongs to one note.

    Only a partial that continues through several notes is divided into spans.
    """

    partial: int
    start: float
    stop: float


@dataclass(frozen=True, eq=False)
class Note:
    """One note, from `Model.notes`, or from an instrument or voice that `find_sources` returns.

    Attributes:
        start, end: In seconds.
        pitch: The fundamental at its centre, in Hz. Vibrato, and slides at its ends, hardly move it.
        times, frequencies: Its pitch curve, in seconds and Hz.
        inharmonicity: Its stiffness B, in f_n = n f_0 sqrt(1 + B n^2).
        partials: Indices into its model's partials. A note from `find_sources` has no model, and so has none.
        harmonics: Each of those partials' harmonic number.
    """

    _first: int  # the frame at which the pitch curve starts
    frequencies: np.ndarray
    inharmonicity: float = 0.0
    partials: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    harmonics: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    _spans: tuple[PartialSpan, ...] = ()  # its spans of those partials that it shares with other notes
    _fingerprint: int | None = None  # the CRC that identifies the breakpoints which `partials` refer to
    _powers: np.ndarray | None = None  # its power in each frame, on one scale for all notes of a recording

    @property
    def times(self) -> np.ndarray:
        return np.arange(self._first, stop_frame(self)) * FRAME_SECONDS

    @property
    def start(self) -> float:
        return self._first * FRAME_SECONDS

    @property
    def end(self) -> float:
        return stop_frame(self) * FRAME_SECONDS

    @cached_property
    def pitch(self) -> float:
        """The fundamental at the note's centre, in Hz. Tuning, the names of keys and MIDI all go by it."""
        # It is the median of the curve after smoothing, since part of a cycle of vibrato would bias a plain median.
        median = np.median(self.frequencies)
        octaves = np.log2(self.frequencies / median)
        middle = slice(len(_VIBRATO_KERNEL) // 2, len(_VIBRATO_KERNEL) // 2 + len(octaves))
        sums, weights = (np.convolve(values, _VIBRATO_KERNEL)[middle] for values in (octaves, np.ones(len(octaves))))
        return float(median * 2 ** np.median(sums / weights))

    def __repr__(self) -> str:
        return f"<Note at {self.pitch:.1f} Hz, {self.start:.2f} to {self.end:.2f} s>"


def first_frame(note: Note) -> int:
    """Return the frame at which a note starts."""
    return note._first


def stop_frame(note: Note) -> int:
    """Return the frame after a note's last."""
    return note._first + len(note.frequencies)


def delay_note(note: Note, frames: int) -> Note:
    """Return the note moved later by a number of `frames`."""
    return replace(note, _first=note._first + frames)


def with_members(
    note: Note, partials: np.ndarray, harmonics: np.ndarray, spans: list[PartialSpan], fingerprint: int
) -> Note:
    """Return the note with these partials, their harmonic numbers, and its spans of any that it shares.

    `fingerprint` is that of the breakpoints which `partials` index.
    """
    return replace(note, partials=partials, harmonics=harmonics, _spans=tuple(spans), _fingerprint=fingerprint)


def only_harmonics(note: Note, numbers: Sequence[int]) -> Note:
    """Return the note with only those of its partials that have one of these harmonic numbers."""
    kept = np.isin(note.harmonics, numbers)
    spans = tuple(span for span in note._spans if span.partial in note.partials[kept])
    return replace(note, partials=note.partials[kept], harmonics=note.harmonics[kept], _spans=spans)


def with_powers(note: Note, powers: np.ndarray) -> Note:
    """Return the note with this power in each of its frames."""
    return replace(note, _powers=powers)


def powers_of(note: Note) -> np.ndarray:
    """Return a note's power in each of its frames, or zeros if it was not measured."""
    return np.zeros(len(note.frequencies)) if note._powers is None else note._powers


def peak_power(note: Note) -> float:
    """Return a note's highest power. Its ends are left out, because a neighbouring note may still sound there."""
    edge = min(_EDGE_FRAMES, len(note.frequencies) // 3)
    return float(powers_of(note)[edge : len(note.frequencies) - edge].max(initial=0))


def model_fingerprint(note: Note) -> int | None:
    """Return the fingerprint of the breakpoints that a note's partials index, or None for the note of a source."""
    return note._fingerprint


def crop_note(note: Note, first: int, stop: int) -> Note:
    """Crop or extend a note to the frames from `first` up to `stop`. An extension repeats the nearest frame."""
    frames = np.clip(np.arange(first, stop) - note._first, 0, len(note.frequencies) - 1)
    return replace(note, _first=first, frequencies=note.frequencies[frames], _powers=powers_of(note)[frames])


def join_notes(notes: Sequence[Note]) -> Note:
    """Join notes, given in order of start, into one.

    Where they overlap, the later one is used. Across a gap, the pitch is interpolated.
    """
    first = notes[0]._first
    hz, powers = np.zeros((2, max(map(stop_frame, notes)) - first))
    for note in notes:
        frames = slice(note._first - first, stop_frame(note) - first)
        hz[frames], powers[frames] = note.frequencies, powers_of(note)
    known = np.flatnonzero(hz)
    return Note(first, np.interp(np.arange(len(hz)), known, hz[known]), notes[0].inharmonicity, _powers=powers)


def spans_of(note: Note) -> tuple[PartialSpan, ...]:
    """Return a note's spans of the partials that it shares."""
    return note._spans


def span_edges(note: Note) -> list[float]:
    """Return the start and stop times, in seconds, of a note's spans of the partials that it shares."""
    return [time for span in note._spans for time in (span.start, span.stop)]


def breakpoints_of_note(points: Breakpoints, note: Note) -> np.ndarray:
    """Return the indices of a note's breakpoints. Of a partial that it shares, only those in its span are included."""
    unshared = np.setdiff1d(note.partials, [span.partial for span in note._spans])
    rows = [concatenate_ranges(points.offsets[unshared], points.offsets[unshared + 1] - points.offsets[unshared])]
    for span in note._spans:
        partial_start, partial_stop = points.offsets[span.partial], points.offsets[span.partial + 1]
        first, stop = np.searchsorted(points.times[partial_start:partial_stop], (span.start, span.stop))
        rows.append(np.arange(partial_start + first, partial_start + stop))
    return np.concatenate(rows)
