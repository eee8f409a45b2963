"""Rebuilding clipped samples by social sparsity: the sparsest spectrogram whose sound keeps the other samples, and
passes the rails.

It is accelerated iterative shrinkage, with each coefficient shrunk by the power of its neighbourhood and the threshold
falling round by round. Among the methods in Záviška, Rajmic, Ozerov and Rencker, "A survey and an extensive evaluation
of popular audio declipping methods" (2021), this kind is among the best.
"""

import numpy as np
import scipy.fft

from ...dsp.stft import Stft
from ...runtime.jit import F32, leaf

LONG_SECONDS, _SHORT_SECONDS = 0.28, 0.093  # frames: for held notes or heavy clipping, and for drums and speech
_LIGHT = 0.05  # of the samples; with more clipped, a long frame is better for any sound
# Rounds for 1% of the samples, and the power by which they grow with that share. Heavy clipping gains up to the last.
_USUAL_ROUNDS, _GROWTH, _FEWEST_ROUNDS, _MOST_ROUNDS = 100, 0.75, 60, 1000
_FIRST_THRESHOLD = 3.0  # a power, over the rail's
_FALL_DB, _FALL_DB_A_DECADE = 52.0, 20.0  # of the threshold over the usual rounds; and more for ten times as many
_DRAG = 0.7  # over the root of the rounds, is what the momentum lacks of 1


def declipped(samples: np.ndarray, signs: np.ndarray, rate: int) -> np.ndarray:
    """New values for the samples whose `signs` are not 0, each at least as far out as it was."""
    places = np.flatnonzero(signs)
    scale, share = np.abs(samples[places]).max(), len(places) / len(samples)
    known, sides = (samples / scale).astype(np.float32), signs[places].astype(np.float32)
    rounds = int(np.clip(_USUAL_ROUNDS * (100 * share) ** _GROWTH, _FEWEST_ROUNDS, _MOST_ROUNDS))
    fall_db = _FALL_DB + _FALL_DB_A_DECADE * np.log10(rounds / _USUAL_ROUNDS)
    stft, momentum = _sparser_transform(known, rate, share), F32(1 - _DRAG / np.sqrt(rounds))
    known = np.pad(known, (0, -len(known) % stft.hop))
    sparse = stft.forward(known[None])
    ahead, rails = sparse.copy(), known[places]
    powers = np.zeros((sparse.shape[1] + 2, sparse.shape[2] + 2), np.float32)
    for threshold in _FIRST_THRESHOLD * np.logspace(0, -fall_db / 10, rounds):
        errors = known - stft.inverse(ahead, len(known))[0]
        errors[places] = sides * np.maximum(sides * errors[places], 0)
        step = stft.forward(errors[None])[0].view(np.float32)
        _shrink(step, ahead[0].view(np.float32), sparse[0].view(np.float32), powers, F32(threshold), momentum)
    beyond = sides * (stft.inverse(sparse, len(known))[0, places] - rails)
    return samples[places] + scale * sides * np.maximum(beyond, 0)


def _sparser_transform(samples: np.ndarray, rate: int, share: float) -> Stft:
    """Sine windows that overlap by half make a tight frame, so a step may be whole."""
    long, short = (
        Stft(2 * scipy.fft.next_fast_len(round(0.99 * seconds * rate / 2), True), 2, 1.0)
        for seconds in (LONG_SECONDS, _SHORT_SECONDS)
    )
    return long if share > _LIGHT else min(long, short, key=lambda stft: np.abs(stft.forward(samples[None])).sum())


@leaf
def _shrink(
    step: np.ndarray, ahead: np.ndarray, sparse: np.ndarray, powers: np.ndarray, threshold: float, momentum: float
) -> None:
    """Take the `step` from `ahead`, shrink that into `sparse`, and run `ahead` on past it.

    They hold real and imaginary parts in turn. A neighbourhood is 3 frames by 3 bins, and `powers` has a rim of zeros.
    """
    frames, bins = len(step), step.shape[1] // 2
    for f in range(frames):
        for n in range(2 * bins):
            step[f, n] += ahead[f, n]
        for k in range(bins):
            powers[f + 1, k + 1] = step[f, 2 * k] ** 2 + step[f, 2 * k + 1] ** 2
    for f in range(frames):
        for k in range(bins):
            around = F32(1e-30)
            for n in range(3):
                around += powers[f + n, k] + powers[f + n, k + 1] + powers[f + n, k + 2]
            gain = max(F32(1) - F32(9) * threshold / around, F32(0))
            for n in range(2 * k, 2 * k + 2):
                shrunk = gain * step[f, n]
                ahead[f, n], sparse[f, n] = shrunk + momentum * (shrunk - sparse[f, n]), shrunk
