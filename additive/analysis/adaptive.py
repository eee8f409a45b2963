"""Choosing the window length from the signal, passage by passage.

The middle frame of each passage is analysed at every candidate length and played back. The length whose peaks leave
the least error, there and in the passages on either side, wins.
"""

import math

import numpy as np

from ..runtime.jit import leaf
from ..runtime.lanes import LANES
from ..spectrum.peaks import FramePeaks, Framing
from ..synthesis.oscillator import add_run

DURATIONS = (0.0145, 0.0232, 0.0348, 0.058)  # at 44.1 kHz each just fills a fast FFT size
PASSAGE_FRAMES = 32
_PLAYBACK = 0.0075  # seconds on each side of the frame; less would favour windows that resolve nothing


def choose_framings(
    framings: list[Framing], rows: np.ndarray, first: int, passages: int, hop: int, slots: int, floor: float
) -> np.ndarray:
    """Return an index into `framings` for each passage. The first passage starts at sample `first` of `rows`."""
    if len(framings) == 1:
        return np.zeros(passages, int)
    rate = framings[0].rate
    centres = first + hop * (PASSAGE_FRAMES * np.arange(-1, passages + 1) + PASSAGE_FRAMES // 2)
    errors, found = np.empty((len(framings), len(centres))), FramePeaks.empty(len(centres), slots, len(rows))
    played = np.empty(2 * round(max(_PLAYBACK * rate, 1.3 * hop)) + LANES, np.float32)
    for framing, row in zip(framings, errors, strict=True):
        framing.find_peaks(rows, centres, floor, found)
        _measure(rows, centres, found, float(rate), played, row)
    levels = np.log(errors + 1e-60)
    return (levels[:, :-2] + 2 * levels[:, 1:-1] + levels[:, 2:]).argmin(axis=0)


@leaf
def _measure(
    rows: np.ndarray, centres: np.ndarray, found: FramePeaks, rate: float, played: np.ndarray, errors: np.ndarray
) -> None:
    reach = (len(played) - LANES) // 2
    for f in range(len(centres)):
        errors[f] = 0.0
        for c in range(len(rows)):
            for i in range(len(played)):
                played[i] = 0
            for j in range(found.counts[f]):
                speed = found.frequencies[f, j] / rate
                turns = found.phases[f, j, c] / (2 * math.pi) - speed * reach
                add_run(played, 2 * reach, found.amplitudes[f, j, c], 0.0, turns, speed, 0.0, 0.0)
            truth, error = rows[c, centres[f] - reach :], np.float32(0)
            for i in range(2 * reach):
                error += np.float32(np.int32(reach - abs(i - reach))) * (truth[i] - played[i]) ** 2
            errors[f] += error
