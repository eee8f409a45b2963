"""Finding the notes to edit, and the other notes that sound around them.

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
from ..model.tuning import tuning_of, tuning_of_a4
from ..pitch.grid import FRAMES_PER_STEP, STEP_SECONDS
from ..runtime.recording import Recording, Rendered, Spooled
from ..sources.extraction.priors import IN_A_STEM, SINGLE_NOTES, SUNG, Priors
from ..sources.extraction.single_notes import Clip
from ..sources.finding.multipitch import estimate_notes
from ..sources.finding.note_lookup import nearest_note
from ..sources.finding.note_streaming import stream_into_sources
from ..sources.finding.specification import DRUMS_NAME, SourceSpecification
from ..sources.separation import Separation
from .intonation import tuning_offset
from .lone_notes import MIN_PERIODICITY, MIN_PERIODICITY_AMONG_UNKNOWN_NOTES
from .matching import SearchedSound, describe_edit, match_edits
from .note_edit import MAX_SEMITONES, NoteEdit

# Notes are estimated this far on each side of an edit. The search widens if the edited note runs past its end.
_SEARCH_SECONDS = 6


class Tuning(NamedTuple):
    """A request to tune every note."""

    reference: float | None  # the tuning in semitones above A440, or None for the recording's own


def check_tuning(tune: bool, a4: float | None) -> Tuning | None:
    """Return the request that the arguments `tune` and `a4` make, or None if nothing is to be tuned."""
    reference = tuning_of_a4(a4)
    return Tuning(reference) if tune else None


class Targets(NamedTuple):
    """The notes to edit in one sound, with all that is needed to extract them."""

    sound: Recording  # the recording, one stem or guide, or the recording minus the guides
    parts: list[list[Note]]  # the edited notes and all that sound around them, with one list for each source
    edits: dict[Note, NoteEdit]  # in order of the notes' starts
    priors: Priors
    tones: dict[Note, Clip]  # the sound of each edited note that is a pure tone; those are in no part
    min_periodicity: float = MIN_PERIODICITY  # a note may be alone if the sound is this periodic
    is_tuning: bool = False  # whether every note that is out of tune has an edit


def find_targets(
    recording: Recording, edits: list[NoteEdit], tune: Tuning | None, specification: SourceSpecification
) -> list[Targets]:
    """Return the notes that the edits refer to, with one `Targets` for each sound that holds any.

    With `tune`, every note that is out of tune gets an edit too. An edit that fits no note raises `InputError`.
    """
    duration = recording.length / recording.rate
    for edit in edits:
        if edit.time > duration:
            raise InputError(f"there is no note at {describe_edit(edit)}: the recording ends at {duration:.2f} s")
        if edit.pitch >= recording.rate / 2:
            raise InputError(f"there is no note at {edit.pitch:g} Hz: the recording ends at {recording.rate / 2:g} Hz")

    if specification.has_given_names:
        return _targets_in_stems(recording, edits, tune, specification)

    sounds = _sounds_to_search(recording, specification)
    given_parts = specification.given_notes(recording)
    if given_parts is not None:
        searched = [SearchedSound(recording, [note for part in given_parts for note in part], [], {})]
    elif tune:
        searched = [SearchedSound(sound, estimate_notes(sound), [], {}) for sound in sounds]
    else:
        searched = [SearchedSound(sound, _estimate_notes_near(sound, edits), [], {}) for sound in sounds]

    from_pitch_curve = given_parts is not None and specification.is_band
    priors = SUNG if from_pitch_curve else SINGLE_NOTES
    min_periodicity = MIN_PERIODICITY if given_parts is None else MIN_PERIODICITY_AMONG_UNKNOWN_NOTES
    targets = []
    for each, edits_here in _edits_by_sound(searched, edits, tune, duration):
        if given_parts is None:
            parts = stream_into_sources(each.sound, each.all_notes, specification.count).parts
        else:
            parts = [*given_parts, each.missed_notes]
        # Extraction needs every edited note to be in a part, so those that no source took form one more.
        in_a_part = {note for part in parts for note in part}
        unassigned = [note for note in edits_here if note not in in_a_part and note not in each.tones]
        parts = [*parts, unassigned]
        targets.append(Targets(each.sound, parts, edits_here, priors, each.tones, min_periodicity, tune is not None))
    return targets


def _targets_in_stems(
    recording: Recording, edits: list[NoteEdit], tune: Tuning | None, specification: SourceSpecification
) -> list[Targets]:
    """Separate the sources that are named, and return the targets among each one's notes, in its own stem."""
    if specification.names == [DRUMS_NAME]:
        raise InputError("drums have no notes to change; name the lead or the bass")
    separation = Separation(recording, specification)
    stems = [Spooled([], recording, np.float32) for _ in specification.names]
    for block in separation.blocks():
        for stem, sound in zip(stems, block.stems, strict=True):
            stem.append(sound)
    searched = [
        SearchedSound(stem, notes, [], {}) for stem, notes in zip(stems, separation.parts, strict=True) if notes
    ]
    return [
        Targets(each.sound, [each.notes, each.missed_notes], edits_here, IN_A_STEM, each.tones)
        for each, edits_here in _edits_by_sound(searched, edits, tune, recording.length / recording.rate)
    ]


def _edits_by_sound(
    searched: list[SearchedSound], edits: list[NoteEdit], tune: Tuning | None, duration: float
) -> Iterator[tuple[SearchedSound, dict[Note, NoteEdit]]]:
    """Yield each sound that holds a note to change, with its notes' edits in order of start."""
    note_edits = match_edits(searched, edits, duration)
    if tune:
        note_edits = _add_tuning([note for each in searched for note in each.all_notes], note_edits, tune)
    for each in searched:
        in_order = sorted([*each.all_notes, *each.tones], key=lambda note: note.start)
        if edits_here := {note: note_edits[note] for note in in_order if note in note_edits}:
            yield each, edits_here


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


def _add_tuning(notes: list[Note], edits: dict[Note, NoteEdit], tune: Tuning) -> dict[Note, NoteEdit]:
    """Return the edits, extended so that every note ends on the nearest semitone."""
    if not notes:
        warn("no notes were found, so there is nothing to tune")
    tuning = tuning_of(notes, tune.reference)
    tuned = dict(edits)
    for note in notes:
        edit = edits.get(note, NoteEdit((note.start + note.end) / 2, note.pitch))
        if offset := tuning_offset(note, edit.semitones, tuning, even_if_short=note in edits):
            semitones = float(np.clip(edit.semitones + offset, -MAX_SEMITONES, MAX_SEMITONES))
            tuned[note] = replace(edit, semitones=semitones)
    return tuned
