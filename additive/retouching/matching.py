"""Matching each `NoteEdit` to the note, or the pure tone, that sounds at its time and pitch."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.note import Note
from ..model.pitch_units import note_of
from ..pitch.grid import HIGHEST_HZ, LOWEST_HZ
from ..pitch.stiff_string import harmonic_deviation
from ..runtime.recording import Recording
from ..sources.extraction.single_notes import Clip
from ..sources.finding.note_features import note_features
from ..sources.finding.note_lookup import distances_from_note, look_up_note, nearest_note, relative_distance
from .lone_notes import lone_clip
from .note_edit import NoteEdit
from .tones import find_tone

# When an edit fits no note, the error message lists this many of the nearest notes.
_SUGGESTED_NOTES = 4
# A tone is an overtone of a note if it lies within this fraction of the harmonics' spacing from one, for this share of
# its time.
_MAX_OVERTONE_DEVIATION = 0.03
_MIN_OVERTONE_SHARE = 0.6


class SearchedSound(NamedTuple):
    """A sound in which the edited notes are looked for."""

    sound: Recording
    notes: list[Note]  # from the score, the pitch curve or multi-pitch estimation
    missed_notes: list[Note]  # found afterwards, by a closer search at the place of an edit
    tones: dict[Note, Clip]  # the pure tones that edits refer to, with their sounds

    @property
    def all_notes(self) -> list[Note]:
        """All but the pure tones."""
        return self.notes + self.missed_notes


def match_edits(searched: list[SearchedSound], edits: list[NoteEdit], duration: float) -> dict[Note, NoteEdit]:
    """Return each edit under the note that it refers to. A newly found note is added to its sound's `missed_notes`."""
    note_edits: dict[Note, NoteEdit] = {}
    for edit in edits:
        note, holder = _loudest_match(searched, edit)
        if note not in holder.all_notes and note not in holder.tones:
            holder.missed_notes.append(note)
        if note in note_edits:
            both = f"{describe_edit(note_edits[note])} and {describe_edit(edit)}"
            raise InputError(f"the edits at {both} both mean {_describe_note(note)}; make them one edit")
        check_delay(note, edit, duration)
        note_edits[note] = edit
    return note_edits


def _loudest_match(searched: list[SearchedSound], edit: NoteEdit) -> tuple[Note, SearchedSound]:
    """Return the note at the edit's time and pitch, and the sound that holds it. Of several, the loudest wins."""
    matches = [(note, each) for each in searched if (note := _note_or_tone_at(each, edit))]
    if not matches:
        notes = [note for each in searched for note in each.all_notes]
        nearest = sorted(notes, key=lambda note: relative_distance(note, edit.time, edit.pitch))[:_SUGGESTED_NOTES]
        listed = ", ".join(map(_describe_note, nearest))
        advice = f"the nearest are {listed}" if nearest else "nothing pitched is near it"
        raise InputError(f"there is no note at {describe_edit(edit)}; {advice}")
    return matches[0] if len(matches) == 1 else max(matches, key=lambda match: _level(*match))


def _level(note: Note, searched: SearchedSound) -> float:
    """Return the natural logarithm of the power of a tone, or of a note's typical harmonic."""
    if note in searched.tones:
        return float(np.log(2 * np.mean(searched.tones[note].samples ** 2) + 1e-300))
    return float(note_features(searched.sound, [note]).levels.mean())


def _note_or_tone_at(searched: SearchedSound, edit: NoteEdit) -> Note | None:
    """Return the note at the edit's time and pitch. If it is a pure tone among other sounds, add it to the `tones`."""
    sound, notes = searched.sound, searched.all_notes
    if known_tone := nearest_note(list(searched.tones), edit.time, edit.pitch):
        return known_tone
    note = _note_at(sound, notes, edit)
    if note and lone_clip(sound, note, [other for other in notes if other is not note]):
        return note
    tone = find_tone(sound, edit.time, edit.pitch)
    is_above_all_notes = not note and edit.pitch > HIGHEST_HZ  # So even a tone with harmonics is found no other way.
    if not tone or not (tone.is_plain or is_above_all_notes) or _is_a_harmonic(tone.note, notes):
        return note
    searched.tones[tone.note] = tone.clip
    return tone.note


def _is_a_harmonic(tone: Note, notes: list[Note]) -> bool:
    """Return whether a tone lies on an overtone of one of these notes for most of its time."""
    for note in notes:
        if note.start < tone.end and note.end > tone.start and tone.pitch > 1.5 * note.pitch:
            hz = np.interp(tone.times, note.times, note.frequencies, left=np.nan, right=np.nan)
            is_near = harmonic_deviation(tone.frequencies / hz, note.inharmonicity) < _MAX_OVERTONE_DEVIATION
            if is_near.mean() > _MIN_OVERTONE_SHARE:
                return True
    return False


def _note_at(sound: Recording, notes: list[Note], edit: NoteEdit) -> Note | None:
    """Return the note at the edit's time and pitch. If none of `notes` sounds then, a closer search looks for one."""
    nearest = nearest_note(notes, edit.time, edit.pitch)
    if nearest and _sounds_during(nearest, edit):
        return nearest
    if not LOWEST_HZ < edit.pitch < HIGHEST_HZ:  # The closer search covers only this range.
        return nearest
    found = look_up_note(sound, edit.time, edit.pitch)
    if found and (nearest is None or _sounds_during(found, edit)):
        return found
    return nearest


def _sounds_during(note: Note, edit: NoteEdit) -> bool:
    seconds_away, _ = distances_from_note(note, edit.time, edit.pitch)
    return seconds_away == 0


def check_delay(note: Note, edit: NoteEdit, duration: float) -> None:
    """Raise `InputError` if the edit would move the note out of a recording of `duration` seconds."""
    before_the_start = edit.delay < 0 and note.start + edit.delay < 0
    past_the_end = edit.delay > 0 and note.end + edit.delay > duration
    if before_the_start or past_the_end:
        raise InputError(
            f"a delay of {edit.delay:g} s would move {_describe_note(note)} out of the recording's {duration:.2f} s"
        )


def describe_edit(edit: NoteEdit) -> str:
    """Return the edit's place as the command line writes it, such as "F#4@2.5"."""
    return f"{note_of(edit.pitch)[0]}@{edit.time:g}"


def _describe_note(note: Note) -> str:
    return f"{note_of(note.pitch)[0]} from {note.start:.2f} to {note.end:.2f} s"
