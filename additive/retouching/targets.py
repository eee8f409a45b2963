"""Finding the note that each `NoteEdit` refers to, and the other notes that sound around it.

The notes come from a score or a pitch curve if one is given, and otherwise from multi-pitch estimation near the edits.
With guide stems, each guide and the remainder of the mix is searched separately. A lead or a bass that is named is
separated first, and only its notes are searched. Tuning adds an edit for every note that is out of tune.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dsp.runs import merge_spans
from ..errors import InputError, warn
from ..model.note import Note, first_frame, stop_frame
from ..model.pitch_units import note_of
from ..model.tuning import tuning_of
from ..pitch.grid import FRAMES_PER_STEP, HIGHEST_HZ, LOWEST_HZ, STEP_SECONDS
from ..runtime.recording import Recording, Rendered, Spooled
from ..sources.extraction.priors import IN_A_STEM, SINGLE_NOTES, SUNG, Priors
from ..sources.finding.multipitch import estimate_notes
from ..sources.finding.note_features import note_features
from ..sources.finding.note_lookup import distances_from_note, look_up_note, nearest_note, relative_distance
from ..sources.finding.note_streaming import stream_into_sources
from ..sources.finding.specification import DRUMS_NAME, SourceSpecification
from ..sources.separation import Separation
from .intonation import tuning_offset
from .note_edit import MAX_SEMITONES, NoteEdit

# Notes are estimated this far on each side of an edit. The search widens if the edited note runs past its end.
_SEARCH_SECONDS = 6
# When an edit fits no note, the error message lists this many of the nearest notes.
_SUGGESTED_NOTES = 4


class Targets(NamedTuple):
    """The notes to edit in one sound, with all that is needed to extract them."""

    sound: Recording  # the recording, one stem or guide, or the recording minus the guides
    parts: list[list[Note]]  # the edited notes and all that sound around them, with one list for each source
    edits: dict[Note, NoteEdit]  # in order of the notes' starts
    priors: Priors


class _SearchedSound(NamedTuple):
    """A sound in which the edited notes are looked for."""

    sound: Recording
    notes: list[Note]  # from the score, the pitch curve or multi-pitch estimation
    missed_notes: list[Note]  # found afterwards, by a closer search at the place of an edit

    @property
    def all_notes(self) -> list[Note]:
        return self.notes + self.missed_notes


def find_targets(
    recording: Recording, edits: list[NoteEdit], tune: bool, specification: SourceSpecification
) -> list[Targets]:
    """Return the notes that the edits refer to, with one `Targets` for each sound that holds any.

    With `tune`, every note that is out of tune gets an edit too. An edit that fits no note raises `InputError`.
    """
    duration = recording.length / recording.rate
    for edit in edits:
        if edit.time > duration:
            raise InputError(f"there is no note at {_describe_edit(edit)}: the recording ends at {duration:.2f} s")

    if specification.has_given_names:
        return _targets_in_stems(recording, edits, tune, specification)

    sounds = _sounds_to_search(recording, specification)
    given_parts = specification.given_notes(recording)
    if given_parts is not None:
        searched = [_SearchedSound(recording, [note for part in given_parts for note in part], [])]
    elif tune:
        searched = [_SearchedSound(sound, estimate_notes(sound), []) for sound in sounds]
    else:
        searched = [_SearchedSound(sound, _estimate_notes_near(sound, edits), []) for sound in sounds]

    from_pitch_curve = given_parts is not None and specification.is_band
    priors = SUNG if from_pitch_curve else SINGLE_NOTES
    targets = []
    for each, edits_here in _edits_by_sound(searched, edits, tune, duration):
        if given_parts is None:
            parts = stream_into_sources(each.sound, each.all_notes, specification.count).parts
        else:
            parts = [*given_parts, each.missed_notes]
        # Extraction needs every edited note to be in a part, so those that no source took form one more.
        in_a_part = {note for part in parts for note in part}
        unassigned = [note for note in edits_here if note not in in_a_part]
        targets.append(Targets(each.sound, [*parts, unassigned], edits_here, priors))
    return targets


def _targets_in_stems(
    recording: Recording, edits: list[NoteEdit], tune: bool, specification: SourceSpecification
) -> list[Targets]:
    """Separate the sources that are named, and return the targets among each one's notes, in its own stem."""
    if specification.names == [DRUMS_NAME]:
        raise InputError("drums have no notes to change; name the lead or the bass")
    separation = Separation(recording, specification)
    stems = [Spooled([], recording, np.float32) for _ in specification.names]
    for block in separation.blocks():
        for stem, sound in zip(stems, block.stems, strict=True):
            stem.append(sound)
    searched = [_SearchedSound(stem, notes, []) for stem, notes in zip(stems, separation.parts, strict=True) if notes]
    return [
        Targets(each.sound, [each.notes, each.missed_notes], edits_here, IN_A_STEM)
        for each, edits_here in _edits_by_sound(searched, edits, tune, recording.length / recording.rate)
    ]


def _edits_by_sound(
    searched: list[_SearchedSound], edits: list[NoteEdit], tune: bool, duration: float
) -> Iterator[tuple[_SearchedSound, dict[Note, NoteEdit]]]:
    """Yield each sound that holds a note to change, with its notes' edits in order of start."""
    note_edits = _match_edits(searched, edits, duration)
    if tune:
        note_edits = _add_tuning([note for each in searched for note in each.all_notes], note_edits)
    for each in searched:
        in_order = sorted(each.all_notes, key=lambda note: note.start)
        if edits_here := {note: note_edits[note] for note in in_order if note in note_edits}:
            yield each, edits_here


