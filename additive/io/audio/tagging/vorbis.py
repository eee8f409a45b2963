"""This module reads and writes Vorbis comments, which are the tags of Ogg and FLAC, and FLAC's other metadata blocks.

A block of comments is a vendor's name, a count, and that many entries of the form KEY=value. Each string follows its
length, a little-endian uint32. A picture is a big-endian record, which FLAC holds in a block of its own, and Ogg as an
entry in Base64.
"""

import base64
import io
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, Literal, NamedTuple

from ...encodings import decode_strings
from ..description import Chapter, Cover, Description
from .tag import (
    APPLICATION_DATA,
    CHAPTER_EXTRAS,
    CHAPTERS,
    CUE_SHEET,
    MAX_TAG_BYTES,
    PICTURE,
    Picture,
    Tag,
    bounded_list,
    checked_slice,
    report_dropped,
)
from .translating import translate_metadata

FAMILY = "Vorbis"
FLAC_FAMILY = "FLAC"  # This family has FLAC's blocks that are neither comments nor pictures.
FLAC_SIGNATURE = b"fLaC"
# These tags have a key of their own. The key of any other is its name in capitals.
_KEYS = {"album_artist": "ALBUMARTIST", "track": "TRACKNUMBER", "disc": "DISCNUMBER"} | {
    "sort_name": "TITLESORT",
    "sort_artist": "ARTISTSORT",
    "sort_album": "ALBUMSORT",
    "sort_album_artist": "ALBUMARTISTSORT",
    "sort_composer": "COMPOSERSORT",
}
_NAMES = {key.lower(): name for name, key in _KEYS.items()}
_VALID_KEY = re.compile(r"[ -<>-}]+")  # A key is ASCII from the space to "}", without "=".
_PICTURE_KEY = b"METADATA_BLOCK_PICTURE"
_VENDOR = b"additive"
_UINT32_BYTES = 4
_MAX_CHAPTERS = 999  # A chapter's key has three digits.
_PICTURE_SIZE = struct.Struct(">3I4x")  # The fields are the width, the height, the bits a pixel and an unused count.
_BITS_PER_PIXEL = 24

# The header of a FLAC block is one byte for its type and three for its size.
_BLOCK_HEADER_BYTES = 4
_MAX_BLOCK_BYTES = (1 << 24) - 1
_LAST_BLOCK_FLAG = 0x80  # This bit is set in the type of the last block before the audio.
_STREAM_INFO_BLOCK = 0
_PADDING_BLOCK = 1
_COMMENT_BLOCK = 4
_PICTURE_BLOCK = 6
_OTHER_BLOCKS = {2: APPLICATION_DATA, 5: CUE_SHEET}

_ByteOrder = Literal["little", "big"]


class FlacBlock(NamedTuple):
    """One metadata block of a FLAC file, without its header."""

    block_type: int
    data: bytes


def _read_string(data: bytes, start: int, byte_order: _ByteOrder = "little") -> tuple[bytes, int]:
    """Return the string that follows its length at `start`, and the offset after it."""
    size = int.from_bytes(checked_slice(data, start, _UINT32_BYTES), byte_order)
    start += _UINT32_BYTES
    return checked_slice(data, start, size), start + size


def _prefix_length(data: bytes, byte_order: _ByteOrder = "little") -> bytes:
    """Return a string with its length before it."""
    return len(data).to_bytes(_UINT32_BYTES, byte_order) + data


def _read_entries(block: bytes) -> Iterator[bytes]:
    """Yield each KEY=value entry of a block of comments."""
    _vendor, offset = _read_string(block, 0)
    count = int.from_bytes(checked_slice(block, offset, _UINT32_BYTES), "little")
    offset += _UINT32_BYTES
    for _ in range(count):
        entry, offset = _read_string(block, offset)
        yield entry


