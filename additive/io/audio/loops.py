"""This module finds the loops that a sampler would play forwards, in WAV's "smpl" chunk or AIFF's "INST" and "MARK"."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress

from .production_chunks import Chunk, loop_offsets, marker_offsets

# These are the codes of a forward loop. Only that kind jumps from its end to its start, and so has a seam.
_WAV_FORWARD = 0
_AIFF_FORWARD = 1
_WAV_LOOP = struct.Struct("<4xIII")  # After the loop's number come its kind, its first sample and its last sample.
_AIFF_MARKER = struct.Struct(">HI")  # The fields are the marker's number and its sample.
_AIFF_LOOP = struct.Struct(">HHH")  # The fields are the kind, and the numbers of the markers at its start and its end.
_INST_LOOPS = slice(8, 20)  # These bytes of "INST" hold the sustain loop and the release loop.


def forward_loops(chunks: Iterable[Chunk], length: int) -> list[tuple[int, int]]:
    """Return each forward loop as (start, stop) in samples, for a sound of `length` samples.

    A damaged chunk gives the loops before the damage.
    """
    by_name, loops = dict(chunks), []
    with suppress(struct.error, IndexError, KeyError):
        for start, stop in _wav_loops(by_name[b"smpl"]) if b"smpl" in by_name else _aiff_loops(by_name):
            if start + 1 < stop <= length + 1:  # Some programs end a loop one sample past the end of the sound.
                loops.append((start, min(stop, length)))
    return list(dict.fromkeys(loops))


def _wav_loops(data: bytes) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) of each forward loop in a "smpl" chunk."""
    for offset in loop_offsets(data):
        kind, first, last = _WAV_LOOP.unpack_from(data, offset)
        if kind == _WAV_FORWARD:
            yield first, last + 1


def _aiff_loops(by_name: dict[bytes, bytes]) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) of each forward loop in an AIFF file's chunks."""
    data = by_name[b"MARK"]
    samples = dict(_AIFF_MARKER.unpack_from(data, offset) for offset in marker_offsets(data))
    for kind, start_marker, end_marker in _AIFF_LOOP.iter_unpack(by_name[b"INST"][_INST_LOOPS]):
        if kind == _AIFF_FORWARD:
            yield samples[start_marker], samples[end_marker]
