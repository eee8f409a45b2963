"""The public class `NoteEdit` names a note and says how to change it. A `NoteChange` is the sum of such edits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import check_number
from ..limits import MAX_GAIN_DB

# A note in a recording can be moved this far in either direction.
MAX_SEMITONES = 24
MAX_DELAY_SECONDS = 2.0
# A pitch outside this range is taken for a mistake.
_MIN_PITCH_HZ = 8
_MAX_PITCH_HZ = 192_000
# Tuning moves a note to the nearest semitone, which is never further than this.
_MAX_TUNING_SEMITONES = 0.5


@dataclass(frozen=True)
class NoteEdit:
    """A change to the note nearest a place, for `retouch`.

    Args:
        time: Seconds into the recording at which the note sounds.
        pitch: Its fundamental there, in Hz.
        semitones: How far to transpose it, up to 24 either way.
        gain_db: How much louder to make it, in dB; `-math.inf` mutes it.
        delay: Seconds by which to move it later, or earlier if negative, up to 2.

    Example:
        >>> additive.NoteEdit(time=2.5, pitch=370.0, semitones=1)
        NoteEdit(time=2.5, pitch=370.0, semitones=1, gain_db=0.0, delay=0.0)
    """

    time: float
    pitch: float
    semitones: float = 0.0
    gain_db: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        check_number("a note's time", self.time, 0, unit="seconds")
        check_number("a note's pitch", self.pitch, _MIN_PITCH_HZ, _MAX_PITCH_HZ, "Hz")
        check_number("a note's shift", self.semitones, -MAX_SEMITONES, MAX_SEMITONES, "semitones, which is two octaves")
        check_number("a note's delay", self.delay, -MAX_DELAY_SECONDS, MAX_DELAY_SECONDS, "seconds")
        if self.gain_db != -math.inf:
            check_number("a note's gain", self.gain_db, high=MAX_GAIN_DB, unit="dB, or -math.inf to mute it")

    @property
    def changes_nothing(self) -> bool:
        return not (self.semitones or self.gain_db or self.delay)


def change_of(edit: NoteEdit) -> NoteChange:
    """Return the change that one edit makes, in a sound with one source."""
    return NoteChange(source=0, gain=10 ** (edit.gain_db / 20), semitones=edit.semitones, delay=edit.delay)


class NoteChange(NamedTuple):
    """The combined effect of all edits on one note. The defaults change nothing."""

    source: int  # the index of the source in which the note sounds after the edits
    gain: float = 1.0  # linear
    semitones: float = 0.0
    delay: float = 0.0  # seconds
    vibrato: float = 1.0  # its depth, as a multiple of the depth that was played
    stretch: float = 1.0  # its length, as a multiple of the length that was played

    def equals_apart_from_tuning(self, other: NoteChange) -> bool:
        """Return whether the two differ at most in pitch, and by no more than tuning could explain."""
        same_otherwise = self._replace(semitones=other.semitones) == other
        return same_otherwise and abs(self.semitones - other.semitones) <= _MAX_TUNING_SEMITONES
