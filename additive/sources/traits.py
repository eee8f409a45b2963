"""Measuring notes in the mix."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..model.note import Note
from ..runtime.blocks import ordered_map
from ..runtime.recording import Recording
from ..runtime.resampling import Resampled
from .notes import HOP, WORK_RATE
from .salience import BIN_HZ, PASSAGE, spectra_of

_NUMBERS = np.arange(1, 9)
_STRIDE = 4
_JUDGED_FRAMES = 500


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


def traits_in(recording: Recording, notes: list[Note]) -> Traits:
    """The same for notes anywhere in a recording, in order of start. A long note is judged by its beginning."""
    narrow = Resampled(recording, WORK_RATE)

    def measure(group: list[Note]) -> Traits:
        first = group[0]._first
        heads = [Note(note._first - first, note.frequencies[:_JUDGED_FRAMES]) for note in group]
        return measure_traits(narrow.read_rows(first * HOP, (first + max(n._stop for n in heads)) * HOP), heads)

    groups = [list(group) for _, group in groupby(notes, lambda note: note._first // PASSAGE)]
    none = measure_traits(np.zeros((recording.channels, HOP), np.float32), [])
    return Traits(*map(np.concatenate, zip(none, *ordered_map(measure, groups), strict=True)))


def any_pitched(notes: list[Note], traits: Traits) -> bool:
    """A pitch finder always finds something, even in noise. Real notes are told by the clearest of them."""
    lengths = np.array([len(note.frequencies) for note in notes])
    return bool(lengths @ traits.pitched > 0.1 * lengths.sum())
