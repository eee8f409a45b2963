"""The links of a chained Ogg file: whole streams, one after another, as a radio recording has them."""

import io
import os
import struct
from typing import Any, BinaryIO

from ...errors import InputError

MAX_LINKS = 1000
_PAGE = struct.Struct("<4sxBq12xB")  # its mark, its flags, its time, and its count of segments
_BEGINS = 2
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
