"""Listing the notes of a recording or a model."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, warn
from ..grouping.midi import beats_of
from ..io.paths import FilePath, blaming
from ..model import Model, Note
from ..model.keys import note_of
from ..model.note import rows_in
from .modelling import model_in
from .reports import NoteRow, NotesReport
from .shared import check_names, draw_partials, noise_file, place_of, report_of


def notes_file(
    source: FilePath,
    midi: FilePath | None = None,
    *,
    plot: FilePath | None = None,
    track: int | None = None,
    denoise: bool = False,
    noise: FilePath | tuple[float, float] | None = None,
    bends: bool = False,
    tempo: bool = False,
) -> NotesReport:
    """List the notes of a recording or a model, as `Model.notes` finds them.

    Args:
        source: An audio, video or model file.
        midi: A MIDI file for the notes.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials, coloured by note.
        track: Which sound track to read, from 1. By default the file's own choice.
        denoise: Whether to find the music's partials alone, and not those of any hiss.
        noise: A sample of that hiss, as `denoise_file` takes it. It implies `denoise`.
        bends: Whether the MIDI file follows each note's pitch curve, with a channel for each note that sounds.
        tempo: Whether to find the beats and bars, and lay the MIDI file out by them.

    Returns:
        A `NotesReport`.

    Example:
        >>> [note["note"] for note in additive.notes_file("data/piano.flac")["notes"]]
        ['A2']
    """
    check_names([midi], [source, noise_file(noise)], plot)
    if bends and midi is None:
        raise InputError("bends are part of a MIDI file; name one with --midi (midi=)")
    model = model_in(source, track, denoise, noise)
    with blaming(source):
        notes = model.notes()
    if not notes:
        warn("no notes were found" + f", so {midi} is silent" * (midi is not None))
    beats, tuning = beats_of(notes) if tempo else None, notes.tuning
    if midi is not None:
        from ..io.scores.midi_writing import write_notes

        write_notes({"notes": notes}, midi, bends=bends, beats=beats)
    draw_partials(model, None, plot, "note")
    return {
        **report_of(source, midi, model),
        "partials": len(model.partials),
        "tuning_cents": tuning,
        "tempo_bpm": float(60 / np.median(np.diff(beats.times))) if beats else None,
        "notes": [_row(*pair, tuning / 100) for pair in zip(notes, _levels_db(model, notes), strict=True)],
    }


def _levels_db(model: Model, notes: list[Note]) -> list[float | None]:
    """Each note's rms level against full scale, over its own time."""
    points = model.breakpoints
    energies = points.energies()
    means = [energies[rows_in(points, note)].sum() / (note.end - note.start) for note in notes]
    return [float(10 * np.log10(mean)) if mean else None for mean in means]


def _row(note: Note, level_db: float | None, tuning: float) -> NoteRow:
    return {
        **place_of(note, tuning),
        "cents": note_of(note.pitch, tuning)[1],
        "level_db": level_db,
        "inharmonicity": note.inharmonicity,
        "partials": note.partials.tolist(),
        "harmonics": note.harmonics.tolist(),
    }
