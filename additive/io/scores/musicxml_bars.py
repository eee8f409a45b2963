"""This module reads one MusicXML part, bar by bar as it is written.

Positions and lengths are in quarter notes, and positions count from the start of their bar.
"""

import math
import re
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...errors import InputError
from .musicxml_dynamics import read_dynamics, stated_velocity
from .musicxml_tempo import read_tempo
from .part import DEFAULT_VELOCITY

MAX_NOTE_QUARTERS = 1000  # A longer note or rest shows that the file is damaged.
MAX_BARS = 20_000
_SEMITONES_ABOVE_C = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
# Any real count of divisions lies far within these limits. They only keep the division by it finite.
_MIN_DIVISIONS = 1e-3
_MAX_DIVISIONS = 1e12
_MAX_TRANSPOSITION = 128  # This limits both the semitones and the octaves, and is beyond any instrument.


class WrittenNote(NamedTuple):
    """A note within one bar. Its pitch is the sounding one, as a MIDI number."""

    start: float
    end: float
    pitch: float
    starts_tie: bool
    velocity: float  # It is 0 until the bar's dynamics are known, unless the note has one of its own.


@dataclass(slots=True)
class Bar:
    """One bar of one part."""

    number: str
    length: float = 0.0
    metre: float = 0.0  # This is the length that the time signature gives, or 0 if it gives none.
    is_blank: bool = True  # The bar holds nothing but a whole-bar rest.
    notes: list[WrittenNote] = field(default_factory=list)
    tempi: dict[float, float] = field(default_factory=dict)  # These are quarter notes a minute, by position.
    # These are (position in the bar, element) pairs, for the <barline>, <direction> and <sound> elements.
    marks: list[tuple[float, Element]] = field(default_factory=list)


def read_bars(part: Element) -> list[Bar]:
    """Return the bars of a <part> element."""
    if len(measures := part.findall("measure")) > MAX_BARS:
        raise InputError(f"has over {MAX_BARS:,} bars, which is the limit")
    bars, reader = [], _PartReader()
    for index, measure in enumerate(measures, 1):
        bars.append(bar := Bar(measure.get("number", str(index))[:20]))
        try:
            reader.read_measure(bar, measure)
        except InputError as error:
            raise InputError(f"bar {bar.number} {error}") from None
    return bars


