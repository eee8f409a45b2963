"""MusicXML scores, plain or compressed, through music21: repeats played out, and every part at sounding pitch."""

import io
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from importlib.util import find_spec
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError, warn

MAX_UNPACKED = 32 << 20
MAX_REPEATS = 32
MAX_BEATS = 1000  # of one note or rest; music21 would fill a longer one with bars


def is_musicxml(data: bytes) -> bool:
    return data.startswith(b"PK") or data[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(
        b"<"
    )


def parts_of(data: bytes) -> list[tuple[str, np.ndarray]]:
    root = _checked(_unpacked(data) if data.startswith(b"PK") else data)
    if not find_spec("music21"):
        raise InputError('is MusicXML, which needs music21; in a copy of additive, run: pip install ".[musicxml]"')
    try:
        with warnings.catch_warnings(action="ignore"):
            return _played(root)
    except Exception as error:  # music21 lets many kinds through
        raise InputError(f"is MusicXML that cannot be read ({type(error).__name__}: {str(error)[:100]})") from None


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


def _checked(data: bytes) -> ElementTree.Element:
    root = _parsed(data)
    if root.tag != "score-partwise":
        raise InputError(f"holds {root.tag[:40]!r} and not 'score-partwise'; export it as MusicXML again")
    try:
        if any(int(repeat.get("times", 2)) > MAX_REPEATS for repeat in root.iter("repeat")):
            raise InputError(f"repeats a passage over {MAX_REPEATS} times, which is the limit")
        for part in root.iter("part"):
            divisions = 1.0
            for element in part.iter():
                divisions = float(element.text or "") if element.tag == "divisions" else divisions
                if element.tag == "duration" and not float(element.text or "") <= MAX_BEATS * divisions:
                    raise InputError(f"has a note or rest of over {MAX_BEATS:,} beats, so it is probably damaged")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"is damaged MusicXML ({str(error)[:100]})") from None
    return root


def _played(root: ElementTree.Element) -> list[tuple[str, np.ndarray]]:
    from music21 import exceptions21
    from music21.musicxml.xmlToM21 import MusicXMLImporter

    importer = MusicXMLImporter()
    importer.xmlRootToScore(root, importer.stream)
    written = importer.stream.toSoundingPitch()
    try:
        score = written.expandRepeats()
    except exceptions21.Music21Exception:
        warn("the score's repeat signs do not pair up, so it is read straight through")
        score = written
    beats, seconds = _clock(score)
    rows: dict[tuple[str, str], list[tuple[float, float, float]]] = defaultdict(list)
    for staff, original in zip(score.parts, written.parts, strict=True):
        part = re.sub(r"-Staff\d+$", "", str(original.id)) if "PartStaff" in original.classes else str(id(original))
        for event in staff.stripTies().flatten().notes:
            if event.quarterLength and not {"Harmony", "Unpitched", "PercussionChord"} & set(event.classes):
                start, end = np.interp([float(event.offset), float(event.offset + event.quarterLength)], beats, seconds)
                rows[part, original.partName or ""] += [(start, end, pitch.ps) for pitch in event.pitches]
    return [(name, np.array(sorted(notes))) for (_, name), notes in rows.items()]


def _clock(score: Any) -> tuple[np.ndarray, np.ndarray]:
    """Quarter notes and their times in seconds, at each change of tempo and at the end."""
    marks = score.flatten().getElementsByClass("MetronomeMark")
    tempi = {0.0: 120.0} | {float(mark.offset): bpm for mark in marks if (bpm := mark.getQuarterBPM())}
    beats = np.array([*sorted(tempi), max(max(tempi), float(score.highestTime)) + 1])
    return beats, np.append(0, np.cumsum(np.diff(beats) * [60 / abs(tempi[beat]) for beat in beats[:-1]]))