def check_delay(note: Note, edit: NoteEdit, duration: float) -> None:
    """Raise `InputError` if the edit would move the note out of a recording of `duration` seconds."""
    before_the_start = edit.delay < 0 and note.start + edit.delay < 0
    past_the_end = edit.delay > 0 and note.end + edit.delay > duration
    if before_the_start or past_the_end:
        raise InputError(
            f"a delay of {edit.delay:g} s would move {_describe_note(note)} out of the recording's {duration:.2f} s"
        )


def _sounds_to_search(recording: Recording, specification: SourceSpecification) -> list[Recording]:
    """Return each guide stem and the recording minus all of them, or only the recording if there are no guides."""
    guides = list(specification.open_guides(recording).values())
    if not guides:
        return [recording]

    def read_remainder(start: int, stop: int) -> np.ndarray:
        return recording.read(start, stop) - sum(guide.read(start, stop) for guide in guides)

    return [*guides, Rendered(recording, read_remainder)]


def _estimate_notes_near(recording: Recording, edits: list[NoteEdit]) -> list[Note]:
    """Return the notes around the edits, without analysing the rest of the recording.

    The spans that are searched are (start, stop) in the time steps of multi-pitch estimation, of `STEP_SECONDS` each.
    A span that cuts off an edited note grows by its own length on each side, until all edited notes are whole.
    """
    radius = round(_SEARCH_SECONDS / STEP_SECONDS)
    centres = [round(edit.time / STEP_SECONDS) for edit in edits]
    spans = [(max(centre - radius, 0), centre + radius) for centre in centres]
    notes_by_span: dict[tuple[int, int], list[Note]] = {}
    while True:
        spans = merge_spans(spans)
        for span in spans:
            if span not in notes_by_span:
                notes_by_span[span] = estimate_notes(recording, range(*span))
        notes = [note for span in spans for note in notes_by_span[span]]
        edited = [note for edit in edits if (note := nearest_note(notes, edit.time, edit.pitch))]
        too_short = [span for span in spans if any(_is_cut_off(note, *span) for note in edited)]
        if not too_short:
            return notes
        for start, stop in too_short:
            length = stop - start
            spans.append((max(start - length, 0), stop + length))


def _is_cut_off(note: Note, start: int, stop: int) -> bool:
    """Return whether a note touches an end of a searched span, other than the start of the recording."""
    # The span is in steps of multi-pitch estimation, whereas a note's pitch curve is in frames.
    touches_start = start > 0 and first_frame(note) == start * FRAMES_PER_STEP
    return touches_start or stop_frame(note) == stop * FRAMES_PER_STEP


def _match_edits(searched: list[_SearchedSound], edits: list[NoteEdit], duration: float) -> dict[Note, NoteEdit]:
    """Return each edit under the note that it refers to. A newly found note is added to its sound's `missed_notes`."""
    note_edits: dict[Note, NoteEdit] = {}
    for edit in edits:
        note, holder = _loudest_match(searched, edit)
        if note not in holder.all_notes:
            holder.missed_notes.append(note)
        if note in note_edits:
            both = f"{_describe_edit(note_edits[note])} and {_describe_edit(edit)}"
            raise InputError(f"the edits at {both} both mean {_describe_note(note)}; make them one edit")
        check_delay(note, edit, duration)
        note_edits[note] = edit
    return note_edits


def _loudest_match(searched: list[_SearchedSound], edit: NoteEdit) -> tuple[Note, _SearchedSound]:
    """Return the note at the edit's time and pitch, and the sound that holds it. Of several, the loudest wins."""
    matches = [(note, each) for each in searched if (note := _note_at(each.sound, each.all_notes, edit))]
    if not matches:
        notes = [note for each in searched for note in each.all_notes]
        nearest = sorted(notes, key=lambda note: relative_distance(note, edit.time, edit.pitch))[:_SUGGESTED_NOTES]
        listed = ", ".join(map(_describe_note, nearest))
        advice = f"the nearest are {listed}" if nearest else "nothing pitched is near it"
        raise InputError(f"there is no note at {_describe_edit(edit)}; {advice}")
    levels = [note_features(each.sound, [note]).levels.mean() for note, each in matches]
    return matches[levels.index(max(levels))]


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


def _add_tuning(notes: list[Note], edits: dict[Note, NoteEdit]) -> dict[Note, NoteEdit]:
    """Return the edits, extended so that every note ends on the nearest semitone of the recording's own tuning."""
    if not notes:
        warn("no notes were found, so there is nothing to tune")
    # The estimate is used even if few pitches agree on it. By default, `tuning_of` would then fall back on A440.
    tuning = tuning_of(notes, if_evident=False)
    tuned = dict(edits)
    for note in notes:
        edit = edits.get(note, NoteEdit((note.start + note.end) / 2, note.pitch))
        if offset := tuning_offset(note, edit.semitones, tuning, even_if_short=note in edits):
            semitones = float(np.clip(edit.semitones + offset, -MAX_SEMITONES, MAX_SEMITONES))
            tuned[note] = replace(edit, semitones=semitones)
    return tuned


def _describe_edit(edit: NoteEdit) -> str:
    """Return the edit's place as the command line writes it, such as "F#4@2.5"."""
    return f"{note_of(edit.pitch)[0]}@{edit.time:g}"


def _describe_note(note: Note) -> str:
    return f"{note_of(note.pitch)[0]} from {note.start:.2f} to {note.end:.2f} s"
