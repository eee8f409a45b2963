"""Following each note's true pitch and stiffness, from a rough pitch such as a score's."""

import numpy as np

from ..runtime.jit import F32, kernel
from ..tracking.paths import best_path
from .harmonics import NUMBERS, Harmonics
from .salience import BIN_HZ, power_of

_STEP_CENTS = 6
_STRIDE = 2
_STIFFNESSES = np.array([0, 6e-5, 1.3e-4, 2.5e-4, 4.5e-4, 8e-4, 1.5e-3, 3e-3])
_STIFFNESS_EVIDENCE = 1.2  # how much better than plain harmonics stretched ones must fit


def follow_pitches(mix: np.ndarray, table: Harmonics, reach: float, stiff: bool) -> None:
    """Retune `table` within `reach` cents, going by the harmonics that no other note shares."""
    levels = power_of(mix, 768, _STRIDE) ** F32(0.35)
    expected = table.audible / NUMBERS**2
    alone = expected / (expected + 3 * table.rivals(expected, 15) + 1e-9)
    weights = ((alone + 0.05 * table.audible) / NUMBERS**0.3).astype(np.float32)
    ratios = (2 ** (np.arange(-reach, reach + 1, _STEP_CENTS) / 1200)).astype(np.float32)
    frames = np.minimum(table.frames // _STRIDE, len(levels) - 1)
    if stiff:
        rows, fits = np.arange(0, len(frames), 8), []
        for stiffness in _STIFFNESSES:
            bins = table.hz[rows] * (np.sqrt(1 + stiffness * NUMBERS**2) / BIN_HZ[1]).astype(np.float32)
            best = _scores(levels, frames[rows], bins, weights[rows], ratios).max(axis=1)
            fits.append(
                np.bincount(table.notes[rows], best, len(table.stiffness)) / (_STIFFNESS_EVIDENCE if stiffness else 1)
            )
        table.stiffness = _STIFFNESSES[np.argmax(fits, axis=0)]
        table.tune(table.fundamentals)
    scores = _scores(levels, frames, table.hz / BIN_HZ[1], weights, ratios)
    scores /= (table.per_note(scores.max(axis=1)) / np.diff(table.offsets))[table.notes, None] + 1e-20
    scores -= 0.1 * np.linspace(-1, 1, len(ratios)) ** 2
    path = np.concatenate([best_path(part, 0.03, 4) for part in np.split(scores, table.offsets[1:-1])])
    table.tune(table.fundamentals * table.smooth(ratios[path], 0.015))


@kernel
def _scores(
    levels: np.ndarray, frames: np.ndarray, bins: np.ndarray, weights: np.ndarray, ratios: np.ndarray
) -> np.ndarray:
    scores = np.zeros((len(frames), len(ratios)), np.float32)
    for r in range(len(frames)):
        for h in range(bins.shape[1]):
            for i in range(len(ratios) if weights[r, h] > 0 else 0):
                k = min(int(bins[r, h] * ratios[i] + F32(0.5)), levels.shape[1] - 1)
                scores[r, i] += weights[r, h] * levels[frames[r], np.uint64(k)]
    return scores