class _PartReader:
    """A reader of one part's bars, which remembers the attributes that last from bar to bar."""

    def __init__(self) -> None:
        self.divisions = 1.0  # The file counts durations in this many units to a quarter note.
        self.metre = 4.0
        self.velocity: float = DEFAULT_VELOCITY
        # These are the semitones from written to sounding pitch, by staff. The key None stands for every staff.
        self.transpositions: dict[str | None, float] = {}

    def read_measure(self, bar: Bar, measure: Element) -> None:
        """Read a <measure> element into `bar`.

        A cursor moves on with each note. <backup> and <forward> move it too, so that one bar can hold several voices.
        Grace notes and cue notes are not played.
        """
        cursor = 0.0
        start = 0.0  # This is the start of the last note, which the further notes of a chord share.
        for element in measure:
            if element.tag == "attributes":
                self._update_attributes(element)
            elif element.tag == "backup":
                cursor = max(cursor - self._duration(element), 0)
            elif element.tag == "forward":
                cursor += self._duration(element)
            elif element.tag == "note" and element.find("grace") is None:
                duration = self._duration(element)
                if element.find("chord") is None:
                    start, cursor = cursor, cursor + duration
                bar.is_blank &= start == 0 and _is_bar_rest(element)
                if duration and element.find("cue") is None and (pitch := element.find("pitch")) is not None:
                    sounding_pitch = _midi_number(pitch) + self._transposition(element)
                    tied, velocity = _starts_tie(element), stated_velocity(element) or 0
                    bar.notes.append(WrittenNote(start, start + duration, sounding_pitch, tied, velocity))
            elif element.tag in ("direction", "sound", "barline"):
                bar.marks.append((cursor, element))
                if tempo := read_tempo(element):
                    bar.tempi[self._sounding_position(cursor, element)] = tempo
            bar.length = max(bar.length, cursor)
        bar.notes.sort()
        self._apply_dynamics(bar)
        bar.metre = self.metre
        if bar.is_blank and self.metre > 0:
            is_empty = bar.length == 0
            bar.length = self.metre if is_empty else min(bar.length, self.metre)

    def _sounding_position(self, cursor: float, mark: Element) -> float:
        """Return where a <direction> or <sound> at the cursor takes effect. Most offsets move only the printed mark."""
        for sound in mark.iter("sound"):
            if sound.find("offset") is not None:
                mark = sound
        if (offset := mark.find("offset")) is None or (mark.tag != "sound" and offset.get("sound") != "yes"):
            return cursor
        return max(cursor + _read_number(mark, "offset", -_MAX_DIVISIONS, _MAX_DIVISIONS, 0) / self.divisions, 0)

    def _apply_dynamics(self, bar: Bar) -> None:
        """Give each of a bar's notes the velocity of the last dynamic mark before it, in any voice."""
        changes = sorted(
            (self._sounding_position(position, mark), velocity)
            for position, mark in bar.marks
            if (velocity := read_dynamics(mark))
        )
        positions, velocities = [position for position, _ in changes], [self.velocity, *(v for _, v in changes)]
        for index, note in enumerate(bar.notes):
            bar.notes[index] = note._replace(velocity=note.velocity or velocities[bisect_right(positions, note.start)])
        self.velocity = velocities[-1]

    def _update_attributes(self, attributes: Element) -> None:
        """Take any new divisions, time signature or transposition from an <attributes> element."""
        self.divisions = _read_number(attributes, "divisions", _MIN_DIVISIONS, _MAX_DIVISIONS, default=self.divisions)
        if (time := attributes.find("time")) is not None:
            pairs = zip(time.findall("beats"), time.findall("beat-type"), strict=False)
            self.metre = sum(4 * _sum_numbers(beats) / (_sum_numbers(unit) or 4) for beats, unit in pairs)
        for transpose in attributes.findall("transpose"):
            semitones, octaves = (
                _read_number(transpose, tag, -_MAX_TRANSPOSITION, _MAX_TRANSPOSITION, default=0)
                for tag in ("chromatic", "octave-change")
            )
            staff = transpose.get("number")
            if staff is None:
                self.transpositions.clear()
            self.transpositions[staff] = semitones + 12 * octaves

    def _transposition(self, note: Element) -> float:
        """Return the semitones from a note's written pitch to its sounding pitch."""
        return self.transpositions.get(note.findtext("staff", "1"), self.transpositions.get(None, 0))

    def _duration(self, element: Element) -> float:
        """Return an element's duration in quarter notes."""
        quarters = _read_number(element, "duration", 0, math.inf, default=0) / self.divisions
        if quarters > MAX_NOTE_QUARTERS:
            raise InputError(f"has a note or rest of over {MAX_NOTE_QUARTERS:,} beats, so it is probably damaged")
        return quarters


def _starts_tie(note: Element) -> bool:
    """Return whether a note is tied to the next, by its <tie> for playback or else by its printed <tied>."""
    return any(tie.get("type") == "start" for tie in note.findall("tie") or note.iter("tied"))


def _is_bar_rest(note: Element) -> bool:
    """Return whether a <note> element is a whole-bar rest."""
    rest = note.find("rest")
    return rest is not None and (rest.get("measure") == "yes" or note.findtext("type", "whole") == "whole")


def _sum_numbers(element: Element) -> int:
    """Return the sum of the numbers in one half of a time signature, so that "3+2" gives 5."""
    return sum(map(int, re.findall(r"\d{1,3}", (element.text or "")[:40])))


def _midi_number(pitch: Element) -> float:
    """Return the MIDI number of a <pitch> element."""
    if (step := pitch.findtext("step", "").strip().upper()) not in _SEMITONES_ABOVE_C:
        raise InputError(f"is damaged: a note's step is {step[:20]!r}")
    return (
        12 * (_read_number(pitch, "octave", -1, 10, default=4) + 1)
        + _SEMITONES_ABOVE_C[step]
        + _read_number(pitch, "alter", -12, 12, default=0)
    )


def _read_number(parent: Element, tag: str, low: float, high: float, default: float) -> float:
    """Return the number in the child `tag`, or `default` if there is none. It must lie from `low` to `high`."""
    if not (text := parent.findtext(tag, "").strip()):
        return default
    try:
        if low <= float(text) <= high:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"is damaged: its <{tag}> is {text[:20]!r}")
