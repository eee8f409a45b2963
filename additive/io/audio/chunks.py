"""The chunks of WAV, AIFF and CAF files: what libsndfile and FFmpeg neither report nor write."""

import os
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

from ...errors import warn
from .markers import NAMES, Chunk

MAX_CHUNKS = 10_000
MAX_KEPT_BYTES = 16 << 20
_SOUND, _TAGS = (b"data", b"SSND"), (b"LIST", b"id3 ", b"ID3 ", b"bext")
_UNKNOWN_SIZES = range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32), range(1 << 62, 1 << 64)  # from a pipe
_MASK = 20  # its place in an extensible format chunk
_SUBFORMAT, _B_FORMAT = 28, bytes.fromhex("2107d3118644c8c1ca000000")  # the place of its identifier's tail, and that
# The form of the sound, padding, what FFmpeg reads as tags, and the overviews and sums that editors make again.
_NO_LOSS = re.compile(
    rb"fmt |fact|data|ds64|comm|ssnd|desc|info|kuki|pakt|fver|chan|wave|junk|pad |fllr|free|id3 |name|auth|anno|\(c\) "
    rb"|peak|levl|md5 |minf|elm1|elmo|regn|ovwf|umid|dgda|lgwv|afan|afmd",
    re.IGNORECASE,
)
_BY_MASK = 1 << 16  # the tag of an Apple layout that is given as the mask of WAV


class _Form(NamedTuple):
    family: str
    header: struct.Struct  # of a chunk: name and size
    first: int
    padded: bool  # to an even size


_RIFF = _Form("WAV", struct.Struct("<4sI"), 12, True)
_FORMS = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"BW64": _RIFF,
    b"RIFX": _Form("RIFX", struct.Struct(">4sI"), 12, True),
    b"FORM": _Form("AIFF", struct.Struct(">4sI"), 12, True),
    b"caff": _Form("CAF", struct.Struct(">4sQ"), 8, False),
}


@dataclass
class Survey:
    cut_off: bool = False
    bare: bool = False  # a WAV file with no tags, for which FFmpeg need not be loaded
    markers: tuple[Chunk, ...] = ()
    ambisonic: bool = False
    id3: tuple[int, int] | None = None  # its place and size
    info: tuple[int, int] | None = None
    unknown: tuple[bytes, ...] = ()  # the names of chunks that may point into the old sound, and so are not carried


def is_short(declared: int, real: int) -> bool:
    return declared > real + 8 and not any(declared in sizes for sizes in _UNKNOWN_SIZES)


def _walk(file: BinaryIO, form: _Form) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, the place of its data, and its declared size."""
    start, end, long_size = form.first, file.seek(0, os.SEEK_END), None
    for _ in range(MAX_CHUNKS):
        if start + form.header.size > end:
            return
        file.seek(start)
        name, size = form.header.unpack(file.read(form.header.size))
        start += form.header.size
        if name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        size = long_size if name == b"data" and size == 0xFFFFFFFF and long_size else size
        yield name, start, size
        start += size + size % 2 * form.padded


def _form_of(file: BinaryIO) -> _Form | None:
    file.seek(0)
    return _FORMS.get(file.read(4))


def survey(file: BinaryIO) -> Survey:
    if (form := _form_of(file)) is None:
        return Survey()
    found, end, room = Survey(bare=form is _RIFF), file.seek(0, os.SEEK_END), MAX_KEPT_BYTES
    for name, start, size in _walk(file, form):
        file.seek(start)
        found.cut_off |= name in _SOUND and is_short(size, end - start)
        found.bare &= name not in _TAGS
        head = file.read(min(size, _SUBFORMAT + len(_B_FORMAT)))
        found.ambisonic |= name == b"fmt " and head[_SUBFORMAT:] == _B_FORMAT
        if start + size > end:
            continue
        if name.lower() == b"id3 ":
            found.id3 = start, size
        elif name == b"LIST" and head.startswith(b"INFO"):
            found.info = start, size
        elif name in NAMES.get(form.family, ()) and (name != b"LIST" or head.startswith(b"adtl")):
            if size > room:
                warn(f"its markers are over {MAX_KEPT_BYTES >> 20} MB; the {name.decode()!r} chunk is left out")
                continue
            file.seek(start)
            found.markers, room = (*found.markers, Chunk(name, file.read(size))), room - size
        elif size and re.fullmatch(rb"[ -~]{4}", name) and not _NO_LOSS.fullmatch(name):
            found.unknown += (name,)
    return found


def set_mask(file: BinaryIO, mask: int, ambisonic: bool = False) -> None:
    """Name the speakers of a finished AIFF, CAF or extensible WAV file."""
    for name, start, _ in _walk(file, _form_of(file) or _RIFF):
        if name == b"fmt ":
            file.seek(start + _MASK)
            file.write(struct.pack("<I", mask))
            file.seek(start + _SUBFORMAT)
            file.write(_B_FORMAT * ambisonic)
        elif name.lower() == b"chan":
            file.seek(start)
            file.write(struct.pack(">II", _BY_MASK, mask))


def append(file: BinaryIO, chunks: Iterable[Chunk]) -> None:
    """Add to a finished WAV or AIFF file."""
    form = _form_of(file) or _RIFF
    file.write(bytes(file.seek(0, os.SEEK_END) % 2))
    for name, data in chunks:
        file.write(form.header.pack(name, len(data)) + data + bytes(len(data) % 2))
    size = file.tell() - 8
    file.seek(0)
    magic = file.read(4)
    file.seek(20 if magic == b"RF64" else 0)
    file.write(struct.pack("<Q", size) if magic == b"RF64" else form.header.pack(magic, size))
