"""The beats and bars of a piece are found from its notes.

Each note's onset adds an accent to an onset envelope, in which the beats are tracked. The meter and the downbeat are
those that put the strongest accents on the first beats.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..io.scores.midi_writing import Beats
from ..model.note import FRAME_SECONDS, Note, first_frame, peak_power
from .beat_tracking import track_beats

_MIN_EVENTS = 8  # A tempo needs this many different onset times, and this many beats.
# Each onset is blurred by a Gaussian with this standard deviation, so that it may miss its beat slightly.
_ONSET_BLUR_SECONDS = 0.02
_ENVELOPE_TAIL_FRAMES = round(5 * _ONSET_BLUR_SECONDS / FRAME_SECONDS)  # This leaves room for the last onset's blur.
# A beat's strength is the envelope's maximum within a window of this length.
_BEAT_WINDOW_FRAMES = round(4 * _ONSET_BLUR_SECONDS / FRAME_SECONDS)
# A note's accent grows with its power raised to this exponent, and with its duration up to this limit.
_ACCENT_POWER_EXPONENT = 0.25
_MAX_ACCENT_SECONDS = 1
_METER_WEIGHTS = {4: 1.0, 3: 0.8}  # The evidence for each number of beats in a bar is weighted, to favour four.


def find_beats(notes: Sequence[Note]) -> Beats | None:
    """Return the beats from time 0 to past the last note's end, or None if there are too few notes."""
    onset_frames = np.array([first_frame(note) for note in notes], int)
    if len(set(onset_frames)) < _MIN_EVENTS:
        return None
    accents = np.array([_accent(note) for note in notes])
    envelope = np.bincount(onset_frames, accents / np.mean(accents), onset_frames.max() + _ENVELOPE_TAIL_FRAMES)
    envelope = ndimage.gaussian_filter1d(envelope, _ONSET_BLUR_SECONDS / FRAME_SECONDS)
    beat_frames = track_beats(envelope)
    if len(beat_frames) < _MIN_EVENTS:
        return None
    per_bar, first_downbeat = _choose_meter(ndimage.maximum_filter1d(envelope, _BEAT_WINDOW_FRAMES)[beat_frames])

    # The tracked beats are extended back to time 0, and on to the end of the last note.
    times = beat_frames * FRAME_SECONDS
    period = FRAME_SECONDS * np.median(np.diff(beat_frames))
    lead_in_beats = round(times[0] / period)
    if times[0] > _ONSET_BLUR_SECONDS:  # The first tracked beat is too late to be moved to time 0.
        lead_in_beats = max(lead_in_beats, 1)
    opening = np.linspace(0, times[0], lead_in_beats + 1)
    remaining_seconds = max(note.end for note in notes) - times[-1]
    closing = times[-1] + period * np.arange(1, remaining_seconds / period + 2)
    upbeats = (lead_in_beats + first_downbeat) % per_bar
    return Beats(np.concatenate([opening, times[1:], closing]), per_bar, upbeats)


def _accent(note: Note) -> float:
    """Return a note's weight in the onset envelope. Loud, long and low notes tend to fall on strong beats."""
    seconds = min(note.end - note.start, _MAX_ACCENT_SECONDS)
    return peak_power(note) ** _ACCENT_POWER_EXPONENT * np.sqrt(seconds / note.pitch) + 1e-12


def _choose_meter(strengths: np.ndarray) -> tuple[int, int]:
    """Return the beats in a bar and the index of the first downbeat, given the strength of each beat."""
    _, per_bar, first_downbeat = max(
        (weight * (strengths[first::count].mean() - strengths.mean()), count, first)
        for count, weight in _METER_WEIGHTS.items()
        for first in range(count)
    )
    return per_bar, first_downbeat
