"""This module corrects a recording's speed, by resampling all its channels along one timing curve (`curve.py`)."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...dsp.resampling import SINC_REACH, sinc_interpolate
from ...runtime.recording import Recording, Rendered
from .curve import FRAME_RATE

_POINTS_PER_FRAME = 8  # The curve is interpolated to these by a spline, and is taken to be straight between them.
_MARGIN_FRAMES = 40  # This is more than the curve ever shifts the sound, and enough for the spline to settle.


def source_positions(curve: np.ndarray, rate: int, start: int, stop: int) -> np.ndarray:
    """Return the fractional position in the recording of each corrected sample from `start` up to `stop`."""
    first_frame = max(start * FRAME_RATE // rate - _MARGIN_FRAMES, 0)
    excerpt = curve[first_frame : stop * FRAME_RATE // rate + _MARGIN_FRAMES]
    frames = np.arange(_POINTS_PER_FRAME * (len(excerpt) - 1) + 1) / _POINTS_PER_FRAME
    shifts = ndimage.map_coordinates(excerpt, [frames], mode="nearest") * rate
    # A true position is a recorded one plus its shift in samples. Interpolating over the true ones inverts that map.
    true_positions = (first_frame + frames) * rate / FRAME_RATE + shifts
    wanted = np.arange(start, stop)
    return wanted - np.interp(wanted, true_positions, shifts)


def correct_speed(source: Recording, curve: np.ndarray) -> Recording:
    """Return the recording at a steady speed and with the same length. Where the curve is 0, no sample changes."""

    def render(start: int, stop: int) -> np.ndarray:
        positions = source_positions(curve, source.rate, start, stop)
        first, last = math.floor(positions.min()) - SINC_REACH, math.ceil(positions.max()) + SINC_REACH + 1
        resampled = sinc_interpolate(source.read_planar(first, last), positions - first).T
        is_unmoved = positions == np.arange(start, stop)
        return np.where(is_unmoved[:, None], source.read(start, stop), resampled)

    return Rendered(source, render)


def correct_speed_of_tracks(
    render: Callable[[int, int], np.ndarray], recording: Recording, curve: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Return the samples from `start` up to `stop` of several tracks, at a steady speed.

    `render(start, stop)` gives the tracks as (tracks, samples, channels), each with the rate and the length of
    `recording`. It is called only once, with a margin that covers all that the resampling reads.
    """
    max_shift = math.ceil(2 * np.abs(curve).max() * recording.rate)  # The factor 2 allows for the spline's overshoot.
    margin = max_shift + SINC_REACH + 2  # The positions are rounded outward at both ends.
    origin = max(start - margin, 0)

    def correct_track(track: np.ndarray) -> np.ndarray:
        sound = Rendered(recording, lambda first, last: track[first - origin : last - origin])
        return correct_speed(sound, curve).read(start, stop)

    return np.array([correct_track(track) for track in render(origin, min(stop + margin, recording.length))])
