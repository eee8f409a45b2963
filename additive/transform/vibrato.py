"""This module scales the vibrato of each note of a model.

A note's harmonics are all multiplied by one ratio r(t), which pitch/vibrato.py gives. Harmonic h gains the phase

    2 pi h * integral of (r(t) - 1) f0(t) dt

so the harmonics stay in step. As a harmonic moves through the formants its level sways too, and a flute's vibrato is
mostly such a sway. So the part of each level that keeps time with the pitch is found by least squares, and scaled too.
"""

from dataclasses import replace

import numpy as np

from ..errors import check_number, warn
from ..grouping.followers import with_followers
from ..grouping.notes import notes_of
from ..model import Model, Note
from ..model.breakpoints import Breakpoints, concatenate_partials
from ..model.note import FRAME_SECONDS
from ..model.sampling import SPARSE_HOP_SECONDS, sample_partials, with_breakpoints_at
from ..pitch.vibrato import has_vibrato, vibrato_offsets, without_trend

MAX_DEPTH = 10
_LEVEL_RANGE = 0.03  # A level is followed down to this share of the partial's peak.
_MAX_LOG_GAIN = 1.0  # A level changes by at most this many nepers, which is 8.7 dB.


def scale_vibrato(model: Model, depth: float) -> Model:
    """Return the model with each note's vibrato `depth` times as deep."""
    depth = check_number("the vibrato's depth", depth, 0, MAX_DEPTH)
    if depth == 1:
        return model
    original = model.breakpoints
    notes = notes_of(original)
    wavering = [note for note in notes if has_vibrato(note)]
    if not wavering:
        warn("no note has a vibrato, so the model is unchanged")
        return model
    grid = np.unique(np.concatenate([note.times for note in wavering]))
    points = with_breakpoints_at(original, grid, min_hop=FRAME_SECONDS if model.compact else SPARSE_HOP_SECONDS)
    changed = concatenate_partials([points])  # This is a copy, which is changed in place.
    for note in with_followers(original, notes, wavering):
        _scale_note(points, changed, note, depth)
    return replace(model, breakpoints=changed)


def _tables(points: Breakpoints, note: Note) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and the levels of a note's partials in its frames, as (partials, frames)."""
    sampled = sample_partials(points.select_partials(note.partials), note.times)
    hz, levels = np.zeros((2, len(note.partials), len(note.times)))
    hz[sampled.partials, sampled.frames] = sampled.frequencies
    levels[sampled.partials, sampled.frames] = np.linalg.norm(sampled.amplitudes, axis=1)
    return hz, levels


def _scale_note(points: Breakpoints, changed: Breakpoints, note: Note, depth: float) -> None:
    """Scale the vibrato of one note's partials in `changed`, which has the same rows as `points`."""
    times, (hz, levels) = note.times, _tables(points, note)
    ratios = 2 ** (vibrato_offsets(note, depth) / 12)
    # The added cycles must sum to zero, or a partial that outlasts the note would jump in phase at its end.
    window = np.hanning(len(times))
    ratios -= window * ((ratios - 1) @ note.frequencies) / (window @ note.frequencies)
    added_hz = (ratios - 1) * note.frequencies
    added_cycles = (np.cumsum(added_hz) - added_hz / 2) * FRAME_SECONDS
    harmonics = np.sum(levels * hz / note.frequencies, axis=1) / (levels.sum(axis=1) + 1e-300)
    log_gains = np.clip((depth - 1) * _level_sways(levels, note), -_MAX_LOG_GAIN, _MAX_LOG_GAIN)
    for partial, harmonic, log_gain in zip(note.partials, harmonics, log_gains, strict=True):
        first, stop = points.offsets[partial : partial + 2]
        rows = slice(*(first + np.searchsorted(points.times[first:stop], times[[0, -1]])))
        at = points.times[rows]
        changed.frequencies[rows] *= np.interp(at, times, ratios)
        changed.amplitudes[rows] *= np.exp(np.interp(at, times, log_gain))[:, None]
        changed.phases[rows] += 2 * np.pi * (harmonic * np.interp(at, times, added_cycles) % 1)[:, None]


def _level_sways(levels: np.ndarray, note: Note) -> np.ndarray:
    """Return the part of each log level, as (partials, frames), that is explained by the vibrato and by its slope."""
    vibrato = -vibrato_offsets(note, depth=0)
    cues = np.array([vibrato, np.gradient(vibrato) * (vibrato != 0)])
    relative = levels / (levels.max(axis=1, keepdims=True, initial=0) + 1e-300)
    sways = without_trend(np.log(np.maximum(relative, _LEVEL_RANGE)))
    # Weighting by power keeps the attack and the release, where the level moves for other reasons, out of the fit.
    weights = relative**2 * np.hanning(len(vibrato))
    grams = np.einsum("pf,if,jf->pij", weights, cues, cues)
    coefficients = np.einsum("pij,pj->pi", np.linalg.pinv(grams, hermitian=True), (weights * sways) @ cues.T)
    return np.asarray(coefficients @ cues)
