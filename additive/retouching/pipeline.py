"""The public function `retouch`, which changes single notes in a finished recording.

Each edited note is found (`targets.py`) and extracted from the mix. The output is

    recording + changed note - extracted note

so all other samples stay as they are. `lines.py` does the extracting and the changing.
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
from ..model.note import Note
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import ArrayRecording, Channel, Recording
from ..sources.extraction.single_notes import CONTEXT_SECONDS, Clip, clip_span
from ..sources.extraction.stems import block_footprint
from ..sources.finding.specification import Guides, PitchCurve, Sources, SourceSpecification
from .legato import Line, changed_lines
from .lines import change_line, extract_lines
from .note_edit import MAX_DELAY_SECONDS, NoteChange, NoteEdit, change_of
from .targets import Targets, check_tuning, find_targets
from .wavetable import MAX_CLOSED_SEMITONES

# Notes that start in the same interval of this length are extracted together.
_GROUP_SECONDS = 6
# Notes that are only tuned are many, so each group holds enough of them to learn the timbres from. Their bends end with
# the notes, so no reverberation is extracted either.
_TUNED_GROUP_SECONDS = 10
_TUNED_CONTEXT_SECONDS = 0.25
# The memory that one group needs is estimated as that of this many stems, which is typical.
_TYPICAL_STEMS_PER_GROUP = 8


class _LineGroup(NamedTuple):
    """Lines that lie close together in one sound, and are extracted in one pass."""

    lines: list[Line]  # in order of their starts
    targets: Targets
    changes: dict[Note, NoteChange]
    context: float  # the seconds that are read on each side of the lines


def retouch(
    audio: ArrayLike,
    rate: int,
    edits: Iterable[NoteEdit] = (),
    *,
    tune: bool = False,
    a4: float | None = None,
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
        tune: Whether to move each note's centre to the nearest semitone, too.
        a4: The pitch of A4 in Hz, from 392 to 494. By default it is the recording's own, or 440 if that is not clear.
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
    targets = find_targets(recording, check_edits(edits), check_tuning(tune, a4), specification)
    return recording.collect(retouch_blocks(recording, targets))


def check_edits(edits: Iterable[NoteEdit]) -> list[NoteEdit]:
    """Return the edits as a list, or raise `InputError` if one is not a `NoteEdit`. A lone edit is accepted too."""
    listed = list(edits) if isinstance(edits, Iterable) else [edits]
    for edit in listed:
        if not isinstance(edit, NoteEdit):
            raise InputError(f"edits holds {edit!r}; give a list of additive.NoteEdit")
    return listed


def retouch_blocks(recording: Recording, all_targets: list[Targets]) -> Iterator[np.ndarray]:
    """Yield the whole retouched recording as consecutive blocks of (samples, channels).

    The notes are extracted on other threads, a little ahead of the block that needs them, so memory stays bounded.
    """
    groups = [group for targets in all_targets for group in _group_lines(targets)]
    groups.sort(key=lambda group: group.lines[0][0].start)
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


def _group_lines(targets: Targets) -> list[_LineGroup]:
    """Return the lines that change, in groups by their start."""
    changes = {note: change_of(edit) for note, edit in targets.edits.items() if not edit.changes_nothing}
    lines = changed_lines([note for part in targets.parts for note in part], changes)
    is_tuning = targets.is_tuning and all(
        abs(change.semitones) <= MAX_CLOSED_SEMITONES and change == NoteChange(0, semitones=change.semitones)
        for change in changes.values()
    )
    seconds, context = (
        (_TUNED_GROUP_SECONDS, _TUNED_CONTEXT_SECONDS) if is_tuning else (_GROUP_SECONDS, CONTEXT_SECONDS)
    )
    by_interval = groupby(lines, lambda line: line[0].start // seconds)
    return [_LineGroup(list(group), targets, changes, context) for _, group in by_interval]


def _earliest_seconds(group: _LineGroup) -> float:
    """Return the earliest time at which the group can change the sound, even if a note is moved earlier."""
    start, _ = clip_span(group.lines[0][0], group.targets.priors)
    return start - MAX_DELAY_SECONDS


def _without_copied_channels(group: _LineGroup) -> Recording:
    """Return the group's sound, or its first channel if the others are copies of it there, as a mono voice's are."""
    sound = group.targets.sound
    _, stop = clip_span(max((line[-1] for line in group.lines), key=lambda note: note.end), group.targets.priors)
    rows = sound.read_planar(round(_earliest_seconds(group) * sound.rate), round((stop + 1) * sound.rate))
    return Channel(sound, 0) if (rows == rows[0]).all() else sound


def _difference_clips(group: _LineGroup, rate: int) -> list[Clip]:
    """Extract a group's lines, and return the clips that apply their edits when they are added to the recording."""
    targets = group.targets
    originals: dict[Line, Clip] = {line: targets.tones[line[0]] for line in group.lines if line[0] in targets.tones}
    lines = [line for line in group.lines if line not in originals]
    sound = _without_copied_channels(group)
    extracted = extract_lines(sound, targets.parts, targets.priors, lines, group.context, targets.min_periodicity)
    originals |= zip(lines, extracted, strict=True)
    clips = []
    for line, original in originals.items():
        changed = change_line(original, line, group.changes, rate, keep_formants=line[0] not in targets.tones)
        clips += [changed, Clip(original.start, -original.samples)]
    return clips
