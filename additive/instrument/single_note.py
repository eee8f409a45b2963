"""This module finds the one note that a model holds, or says why there is none."""

import numpy as np

from ..errors import InputError
from ..grouping.followers import harmonic_numbers, with_followers
from ..grouping.notes import notes_of
from ..model import Model, Note
from ..model.note import FRAME_SECONDS, MIN_NOTE_FRAMES, join_notes, powers_of
from ..model.pitch_units import midi_of, note_of
from ..transform.outline import attacks_of, partial_powers, total_powers
from .frames import HOP_SECONDS

ADVICE = "select one note first, as with select(time=...) or --select-time"

# Pieces of one note lie within this many semitones and seconds of each other, with no transient between them.
_SAME_NOTE_SEMITONES = 0.7
_SAME_NOTE_SECONDS = 0.15
# A note is an overtone if it lies within this share of a harmonic of a note that has this many partials of its own.
_MAX_OVERTONE_ERROR = 0.005
_MIN_HARMONICS = 4
_MIN_SHARE_OF_NOTES = 0.8  # The note must hold this share of the energy of all notes.
# Its harmonics must hold this share of the whole sound. It is low, since a bar's overtones are no harmonics.
_MIN_SHARE_OF_SOUND = 0.1
_MIN_TONAL_SHARE = 0.4  # All partials together must hold this share.
# A very high or brief note may not be found as a note. It counts if one frequency holds this share of the partials.
_MIN_LONE_TONE_SHARE = 0.7


def find_single_note(model: Model) -> tuple[Note, np.ndarray]:
    """Return a model's one note, and each partial's harmonic number in it or 0. Raise InputError if there is none."""
    points = model.breakpoints
    notes = _without_overtones(notes_of(points))
    pieces, harmonics = _strongest_pieces(model, notes), np.zeros(len(model.partials), int)
    if pieces and _energy(pieces) >= _MIN_SHARE_OF_NOTES * _energy(notes):
        note = join_notes(pieces)
        for piece in with_followers(points, notes, pieces):
            harmonics[piece.partials] = piece.harmonics
    elif tone := _lone_tone(model, notes):
        note, harmonics = tone, harmonic_numbers(points, tone.times, tone.frequencies, inharmonicity=0)
    elif pieces:
        place = f"{note_of(pieces[0].pitch)[0]}, from {pieces[0].start:.2f} to {pieces[-1].end:.2f} s"
        raise InputError(f"the model holds {len(notes)} notes, and not one; {ADVICE}. The strongest is {place}")
    else:
        raise InputError(f"the model holds no note, so it cannot be played; {ADVICE}")

    times = np.arange(0, model.duration, HOP_SECONDS)
    whole, tonal = total_powers(model, times).sum(), partial_powers(points, times).sum()
    own = partial_powers(points.select_partials(np.flatnonzero(harmonics)), times).sum()
    if own <= _MIN_SHARE_OF_SOUND * whole or tonal < _MIN_TONAL_SHARE * whole:
        raise InputError(f"the model holds no clear note, but mostly other sound; {ADVICE}")
    return note, harmonics


def _energy(notes: list[Note]) -> float:
    return sum(float(powers_of(note).sum()) for note in notes)


def _without_overtones(notes: list[Note]) -> list[Note]:
    """Leave out each note that is only a strong harmonic of a lower one, as the formant of a vowel can be."""

    def is_overtone(note: Note, lower: Note) -> bool:
        ratio, overlap = note.pitch / lower.pitch, min(note.end, lower.end) - max(note.start, lower.start)
        is_harmonic = round(ratio) > 1 and abs(ratio / round(ratio) - 1) < _MAX_OVERTONE_ERROR
        return is_harmonic and len(lower.partials) >= _MIN_HARMONICS and overlap > (note.end - note.start) / 2

    return [note for note in notes if not any(is_overtone(note, lower) for lower in notes)]


def _strongest_pieces(model: Model, notes: list[Note]) -> list[Note]:
    """Return the strongest note with any other pieces of it, in order of time."""
    if not notes:
        return []
    strongest = max(notes, key=lambda note: _energy([note]))
    runs: list[list[Note]] = []
    for note in notes:
        if abs(midi_of(note.pitch) - midi_of(strongest.pitch)) < _SAME_NOTE_SEMITONES:
            is_struck = any(abs(each.time - note.start) < _SAME_NOTE_SECONDS / 2 for each in model.transients)
            if not runs or is_struck or note.start > runs[-1][-1].end + _SAME_NOTE_SECONDS:
                runs.append([])
            runs[-1].append(note)
    return next(run for run in runs if strongest in run)


def _lone_tone(model: Model, notes: list[Note]) -> Note | None:
    """Return a steady note at the one frequency that dominates a sound with a single attack, or None."""
    points = model.breakpoints
    energies, hz = points.per_partial(points.energies()), points.mean_frequencies().clip(1)
    if not energies.any() or len(attacks_of(model, notes)) > 1:
        return None
    strongest = energies.argmax()
    is_near = np.abs(midi_of(hz) - midi_of(hz[strongest])) < _SAME_NOTE_SEMITONES
    if energies[is_near].sum() < _MIN_LONE_TONE_SHARE * energies.sum():
        return None
    first, stop = (round(times[strongest] / FRAME_SECONDS) for times in (points.starts(), points.ends()))
    return Note(first, np.full(max(stop - first, MIN_NOTE_FRAMES), hz[strongest]))
