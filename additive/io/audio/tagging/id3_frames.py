"""This module reads and writes the structure of an ID3v2 block: its header, its frames and their strings.

A block is a header and then frames. A frame is a name such as "TIT2", a size, flags and data. Versions 2.2, 2.3 and 2.4
are called 2, 3 and 4 here.

An MP3 player finds audio by its sync bits, which start with the byte 0xFF, so ID3 has two ways to avoid imitating them.
A "synchsafe" integer uses only the low seven bits of each byte. "Unsynchronisation" puts a zero after the byte 0xFF.
"""

import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from .tag import MAX_TAG_BYTES, TooManyTagsError, bounded_list, checked_slice

HEADER_BYTES = 10  # The header is "ID3", the version, the revision, the flags and the size of the rest.
_SIZE_FIELD = slice(6, 10)
_SIZE_BYTES = 4
_SYNCHSAFE_MASK = 0x7F
# These are the flags in the block's header.
_UNSYNCHRONISED = 0x80
_EXTENDED_HEADER = 0x40
_FOOTER = 0x10

# A frame with text starts with a byte that is an index into these encodings.
_ENCODINGS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
LATIN_1 = 0
_UTF_16 = 1
_UTF_16_BE = 2


class _FormatFlags(NamedTuple):
    """The bit that stands for each property in the last byte of a frame's header."""

    compressed: int
    encrypted: int
    grouped: int  # A byte with the number of a group comes before the data.
    length_prefixed: int  # Four bytes with the decoded length come before the data.
    unsynchronised: int


_V4_FLAGS = _FormatFlags(compressed=0x08, encrypted=0x04, grouped=0x40, length_prefixed=0x01, unsynchronised=0x02)
# In version 3, every compressed frame has the length, and only the whole block can be unsynchronised.
_V3_FLAGS = _FormatFlags(compressed=0x80, encrypted=0x40, grouped=0x20, length_prefixed=0x80, unsynchronised=0)


class Frame(NamedTuple):
    """A frame's name and its decoded data."""

    name: str
    data: bytes


def _decode_synchsafe(data: bytes) -> int:
    value = 0
    for byte in data:
        value = (value << 7) | (byte & _SYNCHSAFE_MASK)
    return value


def _encode_synchsafe(value: int) -> bytes:
    return bytes((value >> shift) & _SYNCHSAFE_MASK for shift in (21, 14, 7, 0))


def _undo_unsynchronisation(data: bytes) -> bytes:
    return data.replace(b"\xff\0", b"\xff")


def id3_size(head: bytes) -> int:
    """Return the size of the ID3 block that starts a file, or 0 if there is none. `head` is its first HEADER_BYTES."""
    if not head.startswith(b"ID3") or len(head) < HEADER_BYTES:
        return 0
    version, _revision, flags = head[len(b"ID3") : _SIZE_FIELD.start]
    has_footer = version == 4 and flags & _FOOTER
    return HEADER_BYTES + _decode_synchsafe(head[_SIZE_FIELD]) + (HEADER_BYTES if has_footer else 0)


def size_before_footer(footer: bytes) -> int:
    """Return the size of the block that ends with these HEADER_BYTES, or 0. A footer is a header that starts "3DI"."""
    return id3_size(b"ID3" + footer[len(b"3DI") :]) if footer.startswith(b"3DI") else 0


def read_frames(block: bytes) -> tuple[int, list[Frame]]:
    """Return a block's version, and its frames that are not empty. Raise ValueError if it is damaged or too large."""
    version, _revision, tag_flags = checked_slice(block, len(b"ID3"), 3)
    if not block.startswith(b"ID3") or version not in (2, 3, 4):
        raise ValueError("not ID3v2")
    body = block[HEADER_BYTES : HEADER_BYTES + _decode_synchsafe(block[_SIZE_FIELD])]
    if tag_flags & _UNSYNCHRONISED and version < 4:
        body = _undo_unsynchronisation(body)
    if tag_flags & _EXTENDED_HEADER:
        size = _decode_synchsafe(body[:_SIZE_BYTES])
        body = body[size:] if version == 4 else body[_SIZE_BYTES + size :]  # Only in version 4 does it count itself.
    try:
        stored = bounded_list(_split_frames(body, version, synchsafe=version == 4))
    except TooManyTagsError:
        raise
    except ValueError:  # iTunes wrote version 4 with the plain sizes of version 3.
        stored = bounded_list(_split_frames(body, version, synchsafe=False))
    bits = _V4_FLAGS if version == 4 else _V3_FLAGS
    frames, bytes_left = [], MAX_TAG_BYTES
    for name, flags, data in stored:
        if tag_flags & _UNSYNCHRONISED:
            flags |= bits.unsynchronised  # In version 4, the block's flag applies to each frame.
        data = _decode_data(data, flags, bits, bytes_left)
        bytes_left -= len(data)
        if bytes_left <= 0:
            raise ValueError("the frames unpack to too much")
        if data:
            frames.append(Frame(name, data))
    return version, frames


