"""A model as a sound to edit."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..io.audio.description import Description, Sound
from ..model import Model, Note
from ..model.model import source_of_each
from ..model.note import rows_in
from ..model.phases import with_phases
from ..model.sampling import grid_of, with_breakpoints_at
from ..sources.finding.naming import REST
from ..synthesis import bank
from .document import Edits
from .partials import arrays_of_partials
from .parts import Parts, arrays_of_notes, check_length, in_one_list, parts_of
from .scratch import Arrays, scratch

UNLABELLED = "partials"
_MAX_SOURCES = 64


class ModelSound(Sound):
    """A model played once, source by source. Its transients and its noise part lie in the rest."""

    def __init__(self, model: Model) -> None:
        check_length(model.duration)
        if not model.length:
            raise InputError("has no length, so there is nothing to edit")
        if len(model.sources) > _MAX_SOURCES:
            raise InputError(f"has {len(model.sources)} sources, and the editor takes up to {_MAX_SOURCES}")
        points = self.stored_points = with_phases(model.breakpoints)
        if model.compact:  # an edit takes hold of breakpoints, so they must lie close together
            points = with_breakpoints_at(points, grid_of(points))
        self.model = replace(model, breakpoints=points)
        self.rate, self.length, self.channels, self.layout = model.rate, model.length, model.channels, model.layout
        self.description = Description(model.rate, model.channels, None)
        labels = [label or UNLABELLED for label in source_of_each(model)]
        self.names = [name for name in dict.fromkeys(labels) if name != REST]
        places = {name: place for place, name in enumerate([*self.names, REST])}
        self.sources = np.array([places[label] for label in labels], int)
        self._partials = arrays_of_partials(points, self.sources)
        self.stems = scratch(len(places), self.length, self.channels)
        for name, source in places.items():
            own = points.rows((self.sources == source)[points.owners()])[0]
            alone = replace(model, breakpoints=own, labels=None)
            if name != REST:
                alone = replace(alone, transients=(), noise=None)
            position = 0
            for block in bank.stream(alone, "cubic", self.rate):
                self.stems[source, position : position + len(block)] = block
                position += len(block)

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self.stems[:, start:stop].sum(axis=0, dtype=float)

    def find_notes(self) -> Arrays:
        notes = list[list[Note]]([] for _ in self.stems)
        for note in self.model.notes():
            if len(note.partials):
                notes[np.bincount(self.sources[note.partials]).argmax()].append(note)
        return self._arrays_of(notes)

    def _arrays_of(self, by_source: list[list[Note]]) -> Arrays:
        points, (notes, sources) = self.model.breakpoints, in_one_list(by_source)
        row_notes = np.full(len(points.times), -1, np.int32)
        for index, note in enumerate(notes):
            row_notes[rows_in(points, note)] = index
        return arrays_of_notes(notes, sources, row_notes)

    def parts(self, notes: Arrays | None) -> Parts:
        """With what `find_notes` gave, or else with no notes."""
        own = self._partials | {"stems": self.stems, "summary": np.array("[]")}
        return parts_of(self, [*self.names, REST], own | (notes or self._arrays_of([])))

    def check(self, edits: Edits) -> None:
        if edits.given != self.names:
            raise InputError("a model's sources are its own labels, and these edits name others")
        if edits.repairs != Edits().repairs:
            raise InputError(
                "a model cannot be repaired; play it into a recording with `additive synth`, and edit that"
            )
