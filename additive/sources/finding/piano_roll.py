"""How surely each key sounds over time: in a recording's salience, and as notes would have it."""

import numpy as np

from ...model.tuning import estimate_tuning
from ...pitch import grid
from ...pitch.salience_network import NOTE, ONSET
from ...runtime.recording import Recording
from .passages import over_saliences, step_count

KEYS = np.arange(24, 104)  # from a piano's low C to the top of the working band
_POOLED = 2  # steps of the salience in one: 32 ms is finer than players keep together
STEP = _POOLED * grid.STEP

_FAINTEST, _COMPRESSION = 0.03, 0.5  # less is silence; and the power of the rest, so that soft parts count too
_KEY_REACH = 0.8  # semitones on each side that count toward a key; vibrato needs over a half


def key_levels(recording: Recording) -> tuple[np.ndarray, np.ndarray, float]:
    """The levels (steps, keys) of notes and of their onsets, and the tuning in semitones."""
    steps = range(-(-step_count(recording) // _POOLED) * _POOLED)
    chances = np.concatenate(
        list(over_saliences(recording, steps, lambda block: block[..., [NOTE, ONSET]].astype("f2")))
    )
    tuning = estimate_tuning(grid.COLUMN_KEYS, chances[..., 0].sum(axis=0, dtype=float))
    pooling = np.maximum(1 - np.abs(grid.COLUMN_KEYS[:, None] - tuning - KEYS) / _KEY_REACH, 0).astype(np.float32)
    notes, onsets = ((chances[..., n] @ pooling).reshape(-1, _POOLED, len(KEYS)).mean(axis=1) for n in range(2))
    return np.maximum(notes - _FAINTEST, 0) ** _COMPRESSION, onsets, tuning


def levels_of_pitches(pitches: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """(pitches, keys): a pitch between two keys counts toward both."""
    return np.maximum(1 - np.abs(pitches[:, None] - keys), 0).astype(np.float32)


def levels_of_notes(notes: np.ndarray, steps: int, keys: np.ndarray) -> np.ndarray:
    """The piano roll (steps, keys) of `notes`, which are rows of (start, end, MIDI pitch)."""
    levels = np.zeros((steps, len(keys)), np.float32)
    for (start, end, _), sound in zip(notes, levels_of_pitches(notes[:, 2], keys), strict=True):
        levels[round(start / STEP) : max(round(end / STEP), round(start / STEP) + 1)] += sound
    return levels
