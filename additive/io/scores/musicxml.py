"""MusicXML scores, plain or compressed: repeats played out, and every part at sounding pitch."""

import io
import re
import zipfile
import zlib
from bisect import insort
from itertools import accumulate
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, warn
from .musicxml_bars import Bar, bars_of
from .musicxml_signs import signs_of
from .repeats import playing_order

MAX_UNPACKED = 32 << 20
MAX_PLAYED = 2_000_000  # notes, bars and tempo marks of all parts, once the repeats are played out
_DEFAULT_TEMPO = 120.0  # quarter notes a minute
_TIE_GAP = 0.05  # quarter notes; tuplets' durations are often rounded


def is_musicxml(data: bytes) -> bool:
    return data.startswith(b"PK") or data[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(
        b"<"
    )


def parts_of(data: bytes) -> list[tuple[str, np.ndarray]]:
    root = _parsed(_unpacked(data) if data.startswith(b"PK") else data)
    if root.tag != "score-partwise":
        raise InputError(f"holds {root.tag[:40]!r} and not 'score-partwise'; export it as MusicXML again")
    written = [part for part in root.findall("part") if part.find("measure") is not None]
    parts = [bars_of(part) for part in written]
    if len(counts := {len(bars) for bars in parts}) > 1:
        warn(f"the score's parts have from {min(counts)} to {max(counts)} bars; they are lined up from the first")
    columns: list[list[Bar]] = [[] for _ in range(max(counts, default=0))]
    for bars in parts:
        for column, bar in zip(columns, bars, strict=False):
            column.append(bar)
    order = playing_order(signs_of(columns))
    sizes = [len(parts) + sum(len(bar.notes) + len(bar.tempi) for bar in column) for column in columns]
    if sum(sizes[i] for i in order) > MAX_PLAYED:
        raise InputError(f"has over {MAX_PLAYED:,} notes and bars once its repeats are played out, which is the limit")
    lengths = [_length(column) for column in columns]
    starts = list(accumulate((lengths[i] for i in order), initial=0.0))
    clock = _clock(columns, lengths, order, starts)
    names = {part.get("id"): _name(part) for part in root.iter("score-part")}
    played = (
        (names.get(part.get("id"), ""), _notes(bars, order, starts)) for part, bars in zip(written, parts, strict=True)
    )
    return [(name, np.column_stack([np.interp(rows[:, :2], *clock), rows[:, 2]])) for name, rows in played if len(rows)]


def _unpacked(data: bytes) -> bytes:
    def member(archive: zipfile.ZipFile, name: str) -> bytes:
        with archive.open(name) as file:
            if len(content := file.read(MAX_UNPACKED + 1)) > MAX_UNPACKED:
                raise InputError(f"unpacks to over {MAX_UNPACKED >> 20} MB, the limit for a score")
        return content

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            listed = "META-INF/container.xml" in archive.namelist()
            root = _parsed(member(archive, "META-INF/container.xml")).find(".//{*}rootfile") if listed else None
            names = [name for name in archive.namelist() if re.fullmatch(r"(?!META-INF).*\.(music)?xml", name)]
            return member(archive, names[0] if root is None else root.attrib["full-path"])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, LookupError, OSError, RuntimeError, EOFError, ValueError):
        raise InputError("is a damaged archive, or one that holds no MusicXML score") from None


def _parsed(data: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in data.replace(b"\0", b""):
        raise InputError("declares XML entities, which no score needs")
    try:
        return ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"is not a MIDI file, nor whole MusicXML ({error})") from None


def _name(part: ElementTree.Element) -> str:
    names = (part.findtext(f".//{tag}", "").strip() for tag in ("part-name", "part-abbreviation", "instrument-name"))
    return next(filter(None, names), "")


def _length(column: list[Bar]) -> float:
    """That of the fullest part, unless it overfills the bar and most do not.

    A whole bar's rest is written alike in an upbeat, and rests that overfill a bar are a slip, so both count last.
    """
    bars = [bar for bar in column if bar.notes or (not bar.is_blank and bar.length <= bar.metre)] or column
    within = [bar.length for bar in bars if bar.length <= bar.metre]
    return max(within if 2 * len(within) > len(bars) else (bar.length for bar in bars))


def _notes(bars: list[Bar], order: list[int], starts: list[float]) -> np.ndarray:
    """Rows of start and end in quarter notes, and pitch, with tied notes joined."""
    rows: list[list[float]] = []
    held: dict[float, list[list[float]]] = {}
    for index, origin in zip(order, starts, strict=False):
        for start, end, pitch, tied in bars[index].notes if index < len(bars) else ():
            waiting = held.setdefault(pitch, [])
            while waiting and waiting[0][1] < origin + start - _TIE_GAP:
                del waiting[0]
            if waiting and waiting[0][1] <= origin + start + _TIE_GAP:
                row = waiting.pop(0)
                row[1] = origin + end
            else:
                rows.append(row := [origin + start, origin + end, pitch])
            if tied:
                insort(waiting, row, key=lambda row: row[1])
    return np.array(sorted(rows))


def _clock(
    columns: list[list[Bar]], lengths: list[float], order: list[int], starts: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Quarter notes and their times in seconds. A jump returns to the tempo that is written for its target."""
    tempo, written = _DEFAULT_TEMPO, []
    for column, length in zip(columns, lengths, strict=True):
        marks = {0.0: tempo} | {min(at, length): bpm for bar in reversed(column) for at, bpm in bar.tempi.items()}
        tempo = marks[max(marks)]
        written.append(sorted(marks.items()))
    changes = [(origin + at, bpm) for i, origin in zip(order, starts, strict=False) for at, bpm in written[i]]
    beats, tempi = np.array([*changes, (starts[-1] + 1, tempo)]).T
    return beats, np.append(0, np.cumsum(np.diff(beats) * 60 / tempi[:-1]))
