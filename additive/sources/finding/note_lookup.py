"""Looking up a note at a place that someone named, where multi-pitch estimation found none."""

import numpy as np

from ...model.keys import hz_of, midi_of
from ...model.note import FRAME, Note
from ...pitch.grid import COLUMN_KEYS, STEP, STRIDE
from ...pitch.melody import Line, follow_line, voicing
from ...pitch.salience_network import NOTE, ONSET
from ...pitch.segmentation import notes_of_line
from ...runtime.recording import Recording
from .passages import over_saliences, step_count

_REACH = 4.0  # seconds on each side
_SEMITONES = 1.2  # around the named pitch; wide vibrato needs them all
_SOUNDING, _PATIENCE = 0.06, 0.5  # that someone named the place is evidence too, so a lower chance will do
MAX_SEMITONES_OFF, MAX_SECONDS_OFF = 0.75, 0.15


def _line_near(recording: Recording, start: float, stop: float, pitch: float) -> tuple[int, Line, np.ndarray]:
    """Its first step, the best line around a pitch, and where that sounds."""
    steps = range(step_count(recording))[max(round(start / STEP), 0) : round(stop / STEP)]
    salience = np.concatenate(list(over_saliences(recording, steps, lambda block: block)))
    line = follow_line(salience[..., NOTE] * (np.abs(COLUMN_KEYS - midi_of(pitch)) < _SEMITONES), salience[..., ONSET])
    return steps.start, line, voicing(line.chances, _SOUNDING, _PATIENCE)


def look_up_note(recording: Recording, time: float, pitch: float) -> Note | None:
    first, line, sounding = _line_near(recording, time - _REACH, time + _REACH, pitch)
    return nearest_note(notes_of_line(first, line._replace(chances=1.0 * sounding), sounding), time, pitch)


def pitch_near(recording: Recording, first: int, stop: int, pitch: float) -> Note:
    """A note over these frames that follows what sounds near `pitch`, or else holds it."""
    step, line, sounding = _line_near(recording, first * FRAME - STEP, stop * FRAME + STEP, pitch)
    frames, known = np.arange(first, stop), np.flatnonzero(sounding)
    if not len(known):
        return Note(first, np.full(len(frames), pitch))
    return Note(first, hz_of(np.interp(frames, (step + known) * STRIDE, line.keys[known])))


def misses(note: Note, time: float, pitch: float) -> tuple[float, float]:
    """How far a place lies from a note, in seconds and in semitones."""
    pitches = np.array([note.pitch, np.interp(time, note.times, note.frequencies)])
    return max(note.start - time, time - note.end, 0), float(np.abs(12 * np.log2(pitches / pitch)).min())


def distance(note: Note, time: float, pitch: float) -> float:
    """1 at the limit in time or in pitch."""
    seconds, semitones = misses(note, time, pitch)
    return max(seconds / MAX_SECONDS_OFF, semitones / MAX_SEMITONES_OFF) + (seconds > 0) * 1e-3


def nearest_note(notes: list[Note], time: float, pitch: float) -> Note | None:
    """Of the notes within the limits, one that sounds at `time` if any does."""
    near = [n for n in notes if n.start - 1 < time < n.end + 1 and distance(n, time, pitch) <= 1]
    return min(near, key=lambda n: (misses(n, time, pitch)[0] > 0, distance(n, time, pitch)), default=None)