def read(block: bytes) -> list[Tag]:
    """Return the tags in a block of comments, pictures first. Raise ValueError if it is damaged."""
    pairs = [entry.split(b"=", 1) for entry in bounded_list(_read_entries(block)) if b"=" in entry]
    tags = [_parse_picture(base64.b64decode(value)) for key, value in pairs if key.upper() == _PICTURE_KEY]
    pairs = [pair for pair in pairs if pair[0].upper() != _PICTURE_KEY]
    names = dict(_NAMES)
    if not any(key.lower() == b"comment" for key, _ in pairs):
        names["description"] = "comment"  # Some programs store the comment under this key.
    for (key, value), text in zip(pairs, decode_strings([value for _, value in pairs]), strict=True):
        name = key.decode(errors="replace").lower()
        if chapter := re.fullmatch(r"chapter\d+(.*)", name):
            is_time_or_title = chapter[1] in ("", "name")
            tags.append(Tag(FAMILY, CHAPTERS if is_time_or_title else CHAPTER_EXTRAS, key + b"=" + value))
        else:
            tags.append(Tag(FAMILY, names.get(name, name), key + b"=" + text.encode(errors="replace"), (text,)))
    return tags


def _parse_picture(record: bytes) -> Tag:
    """Return the tag for a picture record, which holds its kind, MIME type, caption, size and image."""
    kind = int.from_bytes(record[:_UINT32_BYTES])
    mime, offset = _read_string(record, _UINT32_BYTES, "big")
    caption, offset = _read_string(record, offset, "big")
    image, _ = _read_string(record, offset + _PICTURE_SIZE.size, "big")
    picture = Picture(image, mime.decode("latin-1"), kind, caption.decode(errors="replace"))
    return Tag(FAMILY, PICTURE, _picture_entry(record), picture=picture)


def _encode_picture(picture: Picture, cover: Cover | None) -> bytes:
    """Return a picture record. Only the cover's size is known, so any other picture's is written as zero."""
    size = (cover.width, cover.height, _BITS_PER_PIXEL) if cover and cover.picture == picture.data else (0, 0, 0)
    return (
        picture.kind.to_bytes(_UINT32_BYTES)
        + _prefix_length(picture.mime.encode("ascii", "replace"), "big")
        + _prefix_length(picture.caption.encode(errors="replace"), "big")
        + _PICTURE_SIZE.pack(*size)
        + _prefix_length(picture.data, "big")
    )


def _picture_entry(record: bytes) -> bytes:
    return _PICTURE_KEY + b"=" + base64.b64encode(record)


def _read_flac_blocks(file: BinaryIO) -> Iterator[FlacBlock]:
    """Yield the metadata blocks of a FLAC file that has been read up to just after its signature."""
    is_last, bytes_left = False, MAX_TAG_BYTES
    while not is_last:
        header = checked_slice(file.read(_BLOCK_HEADER_BYTES), 0, _BLOCK_HEADER_BYTES)
        is_last, block_type = bool(header[0] & _LAST_BLOCK_FLAG), header[0] & ~_LAST_BLOCK_FLAG
        size = int.from_bytes(header[1:])
        bytes_left -= size
        if bytes_left < 0:
            raise ValueError("too large")
        yield FlacBlock(block_type, checked_slice(file.read(size), 0, size))


def _encode_flac_block(block_type: int, data: bytes) -> bytes:
    return bytes([block_type]) + len(data).to_bytes(3) + data


def read_flac(file: BinaryIO) -> list[Tag]:
    """Return the tags of a FLAC file that has been read up to just after its signature."""
    return bounded_list(tag for tags in _tags_of_flac_blocks(file) for tag in tags)


def _tags_of_flac_blocks(file: BinaryIO) -> Iterator[list[Tag]]:
    for block_type, data in bounded_list(_read_flac_blocks(file)):
        if block_type == _COMMENT_BLOCK:
            yield read(data)
        elif block_type == _PICTURE_BLOCK:
            yield [_parse_picture(data)]
        elif block_type in _OTHER_BLOCKS:
            yield [Tag(FLAC_FAMILY, _OTHER_BLOCKS[block_type], _encode_flac_block(block_type, data))]


