"""This module rebuilds clipped samples by social sparsity.

It looks for the sparsest spectrogram whose sound keeps the unclipped samples, and lies beyond the rail at the clipped
ones. The method is accelerated iterative shrinkage (FISTA). Each iteration takes a gradient step toward such a sound,
and then multiplies each coefficient by

    max(1 - threshold / P, 0)

where P is the mean power of the 3 frames by 3 bins around it. The threshold falls from iteration to iteration.

This kind of method is among the best in Záviška, Rajmic, Ozerov and Rencker, "A survey and an extensive evaluation of
popular audio declipping methods" (2021).
"""

import numpy as np
import scipy.fft

from ...dsp.stft import Stft
from ...runtime.jit import F32, kernel

LONG_FRAME_SECONDS = 0.28  # It suits held notes and heavy clipping.
_SHORT_FRAME_SECONDS = 0.093  # It suits drums and speech.
_MIN_FRAME_RATIO = 0.99  # A frame may be this much shorter, so that a fast FFT size just under its length is used.
_HEAVY_CLIPPED_SHARE = 0.05  # If more of the samples are clipped, the long frame is better for any sound.

# Heavy clipping goes on improving for longer, so the number of iterations grows as a power of the clipped percentage.
_ITERATIONS_AT_ONE_PERCENT = 100
_ITERATIONS_EXPONENT = 0.75
_MIN_ITERATIONS = 60
_MAX_ITERATIONS = 1000

_FIRST_THRESHOLD = 3.0  # This is a power, in a sound that is scaled so that its rail is at 1.
_THRESHOLD_FALL_DB = 52.0  # The threshold falls this far in all, if 1% of the samples are clipped.
_THRESHOLD_FALL_DB_PER_DECADE = 20.0  # It falls this much further with ten times as many iterations.
_MOMENTUM_DAMPING = 0.7  # The momentum is 1 - this / sqrt(iterations).


def declip(samples: np.ndarray, signs: np.ndarray, rate: int) -> np.ndarray:
    """Return new values for one channel's clipped samples, none of which is nearer to zero than it was.

    `signs` is 1 or -1 for a sample on the upper or the lower rail, and 0 for an unclipped one.
    """
    clipped = np.flatnonzero(signs)
    clipped_share = len(clipped) / len(samples)
    directions = signs[clipped].astype(np.float32)
    scale = np.abs(samples[clipped]).max()
    observed = (samples / scale).astype(np.float32)
    stft = choose_stft(observed, rate, clipped_share)
    observed = np.pad(observed, (0, -len(observed) % stft.hop))
    thresholds = _threshold_schedule(clipped_share)
    momentum = F32(1 - _MOMENTUM_DAMPING / np.sqrt(len(thresholds)))

    estimate = stft.forward(observed[None])
    extrapolated = estimate.copy()
    _, frame_count, bin_count = estimate.shape
    powers = np.zeros((frame_count + 2, bin_count + 2), np.float32)
    for threshold in thresholds:
        errors = observed - stft.inverse(extrapolated, len(observed))[0]
        # A clipped sample has an error only while it lies inside its rail.
        errors[clipped] = directions * np.maximum(directions * errors[clipped], 0)
        step = stft.forward(errors[None])
        _shrink(_as_reals(step), _as_reals(extrapolated), _as_reals(estimate), powers, F32(threshold), momentum)
    overshoots = directions * (stft.inverse(estimate, len(observed))[0, clipped] - observed[clipped])
    return samples[clipped] + scale * directions * np.maximum(overshoots, 0)


def _threshold_schedule(clipped_share: float) -> np.ndarray:
    """Return the threshold of each iteration. It falls evenly in dB."""
    unlimited = _ITERATIONS_AT_ONE_PERCENT * (100 * clipped_share) ** _ITERATIONS_EXPONENT
    iterations = int(np.clip(unlimited, _MIN_ITERATIONS, _MAX_ITERATIONS))
    fall_db = _THRESHOLD_FALL_DB + _THRESHOLD_FALL_DB_PER_DECADE * np.log10(iterations / _ITERATIONS_AT_ONE_PERCENT)
    return _FIRST_THRESHOLD * np.logspace(0, -fall_db / 10, iterations)


def choose_stft(samples: np.ndarray, rate: int, clipped_share: float) -> Stft:
    """Return the long-frame STFT for heavy clipping, and otherwise the one with the smaller L1 norm for `samples`."""
    long, short = _tight_stft(LONG_FRAME_SECONDS, rate), _tight_stft(_SHORT_FRAME_SECONDS, rate)
    if clipped_share > _HEAVY_CLIPPED_SHARE:
        return long
    return min(long, short, key=lambda stft: np.abs(stft.forward(samples[None])).sum())


def _tight_stft(frame_seconds: float, rate: int) -> Stft:
    """Return an STFT with sine windows that overlap by half. That is a tight frame, so the step size can be 1."""
    hop = scipy.fft.next_fast_len(round(_MIN_FRAME_RATIO * frame_seconds * rate / 2), real=True)
    return Stft(2 * hop, overlap=2, window_exponent=1.0)


def _as_reals(spectra: np.ndarray) -> np.ndarray:
    """Return a view of complex (1, frames, bins) as (frames, 2 * bins), with real and imaginary parts interleaved."""
    return spectra[0].view(np.float32)


@kernel
def _shrink(
    step: np.ndarray,
    extrapolated: np.ndarray,
    estimate: np.ndarray,
    powers: np.ndarray,
    threshold: float,
    momentum: float,
) -> None:
    """Make one iteration of FISTA in place, on spectra as `_as_reals` gives them.

        new estimate = shrink(extrapolated + step)
        extrapolated = new estimate + momentum * (new estimate - old estimate)

    `step` is overwritten. `powers` is working space of shape (frames + 2, bins + 2), with a border of zeros.
    """
    frame_count, bin_count = len(step), step.shape[1] // 2
    for frame in range(frame_count):
        for part in range(2 * bin_count):
            step[frame, part] += extrapolated[frame, part]
        for k in range(bin_count):
            powers[frame + 1, k + 1] = step[frame, 2 * k] ** 2 + step[frame, 2 * k + 1] ** 2
    for frame in range(frame_count):
        for k in range(bin_count):
            sum_of_nine = F32(1e-30)
            for row in range(3):
                sum_of_nine += powers[frame + row, k] + powers[frame + row, k + 1] + powers[frame + row, k + 2]
            gain = max(F32(1) - F32(9) * threshold / sum_of_nine, F32(0))
            for part in range(2 * k, 2 * k + 2):
                shrunk = gain * step[frame, part]
                extrapolated[frame, part] = shrunk + momentum * (shrunk - estimate[frame, part])
                estimate[frame, part] = shrunk
