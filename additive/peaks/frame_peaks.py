"""The peaks of consecutive frames, as the arrays that the analysis passes from stage to stage."""

from typing import NamedTuple

import numpy as np


class FramePeaks(NamedTuple):
    """Row `i` holds the `counts[i]` peaks of one frame, in rising frequency. Its other slots hold anything."""

    counts: np.ndarray  # (frames,)
    frequencies: np.ndarray  # (frames, slots), in Hz
    amplitudes: np.ndarray  # (frames, slots, channels)
    phases: np.ndarray  # (frames, slots, channels), in radians at the frame's centre
    # (frames, slots). A peak is "steady" if a longer window than the frame's own found it to be a stationary sinusoid.
    # This is then that window's bin width in Hz, which says how exact the frequency is. For any other peak it is 0.
    steady_bin_widths: np.ndarray
    bin_widths: np.ndarray  # (frames,): the sample rate over the length of the frame's own window

    @classmethod
    def empty(cls, frames: int, slots: int, channels: int) -> "FramePeaks":
        """Return frames with room for `slots` peaks each, and none in them."""
        return cls(
            np.zeros(frames, np.int64),
            np.empty((frames, slots), np.float32),
            np.empty((frames, slots, channels), np.float32),
            np.empty((frames, slots, channels), np.float32),
            np.zeros((frames, slots), np.float32),
            np.empty(frames),
        )

    @property
    def slots(self) -> int:
        """The most peaks that a frame can hold."""
        return self.frequencies.shape[1]

    def rows(self, start: int, stop: int) -> "FramePeaks":
        """Return a view of the frames from `start` up to `stop`."""
        return FramePeaks(*(values[start:stop] for values in self))
