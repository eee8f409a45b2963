"""The timbre and panning of each note in a mix, by which `note_streaming.py` tells the notes' sources apart.

Each harmonic is demodulated along its note's pitch curve. Its power is then averaged over the note, with little weight
on the frames in which a harmonic of another note overlaps it.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...dsp.resampling import Resampled
from ...model.note import Note, first_frame
from ...pitch.grid import SAMPLES_PER_FRAME, WORK_RATE
from ...runtime.blocks import ordered_map
from ...runtime.recording import Recording
from ...synthesis.harmonic_bank import SMOOTHING_SECONDS, Harmonics
from ..extraction.pitch_refinement import ISOLATION_EXPONENT, harmonic_isolation

_HARMONIC_COUNT = 8  # Higher harmonics are seldom free of other notes.
# Notes that start within one stretch of this length, about 26 s, are measured together. That bounds the memory needed.
_GROUP_FRAMES = 3200
_MAX_NOTE_FRAMES = 500  # Only this much of a note is measured, which is its first 4 s.
_OVERLAPPED_WEIGHT = 1e-4  # With this weight, overlapped frames decide only if a harmonic has no others.
_RELATIVE_POWER_FLOOR = 1e-4  # Anything 40 dB under a note's loudest harmonic is unlikely to belong to that note.


class NoteFeatures(NamedTuple):
    """The features of some notes. The first axis of each array runs over the notes."""

    levels: np.ndarray  # These are the natural logarithms of the first harmonics' powers.
    reliability: np.ndarray  # This says from 0 to 1 how free each of those harmonics is of other notes.
    panning: np.ndarray  # This is each channel's share of the note's power.


def note_features(recording: Recording, notes: list[Note]) -> NoteFeatures:
    """Return the features of one or more notes, which must be in order of start."""
    low_band = Resampled(recording, WORK_RATE)
    groups = [list(group) for _, group in groupby(notes, lambda note: first_frame(note) // _GROUP_FRAMES)]
    measured = list(ordered_map(lambda group: _measure(low_band, group), groups))
    return NoteFeatures(
        np.concatenate([group.levels for group in measured]),
        np.concatenate([group.reliability for group in measured]),
        np.concatenate([group.panning for group in measured]),
    )


def _measure(low_band: Recording, notes: list[Note]) -> NoteFeatures:
    """Return the features of one group of notes, from the mix at `WORK_RATE`."""
    origin = first_frame(notes[0])
    beginnings = [Note(first_frame(note), note.frequencies[:_MAX_NOTE_FRAMES], note.inharmonicity) for note in notes]
    harmonics = Harmonics(beginnings, origin)
    mix = low_band.read_planar(origin * SAMPLES_PER_FRAME, (origin + harmonics.frames.max() + 1) * SAMPLES_PER_FRAME)
    amplitudes = harmonics.smooth(harmonics.measure(mix)[..., :_HARMONIC_COUNT], SMOOTHING_SECONDS)
    frame_powers = np.abs(amplitudes).astype(float) ** 2 + 1e-60
    frame_weights = harmonic_isolation(harmonics)[:, :_HARMONIC_COUNT] ** ISOLATION_EXPONENT + _OVERLAPPED_WEIGHT

    total_weights = harmonics.per_note(frame_weights)
    channel_powers = harmonics.per_note(frame_powers * frame_weights[:, None]) / total_weights[:, None]
    powers = channel_powers.sum(axis=1)  # The axes go from (notes, channels, harmonics) to (notes, harmonics).
    levels = np.log(powers + _RELATIVE_POWER_FLOOR * powers.max(axis=1, keepdims=True))
    reliability = total_weights / np.diff(harmonics.offsets)[:, None]

    # A note's panning is the mean of its harmonics', in which the loud and reliable ones count most.
    weights = reliability * np.sqrt(powers)
    harmonic_panning = channel_powers / powers[:, None]
    panning = np.sum(harmonic_panning * weights[:, None], axis=2) / weights.sum(axis=1, keepdims=True)
    return NoteFeatures(levels, reliability, panning)
