"""Decomposing a sound for editing, into one stem for each source and the partials and notes of each stem.

`decompose` does the slow work, and returns plain arrays that the editor can cache on disk. `unpack_decomposition`
builds the `Decomposition` from them.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model import Note
from ..model.breakpoints import offsets_of
from ..model.note import first_frame, powers_of, with_powers
from ..pitch.stiff_string import harmonic_deviation
from ..runtime.blocks import reporting_as
from ..runtime.recording import ArrayRecording, Recording
from ..runtime.scratch import Arrays, scratch
from ..sources.finding.multipitch import estimate_notes
from ..sources.finding.specification import RESIDUAL_NAME, SourceSpecification
from ..sources.separation import Separation, source_model, stems_and_residual
from ..sources.summary import SourceSummary
from ..transform.combination import merge
from .note_table import NoteTable, assign_rows_to_notes
from .partials import STRICT_HARMONIC_TOLERANCE, IndexedPartials, pack_partials
from .steps import MAX_DURATION_SECONDS, MAX_MINUTES

# A note in the residual stem is leakage if it lies on the harmonics of other sources' notes for this share of its time.
_LEAKAGE_TIME_SHARE = 0.7
# A note in that stem is kept only if the stem holds this share of the energy then. Less is the residue of a solo.
_MIN_RESIDUAL_ENERGY_SHARE = 1e-3


def check_duration(seconds: float) -> None:
    """Raise `InputError` if a sound is too long for the editor."""
    if seconds > MAX_DURATION_SECONDS:
        raise InputError(
            f"lasts {seconds / 60:.1f} minutes, and the editor takes up to {MAX_MINUTES}; cut it into pieces"
        )


class Decomposition(NamedTuple):
    """A restored sound with its stems, partials and notes, before any step or fader."""

    recording: Recording
    stems: np.ndarray  # (sources, samples, channels)
    partials: IndexedPartials
    notes: NoteTable
    summary: list[SourceSummary]
    # A preview covers only the passage that begins at this sample, and lasts as long as its stems.
    preview_start: int | None = None

    @property
    def names(self) -> list[str]:
        """The names of the sources, of which the residual source is the last."""
        return self.partials.names

    @property
    def is_preview(self) -> bool:
        return self.preview_start is not None

    @property
    def is_editable(self) -> bool:
        """Whether any of the sound has been analysed, so that steps can be applied."""
        return bool(self.stems.shape[1])

    def read_stems(self, start: int, stop: int) -> np.ndarray:
        """Return a copy of the stems between two samples, as (sources, samples, channels).

        They are silent past the end of the recording. Outside a preview's passage, the residual stem holds everything.
        """
        stems = np.zeros((len(self.names), stop - start, self.recording.channels), np.float32)
        if self.is_preview:
            stems[-1] = self.recording.read(start, stop)
        origin = self.preview_start or 0
        first = max(start, origin)
        inside = self.stems[:, first - origin : max(stop - origin, 0)]
        stems[:, first - start : first - start + inside.shape[1]] = inside
        return stems


def decompose(recording: Recording, specification: SourceSpecification) -> Arrays:
    """Separate a recording, analyse each stem, and return the arrays for `unpack_decomposition`."""
    check_duration(recording.length / recording.rate)
    names = [*specification.names, RESIDUAL_NAME]
    stems = scratch(len(names), recording.length, recording.channels)
    separation = Separation(recording, specification)
    for block in separation.blocks():
        stems[:, block.start : block.start + len(block.mix)] = stems_and_residual(block)
    # Separating only the main melody, or by guide stems, leaves a whole accompaniment in the residual stem.
    # Separating a number of parts, or by a score, leaves only leakage there.
    has_accompaniment = specification.is_band or bool(specification.guides)
    analysis = analyze_stems(stems, recording.rate, names, separation.parts, has_accompaniment=has_accompaniment)
    return pack_stems(stems, separation.summary()) | analysis


def analyze_stems(
    stems: np.ndarray, rate: int, names: list[str], parts: list[list[Note]], *, has_accompaniment: bool
) -> Arrays:
    """Return the packed partials and notes of some stems. `parts` has the notes of all but the residual stem."""
    stem_sounds = [ArrayRecording(stem, rate) for stem in stems]
    models = []
    for name, sound in zip(names, stem_sounds, strict=True):
        with reporting_as(f"finding the partials of {name}"):
            models.append(source_model(sound, name))

    with reporting_as(f"finding the notes of {RESIDUAL_NAME}"):
        residual_notes = estimate_notes(stem_sounds[-1]) if has_accompaniment else []
    residual_notes = [note for note in residual_notes if _residual_stem_is_audible(stems, note, rate)]
    notes, note_sources = flatten_notes([*parts, _drop_leakage(residual_notes, parts)])

    partial_sources = np.repeat(np.arange(len(models)), [len(model.partials) for model in models])
    partial_arrays = pack_partials(merge(models).breakpoints, partial_sources)
    row_notes = assign_rows_to_notes(IndexedPartials(partial_arrays, names), notes, note_sources)
    return partial_arrays | pack_notes(notes, note_sources, row_notes)


def pack_stems(stems: np.ndarray, summary: list[SourceSummary]) -> Arrays:
    """Return the stems and the summary of their sources as named arrays."""
    return {"stems": stems, "summary": np.array(json.dumps(summary))}


def pack_notes(notes: list[Note], sources: np.ndarray, row_notes: np.ndarray) -> Arrays:
    """Return the contents of a `NoteTable` as named arrays, with the notes' curves end to end."""
    return {
        "note_first_frames": np.array(list(map(first_frame, notes)), int),
        "note_inharmonicities": np.array([note.inharmonicity for note in notes]),
        "note_offsets": offsets_of([len(note.frequencies) for note in notes]),
        "note_frequencies": np.concatenate([[], *(note.frequencies for note in notes)]),
        "note_powers": np.concatenate([[], *map(powers_of, notes)]),
        "note_sources": sources,
        "row_notes": row_notes,
    }


