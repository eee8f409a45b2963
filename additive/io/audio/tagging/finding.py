"""This module finds and parses a file's native tags, and merges them with the tags that FFmpeg has read."""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from .. import ogg
from ..chunks import ChunkScan, scan_chunks
from ..description import Description
from . import id3, id3_frames, mp4, vorbis
from .tag import (
    FILE_SPECIFIC_TAGS,
    INFO_FAMILY,
    LOUDNESS_TAGS,
    MAX_TAG_BYTES,
    MP3_SIGNATURES,
    Tag,
    TooManyTagsError,
    bounded_list,
    checked_slice,
    values_by_name,
)

_ID3V1_BYTES = 128
_APE_SEARCH_BYTES = 32 + _ID3V1_BYTES  # An APE tag's footer is last in the file, or stands just before an ID3v1 tag.
_INFO_ITEM_HEADER = struct.Struct("<4sI")  # The fields are the item's code and the size of its text.
_RIFX_INFO_ITEM_HEADER = struct.Struct(">4sI")  # RIFX is big-endian WAV.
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
# FFmpeg also finds tags outside the block that this package parses. Any tag that is not listed here came from that
# block, perhaps under another name.
_FOUND_OUTSIDE_BLOCK = re.compile(
    r"title|artist|author|album|date|genre|track|comment|copyright"  # from ID3v1, WAV's INFO list or AIFF's text chunks
    r"|creation_time|timecode|location.*|make|model|com\..*"  # from the other atoms of MP4 and MOV
    r"|time_reference|encoded_by|coding_history|originator_reference|umid"  # from the header of Broadcast WAV
)


def _parse_info_list(data: bytes, header: struct.Struct) -> Iterator[Tag]:
    """Yield the items of WAV's INFO list, each of which starts with a `header`.

    They get no values, because FFmpeg reads their text well. They are stored little-endian, as every output needs them.
    """
    start = len(b"INFO")
    while start + header.size <= len(data):
        code, size = header.unpack_from(data, start)
        text = checked_slice(data, start + header.size, size)
        end = start + header.size + size
        if text.strip(b"\0"):
            name = _INFO_NAMES.get(code, code.decode("latin-1").lower())
            yield Tag(INFO_FAMILY, name, _INFO_ITEM_HEADER.pack(code, size) + text + bytes(size % 2))
        # An item of odd size should be followed by a byte of padding, but some programs leave that out.
        is_padded = size % 2 == 1 and data[end : end + 1] in (b"\0", b" ")
        start = end + 1 if is_padded else end


def _read_at(file: BinaryIO, start: int, size: int) -> bytes:
    """Read up to `size` bytes from `start` on. Raise ValueError if that is too much for a block of tags."""
    if size > MAX_TAG_BYTES:
        raise ValueError("too large")
    file.seek(start)
    return file.read(size)


def read_native_tags(file: BinaryIO, scan: ChunkScan) -> list[Tag]:
    """Return a file's native tags, whatever its format. Raise ValueError if they are damaged or too large."""
    tags = _read_main_tags(file, scan)
    start, size = appended_id3_span(file)
    names = {tag.name for tag in tags}
    tags += [tag for tag in (id3.read(_read_at(file, start, size)) if size else []) if tag.name not in names]
    return [tag for tag in tags if tag.name != "seek"]  # That frame points to the appended block, which no output has.


def has_too_many_tags(file: BinaryIO) -> bool:
    """Return whether a file has so many tags that FFmpeg must not see them. Its time grows with their square."""
    try:
        file.seek(0)
        _read_main_tags(file, scan_chunks(file))
    except ValueError as error:
        return isinstance(error, TooManyTagsError)
    return False


def appended_id3_span(file: BinaryIO) -> tuple[int, int]:
    """Return the start and the size of an ID3v2.4 block at the file's end or before an ID3v1 tag there, or zeros."""
    size = file.seek(0, os.SEEK_END)
    for stop in (size, size - _ID3V1_BYTES):
        footer = _read_at(file, max(stop - id3_frames.HEADER_BYTES, 0), id3_frames.HEADER_BYTES)
        if 0 < (block_size := id3_frames.size_before_footer(footer)) < stop:
            return stop - block_size, block_size
    return 0, 0


