"""The search for a note at a time and pitch that the user gives.

Multi-pitch estimation may have missed that note. So a line is tracked through the salience in a narrow band around the
pitch, with a low voicing threshold, and is split into notes. Times are in seconds, and pitches in Hz.
"""

from typing import NamedTuple

import numpy as np

from ...model.note import FRAME_SECONDS, Note
from ...model.pitch_units import hz_of, midi_of
from ...pitch.grid import COLUMN_KEYS, FRAMES_PER_STEP, STEP_SECONDS
from ...pitch.melody import Contour, follow_contour, voicing
from ...pitch.salience_network import NOTE, ONSET
from ...pitch.segmentation import notes_of_contour
from ...runtime.recording import Recording
from .chunks import map_saliences, step_count

_SEARCH_SECONDS = 4.0  # The line is tracked this far on each side of the given time.
_SEARCH_SEMITONES = 1.2  # It stays this close to the given pitch, which leaves room for wide vibrato.

# That the user points to a note is evidence too, so voicing needs a lower probability and switches more easily.
_VOICING_THRESHOLD = 0.06
_SWITCH_COST_FACTOR = 0.5

# A note matches a time and pitch if it lies within both of these.
MAX_SECONDS_OFF = 0.15
MAX_SEMITONES_OFF = 0.75
_OUTSIDE_PENALTY = 1e-3  # This added distance breaks a tie in favour of a note that sounds at the given time.
_SHORTLIST_SECONDS = 1  # Notes that are further away are passed over at once, which saves time.


class _TrackedLine(NamedTuple):
    """A line through part of the salience, and whether it sounds at each of its steps."""

    line: Contour
    is_voiced: np.ndarray


class Distances(NamedTuple):
    """How far a time and a pitch lie from a note. Neither is negative."""

    seconds: float  # This is 0 while the note sounds.
    semitones: float


def look_up_note(recording: Recording, time: float, pitch: float) -> Note | None:
    """Return the note that the recording's salience shows at this time and pitch, or None."""
    steps = _steps_between(recording, time - _SEARCH_SECONDS, time + _SEARCH_SECONDS)
    if not steps:
        return None
    line, is_voiced = _track_near(recording, steps, pitch)
    # `notes_of_contour` drops an improbable note that has no onset. So that it keeps a faint note to which the user
    # points, every voiced step gets the probability 1.
    certain_line = Contour(line.keys, is_voiced.astype(float), line.onsets)
    return nearest_note(notes_of_contour(steps.start, certain_line, is_voiced), time, pitch)


def track_pitch_near(recording: Recording, first: int, stop: int, pitch: float) -> Note:
    """Return a note from frame `first` to `stop` that follows what sounds near `pitch`, or holds it if nothing does."""
    steps = _steps_between(recording, first * FRAME_SECONDS - STEP_SECONDS, stop * FRAME_SECONDS + STEP_SECONDS)
    line, is_voiced = _track_near(recording, steps, pitch)
    frames, voiced_steps = np.arange(first, stop), np.flatnonzero(is_voiced)
    if not len(voiced_steps):
        return Note(first, np.full(len(frames), pitch))
    voiced_frames = (steps.start + voiced_steps) * FRAMES_PER_STEP
    return Note(first, hz_of(np.interp(frames, voiced_frames, line.keys[voiced_steps])))


def _steps_between(recording: Recording, start: float, stop: float) -> range:
    """Return the recording's steps between two times. There are none if the times lie outside it."""
    return range(max(round(start / STEP_SECONDS), 0), min(round(stop / STEP_SECONDS), step_count(recording)))


def _track_near(recording: Recording, steps: range, pitch: float) -> _TrackedLine:
    """Track the best line near a pitch, over one or more steps."""
    salience = np.concatenate(list(map_saliences(recording, steps, lambda chunk_salience: chunk_salience)))
    is_near = np.abs(COLUMN_KEYS - midi_of(pitch)) < _SEARCH_SEMITONES
    line = follow_contour(salience[..., NOTE] * is_near, salience[..., ONSET])
    return _TrackedLine(line, voicing(line.probabilities, _VOICING_THRESHOLD, _SWITCH_COST_FACTOR))


def distances_from_note(note: Note, time: float, pitch: float) -> Distances:
    """Return how far a time and pitch lie from a note. The nearer of its overall and its momentary pitch counts."""
    note_pitches = np.array([note.pitch, np.interp(time, note.times, note.frequencies)])
    semitones = float(np.abs(12 * np.log2(note_pitches / pitch)).min())
    return Distances(max(note.start - time, time - note.end, 0), semitones)


def relative_distance(note: Note, time: float, pitch: float) -> float:
    """Return the larger of the distances in time and in pitch from a note, each as a fraction of its limit."""
    seconds, semitones = distances_from_note(note, time, pitch)
    penalty = _OUTSIDE_PENALTY if seconds > 0 else 0
    return max(seconds / MAX_SECONDS_OFF, semitones / MAX_SEMITONES_OFF) + penalty


def nearest_note(notes: list[Note], time: float, pitch: float) -> Note | None:
    """Return the nearest note within the limits, or None. A note that sounds at `time` is preferred to any other."""
    shortlist = [note for note in notes if note.start - _SHORTLIST_SECONDS < time < note.end + _SHORTLIST_SECONDS]
    matching = [note for note in shortlist if relative_distance(note, time, pitch) <= 1]
    sounding = [note for note in matching if distances_from_note(note, time, pitch).seconds == 0]
    return min(sounding or matching, key=lambda note: relative_distance(note, time, pitch), default=None)
