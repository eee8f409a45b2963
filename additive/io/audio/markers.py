"""Timecode, cues and loops. They are carried as the chunks that hold them, and only their positions are understood."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

NAMES = {
    "WAV": (
        *(b"bext", b"cue ", b"smpl", b"inst", b"acid", b"iXML", b"cart", b"plst", b"LIST", b"_PMX", b"DISP"),
        *(b"axml", b"chna", b"dbmd"),
    ),
    "AIFF": (b"MARK", b"INST", b"COMT", b"basc"),
}
_TEMPO = (b"acid", b"basc")  # which a stretch makes wrong
_TIMED_XML = re.compile(rb"<audioBlockFormat[^<>]{0,400} rtime=|<SYNC_POINT>")  # its times are not moved
_BEXT_BYTES, _BEXT_TIME = 602, 338
_BEXT_VERSION, _BEXT_LOUDNESS, _UNMEASURED = slice(346, 348), slice(412, 422), b"\xff\x7f" * 5
_XML_LOUDNESS = re.compile(
    rb"<(LOUDNESS|loudnessMetadata)[ >](?:(?!<\1[ >]).){0,4000}?</\1>|<(BWF_(?:LOUDNESS|MAX)_\w+)>[^<]*</\2>", re.DOTALL
)
_ROOT_NOTES = {b"inst": 0, b"INST": 0, b"acid": 4, b"basc": 9}  # the place of its byte
_MEANINGS = {
    **dict.fromkeys((b"cue ", b"smpl", b"MARK", b"LIST", b"plst"), "cues and loops"),
    **dict.fromkeys((b"inst", b"INST"), "the sampler's settings"),
    **dict.fromkeys(_TEMPO, "the loop's tempo"),
}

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
    return tuple(chunk for chunk in moved if chunk.name not in _TEMPO and not _is_timed(chunk))


def _is_timed(chunk: Chunk) -> bool:
    return chunk.name in (b"axml", b"iXML") and bool(_TIMED_XML.search(chunk.data))


def called(name: bytes) -> str:
    """For a warning."""
    return _MEANINGS.get(name, f"the {name.decode()!r} chunk")


def transposed_chunks(chunks: tuple[Chunk, ...], semitones: float) -> tuple[Chunk, ...]:
    """With the note moved at which a sampler plays the sound unchanged."""
    changed = []
    for name, old in chunks:
        data = bytearray(old)
        if name == b"smpl" and len(data) >= 20:
            fraction, note = struct.unpack_from("<I", old, 16)[0], struct.unpack_from("<I", old, 12)[0]
            pitch = min(max((note << 32) + fraction + round(semitones * 2**32), 0), 127 << 32)
            struct.pack_into("<II", data, 12, *divmod(pitch, 1 << 32))
        elif (place := _ROOT_NOTES.get(name, len(data))) < len(data) and data[place]:
            data[place] = min(max(data[place] + round(semitones), 0), 127)
        changed.append(Chunk(name, bytes(data)))
    return tuple(changed)


def without_loudness(chunk: Chunk) -> Chunk:
    """Any job changes what Broadcast WAV's loudness and peak levels were measured on."""
    name, data = chunk
    if name == b"bext" and len(data) >= _BEXT_BYTES and int.from_bytes(data[_BEXT_VERSION], "little") >= 2:
        data = data[: _BEXT_LOUDNESS.start] + _UNMEASURED + data[_BEXT_LOUDNESS.stop :]
    return Chunk(name, _XML_LOUDNESS.sub(b"", data) if name in (b"iXML", b"axml") else data)


def loop_places(data: bytes | bytearray) -> Iterator[int]:
    """Where each loop starts in a `smpl` chunk, by its own count, which may overrun a damaged one."""
    yield from range(36, 36 + 24 * struct.unpack_from("<I", data, 28)[0], 24)


def mark_places(data: bytes | bytearray) -> Iterator[int]:
    """Where each mark starts in a `MARK` chunk. One that is cut short raises once it is reached."""
    start = 2
    for _ in range(struct.unpack_from(">H", data)[0]):
        yield start
        start += 6 + (data[start + 6] | 1) + 1


def _move_word(data: bytearray, form: str, start: int, move: Move) -> None:
    struct.pack_into(form, data, start, min(max(move(struct.unpack_from(form, data, start)[0]), 0), 0xFFFFFFFF))


def _cues(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Each cue's place in the chunk, its number and its sample."""
    for start in range(4, len(data) - 23, 24):
        number, sample = struct.unpack_from("<I16xI", data, start)
        yield start, number, sample


def _move_loops(data: bytearray, move: Move) -> None:
    for start in loop_places(data):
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
    for start in mark_places(data):
        _move_word(data, ">I", start + 2, move)
