"""This module works on the pages of an Ogg file: it splits a chain into links, and reads and replaces comments.

A page is a header, a table of segment sizes, and the segments. A packet is a run of segments that ends with one of
under 255 bytes, and may span pages. A chain is several complete files one after another, as in a recording of internet
radio, and each of them is a link.
"""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

from ...errors import InputError

MAX_LINKS = 1000
_CAPTURE_PATTERN = b"OggS"  # Every page starts with these bytes.
# Of a page's header, this reads the capture pattern, the flags, the granule position and the count of segments. The
# granule position counts the samples so far, so it is 0 on the pages of a stream's headers.
_PAGE_HEADER = struct.Struct("<4sxBq12xB")
_SERIAL_FIELD = slice(14, 18)  # The serial number tells apart the streams whose pages are interleaved.
_PAGE_NUMBER_FIELD = slice(18, 22)
_CRC_FIELD = slice(22, 26)
_CONTINUED_PACKET_FLAG = 1
_FIRST_PAGE_FLAG = 2
_NO_PACKET_ENDS = -1  # This is the granule position of a page on which no packet ends.
_FULL_SEGMENT_BYTES = 255
_MAX_SEGMENTS_PER_PAGE = 255
# The second packet of a stream holds its comments, after one of these signatures.
_VORBIS_COMMENTS = b"\3vorbis"
_OPUS_COMMENTS = b"OpusTags"
# These two codecs are known by their first packet. Their comments have only the header of a FLAC block, or none.
_FLAC_SIGNATURE, _SPEEX_SIGNATURE = b"\x7fFLAC", b"Speex"
_FLAC_BLOCK_HEADER_BYTES = 4
_VORBIS_FRAMING_BIT = b"\1"  # This ends a Vorbis comment packet.
_BIT_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_RESYNC_BLOCK_BYTES = 4096  # After a broken page, the next one is searched for in blocks of this size.
_OPUS_HEADER_SEARCH_BYTES = 100
_OPUS_MAPPING_FAMILY = slice(18, 19)  # In Opus's header, this byte is 0 or 1 if the channels are for speakers.


class _Page(NamedTuple):
    """The three parts of a page, as they are stored."""

    header: bytes
    segment_sizes: bytes
    data: bytes


