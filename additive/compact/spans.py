"""The stretches of time over which partials are fitted. One that is struck starts at its attack, and not before."""

from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.quantization import tick_of
from ..synthesis.oscillator import FADE_SECONDS

_OVERHANG = 0.012  # seconds added at a free end, where a window has lost a partial that is still fading
_PRE_ECHO = 0.17  # seconds before an attack in which a track may be no more than a long window's view of it
_LATE_START = 0.06  # seconds after an attack within which a partial that starts belongs to it
_BEFORE, _AFTER = (-0.08, -0.03), (0.02, 0.07)  # seconds from an attack, between which a partial's levels are compared
_STRUCK_RISE = 2.0  # in amplitude, for an attack to begin a partial anew


class Spans(NamedTuple):
    """Each row is a stretch of one track, which becomes one partial."""

    tracks: np.ndarray
    starts: np.ndarray  # in samples, on ticks
    stops: np.ndarray
    abrupt: np.ndarray  # (spans, 2): whether each end is a cut, and so need not be silent


def spans_of(tracks: Breakpoints, attacks: np.ndarray, rate: int, length: int) -> Spans:
    """Cut the tracks of a sound of `length` samples at each attack that strikes them. `attacks` are in samples."""
    tick, levels, attack_times = tick_of(rate), tracks.levels(), attacks / rate
    rows, offsets = [], tracks.offsets.tolist()
    firsts = np.searchsorted(attack_times, tracks.starts() - _LATE_START).tolist()
    lasts = np.searchsorted(attack_times, tracks.ends() - _OVERHANG).tolist()
    for track, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        own = slice(offsets[track], offsets[track + 1])
        times = tracks.times[own]
        start, stop = max(float(times[0]) - _OVERHANG, 0), min(float(times[-1]) + _OVERHANG, length / rate)
        struck = False
        for attack in attack_times[first:last].tolist():
            if _is_struck(attack, times, levels[own]):
                if struck or times[0] < attack - _PRE_ECHO:
                    rows.append((track, start, attack, struck or start == 0, True))
                start, struck = attack + FADE_SECONDS, True
        rows.append((track, start, stop, struck or start == 0, stop == length / rate))
    table = np.array(rows, float).reshape(-1, 5)
    starts = np.rint(table[:, 1] * rate / tick)
    # A partial stops short of an attack, and goes on to the sound's last sample. An attack there leaves it no time.
    stops = np.maximum(np.where(table[:, 2] == length / rate, -(-length // tick), table[:, 2] * rate // tick), starts)
    owners, starts, stops = np.array([table[:, 0], tick * starts, tick * stops], np.int64)
    return Spans(owners, starts, stops, table[:, 3:] > 0)


def within_spans(tracks: Breakpoints, spans: Spans, rate: int) -> Breakpoints:
    """Silence each track before its first span, where it holds only a window's pre-echo of its attack."""
    starts = np.full(len(tracks.offsets) - 1, np.inf)
    np.minimum.at(starts, spans.tracks, spans.starts / rate - FADE_SECONDS)
    return tracks._replace(amplitudes=tracks.amplitudes * (tracks.times >= starts[tracks.owners()])[:, None])


def _is_struck(attack: float, times: np.ndarray, levels: np.ndarray) -> bool:
    """Say whether a track is much louder after an attack than before it. The attack's own burst is passed over."""
    a, b, c, d = np.searchsorted(times, attack + np.array([*_BEFORE, *_AFTER]))
    return a == b or (c < d and levels[c:d].mean() > _STRUCK_RISE * levels[a:b].mean())
