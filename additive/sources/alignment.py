"""Comparing a score with a recording, key by key, and finding its times by dynamic time warping in linear memory."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..model.keys import hz_of, midi_of
from ..model.note import FRAME
from ..runtime.recording import Recording
from .salience import BIN_HZ, over_passages, power_of

_STRIDE = 4
_STEP = _STRIDE * FRAME
_KEYS = np.arange(28, 104)
_DIVISIONS = 5  # of a semitone
_COMPRESSION = 0.7  # of the levels that notes would give, toward that of the recording's
_MAX_FRAMES = 1200  # a side of the largest cost matrix
_SAMPLED_FRAMES = 1500  # in which parts are compared at other pitches
_WARP_GAIN = 0.04  # in likeness
_ONSET_REACH = 6  # steps on each side
_ONSET_SPREAD = 0.09  # seconds by which a warped start may well be off
_ONSET_SHARE = 0.2  # or this share of the time to the part's nearest other start, if that is less
_ONSET_DOUBT = 0.3  # of the part's usual rise: a note that rises less mostly stays where it was
_ONSET_SHARPNESS = 9
_ONSET_LAG = 0.02  # seconds from a start to its steepest rise


class Alignment(NamedTuple):
    likeness: float  # up to 1
    written: np.ndarray  # times in the score
    played: np.ndarray  # and the same in the recording
    warped: bool

    def placed(self, notes: np.ndarray) -> np.ndarray:
        """The notes in the recording's time."""
        return np.column_stack([np.interp(notes[:, :2], self.written, self.played).clip(0), notes[:, 2]])


def align_notes(heard: np.ndarray, notes: np.ndarray, warp: bool) -> Alignment:
    """Warping always fits a little better, so the written times stand unless it fits clearly better."""
    written = Alignment(*_as_written(heard, notes), warped=False)
    if not warp:
        return written
    warped = Alignment(*_warp(heard, notes), warped=True)
    return warped if warped.likeness > written.likeness + _WARP_GAIN else written


