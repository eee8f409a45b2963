"""Finding several pitches at once, with no score.

Each line is the best path through the harmonic salience of what the other lines leave, found in turn until they
settle. A line leaves whatever stands above its own smooth spectrum, so a note an octave up is still seen.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..grouping.splitting import split_at_steps
from ..model.note import Note, cut
from ..runtime.jit import F32
from ..runtime.recording import Recording
from ..tracking.paths import best_path
from .linking import link
from .notes import notes_of_curve
from .salience import BIN_HZ, STEP_CENTS, Combs, over_passages, power_of
from .traits import Traits, any_pitched, measure_traits

_PITCHES = 40 * 2 ** (np.arange(0, 6800, STEP_CENTS) / 1200)
_COMBS = Combs(_PITCHES, (2.2, 0.004), 0.44, 16)
_STRIDE = 4
_NUMBERS = np.arange(1, 25)
_ROUNDS = 3
_SHORTEST = 12  # frames
_FAINTEST = 0.08  # of a frame's highest salience


def find_parts(recording: Recording, count: int) -> list[list[Note]]:
    """The notes of `count` sources, highest first."""
    passages = list(over_passages(recording, lambda mix, first, own: _passage_notes(mix, first, own, count)))
    notes = [note for found, _ in passages for note in found]
    return link(notes, Traits(*map(np.concatenate, zip(*(traits for _, traits in passages), strict=True))), count)


def _passage_notes(mix: np.ndarray, first: int, own: slice, count: int) -> tuple[list[Note], Traits]:
    """The notes in the passage, cut off at its ends."""
    mix = mix / (mix.std() + F32(1e-20))
    notes = []
    for hz, strength in zip(*_lines(mix, count), strict=True):
        curve = np.repeat(ndimage.median_filter(hz, 5, mode="nearest"), _STRIDE)[_STRIDE // 2 :]
        for note in (n for contour in notes_of_curve(curve) for n in split_at_steps(contour, 4)):
            heard = strength[note._first // _STRIDE : note._stop // _STRIDE + 1].mean()
            if len(note.frequencies) >= _SHORTEST and heard > _FAINTEST:
                notes.append(note)
    notes = [
        cut(n, max(n._first, own.start), min(n._stop, own.stop))
        for n in notes
        if n._first < own.stop - 1 and n._stop > own.start + 1
    ]
    traits = measure_traits(mix, notes)
    if not any_pitched(notes, traits):
        return [], measure_traits(mix, [])
    return [replace(note, _first=note._first + first) for note in notes], traits


def _lines(mix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each line's pitch and relative salience, as (lines, frames). A line may hop between sources."""
    power = power_of(mix, 1024, _STRIDE)
    mean = ndimage.gaussian_filter1d(power.mean(axis=0), 40)
    levels = (power / (mean + 1e-5 * mean.max() + 1e-20) ** 0.35) ** F32(0.3)
    levels = np.maximum(levels - 0.5 * ndimage.uniform_filter1d(levels, 41), 0)
    top = _COMBS.salience(levels).max(axis=1, keepdims=True)
    scale = top + 0.3 * np.quantile(top, 0.8) + 1e-20
    hz, strengths = np.zeros((2, count, len(levels)))
    left = np.ones((count, *levels.shape), np.float32)
    for line in list(range(count)) * _ROUNDS:
        left[line] = 1
        salience = _COMBS.salience(levels * left.prod(axis=0)) / scale
        path = best_path(salience, 0.04, 3, 0.8)
        hz[line], strengths[line] = _PITCHES[path], salience[np.arange(len(path)), path]
        left[line] = 1 - _explained(levels, hz[line, :, None].astype(np.float32))
        left[line, (np.abs(hz[:line] / hz[line] - 1) < 0.03).any(axis=0)] = 1  # or two in unison would hide each other
    return hz, strengths


def _explained(levels: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """The share of `levels` (frames, bins) that a line at `hz` (frames, 1) accounts for."""
    frames = np.arange(len(levels))[:, None]
    bins = np.minimum(np.rint(hz * _NUMBERS / BIN_HZ[1]).astype(int), len(BIN_HZ) - 2)
    heights = np.max([levels[frames, bins + step] for step in (-1, 0, 1)], axis=0) + 1e-20
    shares = np.minimum(1.2 * ndimage.uniform_filter1d(heights, 5, mode="nearest") / heights, 1)
    shares[:, 0] = 1
    number = np.clip(np.rint(BIN_HZ / hz), 1, len(_NUMBERS))
    distance = np.minimum(np.square((BIN_HZ - number * hz) / (14 + 0.006 * BIN_HZ)), 4)
    return np.exp(-distance * distance) * 0.92 * shares[frames, number.astype(int) - 1]
