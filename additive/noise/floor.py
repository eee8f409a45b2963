"""This module defines a noise floor: the power spectrum of a recording's noise, in each channel and at each time.

Power is scaled so that white noise has its variance in every bin.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..dsp.stft import Stft

MIN_POWER = 1e-30  # It stands in for a power of zero, so that logarithms and ratios stay finite.
_SUMMARY_FRAME_SAMPLES = 2048  # The mean spectrum has the bins of a frame of this size.
_SUMMARY_TIME_COUNT = 50  # It is the mean of the floor at so many times.
_SEGMENTS_PER_FRAME = 16  # A frame is cut into so many segments, and one that holds only zeros is digital silence.
_MIN_SEGMENT_SAMPLES = 4


class NoiseFloor(ABC):
    """The noise floor of one recording, however it was measured."""

    noisy: np.ndarray  # This says for each channel whether it has any noise.
    duration: float  # This is the recording's duration in seconds.

    @abstractmethod
    def power(self, size: int, times: np.ndarray) -> np.ndarray:
        """Return the noise power in the bins of frames of `size` samples, at `times` in seconds.

        The result broadcasts to the shape (channels, times, bins).
        """

    def mean_spectra(self) -> np.ndarray:
        """Return the mean noise power over the whole recording, with the shape (channels, bins)."""
        times = np.linspace(0, self.duration, _SUMMARY_TIME_COUNT)
        return self.power(_SUMMARY_FRAME_SAMPLES, times).mean(axis=1, dtype=float)

    def channel_levels_db(self) -> list[float | None]:
        """Return the noise's rms level in each channel in dBFS, or None for a channel without noise."""
        return [level_db(power) for power in self._channel_powers()]

    def level_db(self) -> float | None:
        """Return the noise's rms level over all channels in dBFS, or None if there is no noise."""
        return level_db(np.mean(self._channel_powers()))

    def _channel_powers(self) -> np.ndarray:
        return np.where(self.noisy, self.mean_spectra().mean(axis=1), 0.0)


def level_db(power: float) -> float | None:
    """Return a mean square in dBFS, or None if it is zero."""
    return 10 * math.log10(power) if power > 0 else None


def silent_frames(audio: np.ndarray, stft: Stft) -> np.ndarray:
    """Return which whole frames of `audio` (channels, samples) touch digital silence, as (channels, frames).

    Such frames have no noise to measure.
    """
    segment = max(stft.size // _SEGMENTS_PER_FRAME, _MIN_SEGMENT_SAMPLES)
    segment_count = audio.shape[1] // segment
    is_silent = ~audio[:, : segment_count * segment].reshape(len(audio), -1, segment).any(axis=2)
    by_frame = sliding_window_view(is_silent, stft.size // segment, axis=1)[:, :: stft.hop // segment]
    return np.asarray(by_frame.any(axis=2))
