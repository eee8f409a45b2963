"""One MusicXML part, bar by bar as it is written. Times are in quarter notes from the start of the bar."""

import math
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from ...errors import InputError
from .musicxml_tempo import tempo_of

MAX_BEATS = 1000  # of one note or rest
MAX_BARS = 20_000
_STEPS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_MAX_SHIFT = 128  # semitones or octaves; past any instrument


@dataclass(slots=True)
class Bar:
    number: str
    length: float = 0.0
    metre: float = 0.0  # the length that the time signature gives, if any
    is_blank: bool = True  # nothing but a whole bar's rest
    notes: list[tuple[float, float, float, bool]] = field(default_factory=list)  # start, end, pitch, tied to the next
    tempi: dict[float, float] = field(default_factory=dict)
    marks: list[tuple[float, Element]] = field(default_factory=list)  # barlines, directions and sounds


def bars_of(part: Element) -> list[Bar]:
    if len(measures := part.findall("measure")) > MAX_BARS:
        raise InputError(f"has over {MAX_BARS:,} bars, which is the limit")
    bars, reader = [], _Reader()
    for index, measure in enumerate(measures, 1):
        bars.append(bar := Bar(measure.get("number", str(index))[:20]))
        try:
            reader.fill(bar, measure)
        except InputError as error:
            raise InputError(f"bar {bar.number} {error}") from None
    return bars


class _Reader:
    """Holds the attributes that last from bar to bar."""

    def __init__(self) -> None:
        self.divisions, self.metre = 1.0, 4.0
        self.shifts: dict[str | None, float] = {}  # semitones from written to sounding, by staff

    def fill(self, bar: Bar, measure: Element) -> None:
        at = start = 0.0
        for element in measure:
            if element.tag == "attributes":
                self._set(element)
            elif element.tag == "backup":
                at = max(at - self._duration(element), 0)
            elif element.tag == "forward":
                at += self._duration(element)
            elif element.tag == "note" and element.find("grace") is None:
                duration = self._duration(element)
                if element.find("chord") is None:
                    start, at = at, at + duration
                bar.is_blank &= start == 0 and _is_bar_rest(element)
                if duration and element.find("cue") is None and (pitch := element.find("pitch")) is not None:
                    shift = self.shifts.get(element.findtext("staff", "1"), self.shifts.get(None, 0))
                    tied = any(tie.get("type") == "start" for tie in element.findall("tie") or element.iter("tied"))
                    bar.notes.append((start, start + duration, _key(pitch) + shift, tied))
            elif element.tag in ("direction", "sound", "barline"):
                bar.marks.append((at, element))
                if tempo := tempo_of(element):
                    bar.tempi[at] = tempo
            bar.length = max(bar.length, at)
        bar.notes.sort()
        bar.metre = self.metre
        if bar.is_blank:
            bar.length = min(bar.length, self.metre or math.inf) or self.metre

    def _set(self, attributes: Element) -> None:
        self.divisions = _number(attributes, "divisions", 1e-3, 1e12, self.divisions)
        if (time := attributes.find("time")) is not None:
            pairs = zip(time.findall("beats"), time.findall("beat-type"), strict=False)
            self.metre = sum(4 * _count(beats) / (_count(unit) or 4) for beats, unit in pairs)
        for transpose in attributes.findall("transpose"):
            semitones, octaves = (
                _number(transpose, tag, -_MAX_SHIFT, _MAX_SHIFT, 0) for tag in ("chromatic", "octave-change")
            )
            staff = transpose.get("number")
            if staff is None:
                self.shifts.clear()
            self.shifts[staff] = semitones + 12 * octaves

    def _duration(self, element: Element) -> float:
        if (beats := _number(element, "duration", 0, math.inf, 0) / self.divisions) > MAX_BEATS:
            raise InputError(f"has a note or rest of over {MAX_BEATS:,} beats, so it is probably damaged")
        return beats


def _is_bar_rest(note: Element) -> bool:
    rest = note.find("rest")
    return rest is not None and (rest.get("measure") == "yes" or note.findtext("type", "whole") == "whole")


def _count(element: Element) -> int:
    """Of a metre such as 3+2."""
    return sum(map(int, re.findall(r"\d{1,3}", (element.text or "")[:40])))


def _key(pitch: Element) -> float:
    if (step := pitch.findtext("step", "").strip().upper()) not in _STEPS:
        raise InputError(f"is damaged: a note's step is {step[:20]!r}")
    return 12 * (_number(pitch, "octave", -1, 10, 4) + 1) + _STEPS[step] + _number(pitch, "alter", -12, 12, 0)


def _number(parent: Element, tag: str, low: float, high: float, default: float) -> float:
    if not (text := parent.findtext(tag, "").strip()):
        return default
    try:
        if low <= float(text) <= high:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"is damaged: its <{tag}> is {text[:20]!r}")
