"""A recording's own tuning."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .keys import midi_of
from .note import Note, powers_of

_FEWEST_KEYS, _AGREEMENT = 3, 0.25  # that show a tuning; and the least length of their mean on the unit circle
_FAINT = 1e-3  # of a note's peak power; under it, its pitch is hardly measured


def estimate_tuning(keys: ArrayLike, weights: ArrayLike) -> float:
    """How many semitones over A440 these fractional MIDI `keys` lie, from -0.5 to 0.5: their circular mean."""
    return float(np.angle(np.dot(weights, np.exp(2j * np.pi * np.asarray(keys)))) / (2 * np.pi))


def centre_key(note: Note) -> float:
    """Its mean pitch, tapered so that neither a scoop nor a part cycle of vibrato pulls it, nor a silent end."""
    powers, weights = powers_of(note), np.hanning(len(note.frequencies) + 2)[1:-1]
    weights *= np.minimum(powers / (_FAINT * powers.max()), 1) if powers.any() else 1
    return float(np.average(midi_of(note.frequencies), weights=weights))


def tuning_of(notes: Sequence[Note], *, if_evident: bool = True) -> float:
    """In semitones over A440. With `if_evident`, it is 0 unless several keys agree on it."""
    keys, weights = np.array(list(map(centre_key, notes))), np.array([note.end - note.start for note in notes])
    tuning = estimate_tuning(keys, weights)
    agreed = weights @ np.cos(2 * np.pi * (keys - tuning)) > _AGREEMENT * weights.sum()
    return tuning if not if_evident or (agreed and len(set(np.rint(keys - tuning))) >= _FEWEST_KEYS) else 0.0