def _read_main_tags(file: BinaryIO, scan: ChunkScan) -> list[Tag]:
    """Return the tags that a file has in its format's usual place."""
    head = _read_at(file, 0, id3_frames.HEADER_BYTES)
    id3_bytes = id3_frames.id3_size(head)
    # Some FLAC files start with an ID3 tag. That is used only if they have no tags of their own.
    is_flac = _read_at(file, id3_bytes, len(vorbis.FLAC_SIGNATURE)) == vorbis.FLAC_SIGNATURE
    if is_flac and (tags := vorbis.read_flac(file)):
        return tags
    if id3_bytes:
        return id3.read(_read_at(file, 0, id3_bytes))
    if is_flac:
        return []
    if head.startswith(b"OggS"):
        return vorbis.read(block) if (block := ogg.read_comments(file, MAX_TAG_BYTES)) else []
    if head[4:8] == b"ftyp":  # This is the name of an MP4 file's first atom.
        return mp4.read(file)
    tags = id3.read(_read_at(file, *scan.id3)) if scan.id3 else []
    if scan.info:
        header = _RIFX_INFO_ITEM_HEADER if head.startswith(b"RIFX") else _INFO_ITEM_HEADER
        tags += bounded_list(_parse_info_list(_read_at(file, *scan.info), header))
    return tags


def _is_mp3_with_ape_tag(file: BinaryIO) -> bool:
    """Return whether this is an MP3 file that ends with an APE tag, which FFmpeg does not read in that format."""
    tail = _read_at(file, max(file.seek(0, os.SEEK_END) - _APE_SEARCH_BYTES, 0), _APE_SEARCH_BYTES)
    return b"APETAGEX" in tail and _read_at(file, 0, id3_frames.HEADER_BYTES).startswith(MP3_SIGNATURES)


def add_native_tags(file: BinaryIO, scan: ChunkScan, description: Description) -> None:
    """Add a file's native tags to a description that holds FFmpeg's reading of them.

    Where both have a tag, the native text wins. A tag that only FFmpeg has is kept if it may come from outside the
    native block; any other is a native tag under a second name, and would be written twice. Loudness tags are removed.
    """
    if _is_mp3_with_ape_tag(file):
        description.not_copied += ("the APE tag",)
    try:
        native = read_native_tags(file, scan)
    except ValueError:
        description.not_copied += ("any tags that are damaged or too large",)
        return
    ffmpeg_tags = description.tags
    native = [_complete_value(tag, ffmpeg_tags) for tag in native if not FILE_SPECIFIC_TAGS.fullmatch(tag.name)]
    native_values = values_by_name(native)
    if any(tag.family != INFO_FAMILY for tag in native):  # The text of an INFO list comes from FFmpeg alone.
        ffmpeg_tags = {
            name: text
            for name, text in ffmpeg_tags.items()
            if name in native_values or _FOUND_OUTSIDE_BLOCK.fullmatch(name)
        }
    native_texts = {name: "; ".join(values) for name, values in native_values.items() if values and name.isprintable()}
    description.tags, description.native = ffmpeg_tags | native_texts, tuple(native)
    cleaned = description.without_tags(LOUDNESS_TAGS)
    description.tags, description.native, description.stale = cleaned.tags, cleaned.native, cleaned.stale


def _complete_value(tag: Tag, ffmpeg_tags: dict[str, str]) -> Tag:
    """Return the tag with FFmpeg's text as its value, in the two cases where that says more.

    FFmpeg turns a genre's number into its name, and joins ID3's separate year and day into one date.
    """
    if len(tag.values) == 1 and (text := ffmpeg_tags.get(tag.name)):
        is_genre_number = tag.name == "genre" and re.match(r"\(\d+\)|\d+$", tag.values[0])
        is_start_of_date = tag.name == "date" and text.startswith(tag.values[0])
        if is_genre_number or is_start_of_date:
            return tag._replace(values=(text,))
    return tag
