"""The loops that a sampler would play forwards, from WAV's `smpl` chunk, or AIFF's `INST` and `MARK`."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress

from .markers import Chunk, loop_places, mark_places

_WAV_FORWARD, _AIFF_FORWARD = 0, 1  # a loop that turns back has no seam


def loops_in(chunks: Iterable[Chunk], length: int) -> list[tuple[int, int]]:
    """As (start, stop) in samples. Some writers name the sample after the last one of the file."""
    named, loops = dict(chunks), []
    with suppress(struct.error, IndexError, KeyError):  # a damaged chunk gives the loops before the damage
        for start, stop in _wav_loops(named[b"smpl"]) if b"smpl" in named else _aiff_loops(named):
            if start + 1 < stop <= length + 1:
                loops.append((start, min(stop, length)))
    return list(dict.fromkeys(loops))


def _wav_loops(data: bytes) -> Iterator[tuple[int, int]]:
    for place in loop_places(data):
        kind, start, last = struct.unpack_from("<4xIII", data, place)
        if kind == _WAV_FORWARD:
            yield start, last + 1


def _aiff_loops(named: dict[bytes, bytes]) -> Iterator[tuple[int, int]]:
    data = named[b"MARK"]
    marks = dict(struct.unpack_from(">HI", data, place) for place in mark_places(data))
    for kind, first, last in struct.iter_unpack(">HHH", named[b"INST"][8:20]):
        if kind == _AIFF_FORWARD:
            yield marks[first], marks[last]
