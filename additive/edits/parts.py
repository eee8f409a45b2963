"""A sound taken apart for editing: its stems, and their partials and notes."""

import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model import Note
from ..model.breakpoints import Breakpoints, concatenated, offsets_of
from ..model.note import first_frame, powers_of, with_powers
from ..pitch.grid import STEP
from ..pitch.stiff_string import harmonic_miss
from ..runtime.blocks import calling_it
from ..runtime.recording import ArrayRecording, Passage, Recording
from ..sources.finding.multipitch import estimate_notes
from ..sources.finding.naming import REST, Naming
from ..sources.separation import Separation, source_model, with_rest
from ..sources.summary import SourceSummary
from ..transform.combination import merge
from .note_table import NoteTable, harmonic_rows
from .partials import MULTIPLE, IndexedPartials, arrays_of_partials
from .scratch import Arrays, scratch
from .steps import MAX_MINUTES

_ECHO_SHARE = 0.7  # of a note's time
_FAINTEST_REST = 1e-3  # of the energy during a note; less is only what a solo leaves behind


def check_length(seconds: float) -> None:
    if seconds > 60 * MAX_MINUTES:
        raise InputError(
            f"lasts {seconds / 60:.1f} minutes, and the editor takes up to {MAX_MINUTES}; cut it into pieces"
        )


class Parts(NamedTuple):
    recording: Recording
    stems: np.ndarray | None  # (sources, samples, channels); None until they are found
    partials: IndexedPartials
    notes: NoteTable
    summary: list[SourceSummary]

    @property
    def names(self) -> list[str]:
        return self.partials.names

    def read(self, start: int, stop: int) -> np.ndarray:
        """A fresh copy of the stems, silent beyond the recording. Until they are found, the rest is all."""
        stems = np.zeros((len(self.names), stop - start, self.recording.channels), np.float32)
        if self.stems is None:
            stems[-1] = self.recording.read(start, stop)
        else:
            inside = self.stems[:, start:stop]
            stems[:, : inside.shape[1]] = inside
        return stems


def parts_of(recording: Recording, names: list[str], arrays: Arrays) -> Parts:
    """From what `take_apart` gave."""
    partials = IndexedPartials(arrays, names)
    curves = (np.split(arrays[name], arrays["note_offsets"][1:-1]) for name in ("note_frequencies", "note_powers"))
    columns = zip(arrays["note_firsts"].tolist(), arrays["note_stiffness"].tolist(), *curves, strict=False)
    notes = [with_powers(Note(first, hz, stiffness), powers) for first, stiffness, hz, powers in columns]
    table = NoteTable(partials, notes, arrays["note_sources"], arrays["row_notes"])
    return Parts(recording, arrays["stems"], partials, table, json.loads(arrays["summary"].item()))


def arrays_of_notes(notes: list[Note], sources: np.ndarray, row_notes: np.ndarray) -> Arrays:
    return {
        "note_firsts": np.array(list(map(first_frame, notes)), int),
        "note_stiffness": np.array([note.inharmonicity for note in notes]),
        "note_offsets": offsets_of([len(note.frequencies) for note in notes]),
        "note_frequencies": np.concatenate([[], *(note.frequencies for note in notes)]),
        "note_powers": np.concatenate([[], *map(powers_of, notes)]),
        "note_sources": sources,
        "row_notes": row_notes,
    }


def in_one_list(notes: Sequence[list[Note]]) -> tuple[list[Note], np.ndarray]:
    """Each source's notes end to end, and the source of each."""
    return [note for part in notes for note in part], np.repeat(np.arange(len(notes)), list(map(len, notes)))


def take_apart(recording: Recording, naming: Naming, found: Callable[[list[list[Note]]], None] | None = None) -> Arrays:
    """`found` is given the sources' notes as soon as they are known."""
    check_length(recording.length / recording.rate)
    names = [*naming.names, REST]
    stems = scratch(len(names), recording.length, recording.channels)
    separation = Separation(recording, naming)
    if found:
        found(separation.parts)
    for block in separation.blocks():
        stems[:, block.start : block.start + len(block.mix)] = with_rest(block)
    models, sounds = [], [ArrayRecording(stem, recording.rate) for stem in stems]
    for name, sound in zip(names, sounds, strict=True):
        with calling_it(f"finding the partials of {name}"):
            models.append(source_model(sound, name))
    # What parts or a score leave holds only their echoes, but a lead or a guide leaves a whole backing.
    with calling_it(f"finding the notes of {REST}"):
        backing = estimate_notes(sounds[-1]) if naming.melodic or naming.guides else []
    backing = [note for note in backing if _rest_is_heard(stems, note, recording.rate)]
    notes, note_sources = in_one_list([*separation.parts, _without_echoes(backing, separation.parts)])
    sources = np.repeat(np.arange(len(models)), [len(model.partials) for model in models])
    partials = arrays_of_partials(merge(models).breakpoints, sources)
    row_notes = harmonic_rows(IndexedPartials(partials, names), notes, note_sources)
    whole = {"stems": stems, "summary": np.array(json.dumps(separation.summary()))}
    return whole | partials | arrays_of_notes(notes, note_sources, row_notes)


class Sketch(NamedTuple):
    """The partials and notes of a passage of the mix, to look at until the sources are known."""

    points: Breakpoints
    notes: list[Note]


def sketch_of(recording: Recording, start: int, stop: int) -> Sketch:
    """Between whole seconds."""
    model = source_model(Passage(recording, start * recording.rate, stop * recording.rate), REST)
    points = model.breakpoints
    notes = estimate_notes(recording, range(round(start / STEP), round(stop / STEP)))
    return Sketch(points._replace(times=points.times + start), notes)


def sketched(recording: Recording, names: list[str], sketches: list[Sketch], notes: list[list[Note]]) -> Parts:
    """What is known so far: the sources' `notes`, if any, and the sketches, which count as the rest."""
    blank = Breakpoints(offsets_of([]), *np.empty((2, 0)), *np.empty((2, 0, recording.channels)))
    points = concatenated([blank, *(sketch.points for sketch in sketches)])
    partials = IndexedPartials(arrays_of_partials(points, np.full(len(points.offsets) - 1, len(names) - 1)), names)
    others = _without_echoes([note for sketch in sketches for note in sketch.notes], notes)
    listed = in_one_list([*(notes or [[] for _ in names[:-1]]), others])
    return Parts(recording, None, partials, NoteTable(partials, *listed, np.full(len(points.times), -1)), [])


def _rest_is_heard(stems: np.ndarray, note: Note, rate: int) -> bool:
    energies = np.square(stems[:, round(note.start * rate) : round(note.end * rate)]).sum(axis=(1, 2))
    return bool(energies[-1] > _FAINTEST_REST * energies.sum())


def _without_echoes(notes: list[Note], parts: list[list[Note]]) -> list[Note]:
    """Leave out what the rest still holds of the sources' own notes, or of their harmonics."""
    starts, ends, pitches = np.array([(n.start, n.end, n.pitch) for part in parts for n in part]).reshape(-1, 3).T
    return [
        note
        for note in notes
        if np.sum(
            (np.minimum(ends, note.end) - np.maximum(starts, note.start)).clip(0)
            * (harmonic_miss(note.pitch / pitches) < MULTIPLE)
        )
        < _ECHO_SHARE * (note.end - note.start)
    ]
