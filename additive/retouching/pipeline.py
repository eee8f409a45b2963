"""Changing single notes in a finished recording. Each edit adds its changed note and takes the old one away."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.paths import FilePath
from ..model.note import Note, first_frame
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import ArrayRecording, Recording
from ..sources.extraction.single_notes import Clip, extract_notes, reach_of
from ..sources.extraction.stems import block_footprint
from ..sources.finding.naming import Guides, Naming, PitchCurve
from ..vocoder.stretching import resynth
from . import legato
from .note_edit import MAX_DELAY, NoteEdit
from .targets import Targets, find_targets

_GROUP_SECONDS = 6  # notes that start within this are extracted together
_GROUP_STEMS = 8  # that a group is extracted into, typically


def retouch(
    audio: ArrayLike,
    rate: int,
    edits: Iterable[NoteEdit] = (),
    *,
    tune: bool = False,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: PitchCurve | None = None,
    guides: Guides | None = None,
) -> np.ndarray:
    """Transpose, move, mute or change the level of single notes, and leave all other samples as they are.

    It needs none of `sources`, `score`, `pitch` and `guides`, but one of them helps it to tell the notes apart.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        edits: One `NoteEdit` for each note.
        tune: Whether to move each note's centre to the nearest semitone of the recording's own tuning, too.
        sources: Find this many pitched parts, up to 8, of which "part 1" is the highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: The lead's pitch curve: a text file, or (seconds, Hz) as two arrays.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.

    Returns:
        The changed samples, in the shape of `audio`.

    Example:
        >>> t = np.arange(8000) / 8000
        >>> third = sum(0.1 / h * np.cos(2 * np.pi * h * hz * t) for hz in (220, 262) for h in (1, 2, 3))
        >>> changed = additive.retouch(third, 8000, [additive.NoteEdit(time=0.5, pitch=262, semitones=1)])
        >>> 240 + int(np.abs(np.fft.rfft(changed))[240:300].argmax())
        278
    """
    recording, naming = (
        ArrayRecording(audio, rate),
        Naming(sources=sources, score=score, align=align, pitch=pitch, guides=guides),
    )
    return recording.collect(retouched(recording, find_targets(recording, checked(edits), tune, naming)))


def checked(edits: Iterable[NoteEdit]) -> list[NoteEdit]:
    listed = list(edits) if isinstance(edits, Iterable) else [edits]
    if strangers := [edit for edit in listed if not isinstance(edit, NoteEdit)]:
        raise InputError(f"edits holds {strangers[0]!r}; give a list of additive.NoteEdit")
    return listed


def changed(clip: Clip, edit: NoteEdit, rate: int) -> Clip:
    """An extracted note, as the edit leaves it."""
    samples, gain = clip.samples, 10 ** (edit.gain_db / 20)
    if edit.semitones and gain and len(samples) > samples.shape[1]:
        samples = resynth(samples, rate, transpose=edit.semitones, keep_formants=True)
    return Clip(clip.start + round(edit.delay * rate), gain * samples)


def _with_legato_joined(targets: Targets) -> tuple[Targets, dict[Note, legato.Bend]]:
    """Each legato line takes the place of its notes, and a bend that of their edits."""
    bends, places = {}, dict[Note, Note | None]()
    for line in legato.legato_lines([note for part in targets.parts for note in part], targets.edits):
        whole, bend = legato.bent_line(line, targets.edits)
        bends[whole] = bend
        places |= dict.fromkeys(line) | {line[0]: whole}
    parts = [[kept for note in part if (kept := places.get(note, note))] for part in targets.parts]
    return targets._replace(parts=parts, edits={n: e for n, e in targets.edits.items() if n not in places}), bends


def retouched(recording: Recording, layers: list[Targets]) -> Iterator[np.ndarray]:
    """Yield the whole recording as consecutive blocks."""
    groups = []
    for layer in layers:
        targets, bends = _with_legato_joined(layer)
        notes = sorted([*bends, *(n for n, edit in targets.edits.items() if not edit.changes_nothing)], key=first_frame)
        groups += [(targets, list(own), bends) for _, own in groupby(notes, lambda note: note.start // _GROUP_SECONDS)]
    groups.sort(key=lambda group: group[1][0].start)

    def changes(group: tuple[Targets, list[Note], dict[Note, legato.Bend]]) -> list[Clip]:
        (targets, notes, bends), clips = group, []
        for note, old in zip(notes, extract_notes(targets.sound, targets.parts, targets.priors, notes), strict=True):
            if note in bends:
                clips.append(legato.change_of(old, note, bends[note], recording.rate))
            else:
                clips += changed(old, targets.edits[note], recording.rate), Clip(old.start, -old.samples)
        return clips

    coming, done = ordered_map(changes, groups, footprint=block_footprint(recording, _GROUP_STEMS)), 0
    due = [(reach_of(group[0], targets.priors)[0] - MAX_DELAY) * recording.rate for targets, group, _ in groups]
    clips: list[Clip] = []
    for start, stop in spans(recording.length, BLOCK):
        while done < len(groups) and due[done] <= stop:
            clips, done = clips + next(coming), done + 1
        block = np.array(recording.read(start, stop), float)
        for clip in clips:
            clip.add_to(block, start)
        clips = [clip for clip in clips if clip.start + len(clip.samples) > stop]
        report("retouching", stop, recording.length)
        yield block
