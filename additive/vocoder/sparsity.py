"""Weighing the spectra of several windows by how sparse each is, and blending them."""

import numpy as np

from ..runtime.jit import F32, leaf
from ..runtime.maths import exp2, log2

_DECISIVENESS = 14.0  # a window 5% sparser gets twice the weight
_CELL = 4  # bins that are judged together
_CELLS_AROUND = 2  # on each side, twice over
_FRAMES_AROUND = 4  # likewise
MARGIN = 2 * _FRAMES_AROUND  # frames on each side that the blend looks at


def window_weights(spectra: np.ndarray, first: int, count: int, noise_gains: np.ndarray) -> np.ndarray:
    """From (windows, channels, frames, bins), each window's weight as (windows, frames but the margins, cells).

    The cells cover `count` bins from the `first`. Magnitudes are summed as square roots, so that faint partials and
    pre-echo have a say beside loud ones.
    """
    windows, frames, cells = len(spectra), spectra.shape[2], -(-count // _CELL)
    weights, sums = np.empty((windows, frames - 2 * MARGIN, cells), np.float32), np.empty((frames, cells), np.float32)
    _weigh(
        spectra.view(np.float32),
        first,
        count,
        noise_gains,
        weights,
        sums,
        np.zeros((3, (cells + _CELLS_AROUND) * _CELL), np.float32),
    )
    return weights


@leaf
def _weigh(
    parts: np.ndarray,
    first: int,
    count: int,
    noise_gains: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    room: np.ndarray,
) -> None:
    windows, frames, cells = weights.shape
    roots, padded, each, beside = room[0], room[1], room[2], 2 * _CELLS_AROUND
    for w in range(windows):
        for f in range(len(sums)):
            summed, scale = sums[f], F32(1) / noise_gains[w]
            for k in range(count):
                roots[k] = 0
            for c in range(parts.shape[1]):
                row = parts[w, c, f, 2 * first :]
                for k in range(count):
                    roots[k] += row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]
            for k in range(count):
                roots[k] = np.sqrt(np.sqrt(roots[k] * scale))
            for j in range(cells):
                total = F32(0)
                for k in range(_CELL):
                    total += roots[_CELL * j + k]
                padded[beside + j] = total
            for j in range(cells):
                total = F32(0)
                for offset in range(2 * beside + 1):
                    total += F32(beside + 1 - abs(offset - beside)) * padded[j + offset]
                summed[j] = total
        for f in range(frames):
            cost = weights[w, f]
            for j in range(cells):
                cost[j] = F32(1e-20)
            for offset in range(2 * MARGIN + 1):
                summed, share = sums[f + offset], F32(MARGIN + 1 - abs(offset - MARGIN))
                for j in range(cells):
                    cost[j] += share * summed[j]
            for j in range(cells):
                cost[j] = F32(2 * _DECISIVENESS) * log2(cost[j])
    least = sums[0]
    for f in range(frames):
        for j in range(cells):
            least[j], each[j] = weights[0, f, j], F32(0)
        for w in range(windows):
            for j in range(cells):
                least[j] = min(least[j], weights[w, f, j])
        for w in range(windows):
            own = weights[w, f]
            for j in range(cells):
                own[j] = exp2(max(least[j] - own[j], F32(-30)))
                each[j] += own[j]
        for w in range(windows):
            for j in range(cells):
                weights[w, f, j] /= each[j]


def blend(
    spectra: np.ndarray,
    first: int,
    count: int,
    weights: np.ndarray,
    tone_gains: np.ndarray,
    place: int,
    blended: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Fill `count` bins from `place` on. A weight that changed within a partial's lobe would distort it."""
    padded = weights.take(np.arange(-_CELLS_AROUND, weights.shape[2] + _CELLS_AROUND), 2, mode="clip")
    room = np.empty((len(weights) + 1, weights.shape[2] * 2 * _CELL), np.float32)
    _blend(spectra.view(np.float32), first, count, padded, tone_gains, place, blended.view(np.float32), levels, room)


@leaf
def _blend(
    parts: np.ndarray,
    first: int,
    count: int,
    weights: np.ndarray,
    tone_gains: np.ndarray,
    place: int,
    blended: np.ndarray,
    levels: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Real and imaginary parts come in turn, and `spread` is room for a weight on each, and for their gains."""
    windows, frames, cells = len(weights), weights.shape[1], weights.shape[2] - 2 * _CELLS_AROUND
    gains = spread[windows]
    for f in range(frames):
        level = levels[f, place:]
        for k in range(count):
            gains[2 * k] = gains[2 * k + 1] = level[k] = F32(0)
        for w in range(windows):
            near, shares = weights[w, f], spread[w]
            for j in range(cells):
                weight = F32(0)
                for offset in range(2 * _CELLS_AROUND + 1):
                    weight += near[j + offset] / F32(2 * _CELLS_AROUND + 1)
                for k in range(2 * _CELL):
                    shares[j * 2 * _CELL + k] = weight
            gain = tone_gains[w]
            for k in range(2 * count):
                gains[k] += shares[k] * gain
        for c in range(blended.shape[1]):
            out = blended[f, c, 2 * place :]
            for k in range(2 * count):
                out[k] = 0
            for w in range(windows):
                row, shares = parts[w, c, f + MARGIN, 2 * first :], spread[w]
                for k in range(2 * count):
                    out[k] += shares[k] * row[k]
            for k in range(count):
                level[k] += out[2 * k] * out[2 * k] + out[2 * k + 1] * out[2 * k + 1]
        for k in range(count):
            level[k] = np.sqrt(level[k]) / gains[2 * k]
