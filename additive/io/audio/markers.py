"""Timecode, cues and loops. They are carried as the chunks that hold them, and only their positions are understood."""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

NAMES = {
    "WAV": (b"bext", b"cue ", b"smpl", b"inst", b"acid", b"iXML", b"axml", b"cart", b"plst", b"LIST"),
    "AIFF": (b"MARK", b"INST", b"COMT", b"basc"),
}
_TEMPO = (b"acid", b"basc")  # which a stretch makes wrong
_BEXT_BYTES, _BEXT_TIME = 602, 338

Move = Callable[[int], int]


class Chunk(NamedTuple):
    name: bytes
    data: bytes


def timecode_chunk(samples: int) -> Chunk:
    """A Broadcast WAV header that says only when the sound starts, in samples since midnight."""
    return Chunk(b"bext", (bytes(_BEXT_TIME) + struct.pack("<Q", samples)).ljust(_BEXT_BYTES, b"\0"))


def moved_chunks(chunks: tuple[Chunk, ...], move: Move) -> tuple[Chunk, ...]:
    """With every position in samples moved. The timecode is that of the start, so it stays."""
    cues = {number: at for name, data in chunks if name == b"cue " for _, number, at in _cues(data)}
    moved = []
    for name, old in chunks:
        data = bytearray(old)
        with suppress(struct.error, IndexError):  # a chunk that is cut short keeps the rest as it is
            if name == b"cue ":
                for start, _, at in _cues(old):
                    _move_word(data, "<I", start + 20, move)
                    if struct.unpack_from("<I", old, start + 4)[0] == at:  # most programs repeat the sample here
                        data[start + 4 : start + 8] = data[start + 20 : start + 24]
            elif name == b"smpl":
                _move_loops(data, move)
            elif name == b"LIST":
                _move_regions(data, cues, move)
            elif name == b"MARK":
                _move_marks(data, move)
        moved.append(Chunk(name, bytes(data)))
    return tuple(chunk for chunk in moved if chunk.name not in _TEMPO)


def _move_word(data: bytearray, form: str, start: int, move: Move) -> None:
    struct.pack_into(form, data, start, min(max(move(struct.unpack_from(form, data, start)[0]), 0), 0xFFFFFFFF))


def _cues(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Each cue's place in the chunk, its number and its sample."""
    for start in range(4, len(data) - 23, 24):
        number, sample = struct.unpack_from("<I16xI", data, start)
        yield start, number, sample


def _move_loops(data: bytearray, move: Move) -> None:
    for start in range(36, 36 + 24 * struct.unpack_from("<I", data, 28)[0], 24):
        _move_word(data, "<I", start + 8, move)
        _move_word(data, "<I", start + 12, lambda last: move(last + 1) - 1)


def _move_regions(data: bytearray, cues: dict[int, int], move: Move) -> None:
    start = 4
    while start < len(data):
        name, size = struct.unpack_from("<4sI", data, start)
        if name == b"ltxt":
            number, length = struct.unpack_from("<II", data, start + 8)
            at = cues.get(number, 0)
            struct.pack_into("<I", data, start + 12, move(at + length) - move(at))
        start += 8 + size + size % 2


def _move_marks(data: bytearray, move: Move) -> None:
    """AIFF's loops name their marks, so they move with them."""
    start = 2
    for _ in range(struct.unpack_from(">H", data)[0]):
        _move_word(data, ">I", start + 2, move)
        start += 6 + (data[start + 6] | 1) + 1
