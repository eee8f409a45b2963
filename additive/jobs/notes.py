"""The job that lists the notes of a recording or a model, and can write them as MIDI."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, warn
from ..grouping.midi import beats_of
from ..io.paths import FilePath, naming_file_in_errors
from ..model import Model, Note
from ..model.note import breakpoints_of_note
from ..model.pitch_units import note_of
from ..model.tuning import tuning_of, tuning_of_a4
from .loading import load_or_analyze
from .reports import NoteRow, NotesReport
from .shared import base_report, check_output_paths, draw_partials, noise_file, note_position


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
    a4: float | None = None,
) -> NotesReport:
    """List the notes of a recording or a model, as `Model.notes` finds them. A recording is analysed unrefined.

    Args:
        source: An audio, video or model file.
        midi: A MIDI file for the notes.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials, coloured by note.
        track: Which sound track to read, from 1. By default the file's own choice.
        denoise: Whether to filter out the recording's hiss first, so that only the music's partials are found.
        noise: A sample of the unwanted hiss alone, as `denoise_file` takes it. It implies `denoise`.
        bends: Whether the MIDI file follows each note's pitch curve, with a channel for each note that sounds.
        tempo: Whether to find the beats and bars, and lay the MIDI file out by them.
        a4: The pitch of A4 in Hz, from 392 to 494. By default it is the recording's own, or 440 if that is not clear.

    Returns:
        A `NotesReport`.

    Example:
        >>> [note["note"] for note in additive.notes_file("data/piano.flac")["notes"]]
        ['A2']
    """
    check_output_paths([midi], [source, noise_file(noise)], plot)
    if bends and midi is None:
        raise InputError("bends are part of a MIDI file; name one with --midi (midi=)")
    given_tuning = tuning_of_a4(a4)
    # Refining would take as long as all the rest. It gives the same partials, and no better notes.
    model = load_or_analyze(source, track, denoise, noise, refine=False)
    with naming_file_in_errors(source):
        notes = model.notes()
    if not notes:
        warn("no notes were found" if midi is None else f"no notes were found, so {midi} is silent")
    beats = beats_of(notes) if tempo else None
    tuning_cents = 100 * tuning_of(notes, given_tuning)
    if midi is not None:
        from ..io.scores.midi_writing import write_notes

        write_notes({"notes": notes}, midi, bends=bends, beats=beats, tuning=given_tuning)
    draw_partials(model, None, plot, "note")
    levels_db = _note_levels_db(model, notes)
    return {
        **base_report(source, midi, model),
        "partials": len(model.partials),
        "tuning_cents": tuning_cents,
        "tempo_bpm": float(60 / np.median(np.diff(beats.times))) if beats else None,
        "notes": [_note_row(note, level, tuning_cents) for note, level in zip(notes, levels_db, strict=True)],
    }


def _note_levels_db(model: Model, notes: list[Note]) -> list[float | None]:
    """Return each note's rms level in dBFS over its own duration, or None for a note without energy."""
    breakpoints = model.breakpoints
    energies = breakpoints.energies()
    powers = [energies[breakpoints_of_note(breakpoints, note)].sum() / (note.end - note.start) for note in notes]
    return [float(10 * np.log10(power)) if power else None for power in powers]


def _note_row(note: Note, level_db: float | None, tuning_cents: float) -> NoteRow:
    """Return a note's row in the report. Its key is named on a scale that lies `tuning_cents` above A440."""
    tuning_semitones = tuning_cents / 100
    _, cents = note_of(note.pitch, tuning_semitones)
    return {
        **note_position(note, tuning_semitones),
        "cents": cents,
        "level_db": level_db,
        "inharmonicity": note.inharmonicity,
        "partials": note.partials.tolist(),
        "harmonics": note.harmonics.tolist(),
    }
