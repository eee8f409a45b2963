"""A quick analysis of short passages of the mix, which the editor shows while the separation is still running."""

from typing import NamedTuple

import numpy as np

from ..model import Note
from ..model.breakpoints import Breakpoints, concatenate_partials, no_partials
from ..pitch.grid import STEP_SECONDS
from ..runtime.recording import Passage, Recording
from ..sources.finding.multipitch import estimate_notes
from ..sources.finding.specification import RESIDUAL_NAME
from ..sources.separation import source_model
from .decomposition import Decomposition, drop_leakage, flatten_notes
from .note_table import NO_NOTE, NoteTable
from .partials import IndexedPartials, pack_partials


class PreviewTile(NamedTuple):
    """The partials and notes of one passage of the unseparated mix."""

    points: Breakpoints
    notes: list[Note]


def analyze_tile(recording: Recording, start: int, stop: int) -> PreviewTile:
    """Return the partials and notes from `start` to `stop`, which are whole seconds."""
    points = source_model(Passage(recording, start * recording.rate, stop * recording.rate), RESIDUAL_NAME).breakpoints
    pitch_steps = range(round(start / STEP_SECONDS), round(stop / STEP_SECONDS))
    return PreviewTile(points._replace(times=points.times + start), estimate_notes(recording, pitch_steps))


def preview_decomposition(
    recording: Recording, names: list[str], tiles: list[PreviewTile], notes_by_source: list[list[Note]]
) -> Decomposition:
    """Return a decomposition without stems, in which all that the tiles hold belongs to the residual source.

    `notes_by_source` holds the notes of the other sources, or is empty if they are not known yet.
    """
    residual_source = len(names) - 1
    points = concatenate_partials([no_partials(recording.channels), *(tile.points for tile in tiles)])
    partial_count = len(points.offsets) - 1
    partials = IndexedPartials(pack_partials(points, np.full(partial_count, residual_source)), names)

    notes_by_source = notes_by_source or [[] for _ in range(residual_source)]
    residual_notes = drop_leakage([note for tile in tiles for note in tile.notes], notes_by_source)
    notes, note_sources = flatten_notes([*notes_by_source, residual_notes])
    table = NoteTable(partials, notes, note_sources, np.full(len(points.times), NO_NOTE))
    return Decomposition(recording, stems=None, partials=partials, notes=table, summary=[])
