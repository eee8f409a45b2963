"""The public function `retouch`, which changes single notes in a finished recording.

Each edited note is found (`targets.py`) and extracted from the mix. The output is

    recording + changed note - extracted note

so all other samples stay as they are. A note is transposed by the phase vocoder, unless it glides into or out of
another note. Then the whole legato line is bent instead (`legato.py`, `wavetable.py`).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.paths import FilePath
from ..model.note import Note, first_frame
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import ArrayRecording, Recording
from ..sources.extraction.single_notes import Clip, clip_span, extract_notes
from ..sources.extraction.stems import block_footprint
from ..sources.finding.specification import Guides, PitchCurve, Sources, SourceSpecification
from ..vocoder.stretching import resynth
from .legato import find_legato_lines, join_line
from .note_edit import MAX_DELAY_SECONDS, NoteEdit
from .targets import Targets, find_targets
from .wavetable import PitchBend, bend_difference

# Notes that start in the same interval of this length are extracted together.
_GROUP_SECONDS = 6
# The memory that one group needs is estimated as that of this many stems, which is typical.
_TYPICAL_STEMS_PER_GROUP = 8


class _NoteGroup(NamedTuple):
    """Notes that lie close together in one sound, and are extracted in one pass."""

    notes: list[Note]  # in order of their starts
    targets: Targets
    bends: dict[Note, PitchBend]  # for each note that is a joined legato line


def retouch(
    audio: ArrayLike,
    rate: int,
    edits: Iterable[NoteEdit] = (),
    *,
    tune: bool = False,
    sources: Sources | None = None,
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
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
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
    recording = ArrayRecording(audio, rate)
    specification = SourceSpecification(sources=sources, score=score, align=align, pitch=pitch, guides=guides)
    targets = find_targets(recording, check_edits(edits), tune, specification)
    return recording.collect(retouch_blocks(recording, targets))


def check_edits(edits: Iterable[NoteEdit]) -> list[NoteEdit]:
    """Return the edits as a list, or raise `InputError` if one is not a `NoteEdit`. A lone edit is accepted too."""
    listed = list(edits) if isinstance(edits, Iterable) else [edits]
    for edit in listed:
        if not isinstance(edit, NoteEdit):
            raise InputError(f"edits holds {edit!r}; give a list of additive.NoteEdit")
    return listed


def apply_note_edit(clip: Clip, edit: NoteEdit, rate: int) -> Clip:
    """Return an extracted note after it is transposed, scaled and delayed as the edit says."""
    samples = clip.samples
    gain = 10 ** (edit.gain_db / 20)
    length, channels = samples.shape
    # `resynth` would take an array with no more samples than channels for one that has its axes swapped.
    if edit.semitones and gain and length > channels:
        samples = resynth(samples, rate, transpose=edit.semitones, keep_formants=True)
    return Clip(clip.start + round(edit.delay * rate), gain * samples)


def retouch_blocks(recording: Recording, all_targets: list[Targets]) -> Iterator[np.ndarray]:
    """Yield the whole retouched recording as consecutive blocks of (samples, channels).

    The notes are extracted on other threads, a little ahead of the block that needs them, so memory stays bounded.
    """
    groups = [group for targets in all_targets for group in _group_notes(targets)]
    groups.sort(key=lambda group: group.notes[0].start)
    footprint = block_footprint(recording, _TYPICAL_STEMS_PER_GROUP)
    clips_of_groups = ordered_map(lambda group: _difference_clips(group, recording.rate), groups, footprint=footprint)
    pending_starts = deque(_earliest_seconds(group) * recording.rate for group in groups)
    active_clips: list[Clip] = []
    for start, stop in spans(recording.length, BLOCK):
        while pending_starts and pending_starts[0] <= stop:
            pending_starts.popleft()
            active_clips += next(clips_of_groups)
        block = np.array(recording.read(start, stop), float)
        for clip in active_clips:
            clip.add_to(block, start)
        active_clips = [clip for clip in active_clips if clip.start + len(clip.samples) > stop]
        report("retouching", stop, recording.length)
        yield block


def _group_notes(targets: Targets) -> list[_NoteGroup]:
    """Return the notes that change, in groups by their start. A legato line counts as one note."""
    targets, bends = _join_legato_lines(targets)
    single_notes = [note for note, edit in targets.edits.items() if not edit.changes_nothing]
    notes = sorted([*bends, *single_notes], key=first_frame)
    by_interval = groupby(notes, lambda note: note.start // _GROUP_SECONDS)
    return [_NoteGroup(list(group), targets, bends) for _, group in by_interval]


def _join_legato_lines(targets: Targets) -> tuple[Targets, dict[Note, PitchBend]]:
    """Return the targets with each legato line as one note, and the bend that replaces the edits of each line."""
    bends: dict[Note, PitchBend] = {}
    joined_by_first_note: dict[Note, Note] = {}
    in_a_line: set[Note] = set()
    for line in find_legato_lines([note for part in targets.parts for note in part], targets.edits):
        joined, bend = join_line(line, targets.edits)
        bends[joined] = bend
        joined_by_first_note[line[0]] = joined
        in_a_line.update(line)

    def with_lines_joined(part: list[Note]) -> list[Note]:
        """Return a part in which each joined note takes the place of its first note, and its others are left out."""
        notes = []
        for note in part:
            if note in joined_by_first_note:
                notes.append(joined_by_first_note[note])
            elif note not in in_a_line:
                notes.append(note)
        return notes

    parts = [with_lines_joined(part) for part in targets.parts]
    edits = {note: edit for note, edit in targets.edits.items() if note not in in_a_line}
    return targets._replace(parts=parts, edits=edits), bends


def _earliest_seconds(group: _NoteGroup) -> float:
    """Return the earliest time at which the group can change the sound, even if a note is moved earlier."""
    start, _ = clip_span(group.notes[0], group.targets.priors)
    return start - MAX_DELAY_SECONDS


def _difference_clips(group: _NoteGroup, rate: int) -> list[Clip]:
    """Extract a group's notes, and return the clips that apply their edits when they are added to the recording."""
    targets = group.targets
    originals = extract_notes(targets.sound, targets.parts, targets.priors, group.notes)
    clips = []
    for note, original in zip(group.notes, originals, strict=True):
        if note in group.bends:
            clips.append(bend_difference(original, note, group.bends[note], rate))
        else:
            clips.append(apply_note_edit(original, targets.edits[note], rate))
            clips.append(Clip(original.start, -original.samples))
    return clips
