"""Which notes a list of edits means, among which others, and the edits that tuning adds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dsp.runs import merged_spans
from ..errors import InputError, warn
from ..model.keys import note_of
from ..model.note import Note, first_frame, stop_frame
from ..model.tuning import tuning_of
from ..pitch.grid import HIGHEST_HZ, LOWEST_HZ, STEP, STRIDE
from ..runtime.recording import Recording, Rendered
from ..sources.extraction.priors import SINGLE_NOTES, SUNG, Priors
from ..sources.finding.multipitch import estimate_notes
from ..sources.finding.naming import Naming
from ..sources.finding.note_features import note_features
from ..sources.finding.note_lookup import distance, look_up_note, misses, nearest_note
from ..sources.finding.streaming import into_sources
from .intonation import way_to_tune
from .note_edit import MAX_SEMITONES, NoteEdit

_SEARCHED = round(6 / STEP)  # steps on each side of an edit, and further while its note runs on
_LISTED = 4  # notes in an error


class Targets(NamedTuple):
    sound: Recording  # that the notes are extracted from: the recording, or one guide
    parts: list[list[Note]]  # all that sounds around the edited notes, by source
    edits: dict[Note, NoteEdit]  # in order of start
    priors: Priors


def find_targets(recording: Recording, edits: list[NoteEdit], tune: bool, naming: Naming) -> list[Targets]:
    duration = recording.length / recording.rate
    for edit in edits:
        if edit.time > duration:
            raise InputError(f"there is no note at {_place(edit)}: the recording ends at {duration:.2f} s")
    guides, given = list(naming.open_guides(recording).values()), naming.given_notes(recording)
    rest = Rendered(recording, lambda *span: recording.read(*span) - sum(guide.read(*span) for guide in guides))
    sounds: list[Recording] = [*guides, rest] if guides else [recording]
    if given is not None:
        layers = [[note for part in given for note in part]]
    else:
        layers = [estimate_notes(s) if tune else _notes_around(s, edits) for s in sounds]
    known, chosen = len(layers[0]), dict[Note, NoteEdit]()
    for edit in edits:
        note = _note_among(sounds, layers, edit)
        if note in chosen:
            both = f"{_place(chosen[note])} and {_place(edit)}"
            raise InputError(f"the edits at {both} both mean {_described(note)}; make them one edit")
        check_move(note, edit, duration)
        chosen[note] = edit
    if tune:
        chosen = _tuned([note for notes in layers for note in notes], chosen)
    priors, targets = SUNG if given is not None and naming.melodic else SINGLE_NOTES, []
    for sound, notes in zip(sounds, layers, strict=True):
        if own := {note: chosen[note] for note in sorted(notes, key=lambda note: note.start) if note in chosen}:
            parts = into_sources(sound, notes, naming.count).parts if given is None else [*given, notes[known:]]
            linked = {note for part in parts for note in part}
            targets.append(Targets(sound, [*parts, [note for note in own if note not in linked]], own, priors))
    return targets


def _note_among(sounds: list[Recording], layers: list[list[Note]], edit: NoteEdit) -> Note:
    """The note in the sound that holds it loudest. If it is new, it joins that sound's notes."""
    found = [
        (note, sound, notes)
        for sound, notes in zip(sounds, layers, strict=True)
        if (note := note_at(sound, notes, edit))
    ]
    if not found:
        every = [note for notes in layers for note in notes]
        nearest = sorted(every, key=lambda other: distance(other, edit.time, edit.pitch))[:_LISTED]
        advice = f"the nearest are {', '.join(map(_described, nearest))}" if nearest else "nothing pitched is near it"
        raise InputError(f"there is no note at {_place(edit)}; {advice}")
    note, _, notes = max(found, key=lambda each: note_features(each[1], [each[0]]).levels.mean())
    notes += [note] * (note not in notes)
    return note


def note_at(recording: Recording, notes: list[Note], edit: NoteEdit) -> Note | None:
    """One of `notes`, or a new one if the place holds one that they lack."""
    note = nearest_note(notes, edit.time, edit.pitch)
    if (note is None or misses(note, edit.time, edit.pitch)[0]) and LOWEST_HZ < edit.pitch < HIGHEST_HZ:
        looked_up = look_up_note(recording, edit.time, edit.pitch)
        note = looked_up if looked_up and (note is None or not misses(looked_up, edit.time, edit.pitch)[0]) else note
    return note


def check_move(note: Note, edit: NoteEdit, duration: float) -> None:
    if (edit.delay < 0 and note.start + edit.delay < 0) or (edit.delay > 0 and note.end + edit.delay > duration):
        raise InputError(
            f"a delay of {edit.delay:g} s would move {_described(note)} out of the recording's {duration:.2f} s"
        )


def _notes_around(recording: Recording, edits: list[NoteEdit]) -> list[Note]:
    ranges = [(max(step - _SEARCHED, 0), step + _SEARCHED) for step in (round(edit.time / STEP) for edit in edits)]
    heard: dict[tuple[int, int], list[Note]] = {}
    while True:
        ranges = merged_spans(ranges)
        heard = {span: heard[span] if span in heard else estimate_notes(recording, range(*span)) for span in ranges}
        notes = [note for found in heard.values() for note in found]
        meant = [note for edit in edits if (note := nearest_note(notes, edit.time, edit.pitch))]
        cut_off = [
            (max(start - (stop - start), 0), 2 * stop - start)
            for start, stop in ranges
            if any(0 < start * STRIDE == first_frame(note) or stop * STRIDE == stop_frame(note) for note in meant)
        ]
        if not cut_off:
            return notes
        ranges += cut_off


def _tuned(notes: list[Note], edits: dict[Note, NoteEdit]) -> dict[Note, NoteEdit]:
    if not notes:
        warn("no notes were found, so there is nothing to tune")
    tuning, tuned = tuning_of(notes, if_evident=False), dict(edits)
    for note in notes:
        edit = edits.get(note, NoteEdit((note.start + note.end) / 2, note.pitch))
        if way := way_to_tune(note, edit.semitones, tuning, singled_out=note in edits):
            tuned[note] = replace(edit, semitones=float(np.clip(edit.semitones + way, -MAX_SEMITONES, MAX_SEMITONES)))
    return tuned


def _place(edit: NoteEdit) -> str:
    return f"{note_of(edit.pitch)[0]}@{edit.time:g}"


def _described(note: Note) -> str:
    return f"{note_of(note.pitch)[0]} from {note.start:.2f} to {note.end:.2f} s"