def unpack_decomposition(recording: Recording, names: list[str], arrays: Arrays) -> Decomposition:
    """Return the decomposition whose stems, partials and notes are packed in `arrays`."""
    partials = IndexedPartials(arrays, names)
    table = NoteTable(partials, _unpack_notes(arrays), arrays["note_sources"], arrays["row_notes"])
    return Decomposition(recording, arrays["stems"], partials, table, json.loads(arrays["summary"].item()))


def _unpack_notes(arrays: Arrays) -> list[Note]:
    offsets, inharmonicities = arrays["note_offsets"], arrays["note_inharmonicities"].tolist()
    notes = []
    for index, first in enumerate(arrays["note_first_frames"].tolist()):
        frames = slice(offsets[index], offsets[index + 1])
        note = Note(first, arrays["note_frequencies"][frames], inharmonicities[index])
        notes.append(with_powers(note, arrays["note_powers"][frames]))
    return notes


def flatten_notes(notes_by_source: Sequence[list[Note]]) -> tuple[list[Note], np.ndarray]:
    """Return the notes of all sources in one list, and the source index of each."""
    notes = [note for source_notes in notes_by_source for note in source_notes]
    return notes, np.repeat(np.arange(len(notes_by_source)), list(map(len, notes_by_source)))


def _drop_leakage(residual_notes: list[Note], notes_by_source: list[list[Note]]) -> list[Note]:
    """Return the notes of the residual stem, without those that only repeat another source's note or its harmonics."""
    others, _ = flatten_notes(notes_by_source)
    starts = np.array([other.start for other in others])
    ends = np.array([other.end for other in others])
    pitches = np.array([other.pitch for other in others])
    kept = []
    for note in residual_notes:
        overlap_seconds = (np.minimum(ends, note.end) - np.maximum(starts, note.start)).clip(0)
        is_harmonic = harmonic_deviation(note.pitch / pitches) < STRICT_HARMONIC_TOLERANCE
        if overlap_seconds[is_harmonic].sum() < _LEAKAGE_TIME_SHARE * (note.end - note.start):
            kept.append(note)
    return kept


def _residual_stem_is_audible(stems: np.ndarray, note: Note, rate: int) -> bool:
    """Return whether the residual stem holds enough of the energy while the note sounds."""
    energies = np.square(stems[:, round(note.start * rate) : round(note.end * rate)]).sum(axis=(1, 2))
    return bool(energies[-1] > _MIN_RESIDUAL_ENERGY_SHARE * energies.sum())
