"""Measuring notes in the mix, and cutting pitch curves into notes."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..model.note import Note, cut
from .salience import BIN_HZ, best_path, spectra_of

_NUMBERS = np.arange(1, 9)
_STRIDE = 4


class Traits(NamedTuple):
    """One row a note."""

    timbre: np.ndarray  # log power of the first harmonics, less their mean
    place: np.ndarray  # each channel's share of the power
    pitched: np.ndarray  # whether its harmonics stand out more than chance would allow


def measure_traits(mix: np.ndarray, notes: list[Note]) -> Traits:
    """Frames count from the start of `mix`."""
    power = np.abs(spectra_of(mix, 768, _STRIDE)) ** 2 + 1e-30
    summed = power.sum(axis=0)
    valleys = np.exp(ndimage.uniform_filter1d(np.log(summed), 65)) / 0.56  # a geometric mean of noise is this low
    valleys += 1e-7 * summed.max(axis=1, keepdims=True)
    traits = Traits(np.zeros((len(notes), len(_NUMBERS))), np.zeros((len(notes), len(mix))), np.zeros(len(notes), bool))
    for i, note in enumerate(notes):
        frames = np.clip(np.arange(note._first, note._stop, _STRIDE) // _STRIDE, 0, len(summed) - 1)[:, None]
        bins = np.minimum(
            np.rint(note.frequencies[::_STRIDE, None] * _NUMBERS / BIN_HZ[1]).astype(int), len(BIN_HZ) - 1
        )
        levels = power[:, frames, bins].mean(axis=1)
        timbre = np.log(levels.sum(axis=0) + 1e-4 * levels.max())
        traits.timbre[i], traits.place[i] = timbre - timbre.mean(), np.mean(levels / levels.sum(axis=0), axis=1)
        prominence = np.median(summed[frames, bins] / valleys[frames, bins], axis=0)
        traits.pitched[i] = note.end - note.start > 0.15 and np.sum(np.maximum(np.log(prominence / 6), 0)) > 1
    return traits


def any_pitched(notes: list[Note], traits: Traits) -> bool:
    """A pitch finder always finds something, even in noise. Real notes are told by the clearest of them."""
    lengths = np.array([len(note.frequencies) for note in notes])
    return bool(lengths @ traits.pitched > 0.1 * lengths.sum())


def split_at_steps(note: Note, firmness: float) -> list[Note]:
    """Cut a curve where it moves to another pitch. A move must outweigh `firmness`, in semitones times frames."""
    semitones = 12 * np.log2(note.frequencies)
    levels = np.arange(semitones.min(), semitones.max() + 0.25, 0.25)
    path = best_path(-np.clip(np.abs(semitones[:, None] - levels), 0.3, 1.5), leap=firmness)
    borders = note._first + np.array([0, *(1 + np.flatnonzero(np.diff(path))), len(path)])
    return [cut(note, int(first), int(stop)) for first, stop in pairwise(borders)]
