"""The job that retouches notes from one file into another, and reports each change."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.reading import open_audio
from ..io.audio.writing import SampleEncoding
from ..io.paths import FilePath
from ..model.note import Note
from ..model.tuning import tuning_of, tuning_of_a4
from ..retouching.note_edit import NoteEdit
from ..retouching.pipeline import check_edits, retouch_blocks
from ..retouching.targets import check_tuning, find_targets
from ..sources.finding.specification import Guides, Sources, SourceSpecification
from .reports import RetouchReport, RetouchRow
from .shared import base_report, check_comparison, check_output_paths, draw_comparison, note_position


def retouch_file(
    source: FilePath,
    output: FilePath,
    edits: Iterable[NoteEdit] = (),
    *,
    tune: bool = False,
    a4: float | None = None,
    sources: Sources | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: FilePath | None = None,
    guides: Guides | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> RetouchReport:
    """Run `retouch` from file to file, in bounded memory.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The audio file to write, in the format that its suffix names, or "-" for standard output.
        edits: One `NoteEdit` for each note to change. Unlike the `edits` of other jobs, this is not the editor's file.
        tune: Whether to move each note's centre to the nearest semitone, too.
        a4: The pitch of A4 in Hz, from 392 to 494. By default it is the recording's own, or 440 if that is not clear.
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: A text file with the lead's pitch curve, in seconds and Hz.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.
        plot: A .png, .jpg, .svg or .pdf file, for spectrograms before and after.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB.
        track: Which sound track to read, from 1. By default the file's own choice.

    Returns:
        A `RetouchReport`.

    Example:
        >>> edit = additive.NoteEdit(time=2.4, pitch=784, semitones=2)
        >>> additive.retouch_file("data/quartet.flac", "out/changed.wav", [edit])["notes"][0]["note"]
        'G5'
    """
    check_output_paths([output], [source, score, pitch], plot)
    check_comparison(output, plot)
    encoding = SampleEncoding(bits, output_gain_db)
    specification = SourceSpecification(
        sources=sources, score=score, align=align, pitch=pitch, guides=guides, mix_path=source
    )
    note_edits, tuning = check_edits(edits), check_tuning(tune, a4)
    check_output_paths([output], specification.files, plot)
    with open_audio(source, track) as file:
        with create_audio_files([output], file.description, file.length, encoding) as write:
            all_targets = find_targets(file, note_edits, tuning, specification)
            for block in retouch_blocks(file, all_targets):
                write(block)
        draw_comparison(file, output, plot)
    all_notes = [note for targets in all_targets for part in targets.parts for note in part]
    named_tuning = tuning_of(all_notes, tuning_of_a4(a4))
    rows = [_report_row(note, edit, named_tuning) for targets in all_targets for note, edit in targets.edits.items()]
    return {**base_report(source, output, file), "notes": sorted(rows, key=lambda row: row["start"])}


def _report_row(note: Note, edit: NoteEdit, tuning: float) -> RetouchRow:
    """Return the report's row for one note. JSON has no infinity, so a muted note has a flag instead of a gain."""
    muted = edit.gain_db == -math.inf
    return {
        **note_position(note, tuning),
        "semitones": edit.semitones,
        "gain_db": None if muted else edit.gain_db,
        "muted": muted,
        "delay": edit.delay,
    }
