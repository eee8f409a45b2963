"""Finding the legato lines around transposed notes, and the pitch bend that applies their edits.

A note that glides into or out of another cannot be transposed alone, since the glide would break. So the notes are
joined into one line. Its transposition is constant within each note, and changes linearly during each glide.
`wavetable.py` then plays the line with that bend.

Times are in the frames of a note's pitch curve, which are 8 ms apart.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..model.note import Note, first_frame, join_notes, stop_frame
from ..model.pitch_units import midi_of
from ..pitch.vibrato import vibrato_offsets
from .note_edit import NoteChange

Line = tuple[Note, ...]  # These are in order of start.

# One note glides into the next if the gap between them lies in this range, and the pitch jumps by less than this.
_MIN_GAP_FRAMES = -1  # A negative gap is an overlap.
_MAX_GAP_FRAMES = 3
_MAX_JUMP_SEMITONES = 0.9
# Two notes must lie further apart in pitch than this for the glide between them to be measured.
_MIN_INTERVAL_SEMITONES = 0.9
# A glide lasts at least this long.
_MIN_GLIDE_FRAMES = 5
# A glide is looked for up to this far into each of its two notes.
_GLIDE_SEARCH_FRAMES = 25
# This share of the interval is ignored at each end of a glide, so that vibrato does not count as gliding.
_VIBRATO_MARGIN = 0.1


def changed_lines(notes: Sequence[Note], changes: Mapping[Note, NoteChange]) -> list[Line]:
    """Return the lines that hold the changed notes, in order of start.

    A line is a chain of `notes` that are linked by glides into or out of a transposed note, or else a single note. A
    delayed note leaves its neighbours, so it is in no chain.
    """
    transposed = {note for note, change in changes.items() if change.semitones}
    undelayed = [note for note in notes if note not in changes or not changes[note].delay]
    lines: list[list[Note]] = []
    lines_by_stop_frame: dict[int, list[list[Note]]] = {}
    for note in sorted(undelayed, key=first_frame):
        for line in _lines_ending_near(first_frame(note), lines_by_stop_frame):
            if (line[-1] in transposed or note in transposed) and _glides_into(line[-1], note):
                break
        else:
            line = []
            lines.append(line)
        line.append(note)
        lines_by_stop_frame.setdefault(stop_frame(note), []).append(line)
    chains = [tuple(line) for line in lines if len(line) > 1]
    in_a_chain = {note for chain in chains for note in chain}
    return sorted([*chains, *((note,) for note in changes if note not in in_a_chain)], key=lambda line: line[0].start)


def _lines_ending_near(frame: int, lines_by_stop_frame: dict[int, list[list[Note]]]) -> Iterator[list[Note]]:
    """Yield the lines that a note starting at `frame` might continue, the one with the smallest gap first."""
    for gap in range(_MIN_GAP_FRAMES, _MAX_GAP_FRAMES + 1):
        yield from lines_by_stop_frame.get(frame - gap, ())


def _glides_into(note: Note, following: Note) -> bool:
    """Return whether `following` starts at the time and pitch at which `note` ends."""
    gap = first_frame(following) - stop_frame(note)
    jump = abs(midi_of(following.frequencies[0]) - midi_of(note.frequencies[-1]))
    return _MIN_GAP_FRAMES <= gap <= _MAX_GAP_FRAMES and bool(jump < _MAX_JUMP_SEMITONES)


def joined_note(line: Line) -> Note:
    """Return a line as one note. A line of several is played with exact harmonics, so it has no inharmonicity."""
    return line[0] if len(line) == 1 else replace(join_notes(line), inharmonicity=0.0)


def line_bend(line: Line, changes: Mapping[Note, NoteChange]) -> tuple[np.ndarray, np.ndarray]:
    """Return the transposition in semitones, and the linear gain, in each frame of the joined line."""
    whole = joined_note(line)
    frames = np.arange(len(whole.frequencies))
    # Each note's change holds between two knots: the end of the glide before it, and the start of the glide after it.
    glide_edges = [edge for note, following in pairwise(line) for edge in _glide_span(whole, note, following)]
    knots = np.maximum.accumulate([0.0, *glide_edges, len(frames)])
    own_changes = [changes.get(note, NoteChange(source=0)) for note in line]
    semitones = np.interp(frames, knots, np.repeat([change.semitones for change in own_changes], 2))
    for note, change in zip(line, own_changes, strict=True):
        if change.vibrato != 1:
            semitones += np.interp(whole.times, note.times, vibrato_offsets(note, change.vibrato), left=0, right=0)
    return semitones, np.interp(frames, knots, np.repeat([change.gain for change in own_changes], 2))


def _glide_span(whole: Note, note: Note, following: Note) -> tuple[float, float]:
    """Return where the glide between two notes starts and stops, in frames from the start of the `whole` line."""
    frames_before = min(_GLIDE_SEARCH_FRAMES, len(note.frequencies) // 2)
    frames_after = min(_GLIDE_SEARCH_FRAMES, len(following.frequencies) // 2)
    start = stop_frame(note) - first_frame(whole) - frames_before
    interval = midi_of(following.pitch) - midi_of(note.pitch)
    if abs(interval) > _MIN_INTERVAL_SEMITONES:
        midi_pitches = midi_of(whole.frequencies[start : start + frames_before + frames_after])
        centre, width = _fit_ramp((midi_pitches - midi_of(note.pitch)) / interval)
    else:
        # The notes are too close in pitch to show a glide, so the shortest one is put at their boundary.
        centre, width = frames_before, _MIN_GLIDE_FRAMES
    return start + centre - width / 2, start + centre + width / 2


def _fit_ramp(progress: np.ndarray) -> tuple[float, float]:
    """Return the centre and the width, in frames, of a linear ramp that resembles a curve rising from 0 to 1.

    For a linear ramp p, the sum of 1 - p is its centre, and the sum of p (1 - p) is a sixth of its width.
    """
    inner_share = 1 - 2 * _VIBRATO_MARGIN
    progress = np.clip((progress - _VIBRATO_MARGIN) / inner_share, 0, 1)
    inner_width = 6 * progress @ (1 - progress)
    return np.sum(1 - progress), max(inner_width / inner_share, _MIN_GLIDE_FRAMES)
