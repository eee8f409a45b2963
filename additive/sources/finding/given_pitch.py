"""The lead, taken from a pitch curve that the user gives.

The curve is resampled to the frames of a note. It is interpolated linearly within a glide, and takes the nearest
point's value at a leap. Pitch trackers mark silence by 0, a negative number or NaN, or by leaving points out.
"""

from os import PathLike
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, warn
from ...io.paths import FilePath
from ...model.note import FRAME_SECONDS, Note
from ...pitch.grid import FRAMES_PER_STEP, HIGHEST_HZ, LOWEST_HZ, frame_count
from ...pitch.segmentation import phrases_of_curve, split_at_pitch_changes
from ...runtime.recording import Recording
from ..summary import highest_pitches
from .lead import Lead

# A curve that lasts longer than this many recordings, plus a second, probably does not give its times in seconds.
_MAX_LENGTH_RATIO = 1.5
# A frame is silent if the curve's nearest point is further away than both of these.
_MAX_DISTANCE_SPACINGS = 1.5  # This is in units of the median time between two points.
_MAX_DISTANCE_SECONDS = 0.015
_MAX_RELATIVE_GLIDE = 0.05  # If interpolation would move a pitch by more than this fraction, the curve leaps there.
_VOICED_PROBABILITY = 0.8  # Where the curve has a pitch, the lead gets about the probability of a clear voice.


class Curve(NamedTuple):
    """The points of a pitch curve, in order of time."""

    seconds: np.ndarray
    hz: np.ndarray


def load_curve(pitch: FilePath | tuple[ArrayLike, ArrayLike]) -> Curve:
    """Read a pitch curve from a file, or check one that is given as two arrays."""
    if isinstance(pitch, str | PathLike):
        from ...io.scores.pitch_curve import read_pitch_curve

        return Curve(*read_pitch_curve(pitch))
    try:
        seconds, hz = np.array(pitch, float)
        if seconds.ndim != 1 or len(seconds) < 2 or not (np.diff(seconds) >= 0).all():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError("pitch must be a file, or (times, frequencies) of equal length with rising times") from None
    return Curve(seconds, hz)


def lead_from_curve(curve: Curve, recording: Recording) -> Lead:
    """Return the lead that follows the curve. Whether it is a voice or an instrument stays unknown."""
    phrases = _phrases(curve, frame_count(recording.length, recording.rate))
    is_voiced_frame = np.isfinite(highest_pitches(phrases))
    # A last, silent step is added, because the last probability is taken to hold until the recording ends.
    is_voiced_step = np.append(is_voiced_frame[::FRAMES_PER_STEP], 0)
    return Lead(None, phrases, split_at_pitch_changes(phrases), is_voiced_step * _VOICED_PROBABILITY)


def _phrases(curve: Curve, frames: int) -> list[Note]:
    """Resample the curve to this many frames, and return each unbroken voiced stretch as one `Note`."""
    frame_times = np.arange(frames) * FRAME_SECONDS
    if curve.seconds[-1] > _MAX_LENGTH_RATIO * frame_times[-1] + 1:
        warn(
            f"the pitch curve runs to {curve.seconds[-1]:g} s but the recording to {frame_times[-1]:.1f} s; "
            "are its times in seconds?"
        )
    is_voiced_point = (curve.hz > LOWEST_HZ) & (curve.hz < HIGHEST_HZ)
    if not is_voiced_point.any():
        return []
    nearest = np.rint(np.interp(frame_times, curve.seconds, np.arange(len(curve.seconds)))).astype(int)
    max_distance = max(_MAX_DISTANCE_SPACINGS * np.median(np.diff(curve.seconds)), _MAX_DISTANCE_SECONDS)
    is_voiced = is_voiced_point[nearest] & (np.abs(curve.seconds[nearest] - frame_times) <= max_distance)

    nearest_hz = curve.hz[nearest]
    interpolated_hz = np.interp(frame_times, curve.seconds[is_voiced_point], curve.hz[is_voiced_point])
    is_glide = np.abs(interpolated_hz / nearest_hz.clip(1) - 1) < _MAX_RELATIVE_GLIDE
    hz = np.where(is_glide, interpolated_hz, nearest_hz)
    return phrases_of_curve(np.where(is_voiced, hz, 0))
