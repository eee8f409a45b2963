"""The pages of an Ogg file: its comments, and the links of a chain, as a radio recording has them."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

from ...errors import InputError

MAX_LINKS = 1000
_PAGE = struct.Struct("<4sxBq12xB")  # its mark, its flags, its time, and its count of segments
_CONTINUES, _BEGINS = 1, 2
_SERIAL, _NUMBER, _SUM = slice(14, 18), slice(18, 22), slice(22, 26)
_FULL = 255  # bytes in a segment that does not end its packet, and segments in a page
_COMMENT_MARKS = (b"\3vorbis", b"OpusTags")
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_SEARCH = 4096  # bytes at a time, for the page after a broken one
_OPUS_FAMILY = 18  # the place in Opus's header that says whether channels have speakers


class Link(io.RawIOBase):
    """A stretch of a file, as a file of its own."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        self._file, self.start, self.size, self._position = file, start, 0, 0
        self.streams = self.sound_bytes = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max((0, self._position, self.size)[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self.start + self._position)
        data = self._file.read(max(min(len(buffer), self.size - self._position), 0))
        buffer[: len(data)], self._position = data, self._position + len(data)
        return len(data)

    def has_speakers(self) -> bool:
        """Opus may also hold ambisonics, or plain channels."""
        self.seek(0)
        _, found, header = (self.read(100) or b"").partition(b"OpusHead")
        self.seek(0)
        return (found + header)[_OPUS_FAMILY : _OPUS_FAMILY + 1] in (b"", b"\0", b"\1")


def links_of(file: BinaryIO) -> list[Link]:
    """A link begins with one or more first pages. Whatever follows a broken page stays with its link."""
    links, position, beginning, end = [Link(file, 0)], 0, True, file.seek(0, os.SEEK_END)
    while position + _PAGE.size <= end:
        file.seek(position)
        mark, flags, time, segments = _PAGE.unpack(file.read(_PAGE.size))
        if mark != b"OggS":
            file.seek(position + 1)
            skipped = file.read(_SEARCH).find(b"OggS")
            position += 1 + (skipped if skipped >= 0 else _SEARCH - 3)
            continue
        if flags & _BEGINS and not beginning:
            links.append(Link(file, position))
            if len(links) > MAX_LINKS:
                raise InputError(f"is a chain of over {MAX_LINKS:,} Ogg streams, which is the limit; split it first")
        size, beginning = sum(file.read(segments)), bool(flags & _BEGINS)
        links[-1].streams += beginning
        links[-1].sound_bytes += size * (time > 0)
        position += _PAGE.size + segments + size
    for link, stop in zip(links, [*(link.start for link in links[1:]), end], strict=True):
        link.size = stop - link.start
    return links


def _pages(file: BinaryIO) -> Iterator[tuple[bytes, bytes, bytes]]:
    """The header, segment sizes and data of each, up to the first that is broken."""
    file.seek(0)
    while len(header := file.read(_PAGE.size)) == _PAGE.size and header.startswith(b"OggS"):
        sizes = file.read(header[-1])
        yield header, sizes, file.read(sum(sizes))


def _packets(pages: Iterator[tuple[bytes, bytes, bytes]], limit: float) -> Iterator[bytes]:
    """Those of the first stream."""
    packet, serial = bytearray(), b""
    for header, sizes, data in pages:
        serial, start = serial or header[_SERIAL], 0
        if (limit := limit - len(header) - len(data)) < 0:
            raise ValueError("too large")
        for size in sizes if header[_SERIAL] == serial else ():
            packet += data[start : (start := start + size)]
            if size < _FULL:
                yield bytes(packet)
                packet.clear()


def comments_in(file: BinaryIO, limit: int) -> bytes:
    """The block of Vorbis comments, if the first stream is Vorbis or Opus."""
    packets = _packets(_pages(file), limit)
    _, second = next(packets, b""), next(packets, b"")
    return next((second[len(mark) :] for mark in _COMMENT_MARKS if second.startswith(mark)), b"")


def copy_with_comments(source: BinaryIO, target: BinaryIO, comments: bytes) -> None:
    """For one stream of Vorbis or Opus, whose sound always begins on a new page."""
    pages = _pages(source)
    first = next(pages)
    packets = _packets(pages, float("inf"))
    if next(packets).startswith(_COMMENT_MARKS[0]):
        headers = [_COMMENT_MARKS[0] + comments + b"\1", next(packets)]
    else:
        headers = [_COMMENT_MARKS[1] + comments]
    new = (page for packet in headers for page in _paged(packet, first[0][_SERIAL]))
    for number, parts in enumerate(chain([first], new, pages)):
        page = bytearray(b"".join(parts))
        page[_NUMBER], page[_SUM] = struct.pack("<I", number), bytes(4)
        # Ogg's checksum is zlib's with the bits in reverse, and no inversion.
        page[_SUM] = (zlib.crc32(page.translate(_REVERSED), 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(4).translate(_REVERSED)
        target.write(page)


def _paged(packet: bytes, serial: bytes) -> Iterator[tuple[bytes, bytes, bytes]]:
    segments = bytes([_FULL] * (len(packet) // _FULL) + [len(packet) % _FULL])
    for first in range(0, len(segments), _FULL):
        sizes = segments[first : first + _FULL]
        header = bytearray(_PAGE.pack(b"OggS", _CONTINUES * (first > 0), -(sizes[-1] == _FULL), len(sizes)))
        header[_SERIAL] = serial
        yield bytes(header), sizes, packet[first * _FULL : (first + _FULL) * _FULL]
