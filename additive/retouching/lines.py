"""Extracting notes and changing them, which `retouch` and the editor do in the same way.

The unit is a *line*: one note, or several that glide into each other (`legato.py`). A line that sounds alone is cut out
of the sound (`lone_notes.py`), and any other is fitted together with the notes around it. A single note is transposed
by the phase vocoder. A line of several is bent (`wavetable.py`), so that its glides still meet its notes, and so is a
note that is only tuned, so that it stays in phase with the sound around it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.note import Note
from ..pitch.vibrato import vibrato_offsets
from ..runtime.recording import Recording
from ..sources.extraction.priors import Priors
from ..sources.extraction.single_notes import CONTEXT_SECONDS, Clip, extract_notes
from ..vocoder.stretching import resynth
from .legato import Line, joined_note, line_bend
from .lone_notes import MIN_PERIODICITY, lone_clip
from .note_edit import NoteChange
from .wavetable import MAX_CLOSED_SEMITONES, bend_difference


def extract_lines(
    sound: Recording,
    parts: list[list[Note]],
    priors: Priors,
    lines: Sequence[Line],
    context: float = CONTEXT_SECONDS,
    min_periodicity: float = MIN_PERIODICITY,
) -> list[Clip]:
    """Return the sound of each line. The arguments are those of `extract_notes` and of `lone_clip`."""
    wanted = [joined_note(line) for line in lines]
    joined_by_first_note = {line[0]: note for line, note in zip(lines, wanted, strict=True)}
    later_notes = {note for line in lines for note in line[1:]}
    parts = [[joined_by_first_note.get(note, note) for note in part if note not in later_notes] for part in parts]
    all_notes = [note for part in parts for note in part]

    clips = {}
    for note in wanted:
        if clip := lone_clip(sound, note, [other for other in all_notes if other is not note], min_periodicity):
            clips[note] = clip
    if to_fit := [note for note in wanted if note not in clips]:
        clips |= zip(to_fit, extract_notes(sound, parts, priors, to_fit, context), strict=True)
    return [clips[note] for note in wanted]


def change_line(
    clip: Clip, line: Line, changes: Mapping[Note, NoteChange], rate: int, *, keep_formants: bool = True
) -> Clip:
    """Return a line's extracted sound after the `changes` of its notes. A note with no entry stays as it is."""
    if len(line) == 1:
        return _change_note(clip, line[0], changes[line[0]], rate, keep_formants)
    whole = joined_note(line)
    semitones, gains = line_bend(line, changes)
    times = (clip.start + np.arange(len(clip.samples))) / rate
    bent = clip.samples + bend_difference(clip, whole, semitones, rate)
    return Clip(clip.start, bent * np.interp(times, whole.times, gains)[:, None])


def _change_note(clip: Clip, note: Note, change: NoteChange, rate: int, keep_formants: bool) -> Clip:
    """Return an extracted note with its vibrato changed first, and then its pitch, level and time."""
    samples = clip.samples
    length, channels = samples.shape
    # `resynth` would take an array with no more samples than channels for one that has its axes swapped.
    if change.gain and length > channels:
        is_slight = abs(change.semitones) <= MAX_CLOSED_SEMITONES
        bend = vibrato_offsets(note, change.vibrato) + is_slight * change.semitones
        if bend.any():
            samples = samples + bend_difference(clip, note, bend, rate)
        if not is_slight:
            samples = resynth(samples, rate, transpose=change.semitones, keep_formants=keep_formants)
    return Clip(clip.start + round(change.delay * rate), change.gain * samples)