def _split_frames(body: bytes, version: int, synchsafe: bool) -> Iterator[tuple[str, int, bytes]]:
    """Yield each frame's name, format flags and stored data. `synchsafe` says how its size is written."""
    field_bytes = 3 if version == 2 else 4  # The name and the size each take this many.
    flag_bytes = 0 if version == 2 else 2
    header_bytes = 2 * field_bytes + flag_bytes
    start = 0
    while start + header_bytes <= len(body) and body[start] != 0:  # Zeros pad the block after its last frame.
        header = body[start : start + header_bytes]
        name, size_field = header[:field_bytes], header[field_bytes : 2 * field_bytes]
        if not re.fullmatch(rb"[A-Z0-9]{3}[A-Z0-9 ]?", name) or (synchsafe and max(size_field) > _SYNCHSAFE_MASK):
            raise ValueError("not a frame")
        size = _decode_synchsafe(size_field) if synchsafe else int.from_bytes(size_field)
        flags = header[-1] if flag_bytes else 0
        yield name.decode(), flags, checked_slice(body, start + header_bytes, size)
        start += header_bytes + size
    if synchsafe and body[start:].strip(b"\0"):
        raise ValueError("a size led into the middle of a frame")


def _decode_data(data: bytes, flags: int, bits: _FormatFlags, max_bytes: int) -> bytes:
    """Undo what a frame's format `flags` say was done to its data. Decompress no more than `max_bytes`."""
    if flags & bits.encrypted:
        raise ValueError("an encrypted frame")
    if flags & bits.unsynchronised:
        data = _undo_unsynchronisation(data)
    if flags & bits.grouped:
        data = data[1:]
    if flags & bits.length_prefixed:
        data = data[_SIZE_BYTES:]
    try:
        return zlib.decompressobj().decompress(data, max_bytes) if flags & bits.compressed else data
    except zlib.error:
        raise ValueError("a frame does not unpack") from None


def string_terminator(encoding: int) -> bytes:
    """Return the zero character that ends a string in this encoding."""
    return b"\0\0" if encoding in (_UTF_16, _UTF_16_BE) else b"\0"


def decode_text(data: bytes, encoding: int) -> str:
    """Decode text by a frame's encoding byte. Only its low two bits count, so a damaged byte raises no error."""
    return data.decode(_ENCODINGS[encoding % len(_ENCODINGS)], "replace")


def split_string(data: bytes, encoding: int) -> tuple[str, bytes]:
    """Return the text up to the first terminator, and the bytes that follow the terminator."""
    terminator = string_terminator(encoding)
    end = data.find(terminator)
    while end > 0 and end % len(terminator):  # These two zeros belong to different UTF-16 characters.
        end = data.find(terminator, end + 1)
    if end < 0:
        end = len(data)
    return decode_text(data[:end], encoding), data[end + len(terminator) :]


def encode_strings(strings: list[str], language: bytes = b"") -> bytes:
    """Return the data of a text frame: the encoding byte, any language code, and the strings with terminators between.

    ASCII is written as Latin-1, and anything else as UTF-16, since every version has those two.
    """
    encoding = LATIN_1 if all(text.isascii() for text in strings) else _UTF_16
    encoded = (text.encode(_ENCODINGS[encoding], "replace") for text in strings)
    return bytes([encoding]) + language + string_terminator(encoding).join(encoded)


def encode_frame(name: str, data: bytes, version: int) -> bytes:
    """Return a frame of version 3 or 4, with no flags set."""
    size = _encode_synchsafe(len(data)) if version == 4 else len(data).to_bytes(_SIZE_BYTES)
    no_flags = bytes(2)
    return name.encode() + size + no_flags + data


def encode_header(version: int, body_size: int) -> bytes:
    """Return the header of a block whose frames take `body_size` bytes."""
    revision = flags = 0
    return b"ID3" + bytes([version, revision, flags]) + _encode_synchsafe(body_size)
