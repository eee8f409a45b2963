"""This module reads a MusicXML score, plain or compressed, with its repeats played out and at sounding pitch.

The parts are lined up bar by bar, as on the printed page. A "column" is one bar of every part, from the top part down.
Positions are counted in quarter notes until the last step, which converts them to seconds.
"""

from bisect import insort
from dataclasses import dataclass
from itertools import accumulate
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...errors import InputError, warn
from .midi import DRUM_CHANNEL
from .musicxml_bars import Bar, read_bars
from .musicxml_signs import read_signs
from .part import Part
from .repeats import playing_order
from .xml_parsing import parse_xml, unzip_score

MAX_WRITTEN_BARS = 200_000  # This counts the bars of every part.
MAX_PLAYED_ITEMS = 2_000_000  # This counts the notes, bars and tempo marks of all parts, with the repeats played out.
_DEFAULT_TEMPO = 120.0  # Tempi are in quarter notes a minute.
_TIE_TOLERANCE_QUARTERS = 0.05  # Tied notes may miss each other by this much, since tuplets' durations are rounded.
_ZIP_SIGNATURE = b"PK"
_BYTE_ORDER_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe \t\r\n"
_DETECTION_BYTES = 200


def is_musicxml(data: bytes) -> bool:
    """Return whether the data starts like a zip archive or like XML."""
    head = data[:_DETECTION_BYTES].replace(b"\0", b"")  # UTF-16 puts zero bytes between the characters.
    return data.startswith(_ZIP_SIGNATURE) or head.lstrip(_BYTE_ORDER_MARKS_AND_SPACE).startswith(b"<")


def read_parts(data: bytes) -> list[Part]:
    """Return the parts that have pitched notes."""
    root = parse_xml(unzip_score(data) if data.startswith(_ZIP_SIGNATURE) else data)
    elements = _parts_of(root)
    if sum(map(len, elements)) > MAX_WRITTEN_BARS:
        raise InputError(f"has over {MAX_WRITTEN_BARS:,} bars in all its parts, which is the limit")
    parts = [read_bars(element) for element in elements]
    columns = _align_parts(parts)
    order = playing_order(read_signs(columns))
    item_counts = [len(parts) + sum(len(bar.notes) + len(bar.tempi) for bar in column) for column in columns]
    if sum(item_counts[i] for i in order) > MAX_PLAYED_ITEMS:
        raise InputError(
            f"has over {MAX_PLAYED_ITEMS:,} notes and bars once its repeats are played out, which is the limit"
        )
    lengths = [_bar_length(column) for column in columns]
    bar_starts = list(accumulate((lengths[i] for i in order), initial=0.0))
    map_quarters, map_seconds = _tempo_map(columns, lengths, order, bar_starts)
    listed = root.findall("part-list/score-part")
    names = {part.get("id"): _part_name(part) for part in listed}
    drum_kits = {part.get("id") for part in listed if _is_drum_kit(part)}
    named_parts = []
    for element, bars in zip(elements, parts, strict=True):
        if element.get("id") not in drum_kits and len(notes := _played_notes(bars, order, bar_starts)):
            seconds = np.interp(notes[:, :2], map_quarters, map_seconds)
            named_parts.append(Part(names.get(element.get("id"), ""), np.column_stack([seconds, notes[:, 2:]])))
    return named_parts


def _align_parts(parts: list[list[Bar]]) -> list[list[Bar]]:
    """Regroup the bars of each part into columns. Warn if the parts differ in length."""
    if len(counts := {len(bars) for bars in parts}) > 1:
        warn(f"the score's parts have from {min(counts)} to {max(counts)} bars; they are lined up from the first")
    columns: list[list[Bar]] = [[] for _ in range(max(counts, default=0))]
    for bars in parts:
        for column, bar in zip(columns, bars, strict=False):
            column.append(bar)
    return columns


def _parts_of(root: Element) -> list[Element]:
    """Return a score's <part> elements, each with its measures. A timewise score has them the other way round."""
    if root.tag == "score-partwise":
        return [part for part in root.findall("part") if part.find("measure") is not None]
    if root.tag != "score-timewise":
        raise InputError(f"holds {root.tag[:40]!r} and not 'score-partwise'; export it as MusicXML again")
    parts: dict[str, Element] = {}
    for measure in root.findall("measure"):
        for music in measure.findall("part"):
            part = parts.setdefault(music.get("id", ""), Element("part", music.attrib))
            SubElement(part, "measure", number=measure.get("number", "")).extend(music)
    return list(parts.values())


