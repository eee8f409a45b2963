"""Demodulating a sound along a phase turns a tone of about that phase into a slowly changing complex amplitude."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

STEP_SECONDS = 0.001  # The amplitudes are kept at steps of about this length.
LEVEL_SECONDS = 0.01  # Smoothing over this time shows the level of a tone, and still follows its edges.


class Amplitudes(NamedTuple):
    """Complex amplitudes (channels, steps), each of which is the mean over one step of `step` samples."""

    values: np.ndarray
    step: int
    rate: int

    def smoothed(self, seconds: float) -> np.ndarray:
        """Return the amplitudes after Gaussian smoothing, which takes nothing from beyond their ends."""
        width = seconds * self.rate / self.step
        weights = ndimage.gaussian_filter1d(np.ones(self.values.shape[1]), width, mode="constant")
        return np.asarray(ndimage.gaussian_filter1d(self.values, width, mode="constant") / weights)

    def at_samples(self, values: np.ndarray, length: int) -> np.ndarray:
        """Return one channel's values, which are given at the steps, at every sample."""
        return np.interp((np.arange(length) - (self.step - 1) / 2) / self.step, np.arange(len(values)), values)


def demodulate(samples: np.ndarray, phase: np.ndarray, rate: int) -> Amplitudes:
    """Return the amplitudes of `samples` (channels, samples) along a `phase`, which is in radians at each sample."""
    step = max(round(STEP_SECONDS * rate), 1)
    starts = np.arange(0, len(phase), step)
    sums = np.add.reduceat(2 * samples * np.exp(-1j * phase), starts, axis=1)
    return Amplitudes(sums / np.diff(starts, append=len(phase)), step, rate)
