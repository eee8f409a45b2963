"""Finding clicks in the error of linear prediction, in the whole band and in two lower ones for dull clicks.

Each peak of that error is a candidate. After a click the music goes on as before; an attack is followed by more, and
a pulse of a voice, a trumpet or a sawtooth has its like one period away. A small network weighs that evidence.
`fitting/clicks.py` makes its weights.

The candidates are those of Oudre, "Automatic detection and removal of impulsive noise in audio signals" (2015).
"""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...dsp.decimation import halved
from ...dsp.linear_prediction import frame_filters, prediction_error
from ...dsp.network import Weights, forward, read_weights
from ...dsp.stft import size_near
from ...runtime.jit import F32, U64, leaf

WEIGHTS = Path(__file__).with_name("detection.npz")
DILATIONS = (0, 0, 0)

# Lengths are in units of 1/44,100 s.
_CELL, _HOP_CELLS = 64, 16  # the error is averaged over a cell, and the predictor is fitted anew each hop
_LOWER_CELLS = 16, 4  # samples in a cell of each lower band: they reach about 5 and 1.3 kHz
_ORDERS = 24, 48, 32  # of each band's predictor
_USUAL_CELLS = 7, 11, 21  # on each side, whose median is the band's usual error
FAINT, PLAIN = 4.0, 6.0  # times that: the least for a candidate, and more than Gaussian noise has
_APART = 12, 24, 64  # the least between candidates that each band brings
_EDGES = np.array([6, 20, 56, 150, 400, 1000, 2400])  # of the stretches on each side, whose levels are evidence
_PEER_CELLS = 2, 8, 26, 80  # of those whose highest peaks are
_CROWD_CELLS = 256  # on each side, within which other candidates are counted
_STALE_HOPS = 2  # a predictor this old knows nothing of a new note
_PERIODS = 40, 1700  # of pulses: from 1,100 down to 26 Hz
_JITTER = 0.03  # of a period
_PULSE = 6, 14  # samples before and after a peak that are compared with its like
_RANGE = 1e-7  # the least power that is told apart, against a candidate's

CONTEXT_HOPS = _CROWD_CELLS // _HOP_CELLS + 3


class Sizes(NamedTuple):
    hop: int
    cell: int
    scale: float  # samples in a unit of length


def sizes_at(rate: int) -> Sizes:
    cell = size_near(_CELL / 44100, rate)
    return Sizes(cell * _HOP_CELLS, cell, cell / _CELL)


class Band(NamedTuple):
    """One channel, at its own rate or a lower one."""

    step: int  # of the channel's samples, from one of its own to the next
    samples: np.ndarray
    filters: np.ndarray  # the predictor of each hop
    error: np.ndarray
    usual: np.ndarray  # the size of the error around each cell

    def prominences(self) -> np.ndarray:
        return (np.abs(self.error).reshape(len(self.usual), -1) / self.usual[:, None]).ravel()


def lowered(samples: np.ndarray, sizes: Sizes) -> list[np.ndarray]:
    """The samples of each band."""
    bands, rows = [samples], samples[None].astype(np.float32)
    for cell in _LOWER_CELLS:
        rows = halved(rows)
        while rows.shape[1] * sizes.cell > cell * len(samples):
            rows = halved(rows)
        bands.append(rows[0].astype(float))
    return bands