def with_sharp_onsets(heard: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """One part's placed notes, each start moved to where its own harmonics rise. Players are never quite together."""
    if len(heard) < 3:
        return notes
    starts, groups = np.unique(notes[:, 0], return_inverse=True)
    offsets = np.arange(-_ONSET_REACH, _ONSET_REACH + 1)
    frames = np.rint(notes[:, :1] / _STEP).astype(int) + offsets
    rises = np.maximum(heard[(frames + 1).clip(0, len(heard) - 1)] - heard[(frames - 1).clip(0, len(heard) - 1)], 0)
    evidence = np.zeros((len(starts), len(offsets)))
    np.add.at(evidence, groups, np.einsum("nfk,nk->nf", rises, _sounds_of(notes[:, 2], _KEYS)))
    times = (np.rint(starts[:, None] / _STEP) + offsets) * _STEP
    gaps = np.diff(starts, prepend=-np.inf, append=np.inf)
    spreads = np.clip(_ONSET_SHARE * np.minimum(gaps[:-1], gaps[1:]), _STEP / 2, _ONSET_SPREAD)[:, None]
    doubt = _ONSET_DOUBT * np.median(evidence.max(axis=1)) + 1e-20
    weights = ((evidence + doubt) / doubt) ** _ONSET_SHARPNESS * np.exp(
        -0.5 * ((times - starts[:, None]) / spreads) ** 2
    )
    moved = np.maximum.accumulate(np.average(times, axis=1, weights=weights) - _ONSET_LAG).clip(0)
    shifts = np.interp(notes[:, :2], starts, moved - starts)
    return np.column_stack([notes[:, :2] + shifts, notes[:, 2]])


def likeness_by_shift(heard: np.ndarray, parts: list[np.ndarray], shifts: np.ndarray) -> np.ndarray:
    """(parts, shifts): how each part, moved by so many semitones, correlates with what the others leave unexplained.

    The parts are in the recording's time. A soft part correlates as well as a loud one.
    """
    reach, frames = int(np.abs(shifts).max()), slice(None, None, -(-len(heard) // _SAMPLED_FRAMES))
    wide = np.arange(_KEYS[0] - reach, _KEYS[-1] + 1 + reach)
    each, target = [_levels_of(part, len(heard), wide)[frames] for part in parts], _unit(heard[frames])
    together, gains = sum(each)[:, reach:-reach], np.zeros((len(parts), len(shifts)))  # type: ignore[index]
    for own, row in zip(each, gains, strict=True):
        if (playing := own.any(axis=1) & (_loudness(heard)[frames, 0] > 0.5)).any():
            own = own[playing]
            others = np.maximum(together[playing] - own[:, reach:-reach], 0)
            known = _unit(others**_COMPRESSION)
            left = _unit(_apart_from(target[playing], known))
            moved = ((others + own[:, reach - shift :][:, : len(_KEYS)]) ** _COMPRESSION for shift in shifts)
            row[:] = [np.vdot(left, _unit(_apart_from(levels, known))) / len(own) for levels in moved]
    return gains


def _apart_from(rows: np.ndarray, units: np.ndarray) -> np.ndarray:
    return rows - units * np.sum(rows * units, axis=1, keepdims=True)


def key_levels(recording: Recording) -> tuple[np.ndarray, float]:
    """The level at each key (frames, keys), and the tuning in semitones."""
    fine = (_KEYS[:, None] + (np.arange(_DIVISIONS) - _DIVISIONS // 2) / _DIVISIONS).ravel()
    distance = midi_of(np.maximum(BIN_HZ, 1))[:, None] - fine
    spacing = np.maximum(1 / _DIVISIONS, 17.3 * BIN_HZ[1] / hz_of(fine))
    bank = np.maximum(1 - np.abs(distance) / spacing, 0).astype(np.float32)

    def levels(mix: np.ndarray, first: int, own: slice) -> np.ndarray:
        magnitude = power_of(mix, 1024, _STRIDE)[own.start // _STRIDE : -(-own.stop // _STRIDE)] ** np.float32(0.3)
        return np.maximum(magnitude - ndimage.uniform_filter1d(magnitude, 31), 0) @ bank

    divided = np.concatenate(list(over_passages(recording, levels)))
    tuning = float(np.angle(divided.sum(axis=0) @ np.exp(2j * np.pi * fine)) / (2 * np.pi))
    pooling = np.maximum(1 - np.abs(fine[:, None] - tuning - _KEYS) / 0.7, 0).astype(np.float32)
    return divided @ pooling, tuning


def _sounds_of(pitches: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The levels (pitches, keys) of each pitch's harmonics."""
    numbers, (distinct, index) = np.arange(1, 13), np.unique(np.round(pitches, 1), return_inverse=True)
    places = distinct[:, None, None] + 12 * np.log2(numbers) - keys[:, None]
    return (np.maximum(1 - np.abs(places), 0) @ numbers**-0.6).astype(np.float32)[index]


def _levels_of(notes: np.ndarray, frames: int, keys: np.ndarray) -> np.ndarray:
    """The levels (frames, keys) of the harmonics of `notes`."""
    levels = np.zeros((frames, len(keys)), np.float32)
    for (start, end, _), sound in zip(notes, _sounds_of(notes[:, 2], keys), strict=True):
        levels[round(start / _STEP) : max(round(end / _STEP), round(start / _STEP) + 1)] += sound
    return levels


def _expected_levels(notes: np.ndarray, frames: int) -> np.ndarray:
    return _levels_of(notes, frames, _KEYS) ** _COMPRESSION


def _chroma(levels: np.ndarray) -> np.ndarray:
    return levels @ (_KEYS[:, None] % 12 == np.arange(12)).astype(np.float32)


def profile_match(heard: np.ndarray, notes: np.ndarray, shift: int) -> float:
    keys, index = np.unique(np.rint(notes[:, 2]) + shift, return_inverse=True)
    each = _expected_levels(
        np.column_stack([np.arange(len(keys)) * _STEP, np.arange(1, len(keys) + 1) * _STEP, keys]), len(keys)
    )
    written = np.bincount(index, notes[:, 1] - notes[:, 0]) @ each
    return float(np.sum(_unit(_chroma(heard.sum(axis=0)[None])) * _unit(_chroma(written[None]))))


def _unit(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-20)


def _loudness(levels: np.ndarray) -> np.ndarray:
    """From 0 in silence to 1 in anything clearly played."""
    total = levels.sum(axis=1, keepdims=True)
    return np.clip(total / (0.2 * np.quantile(total, 0.95) + 1e-20) - 0.3, 0, 1)


def _features(levels: np.ndarray) -> np.ndarray:
    """Unit vectors of keys and pitch classes, with silence as a direction of its own."""
    loud = _loudness(levels)
    sound = np.hstack([_unit(levels), _unit(_chroma(levels))]) * np.sqrt(loud / 2)
    return np.hstack([sound, np.sqrt(1 - loud)]).astype(np.float32)


def _as_written(heard: np.ndarray, notes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    frames, times = np.arange(len(heard)), np.array([0, notes[:, 1].max() + 1])
    return _likeness(_features(heard), _features(_expected_levels(notes, len(heard))), frames, frames), times, times


def _likeness(heard: np.ndarray, written: np.ndarray, here: np.ndarray, there: np.ndarray) -> float:
    """The mean cosine between matched frames, where the score has notes."""
    sounding = written[there, -1] < 0.5
    return float(np.sum(heard[here] * written[there], axis=1)[sounding].mean()) if sounding.any() else 0.0


def _warp(heard: np.ndarray, notes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The likeness of the two, and times in the score with the matching times in the recording."""
    rest, margin = np.zeros((4, len(_KEYS)), np.float32), 4 * _STEP
    recorded, begin = _features(np.vstack([rest, heard, rest])), notes[:, 0].min()
    extent, played = notes[:, 1].max() - begin + _STEP, np.count_nonzero(_loudness(heard) > 0.5) * _STEP + _STEP
    attempts = []
    # The recording is the whole piece at some tempo, or else an excerpt at about the written one.
    for stretch, excerpt in ((played / extent, False), (1.0, True))[: 1 + (extent > 1.15 * played)]:
        moved = np.column_stack([(notes[:, :2] - begin) * stretch + margin, notes[:, 2]])
        written = _features(_expected_levels(moved, round(extent * stretch / _STEP) + 8))
        here, there = _path(recorded, written, excerpt).T
        steps = np.unique(there)
        arrivals = here[np.searchsorted(there, steps)] * _STEP - margin
        fit = _likeness(recorded, written, here, there) - 0.05 * excerpt
        attempts.append((fit, (steps * _STEP - margin) / stretch + begin, arrivals - _STEP / 2))
    return max(attempts, key=lambda attempt: attempt[0])


def _path(heard: np.ndarray, written: np.ndarray, excerpt: bool = False) -> np.ndarray:
    """Matched frames (n, 2). A long pair is matched coarsely first, and then again in short overlapping stretches."""
    from librosa.sequence import dtw, dtw_backtracking

    if len(heard) * len(written) <= _MAX_FRAMES**2 or min(len(heard), len(written)) < 8:
        costs = 1 - heard @ written.T
        if not excerpt:  # a diagonal step costs less than two straight ones, which keeps the tempo even
            return dtw(C=costs, weights_mul=np.array([1.5, 1, 1]))[1][::-1]
        totals, steps = dtw(
            C=costs, subseq=True, backtrack=False, return_steps=True, weights_add=np.array([0, 0.1, 0.1])
        )
        return dtw_backtracking(steps, subseq=True, start=int(totals[-1].argmin()))[::-1]
    coarse = _path(_halved(heard), _halved(written), excerpt)
    guide = np.minimum(2 * coarse, [len(heard) - 1, len(written) - 1])
    if not excerpt:
        guide[-1] = len(heard) - 1, len(written) - 1
    pieces, start = [guide[:1]], guide[0]
    for _, stop in pairwise([*range(0, len(guide) - 1, _MAX_FRAMES // 8), len(guide) - 1]):
        end = np.maximum(guide[min(stop + _MAX_FRAMES // 8, len(guide) - 1)], start)
        piece = start + _path(heard[start[0] : end[0] + 1], written[start[1] : end[1] + 1])
        # Keep the first half: the second was bent toward an end that is only a guess.
        kept = piece if stop == len(guide) - 1 else piece[piece.sum(axis=1) <= max(guide[stop].sum(), start.sum())]
        pieces.append(kept[1:])
        start = kept[-1]
    return np.concatenate(pieces)


def _halved(features: np.ndarray) -> np.ndarray:
    return np.add.reduceat(features, np.arange(0, len(features), 2)) / 2
