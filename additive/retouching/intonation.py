"""The pitch offset that tunes a note.

Tuning moves a whole note by one offset, so its vibrato and slides stay. All pitches are in semitones.
"""

from ..model.note import Note
from ..model.pitch_units import midi_of

# A smaller change of pitch cannot be heard, but its artefacts might be.
_MIN_AUDIBLE_SEMITONES = 0.04
# Shorter notes are slides and ornaments, which are not tuned.
_MIN_TUNED_SECONDS = 0.1


def tuning_offset(note: Note, semitones: float, tuning: float, *, even_if_short: bool) -> float:
    """Return the offset that moves a note to the nearest semitone, or 0 if it should be left alone.

    Args:
        note: The note as it was played.
        semitones: How far the note is already transposed.
        tuning: How far the recording's tuning lies above A440, in semitones.
        even_if_short: Whether to tune a very short note too, as when the user chose this note by itself.
    """
    midi_pitch = float(midi_of(note.pitch)) + semitones - tuning
    offset = round(midi_pitch) - midi_pitch
    long_enough = even_if_short or note.end - note.start >= _MIN_TUNED_SECONDS
    return offset if long_enough and abs(offset) > _MIN_AUDIBLE_SEMITONES else 0.0
