"""Measuring notes in the mix."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..model.note import Note
from .salience import BIN_HZ, spectra_of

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
