"""Multi-pitch estimation on a recording of any length.

Each chunk's partials are grouped into notes, as `Model.notes` does, and the notes are cut at the chunk's borders. A
note that ends at a border is then joined to one that begins there at the same pitch.
"""

from typing import NamedTuple

import numpy as np

from ...grouping.notes import notes_of
from ...model.note import Note, crop_note, delay_note, first_frame, join_notes, stop_frame
from ...pitch.grid import FRAMES_PER_STEP, HIGHEST_HZ, LOWEST_HZ
from ...runtime.recording import Recording
from .chunks import Chunk, map_partials, step_count

_SAME_PITCH_OCTAVES = 0.03  # Two notes are joined if their pitches differ by less, which is a third of a semitone.


class _ChunkNotes(NamedTuple):
    """The notes of one chunk, which covers the frames from `first` up to `stop`."""

    first: int
    stop: int
    notes: list[Note]


def estimate_notes(recording: Recording, steps: range | None = None) -> list[Note]:
    """Return the notes within these `steps`, or in the whole recording, in order of start.

    Only their pitch curves are found. Each note's list of the partials that belong to it is left empty.
    """
    all_steps = range(step_count(recording))
    steps = all_steps if steps is None else all_steps[steps.start : steps.stop]
    finished: list[Note] = []
    at_border: list[Note] = []  # These notes reach the end of the chunk before, and may go on.
    for chunk in map_partials(recording, steps, _notes_in_chunk):
        notes = [
            _join_to_earlier(note, at_border) if first_frame(note) == chunk.first else note for note in chunk.notes
        ]
        finished += at_border + [note for note in notes if stop_frame(note) < chunk.stop]
        at_border = [note for note in notes if stop_frame(note) == chunk.stop]
    return sorted((note for note in finished + at_border if len(note.frequencies) > 1), key=first_frame)


def _notes_in_chunk(chunk: Chunk) -> _ChunkNotes:
    """Return the chunk's notes in the recording's time, without what lies in its context."""
    first, stop = chunk.steps.start * FRAMES_PER_STEP, chunk.steps.stop * FRAMES_PER_STEP
    notes = []
    for note in notes_of(chunk.partials, members=False):
        if LOWEST_HZ < note.pitch < HIGHEST_HZ:
            note = delay_note(note, chunk.origin_step * FRAMES_PER_STEP)
            note_first, note_stop = max(first_frame(note), first), min(stop_frame(note), stop)
            if note_first < note_stop:
                notes.append(crop_note(note, note_first, note_stop))
    return _ChunkNotes(first, stop, notes)


def _join_to_earlier(note: Note, earlier_notes: list[Note]) -> Note:
    """Return `note` joined to the earlier note that it continues, if any, and remove that one from the list."""
    for earlier in earlier_notes:
        if abs(np.log2(note.frequencies[0] / earlier.frequencies[-1])) < _SAME_PITCH_OCTAVES:
            earlier_notes.remove(earlier)
            return join_notes([earlier, note])
    return note
