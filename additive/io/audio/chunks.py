"""This module reads and patches the chunks of WAV, AIFF and CAF files, for what libsndfile and FFmpeg leave out.

Each of these files is a short header and then chunks. A chunk is a name of four letters, a size, and that many bytes.
"""

import os
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from ...errors import warn
from .production_chunks import COPIED_CHUNKS, Chunk

MAX_CHUNKS = 10_000
MAX_KEPT_BYTES = 16 << 20
_SAMPLE_CHUNKS = (b"data", b"SSND")
_TAG_CHUNKS = (b"LIST", b"id3 ", b"ID3 ", b"bext")
# A program that writes to a pipe cannot go back to fill in the size, so it declares one of these.
_PLACEHOLDER_SIZES = range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32), range(1 << 62, 1 << 64)
_RIFF_HEADER_BYTES = 8  # The size of a whole file leaves out these: its signature and the size itself.
# RF64 is WAV for over 4 GB. Its "ds64" chunk holds the 64-bit sizes of the file and of the samples, and the usual
# 32-bit fields hold this value.
_SIZE_IS_IN_DS64 = 0xFFFFFFFF
_DS64_DATA_SIZE = slice(8, 16)
_RF64_FILE_SIZE_OFFSET = 20  # This offset is from the start of the file.
# These offsets are within the "fmt " chunk of an extensible WAV file. It ends with a GUID that names the format of the
# samples, and the last 12 bytes of that GUID show whether they are ambisonic B-format.
_CHANNEL_MASK_OFFSET = 20
_GUID_TAIL_OFFSET = 28
_B_FORMAT_GUID_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")
# Nothing is lost when these chunks are not copied. They hold the samples and their format, padding, tags that FFmpeg
# reads, or waveform overviews and checksums that editors make again.
_DISPENSABLE_CHUNKS = re.compile(
    rb"fmt |fact|data|ds64|comm|ssnd|desc|info|kuki|pakt|fver|chan|wave|junk|pad |fllr|free|id3 |name|auth|anno|\(c\) "
    rb"|peak|levl|md5 |minf|elm1|elmo|regn|ovwf|umid|dgda|lgwv|afan|afmd",
    re.IGNORECASE,
)
_APPLE_LAYOUT_BY_MASK = 1 << 16  # In Apple's "chan" chunk, this layout tag says that a WAV channel mask follows.


class _Container(NamedTuple):
    """How one kind of file lays out its chunks."""

    name: str
    chunk_header: struct.Struct  # The fields are a chunk's name and its size.
    first_chunk_offset: int
    pads_to_even_size: bool


_RIFF = _Container("WAV", struct.Struct("<4sI"), 12, True)
_CONTAINERS_BY_SIGNATURE = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"BW64": _RIFF,
    b"RIFX": _Container("RIFX", struct.Struct(">4sI"), 12, True),
    b"FORM": _Container("AIFF", struct.Struct(">4sI"), 12, True),
    b"caff": _Container("CAF", struct.Struct(">4sQ"), 8, False),
}


class ByteRange(NamedTuple):
    """A run of bytes in a file."""

    start: int
    size: int


@dataclass
class ChunkScan:
    """What a walk through a file's chunks has found."""

    cut_off: bool = False  # The file ends before its samples do.
    is_untagged_wav: bool = False  # FFmpeg, which is slow to load, is not needed for such a file.
    copied: tuple[Chunk, ...] = ()  # These are the file's chunks that COPIED_CHUNKS lists.
    ambisonic: bool = False
    id3: ByteRange | None = None
    info: ByteRange | None = None  # This is WAV's own list of tags.
    unknown: tuple[bytes, ...] = ()  # These chunks may refer to the old samples, so they are named but not copied.


def is_truncated(declared: int, actual: int) -> bool:
    """Return whether a declared size, in bytes, shows that data is missing.

    A placeholder does not, and nor does a size that is too large by no more than one header.
    """
    return declared > actual + _RIFF_HEADER_BYTES and not any(declared in sizes for sizes in _PLACEHOLDER_SIZES)