def _chapter_entries(chapters: tuple[Chapter, ...]) -> Iterator[str]:
    """Yield two entries for each chapter: its start as hours:minutes:seconds, and its title."""
    for number, (start, _, title) in enumerate(chapters[:_MAX_CHAPTERS], 1):
        minutes, milliseconds = divmod(round(1000 * start), 60_000)
        yield f"CHAPTER{number:03}={minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        yield f"CHAPTER{number:03}NAME={title}"


def build_entries(description: Description) -> list[bytes]:
    """Return the KEY=value entries for a description's tags, chapters and pictures."""
    entries, texts, pictures, chapters = translate_metadata(FAMILY, description)
    lines = list(_chapter_entries(chapters))
    for name, values in texts.items():
        if _VALID_KEY.fullmatch(name):
            lines += [f"{_KEYS.get(name, name.upper())}={value}" for value in values]
        else:
            report_dropped(f"the tag {name!r}")
    entries += [line.encode(errors="replace") for line in lines]
    entries += [_picture_entry(_encode_picture(picture, description.cover)) for picture in pictures]
    return entries


def build_block(entries: list[bytes]) -> bytes:
    """Return a block of comments that holds these entries."""
    return _prefix_length(_VENDOR) + struct.pack("<I", len(entries)) + b"".join(map(_prefix_length, entries))


def build_flac_blocks(description: Description) -> list[FlacBlock]:
    """Return the FLAC blocks for a description: the comments, each picture, and the input's other blocks."""
    entries, prefix = build_entries(description), _PICTURE_KEY + b"="
    comments = [entry for entry in entries if not entry.startswith(prefix)]
    pictures = [base64.b64decode(entry.removeprefix(prefix)) for entry in entries if entry.startswith(prefix)]
    others = [tag.stored for tag in description.native if tag.family == FLAC_FAMILY]
    blocks = [
        FlacBlock(_COMMENT_BLOCK, build_block(comments)),
        *(FlacBlock(_PICTURE_BLOCK, record) for record in pictures),
        *(FlacBlock(stored[0], stored[_BLOCK_HEADER_BYTES:]) for stored in others),
    ]
    for block in blocks:
        if len(block.data) > _MAX_BLOCK_BYTES:
            report_dropped("a picture of over 16 MB" if block.block_type == _PICTURE_BLOCK else "tags of over 16 MB")
    return [block for block in blocks if len(block.data) <= _MAX_BLOCK_BYTES]


def flac_blocks_size(blocks: list[FlacBlock]) -> int:
    """Return the bytes that the blocks take in a file, with their headers."""
    return sum(_BLOCK_HEADER_BYTES + len(block.data) for block in blocks)


def rebuild_flac_header(ffmpeg_header: bytes, blocks: list[FlacBlock]) -> bytes:
    """Return the signature and metadata of a FLAC file, with `blocks` added to what FFmpeg has written.

    Padding makes the result longer than FFmpeg's by exactly `flac_blocks_size(blocks)`, so no audio has to move.
    """
    source = io.BytesIO(ffmpeg_header[len(FLAC_SIGNATURE) :])
    ffmpeg_blocks = dict(_read_flac_blocks(source))
    total_size = source.tell() + flac_blocks_size(blocks)
    entries = [entry for block in blocks if block.block_type == _COMMENT_BLOCK for entry in _read_entries(block.data)]
    # FFmpeg's own comments name the speakers, where those are not the default ones.
    entries += [
        entry for entry in _read_entries(ffmpeg_blocks[_COMMENT_BLOCK]) if entry.startswith(b"WAVEFORMATEXTENSIBLE")
    ]
    metadata = _encode_flac_block(_STREAM_INFO_BLOCK, ffmpeg_blocks[_STREAM_INFO_BLOCK])
    metadata += _encode_flac_block(_COMMENT_BLOCK, build_block(entries))
    metadata += b"".join(_encode_flac_block(*block) for block in blocks if block.block_type != _COMMENT_BLOCK)
    padding = bytes(total_size - len(metadata) - _BLOCK_HEADER_BYTES)
    return FLAC_SIGNATURE + metadata + _encode_flac_block(_PADDING_BLOCK | _LAST_BLOCK_FLAG, padding)
