"""Stretching the noise part.

The power that noise shows in one band and frame is partly chance. Played slowly, those chance swings would last long
enough to be heard as a warble. So they are smoothed away, while true changes of level stay: power flows between two
frames only as far as they are likely to share one level. Compare the removal of speckle by Deledalle, Denis and Tupin,
in "Iterative weighted maximum likelihood denoising with probabilistic patch-based weights" (2009).
"""

import numpy as np

from ..model.noise_bands import NoiseBands
from .timing import TimeMap

_ROUNDS = 8  # of the flow, which reach over about 5 frames
_FLOW = 0.3  # the share of a difference that flows in one round; over 0.5 it would overshoot


def stretched_noise(noise: NoiseBands, times: TimeMap) -> NoiseBands:
    """Move the noise's frames along a map, and smooth them as far as they are slowed."""
    moved, steps = times.forward(noise.times), np.diff(noise.times)
    slowed = (1 - steps / np.maximum(np.diff(moved), 1e-300)).clip(0, 1) * (steps > 0)
    powers = _despeckled(noise, _FLOW * slowed) if (slowed > 1e-6).any() else noise.powers
    return noise._replace(times=moved, powers=powers, coherence_times=times.forward(noise.coherence_times))


def _despeckled(noise: NoiseBands, flows: np.ndarray) -> np.ndarray:
    """Return the powers after up to a share `flows` of each difference between frames has flowed, several times."""
    powers, steps = noise.powers.copy(), np.diff(noise.times)
    for band, width in enumerate(np.diff(noise.edges)):
        own, looks = powers[:, :, band], np.maximum(width * steps, 1)  # the independent values in a band and frame
        for _ in range(_ROUNDS):
            levels = own.sum(axis=1, dtype=float) + 1e-100
            likelihood = (4 * levels[1:] * levels[:-1] / (levels[1:] + levels[:-1]) ** 2) ** looks
            flowing = (flows * likelihood)[:, None] * np.diff(own, axis=0)
            own[:-1] += flowing
            own[1:] -= flowing
    return powers