def _is_drum_kit(part: Element) -> bool:
    """Return whether all instruments of a <score-part> play on General MIDI's channel for drums."""
    return {(channel.text or "").strip() for channel in part.iter("midi-channel")} == {str(DRUM_CHANNEL + 1)}


def _part_name(part: Element) -> str:
    """Return a part's name, or else its abbreviation, or else its instrument's name."""
    names = (part.findtext(f".//{tag}", "").strip() for tag in ("part-name", "part-abbreviation", "instrument-name"))
    return next(filter(None, names), "")


def _bar_length(column: list[Bar]) -> float:
    """Return the length of a bar in quarter notes, where the parts may disagree about it.

    The longest part decides. But if most parts fit the time signature, those that overfill it are ignored.
    """
    bars = [bar for bar in column if _has_reliable_length(bar)] or column
    fitting = [bar for bar in bars if bar.length <= bar.metre]
    most_fit = 2 * len(fitting) > len(bars)
    return max(bar.length for bar in (fitting if most_fit else bars))


def _has_reliable_length(bar: Bar) -> bool:
    """Return whether one part's bar shows how long the bar is.

    A bar with notes does. A whole-bar rest does not, since it is written the same way in a short upbeat bar. Nor do
    rests that overfill the bar, which are a mistake.
    """
    return bool(bar.notes) or (not bar.is_blank and bar.length <= bar.metre)


@dataclass(slots=True)
class _PlayedNote:
    """A note with its times in quarter notes from the start of the piece. A tie moves its end."""

    start: float
    end: float
    pitch: float
    velocity: float


def _played_notes(bars: list[Bar], order: list[int], bar_starts: list[float]) -> np.ndarray:
    """Return one part's notes as sorted rows of start and end in quarter notes, pitch and velocity. Ties are joined.

    `order` holds the index of each bar that is played, and `bar_starts` its start.
    """
    notes: list[_PlayedNote] = []
    open_ties: dict[float, list[_PlayedNote]] = {}  # These notes await their continuation, by pitch and earliest first.
    for index, bar_start in zip(order, bar_starts, strict=False):
        for written in bars[index].notes if index < len(bars) else ():
            start, end = bar_start + written.start, bar_start + written.end
            waiting = open_ties.setdefault(written.pitch, [])
            while waiting and waiting[0].end < start - _TIE_TOLERANCE_QUARTERS:
                del waiting[0]  # Nothing continued this tie in time.
            if waiting and waiting[0].end <= start + _TIE_TOLERANCE_QUARTERS:
                note = waiting.pop(0)
                note.end = end
            else:
                note = _PlayedNote(start, end, written.pitch, written.velocity)
                notes.append(note)
            if written.starts_tie:
                insort(waiting, note, key=lambda tied: tied.end)
    return np.array(sorted((note.start, note.end, note.pitch, note.velocity) for note in notes))


def _tempo_map(
    columns: list[list[Bar]], lengths: list[float], order: list[int], bar_starts: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return positions in quarter notes and their times in seconds, at each bar and each change of tempo.

    Each bar's tempi are found in the written order, so a jump returns to the tempo that is written for its target.
    """
    tempo, tempi_by_bar = _DEFAULT_TEMPO, []
    for column, length in zip(columns, lengths, strict=True):
        bar_tempi = {0.0: tempo}
        for bar in reversed(column):  # Where parts disagree, the top one is written last, and so wins.
            for position, marked_tempo in bar.tempi.items():
                bar_tempi[min(position, length)] = marked_tempo
        tempo = bar_tempi[max(bar_tempi)]
        tempi_by_bar.append(sorted(bar_tempi.items()))
    changes = [
        (bar_start + position, marked_tempo)
        for index, bar_start in zip(order, bar_starts, strict=False)
        for position, marked_tempo in tempi_by_bar[index]
    ]
    past_the_end = bar_starts[-1] + 1
    quarters, tempi = np.array([*changes, (past_the_end, tempo)]).T
    return quarters, np.append(0, np.cumsum(np.diff(quarters) * 60 / tempi[:-1]))
