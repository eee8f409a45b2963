"""Notes are saved as a MIDI file here, with their beats if asked. The format itself is in io/scores/."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ..errors import InputError, warn
from ..io.paths import FilePath
from ..io.scores.midi_writing import Beats, write_notes
from ..model import Note
from ..model.tuning import tuning_of_a4


def write_midi(
    path: FilePath,
    notes: Iterable[Note] | Mapping[str, Iterable[Note]],
    *,
    bends: bool = False,
    tempo: bool = False,
    a4: float | None = None,
) -> None:
    """Save notes as a standard MIDI file, with their velocities and tuning.

    Args:
        path: The file to write.
        notes: Any list of `Note`, or a dict of such lists by name, for a track each.
        bends: Whether to follow each note's pitch curve, with a channel for each note that sounds.
        tempo: Whether to find the beats and bars, and lay the file out by them.
        a4: The pitch of A4 in Hz, from 392 to 494. By default it is the notes' own, or 440 if that is not clear.

    Example:
        >>> notes = additive.analyze(*additive.read_audio("data/piano.flac")).notes()
        >>> additive.write_midi("out/piano.mid", [note for note in notes if note.pitch < 200])
    """
    named = notes if isinstance(notes, Mapping) else {"notes": notes}
    parts = {str(name): list(part) if isinstance(part, Iterable) else [part] for name, part in named.items()}
    all_notes = [note for part in parts.values() for note in part]
    for note in all_notes:
        if not isinstance(note, Note):
            raise InputError(f"notes holds a {type(note).__name__}; give a list of Note, such as model.notes()")
    write_notes(parts, path, bends=bends, beats=beats_of(all_notes) if tempo else None, tuning=tuning_of_a4(a4))


def beats_of(notes: list[Note]) -> Beats | None:
    """Return the beats of notes in any order, or None if there are too few notes.

    Too few notes cause a warning, but an empty list does not.
    """
    from .beats import find_beats  # The import is late, since it loads scipy.ndimage.

    if not notes:
        return None
    beats = find_beats(sorted(notes, key=lambda note: note.start))
    if not beats:
        warn("there are too few notes to find a tempo")
    return beats