def _walk_chunks(file: BinaryIO, container: _Container) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, the offset of its data, and its declared size."""
    header, end = container.chunk_header, file.seek(0, os.SEEK_END)
    position, ds64_data_size = container.first_chunk_offset, None
    for _ in range(MAX_CHUNKS):
        if position + header.size > end:
            return
        file.seek(position)
        name, size = header.unpack(file.read(header.size))
        position += header.size
        if name == b"ds64":
            ds64_data_size = int.from_bytes(file.read(_DS64_DATA_SIZE.stop)[_DS64_DATA_SIZE], "little")
        if name == b"data" and size == _SIZE_IS_IN_DS64 and ds64_data_size:
            size = ds64_data_size
        yield name, position, size
        padding = size % 2 if container.pads_to_even_size else 0
        position += size + padding


def _detect_container(file: BinaryIO) -> _Container | None:
    file.seek(0)
    return _CONTAINERS_BY_SIGNATURE.get(file.read(4))


def scan_chunks(file: BinaryIO) -> ChunkScan:
    """Walk through a file's chunks. The result is empty if the file is not WAV, AIFF or CAF."""
    if (container := _detect_container(file)) is None:
        return ChunkScan()
    scan = ChunkScan(is_untagged_wav=container is _RIFF)
    end, bytes_left = file.seek(0, os.SEEK_END), MAX_KEPT_BYTES
    for name, start, size in _walk_chunks(file, container):
        file.seek(start)
        head = file.read(min(size, _GUID_TAIL_OFFSET + len(_B_FORMAT_GUID_TAIL)))
        scan.cut_off |= name in _SAMPLE_CHUNKS and is_truncated(size, end - start)
        scan.is_untagged_wav &= name not in _TAG_CHUNKS
        scan.ambisonic |= name == b"fmt " and head[_GUID_TAIL_OFFSET:] == _B_FORMAT_GUID_TAIL
        if start + size > end:
            continue
        # A LIST chunk starts with its type: "INFO" for tags, or "adtl" for the names and lengths of cues.
        if name.lower() == b"id3 ":
            scan.id3 = ByteRange(start, size)
        elif name == b"LIST" and head.startswith(b"INFO"):
            scan.info = ByteRange(start, size)
        elif name in COPIED_CHUNKS.get(container.name, ()) and (name != b"LIST" or head.startswith(b"adtl")):
            if size > bytes_left:
                warn(f"its markers are over {MAX_KEPT_BYTES >> 20} MB; the {name.decode()!r} chunk is left out")
                continue
            file.seek(start)
            scan.copied += (Chunk(name, file.read(size)),)
            bytes_left -= size
        elif size and re.fullmatch(rb"[ -~]{4}", name) and not _DISPENSABLE_CHUNKS.fullmatch(name):
            scan.unknown += (name,)
    return scan


def set_channel_mask(file: BinaryIO, mask: int, ambisonic: bool = False) -> None:
    """Write the speakers, as a WAV channel mask, into a finished AIFF, CAF or extensible WAV file."""
    for name, start, _ in _walk_chunks(file, _detect_container(file) or _RIFF):
        if name == b"fmt ":
            file.seek(start + _CHANNEL_MASK_OFFSET)
            file.write(struct.pack("<I", mask))
            if ambisonic:
                file.seek(start + _GUID_TAIL_OFFSET)
                file.write(_B_FORMAT_GUID_TAIL)
        elif name.lower() == b"chan":
            file.seek(start)
            file.write(struct.pack(">II", _APPLE_LAYOUT_BY_MASK, mask))


def append(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    """Add chunks at the end of a finished WAV or AIFF file, and correct the file's size in its header."""
    header = (_detect_container(file) or _RIFF).chunk_header
    end = file.seek(0, os.SEEK_END)
    if end % 2:
        file.write(b"\0")  # Every chunk starts at an even offset.
    for name, data in chunks:
        file.write(header.pack(name, len(data)) + data + bytes(len(data) % 2))
    size = file.tell() - _RIFF_HEADER_BYTES
    file.seek(0)
    signature = file.read(4)
    if signature == b"RF64":
        file.seek(_RF64_FILE_SIZE_OFFSET)
        file.write(struct.pack("<Q", size))
    else:
        file.seek(0)
        file.write(header.pack(signature, size))
