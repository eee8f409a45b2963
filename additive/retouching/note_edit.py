"""The public class `NoteEdit`, which names a note by its time and pitch, and says how to change it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import check_number
from ..limits import MAX_GAIN_DB

# A note in a recording can be moved this far in either direction.
MAX_SEMITONES = 24
MAX_DELAY_SECONDS = 2.0
# A pitch outside this range is taken for a mistake.
_MIN_PITCH_HZ = 8
_MAX_PITCH_HZ = 20_000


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
