"""Writing an edited sound to files: its mix, its stems, or its notes as MIDI."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io.audio.description import DescribedRecording
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.writing import SampleEncoding
from ..io.paths import FilePath, naming_file_in_errors, safe_names
from ..model.note import FRAME_SECONDS, Note, delay_note, first_frame, powers_of, with_powers
from ..retouching.note_edit import NoteChange
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..sources.finding.specification import SourceSpecification
from .decomposition import decompose, unpack_decomposition
from .document import Edits
from .mixdown import Mixdown, make_mixdown
from .restoring import run_restoration

# Two notes are one if they lie this close in pitch, for this fraction of the shorter. A note rings on for this long.
_SAME_KEY_SEMITONES = 0.7
_MIN_SHARED_FRACTION = 0.5
_RING_SECONDS = 0.1


def prepare_mixdown(
    sound: DescribedRecording, name: FilePath, edits: Edits, guide_specification: SourceSpecification | None
) -> Mixdown:
    """Restore and separate a recording as its edits ask, and return their mixdown.

    Errors call the recording `name`. `guide_specification` specifies the guide stems, if the user supplied any.
    """
    specification = edits.resolve_specification(guide_specification)
    with naming_file_in_errors(name):
        edits.check_for_recording(sound)
        restoration = run_restoration(sound, edits)
        arrays = decompose(restoration.sound, specification)
    mixdown = make_mixdown(unpack_decomposition(restoration.sound, edits.names, arrays), edits, restoration)
    mixdown.warn_of_errors()
    return mixdown


def export_mix(mixdown: Mixdown, original: DescribedRecording, path: FilePath, encoding: SampleEncoding) -> None:
    """Write the edited mix, with the rate, channels and metadata of the `original`."""
    with create_audio_files([path], original.description, mixdown.length, encoding) as write:
        for [mix] in _render_blocks(mixdown, stems=False):
            write(mix)


def export_stems(
    mixdown: Mixdown, original: DescribedRecording, paths: Sequence[FilePath], encoding: SampleEncoding
) -> None:
    """Write each source's edited stem, before its fader, to its own path."""
    # Files appear in the reverse of the order in which they were opened. The paths are reversed so that the
    # residual stem appears last, as the sign that the folder is complete.
    with create_audio_files(paths[::-1], original.description, mixdown.length, encoding) as write:
        for stems in _render_blocks(mixdown, stems=True):
            write(*stems[::-1])


def peak_amplitude(mixdown: Mixdown, *, stems: bool) -> float:
    """Return the largest magnitude of any sample in the edited mix, or in any of its stems."""
    return max(float(np.abs(block).max()) for block in _render_blocks(mixdown, stems=stems))


def stem_paths(names: Sequence[str], folder: Path, suffix: str) -> list[Path]:
    """Return a file in `folder` for each source, with a name that the file system allows."""
    return [folder / f"{name}.{suffix.lstrip('.')}" for name in safe_names(names)]


def _render_blocks(mixdown: Mixdown, *, stems: bool) -> Iterator[np.ndarray]:
    """Yield the mix or the stems in consecutive blocks of (files, samples, channels), with any wow corrected."""

    def render_mix(start: int, stop: int) -> np.ndarray:
        return mixdown.render(start, stop)[None]

    render = mixdown.stems if stems else render_mix
    block_spans = spans(mixdown.length, BLOCK)
    blocks = ordered_map(lambda span: mixdown.restoration.correct_speed(render, *span), block_spans)
    for (_, stop), block in zip(block_spans, blocks, strict=True):
        yield block
        report("exporting", stop, mixdown.length)


def export_notes(mixdown: Mixdown, path: FilePath) -> None:
    """Write the edited notes as MIDI, with one track for each source. An empty residual source gets none."""
    from ..io.scores.midi_writing import write_notes

    tracks = list(zip(mixdown.decomposition.names, each_note_once(edited_notes(mixdown)), strict=True))
    _, residual_notes = tracks[-1]
    write_notes(dict(tracks if residual_notes else tracks[:-1]), path, tuning=mixdown.tuning)


def each_note_once(notes_by_source: list[list[Note]]) -> list[list[Note]]:
    """Return each source's notes, without the lesser of any two that are one note, shared with the residual source.

    Separation may leave a part of a note in the residual source, or take a part of one of its notes.
    """
    *named, residual_notes = notes_by_source
    notes = [note for source_notes in named for note in source_notes]
    starts, ends, pitches = (np.array([getattr(note, name) for note in notes]) for name in ("start", "end", "pitch"))
    doubles = set()
    for other in residual_notes:
        overlaps = np.minimum(ends + _RING_SECONDS, other.end) - np.maximum(starts, other.start)
        is_same_key = np.abs(12 * np.log2(other.pitch / pitches)) < _SAME_KEY_SEMITONES
        shorter = np.minimum(ends - starts, other.end - other.start)
        for index in np.flatnonzero(is_same_key & (overlaps > _MIN_SHARED_FRACTION * shorter)):
            doubles.add(min(other, notes[index], key=lambda note: powers_of(note).sum()))
    return [[note for note in source_notes if note not in doubles] for source_notes in notes_by_source]


def edited_notes(mixdown: Mixdown) -> list[list[Note]]:
    """Return each source's notes as they sound after the edits. Muted notes are left out."""
    notes_by_source: list[list[Note]] = [[] for _ in mixdown.decomposition.names]
    for index in mixdown.note_table.during().tolist():
        change = mixdown.changes.note_change(index)
        if change.gain:
            notes_by_source[change.source].append(_change_curves(mixdown.note_table.notes[index], change))
    return notes_by_source


def _change_curves(note: Note, change: NoteChange) -> Note:
    """Return a note whose pitch and power curves are stretched, delayed, transposed and scaled as `change` says."""
    frame_count = len(note.frequencies)
    old_frames = np.arange(0, frame_count, 1 / change.stretch).astype(int).clip(0, frame_count - 1)
    delay_frames = max(round(change.delay / FRAME_SECONDS), -first_frame(note))  # A note cannot start before frame 0.
    frequencies = note.frequencies[old_frames] * 2 ** (change.semitones / 12)
    moved = replace(delay_note(note, delay_frames), frequencies=frequencies)
    return with_powers(moved, powers_of(note)[old_frames] * change.gain**2)
