"""Finding a file's block of tags, and joining it with what FFmpeg has read."""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from .. import ogg
from ..chunks import Survey
from ..description import Description
from . import id3, mp4, vorbis
from .entries import BOOKKEEPING, INFO_FAMILY, LEVEL, MAX_TAG_BYTES, Tag, cut, limited, values_by_name

_APE_REACH = 32 + 128  # bytes from the end: its footer, and an ID3v1 tag
_INFO_NAMES = {
    b"INAM": "title",
    b"IART": "artist",
    b"IPRD": "album",
    b"ICRD": "date",
    b"IGNR": "genre",
    b"ICMT": "comment",
    b"ICOP": "copyright",
    b"IPRT": "track",
    b"ITRK": "track",
    b"ILNG": "language",
    b"ISFT": "encoder",
    b"ISMP": "timecode",
    b"ITCH": "encoded_by",
}
# What FFmpeg finds outside the block. The rest of its tags are the block's own, some under other names.
_ELSEWHERE = re.compile(
    r"title|artist|author|album|date|genre|track|comment|copyright|creation_time|timecode|location.*|make|model|com\..*"
    r"|time_reference|encoded_by|coding_history|originator_reference|umid"
)


def _info(data: bytes) -> Iterator[Tag]:
    """WAV's own list, whose text FFmpeg reads well."""
    start = 4
    while start + 8 <= len(data):
        code, size = struct.unpack_from("<4sI", data, start)
        end = start + 8 + len(text := cut(data, start + 8, size))
        if text.strip(b"\0"):
            name = _INFO_NAMES.get(code, code.decode("latin-1").lower())
            yield Tag(INFO_FAMILY, name, data[start:end] + bytes(size % 2))
        start = end + (size % 2 and data[end : end + 1] in (b"\0", b" "))  # some writers leave out the padding


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    if size > MAX_TAG_BYTES:
        raise ValueError("too large")
    file.seek(start)
    return file.read(size)


def native_tags(file: BinaryIO, survey: Survey) -> list[Tag]:
    """Raises ValueError if the block is damaged or too large."""
    head = _read(file, 0, 10)
    if _read(file, skipped := id3.id3_size(head), 4) == b"fLaC":
        return vorbis.read_flac(file) or (id3.read(_read(file, 0, skipped)) if skipped else [])
    if skipped:
        return id3.read(_read(file, 0, skipped))
    if head.startswith(b"OggS"):
        return vorbis.read(block) if (block := ogg.comments_in(file, MAX_TAG_BYTES)) else []
    if head[4:8] == b"ftyp":
        return mp4.read(file)
    tags = id3.read(_read(file, *survey.id3)) if survey.id3 else []
    return tags + (limited(_info(_read(file, *survey.info))) if survey.info else [])


def _has_ape_tag_beside_mp3(file: BinaryIO) -> bool:
    """FFmpeg reads these only in the formats that have no others."""
    tail = _read(file, max(file.seek(0, os.SEEK_END) - _APE_REACH, 0), _APE_REACH)
    return b"APETAGEX" in tail and _read(file, 0, 3).startswith((b"ID3", b"\xff"))


def add_native_tags(file: BinaryIO, survey: Survey, description: Description) -> None:
    description.unread += ("the APE tag",) * _has_ape_tag_beside_mp3(file)
    try:
        native = native_tags(file, survey)
    except ValueError:
        description.unread += ("any tags that are damaged or too large",)
        return
    known = description.tags
    native = [_in_full(tag, known) for tag in native if not BOOKKEEPING.fullmatch(tag.name)]
    values = values_by_name(native)
    if any(tag.family != INFO_FAMILY for tag in native):
        known = {name: text for name, text in known.items() if name in values or _ELSEWHERE.fullmatch(name)}
    texts = {name: "; ".join(texts) for name, texts in values.items() if texts and name.isprintable()}
    description.tags, description.native = known | texts, tuple(native)
    without = description.without(LEVEL)
    description.tags, description.native, description.untrue = without.tags, without.native, without.untrue


def _in_full(tag: Tag, known: dict[str, str]) -> Tag:
    """FFmpeg knows the genres by number, and joins ID3's year to its day."""
    if len(tag.values) == 1 and (text := known.get(tag.name)):
        numbered = tag.name == "genre" and re.match(r"\(\d+\)|\d+$", tag.values[0])
        if numbered or (tag.name == "date" and text.startswith(tag.values[0])):
            return tag._replace(values=(text,))
    return tag