class Link(io.RawIOBase):
    """One link of a chain, which can be read as a file of its own. `find_links` fills in its size and counts."""

    def __init__(self, file: BinaryIO, start: int) -> None:
        self._file, self._position = file, 0
        self.start, self.size = start, 0
        self.streams = 0
        self.audio_bytes = 0  # This leaves out the headers, so it gives the bit rate.

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}
        self._position = max(origins[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self.start + self._position)
        data = self._file.read(max(min(len(buffer), self.size - self._position), 0))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def has_speakers(self) -> bool:
        """Return whether the channels are for speakers. In Opus they may instead be ambisonic or unassigned."""
        self.seek(0)
        _, signature, rest = (self.read(_OPUS_HEADER_SEARCH_BYTES) or b"").partition(b"OpusHead")
        self.seek(0)
        opus_header = signature + rest  # This is empty for Vorbis.
        return opus_header[_OPUS_MAPPING_FAMILY] in (b"", b"\0", b"\1")


def find_links(file: BinaryIO) -> list[Link]:
    """Return the links of a file. A file that is not a chain has one.

    A link begins with the first page of each of its streams. Whatever follows a broken page stays with its link.
    """
    links, position, end = [Link(file, 0)], 0, file.seek(0, os.SEEK_END)
    follows_first_page = True
    while position + _PAGE_HEADER.size <= end:
        file.seek(position)
        pattern, flags, granule_position, segments = _PAGE_HEADER.unpack(file.read(_PAGE_HEADER.size))
        if pattern != _CAPTURE_PATTERN:
            position = _resync(file, position + 1)
            continue
        is_first_page = bool(flags & _FIRST_PAGE_FLAG)
        if is_first_page:
            if not follows_first_page:
                links.append(Link(file, position))
            if len(links) > MAX_LINKS:
                raise InputError(f"is a chain of over {MAX_LINKS:,} Ogg streams, which is the limit; split it first")
            links[-1].streams += 1
        follows_first_page = is_first_page
        size = sum(file.read(segments))
        if granule_position > 0:
            links[-1].audio_bytes += size
        position += _PAGE_HEADER.size + segments + size
    for link, stop in zip(links, [*(link.start for link in links[1:]), end], strict=True):
        link.size = stop - link.start
    return links


def _resync(file: BinaryIO, start: int) -> int:
    """Return the position of the next capture pattern within one block, or else the position to search on from."""
    file.seek(start)
    offset = file.read(_RESYNC_BLOCK_BYTES).find(_CAPTURE_PATTERN)
    overlap = len(_CAPTURE_PATTERN) - 1  # A pattern may straddle the end of the block.
    return start + (offset if offset >= 0 else _RESYNC_BLOCK_BYTES - overlap)


def _read_pages(file: BinaryIO) -> Iterator[_Page]:
    """Yield the file's pages, up to the first that is broken."""
    file.seek(0)
    while len(header := file.read(_PAGE_HEADER.size)) == _PAGE_HEADER.size and header.startswith(_CAPTURE_PATTERN):
        segment_count = header[-1]
        segment_sizes = file.read(segment_count)
        yield _Page(header, segment_sizes, file.read(sum(segment_sizes)))


def _read_packets(pages: Iterator[_Page], max_bytes: float) -> Iterator[bytes]:
    """Yield the packets of the stream that the first page belongs to. Raise ValueError after `max_bytes`."""
    packet, serial, bytes_read = bytearray(), b"", 0
    for page in pages:
        serial = serial or page.header[_SERIAL_FIELD]
        bytes_read += len(page.header) + len(page.data)
        if bytes_read > max_bytes:
            raise ValueError("too large")
        if page.header[_SERIAL_FIELD] != serial:
            continue
        start = 0
        for size in page.segment_sizes:
            packet += page.data[start : start + size]
            start += size
            if size < _FULL_SEGMENT_BYTES:
                yield bytes(packet)
                packet.clear()


def read_comments(file: BinaryIO, max_bytes: int) -> bytes:
    """Return the block of Vorbis comments, or nothing if the first stream is not Vorbis, Opus, FLAC or Speex."""
    packets = _read_packets(_read_pages(file), max_bytes)
    identification, packet = next(packets, b""), next(packets, b"")
    if identification.startswith(_FLAC_SIGNATURE):
        return packet[_FLAC_BLOCK_HEADER_BYTES:]
    if identification.startswith(_SPEEX_SIGNATURE):
        return packet
    for signature in (_VORBIS_COMMENTS, _OPUS_COMMENTS):
        if packet.startswith(signature):
            return packet.removeprefix(signature)
    return b""


def copy_with_comments(source: BinaryIO, target: BinaryIO, comments: bytes) -> None:
    """Copy a file with one Vorbis or Opus stream, and replace its block of comments.

    The audio always begins on a new page, so its pages need only new numbers and checksums.
    """
    pages = _read_pages(source)
    first_page = next(pages)
    packets = _read_packets(pages, float("inf"))
    if next(packets).startswith(_VORBIS_COMMENTS):
        setup_packet = next(packets)  # Vorbis has a third header, which may share a page with the comments.
        headers = [_VORBIS_COMMENTS + comments + _VORBIS_FRAMING_BIT, setup_packet]
    else:
        headers = [_OPUS_COMMENTS + comments]
    serial = first_page.header[_SERIAL_FIELD]
    header_pages = (page for packet in headers for page in _paginate(packet, serial))
    for number, parts in enumerate(chain([first_page], header_pages, pages)):
        page = bytearray(b"".join(parts))
        page[_PAGE_NUMBER_FIELD] = struct.pack("<I", number)
        page[_CRC_FIELD] = bytes(4)  # The checksum is taken with its own field zero.
        page[_CRC_FIELD] = _crc(page)
        target.write(page)


def _crc(page: bytearray) -> bytes:
    """Return a page's checksum, as it is stored.

    Ogg's CRC-32 has the polynomial of zlib's, but takes the bits in reverse order, and inverts neither the start value
    nor the result. So the bits are reversed on the way in and out, and zlib's two inversions are undone.
    """
    all_ones = 0xFFFFFFFF
    crc = zlib.crc32(page.translate(_BIT_REVERSED), all_ones) ^ all_ones
    return crc.to_bytes(4).translate(_BIT_REVERSED)


def _paginate(packet: bytes, serial: bytes) -> Iterator[_Page]:
    """Yield the pages that hold one header packet. Their numbers and checksums are left zero."""
    full_segments, last_size = divmod(len(packet), _FULL_SEGMENT_BYTES)
    all_sizes = bytes([_FULL_SEGMENT_BYTES] * full_segments + [last_size])
    for first_segment in range(0, len(all_sizes), _MAX_SEGMENTS_PER_PAGE):
        sizes = all_sizes[first_segment : first_segment + _MAX_SEGMENTS_PER_PAGE]
        flags = _CONTINUED_PACKET_FLAG if first_segment > 0 else 0
        granule_position = _NO_PACKET_ENDS if sizes[-1] == _FULL_SEGMENT_BYTES else 0
        header = bytearray(_PAGE_HEADER.pack(_CAPTURE_PATTERN, flags, granule_position, len(sizes)))
        header[_SERIAL_FIELD] = serial
        start = first_segment * _FULL_SEGMENT_BYTES
        yield _Page(bytes(header), sizes, packet[start : start + sum(sizes)])
