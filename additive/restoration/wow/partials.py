"""The change of speed that the partials have in common.

Each peak of each frame has a say by how steady it is. Other sound disturbs a partial's level as much as its phase,
while wow moves only its phase, so its level tells how far to believe it. The harmonics of the loudest note are one
witness and all else is the other: wow moves both, and vibrato only one.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.stft import short_time_spectra
from ...pitch.fundamental import LOUDEST, pitches_of
from .curve import FRAME_RATE, Measured, rates

RATE = 8000  # Hz, at which it is measured; higher partials are too few and too weak to add much
_HOP = RATE // FRAME_RATE
_LOWEST_BIN = 4  # lower ones hardly move, and lie on their own images
_SMOOTHING_FRAMES = 1.5
_STEADY_FRAMES = 21, 11  # two running means, over which a peak's steadiness is judged
_LEVEL_WEIGHT = 2.0  # of its level's unrest, beside its frequency's
_NOISE_PRECISION = 942.0  # of a peak of white noise, over (frequency^2 / bin width^3); measured
_CLEAR = 3.0  # times that, at which a peak has half its say
_LOWEST_WITNESS = 190  # Hz; a hum under this is clear, but too vague to contradict a singer's vibrato
_HARMONIC_REACH = 0.15  # of the pitch
_MOST_SAY = 3.0  # of the loudest note, over all the rest


class Witnesses(NamedTuple):
    """For the loudest note and for the rest, as (2, frames)."""

    changes: np.ndarray  # of log frequency
    precisions: np.ndarray
    clearest: np.ndarray  # how many times steadier than noise its best peak is
    size: int  # of the window

    def measured(self) -> Measured:
        (note, rest), own, others = self.changes, *self.precisions
        own = np.minimum(own, _MOST_SAY * others)
        both, hz = own + others, rates(len(note))
        bins = np.minimum(hz * self.size / RATE, 2)
        window = np.sinc(bins) + (np.sinc(bins - 1) + np.sinc(bins + 1)) / 2
        response = window * np.exp(-2 * (np.pi * hz * _SMOOTHING_FRAMES / FRAME_RATE) ** 2)
        errors = (note - rest) * np.sqrt(own * others) / both
        return Measured((own * note + others * rest) / both, errors, own * others / both, response)


def witnesses(sound: np.ndarray, size: int) -> Witnesses:
    """`sound` is one channel at RATE, and `size` the window's samples."""
    frames, taper = len(sound) // _HOP + 1, np.hanning(size + 2)[1:-1].astype(np.float32)
    padded = np.pad(sound / (np.abs(sound).max() + np.float32(1e-30)), (size // 2 + _HOP, size // 2 + 2 * _HOP))
    spectra = short_time_spectra(padded, slice(None, None, _HOP), taper)[: frames + 2, _LOWEST_BIN:]
    centres = np.arange(_LOWEST_BIN, size // 2 + 1, dtype=np.float32) * (RATE / size)
    turns = spectra[1:] * spectra[:-1].conj() * np.exp(-2j * np.pi / FRAME_RATE * centres).astype(np.complex64)
    turns = ndimage.gaussian_filter1d(turns, _SMOOTHING_FRAMES, axis=0)
    hz, levels = np.maximum(centres + np.angle(turns) * (FRAME_RATE / 2 / np.pi), 1), np.sqrt(np.abs(turns) + 1e-20)
    changes, hz = np.diff(np.log(hz), axis=0), hz[1:]
    unrest = np.diff(np.log(levels), 2, axis=0, prepend=np.log(levels[:1])) * (FRAME_RATE / 2 / np.pi) / hz
    variances, levels = _LEVEL_WEIGHT * unrest**2 + changes**2, levels[1:]
    for span in _STEADY_FRAMES:
        variances = ndimage.uniform_filter1d(variances, span, axis=0)
    peaks = (levels >= np.roll(levels, 1, axis=1)) & (levels > np.roll(levels, -1, axis=1))
    precisions = peaks / np.maximum(variances, 1e-11)
    clearness = precisions / hz**2 * ((RATE / size) ** 3 / _NOISE_PRECISION)
    precisions *= 1 - _CLEAR**2 / (clearness**2 + _CLEAR**2)
    harmonic = _on_the_loudest_note(hz, levels * peaks)
    weights = np.array([np.einsum("fk,fk->f", precisions, side) for side in (harmonic, ~harmonic)], float) + 1e-9
    sums = np.array([np.einsum("fk,fk->f", precisions * changes, side) for side in (harmonic, ~harmonic)])
    clearest = np.array([(clearness * (side & (hz > _LOWEST_WITNESS))).max(axis=1) for side in (harmonic, ~harmonic)])
    return Witnesses(sums / weights, weights, clearest, size)


def _on_the_loudest_note(hz: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(-levels, axis=1)[:, :LOUDEST]
    top_hz, top_levels = (np.take_along_axis(values, order, 1).astype(float) for values in (hz, levels))
    pitches = pitches_of(top_hz.ravel(), top_levels.ravel(), np.arange(len(hz) + 1) * LOUDEST)
    numbers = hz / np.where(pitches > 0, pitches, top_hz[:, 0]).astype(np.float32)[:, None]
    return np.abs(numbers - np.rint(numbers)) < _HARMONIC_REACH