def bands_of(samples: np.ndarray, sizes: Sizes) -> list[Band]:
    """`samples` is one channel of whole hops."""
    bands = []
    for own, order, cells in zip(lowered(samples, sizes), _ORDERS, _USUAL_CELLS, strict=True):
        step = len(samples) // len(own)
        filters = frame_filters(own, sizes.hop // step, order if step > 1 else scaled_order(order, sizes))
        error = prediction_error(own, filters)
        levels = np.abs(error).reshape(-1, sizes.cell // step).mean(axis=1)
        medians = ndimage.median_filter(np.pad(levels, cells), cells)[cells // 2 :]
        usual = np.maximum(medians[: len(levels)], medians[cells + 1 :][: len(levels)])
        bands.append(Band(step, own, filters, error, usual + 1e-7 * ndimage.maximum_filter1d(levels, cells) + 1e-100))
    return bands


def scaled_order(order: int, sizes: Sizes) -> int:
    return round(order * max(sizes.scale, sizes.scale**0.5))


class Candidates(NamedTuple):
    places: np.ndarray  # in the channel's samples
    bands: np.ndarray  # in which each was found
    prominences: np.ndarray  # there


def candidates_in(bands: list[Band], sizes: Sizes, least: np.ndarray) -> Candidates:
    """Peaks over the `least` prominence of their hop. A lower band brings those that stand out most there."""
    found = Candidates(np.empty(0, int), np.empty(0, int), np.empty(0))
    for number, (band, apart) in enumerate(zip(bands, _APART, strict=True)):
        prominences, reach = band.prominences(), max(round(apart * sizes.scale / band.step), 2)
        edge = 3 * sizes.hop // band.step
        at = edge + np.flatnonzero(prominences.reshape(len(least), -1)[3:-3] > least[3:-3, None])
        at = at[sliding_window_view(prominences, 2 * reach + 1)[at - reach].argmax(axis=1) == reach]
        highest = np.zeros(len(prominences))
        np.maximum.at(highest, found.places // band.step, found.prominences)
        at = at[sliding_window_view(highest, 2 * reach + 1)[at - reach].max(axis=1) < prominences[at]]
        new = at * band.step, np.full(len(at), number), prominences[at]
        found = Candidates(*map(np.concatenate, zip(found, new, strict=True)))
    return found


def evidence(bands: list[Band], found: Candidates, sizes: Sizes) -> np.ndarray:
    """(candidates, features). No feature depends on the recording's gain."""
    cells, features = found.places // sizes.cell, []
    for band in bands:
        usual = band.usual[cells, None]
        peaks = np.pad(np.abs(band.error).reshape(len(band.usual), -1).max(axis=1), _PEER_CELLS[-1])
        peers = [
            sliding_window_view(peaks, far - near)[cells + _PEER_CELLS[-1] + first].max(axis=1)
            for near, far in pairwise(_PEER_CELLS)
            for first in (near, 1 - far)
        ]
        features += [_levels(band.error, band, found, sizes) / usual, np.column_stack(peers) / usual]
    whole, middle = bands[:2]
    stale = prediction_error(middle.samples, np.roll(middle.filters, _STALE_HOPS, axis=0))
    music = _levels(whole.samples, whole, found, sizes)
    loudness = music[:, [0, -1]].mean(axis=1, keepdims=True) + _RANGE * music.max(axis=1, keepdims=True) + 1e-100
    features += [
        _levels(stale, middle, found, sizes) / middle.usual[cells, None],
        music / loudness,
        np.column_stack([band.usual[cells] for band in bands]) / loudness,
        found.prominences[:, None] / PLAIN,
    ]
    for least in (1, 2, 4):
        counts = np.bincount(cells, found.prominences > least * PLAIN, len(whole.usual))
        crowd = ndimage.uniform_filter1d(counts, 2 * _CROWD_CELLS, mode="constant")
        features.append(1 + _CROWD_CELLS * crowd[cells, None])
    pulses = np.empty((len(cells), 4))
    for number, band in enumerate(bands):
        own, periods = found.bands == number, (np.array(_PERIODS) * sizes.scale / band.step).astype(int).clip(8)
        pulses[own] = _recurrences(band.error, band.samples, found.places[own] // band.step, *periods)
    plain = [2 * pulses, found.bands[:, None] == np.arange(len(bands)), np.full(len(cells), np.log(sizes.scale))]
    return np.column_stack([0.5 * np.log(np.hstack(features).clip(1e-3, 1e4)), *plain]).astype(np.float32)


def log_odds(features: np.ndarray, weights: Weights | None = None) -> np.ndarray:
    """That each candidate is a click."""
    return forward(weights or read_weights(WEIGHTS), features, DILATIONS)[:, 0]


def _levels(values: np.ndarray, band: Band, found: Candidates, sizes: Sizes) -> np.ndarray:
    """The rms of a band's values around each candidate, in stretches that grow with their distance."""
    reaches = np.maximum(np.rint(_EDGES * sizes.scale / band.step).astype(int), 1 + np.arange(len(_EDGES)))
    edges = np.concatenate([-reaches[::-1], reaches + 1])
    levels = np.empty((len(found.places), len(edges) - 1))
    _root_mean_squares(values, found.places // band.step, edges, levels)
    return levels


@leaf
def _root_mean_squares(values: np.ndarray, places: np.ndarray, edges: np.ndarray, levels: np.ndarray) -> None:
    for n in range(len(places)):
        for k in range(len(edges) - 1):
            own, summed = values[places[n] + edges[k] : places[n] + edges[k + 1]], 0.0
            for i in range(len(own)):
                summed += own[i] * own[i]
            levels[n, k] = np.sqrt(summed / len(own))


def _recurrences(error: np.ndarray, samples: np.ndarray, places: np.ndarray, shortest: int, longest: int) -> np.ndarray:
    """For each peak: how well its best twin matches it, how well the worse of three in a row does, the log of their
    period, and how well the sound itself repeats with that period.
    """
    found, lags = np.zeros((len(places), 4)), 2 * int((2 + _JITTER) * longest) + 5
    around, likeness = np.empty(lags + sum(_PULSE), np.float32), np.empty(lags, np.float32)
    _match_twins(error, samples, places, shortest, longest, around, likeness, found)
    return found


@leaf
def _match_twins(
    error: np.ndarray,
    samples: np.ndarray,
    places: np.ndarray,
    shortest: int,
    longest: int,
    around: np.ndarray,
    likeness: np.ndarray,
    found: np.ndarray,
) -> None:
    reach = len(likeness) // 2
    for n in range(len(places)):
        first, period, power = places[n] - _PULSE[0], shortest, 1e-300
        for i in range(_PULSE[0] + _PULSE[1]):
            power += error[first + i] ** 2
        low, scale = max(reach - first, 0), power**-0.5
        source, into = error[first - reach + low :], around[low:]
        for j in range(len(around)):
            around[j] = 0
        for j in range(min(len(source), len(into))):
            into[j] = source[j] * scale
        own = around[reach:]
        for j in range(len(likeness)):
            shared, its_power = F32(0), F32(1e-20)
            for i in range(_PULSE[0] + _PULSE[1]):
                shared += own[i] * around[U64(j + i)]
                its_power += around[U64(j + i)] ** 2
            # 1 for the same shape at the same size. A larger twin counts fully.
            likeness[j] = max(shared, F32(0)) / np.sqrt(max(its_power, F32(0.25)))
        for lag in range(-longest, longest + 1):
            twin, third = likeness[reach + lag], F32(0)
            if twin > found[n, 1] and abs(lag) >= shortest:
                slack = 1 + int(_JITTER * abs(lag))
                for j in range(reach - slack, reach + slack + 1):
                    third = max(third, likeness[U64(j - lag)], likeness[U64(j + 2 * lag)])
                found[n, 0] = max(found[n, 0], twin)
                if min(twin, third) > found[n, 1]:
                    found[n, 1], period = min(twin, third), lag
        one, other = samples[places[n] - abs(period) // 2 :], samples[places[n] - abs(period) // 2 + period :]
        product, energy = 0.0, 1e-200
        for i in range(abs(period) // 2 * 2):
            product, energy = product + one[i] * other[i], energy + one[i] ** 2 + other[i] ** 2
        found[n, 2], found[n, 3] = np.log(abs(period) / longest) / 4, 2 * product / energy
