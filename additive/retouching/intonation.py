"""How far tuning, and a change of vibrato, move a note."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ..model.keys import midi_of
from ..model.note import FRAME, Note
from ..model.tuning import centre_key

_IN_TUNE = 0.04  # semitones; a move this small cannot be heard, and its side effects might be
_SHORTEST_TUNED = 0.1  # seconds; shorter notes are slides and ornaments
_SHORTEST_VIBRATO = 0.25  # seconds: a cycle and a half
_TREND_SECONDS = 0.1  # a Gaussian's deviation: it holds 4% of a vibrato at 4 Hz, and most of a drift
_WIDEST = 1.5  # semitones from the trend; more is a scoop or a leap
_EASE_FRAMES = 6  # at each end, over which a note goes back to meet its neighbours
_KEPT = 10_000  # notes; the editor goes through all its steps at every change


_centre_key = lru_cache(_KEPT)(centre_key)


def way_to_tune(note: Note, semitones: float, tuning: float, *, singled_out: bool) -> float:
    """The semitones that take a note, already moved by `semitones`, to the nearest key of a `tuning`."""
    key = _centre_key(note) + semitones - tuning
    matters = abs(round(key) - key) > _IN_TUNE and (singled_out or note.end - note.start >= _SHORTEST_TUNED)
    return round(key) - key if matters else 0.0


@lru_cache(_KEPT)
def has_vibrato(note: Note) -> bool:
    return note.end - note.start >= _SHORTEST_VIBRATO and vibrato_bend(note, 0).std() > _IN_TUNE


def vibrato_bend(note: Note, depth: float) -> np.ndarray:
    """The semitones, in each frame, that make its vibrato `depth` times as deep."""
    keys = midi_of(note.frequencies)
    wavering = keys - ndimage.gaussian_filter1d(keys, _TREND_SECONDS / FRAME)
    from_an_end = np.minimum(np.arange(len(keys)), np.arange(len(keys))[::-1])
    return (depth - 1) * wavering.clip(-_WIDEST, _WIDEST) * np.minimum(from_an_end / _EASE_FRAMES, 1)
