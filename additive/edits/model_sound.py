"""Presenting a model to the editor as a sound with stems, so that it can be edited like a recording."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..io.audio.description import DescribedRecording, Description
from ..model import Model, Note
from ..model.model import source_of_each
from ..model.note import breakpoints_of_note
from ..model.phases import with_phases
from ..model.sampling import sampling_times, with_breakpoints_at
from ..runtime.scratch import Arrays, scratch
from ..sources.finding.specification import RESIDUAL_NAME
from ..synthesis import playback
from .decomposition import Decomposition, check_duration, flatten_notes, pack_notes, pack_stems, unpack_decomposition
from .document import Edits
from .note_table import NO_NOTE
from .partials import pack_partials

# Partials without a label form a source of this name.
UNLABELLED = "partials"
_MAX_SOURCES = 64


class ModelSound(DescribedRecording):
    """A model that has been synthesised into one stem for each label.

    Its transients and noise are in the residual stem.

    Attributes:
        model: The model as it is edited. A compact model has been given closer breakpoints.
        original_points: The breakpoints without those additions. Partials that are not edited are saved from these.
        names: The names of the sources, without the residual source.
    """

    def __init__(self, model: Model) -> None:
        check_duration(model.duration)
        if not model.length:
            raise InputError("has no length, so there is nothing to edit")
        if len(model.sources) > _MAX_SOURCES:
            raise InputError(f"has {len(model.sources)} sources, and the editor takes up to {_MAX_SOURCES}")
        self.rate, self.length, self.channels, self.layout = model.rate, model.length, model.channels, model.layout
        self.description = Description(model.rate, model.channels, None)

        points = self.original_points = with_phases(model.breakpoints)
        if model.compact:
            # An edit applies to whole breakpoints, so they must lie close together for a selection to be exact.
            points = with_breakpoints_at(points, sampling_times(points))
        self.model = replace(model, breakpoints=points)

        labels = [label or UNLABELLED for label in source_of_each(model)]
        self.names = [name for name in dict.fromkeys(labels) if name != RESIDUAL_NAME]
        source_by_name = {name: source for source, name in enumerate([*self.names, RESIDUAL_NAME])}
        self._partial_sources = np.array([source_by_name[label] for label in labels], int)
        self._partial_arrays = pack_partials(points, self._partial_sources)
        self._stems = scratch(len(source_by_name), self.length, self.channels)
        for name, source in source_by_name.items():
            self._synthesize_stem(source, is_residual=name == RESIDUAL_NAME)

    def _synthesize_stem(self, source: int, *, is_residual: bool) -> None:
        """Fill one stem with the sound of its partials. The residual stem also gets the transients and the noise."""
        points = self.model.breakpoints
        source_points, _ = points.select_rows((self._partial_sources == source)[points.owners()])
        model = replace(self.model, breakpoints=source_points, labels=None)
        if not is_residual:
            model = replace(model, transients=(), noise=None)
        position = 0
        for block in playback.stream(model, "cubic", self.rate):
            self._stems[source, position : position + len(block)] = block
            position += len(block)

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self._stems[:, start:stop].sum(axis=0, dtype=float)

    def find_notes(self) -> Arrays:
        """Find the model's notes, and return them packed. Each goes to the source that has most of its partials."""
        notes_by_source: list[list[Note]] = [[] for _ in self._stems]
        for note in self.model.notes():
            if len(note.partials):
                source = np.bincount(self._partial_sources[note.partials]).argmax()
                notes_by_source[source].append(note)
        return self._pack_notes(notes_by_source)

    def _pack_notes(self, notes_by_source: list[list[Note]]) -> Arrays:
        points = self.model.breakpoints
        notes, sources = flatten_notes(notes_by_source)
        row_notes = np.full(len(points.times), NO_NOTE, np.int32)
        for index, note in enumerate(notes):
            row_notes[breakpoints_of_note(points, note)] = index
        return pack_notes(notes, sources, row_notes)

    def decomposition(self, note_arrays: Arrays | None) -> Decomposition:
        """Return the model's decomposition, with the notes that `find_notes` returned, or with no notes for None."""
        arrays = self._partial_arrays | pack_stems(self._stems, summary=[]) | (note_arrays or self._pack_notes([]))
        return unpack_decomposition(self, [*self.names, RESIDUAL_NAME], arrays)

    def check_edits(self, edits: Edits) -> None:
        """Raise `InputError` if the edits name other sources than the model's, or ask for repairs."""
        if edits.external_names != self.names:
            raise InputError("a model's sources are its own labels, and these edits name others")
        if edits.repair_options != Edits().repair_options:
            raise InputError(
                "a model cannot be repaired; play it into a recording with `additive synth`, and edit that"
            )
