"""This module converts between frequencies, MIDI note numbers and note names, in equal temperament with A4 at 440 Hz.

librosa has these conversions too, but importing them takes a second.
"""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

# This is the number of cents in one unit of ln(frequency ratio). A small relative change x is about x times this.
CENTS_PER_LOG_RATIO = 1200 / math.log(2)
_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")


def midi_of(hz: ArrayLike) -> np.ndarray:
    """Convert frequencies in Hz to fractional MIDI note numbers."""
    return 69 + 12 * np.log2(np.asarray(hz) / 440)


def hz_of(midi: ArrayLike) -> np.ndarray:
    """Convert fractional MIDI note numbers to frequencies in Hz."""
    return 440 * 2 ** ((np.asarray(midi) - 69) / 12)


def note_of(hz: float, tuning: float = 0.0) -> tuple[str, float]:
    """Return the name of the note nearest to `hz`, such as "A4", and the cents by which `hz` lies above it.

    `tuning` is the offset of the whole scale from A440, in semitones.
    """
    midi = float(midi_of(hz)) - tuning
    nearest = round(midi)
    octave, pitch_class = nearest // 12 - 1, nearest % 12
    return f"{_NAMES[pitch_class]}{octave}", 100 * (midi - nearest)


def midi_of_name(name: str) -> int | None:
    """Return the MIDI note number of a name such as F#4 or Bb2, or None if it is not the name of a note."""
    if not (parts := re.fullmatch(r"([A-Ga-g])([#♯]{0,2}|[b♭]{0,2})(-1|\d)", name.strip())):
        return None
    letter, accidentals, octave = parts.groups()
    alteration = sum(1 if sign in "#♯" else -1 for sign in accidentals)
    return 12 * (int(octave) + 1) + _NAMES.index(letter.upper()) + alteration
