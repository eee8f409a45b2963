"""This module edits the WAV and AIFF chunks that hold timecode, cues, loops and other production metadata.

These chunks are copied from input to output as raw bytes. Only the fields that a job can make wrong are understood:
positions in samples, the root note, and loudness. Every offset here counts bytes from the start of a chunk's data, or
of one record in it.
"""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

# These are the chunks that are copied to an output of the same container.
COPIED_CHUNKS = {
    "WAV": (
        b"bext",  # the Broadcast WAV header, with timecode and loudness
        b"cue ",  # cue points
        b"smpl",  # a sampler's root note and loops
        b"inst",  # a sampler's root note and ranges of keys and velocities
        b"acid",  # a loop's tempo and root note
        b"iXML",  # a field recorder's notes
        b"cart",  # data for radio automation
        b"plst",  # a playlist of cue points
        b"LIST",  # the names and lengths of cue points
        b"_PMX",  # XMP metadata
        b"DISP",  # a title or icon to display
        b"axml",  # XML metadata, such as the Audio Definition Model (ADM)
        b"chna",  # the ADM track of each channel
        b"dbmd",  # Dolby metadata
    ),
    "AIFF": (
        b"MARK",  # named positions
        b"INST",  # a sampler's root note and loops
        b"COMT",  # comments
        b"basc",  # an Apple Loop's beats and root note
    ),
}
POSITION_CHUNKS = (b"cue ", b"smpl", b"MARK", b"LIST", b"plst")  # These hold cues and loops.
_TEMPO_CHUNKS = (b"acid", b"basc")
# This matches the XML elements that hold times. It looks through at most 400 bytes of attributes for `rtime`, which
# bounds the work on damaged XML.
_TIMED_XML = re.compile(rb"<audioBlockFormat[^<>]{0,400} rtime=|<SYNC_POINT>")
_MAX_UINT32 = 0xFFFFFFFF
_MAX_MIDI_NOTE = 127

# "bext" has a fixed header. From version 2 on, it has five 16-bit measures of loudness and peak level.
_BEXT_BYTES = 602
_BEXT_TIMECODE_OFFSET = 338
_BEXT_VERSION = slice(346, 348)
_BEXT_LOUDNESS = slice(412, 422)
_BEXT_UNMEASURED_LOUDNESS = b"\xff\x7f" * 5

# "cue " is a count, and then a record for each cue point.
_CUE_RECORDS_OFFSET = 4
_CUE_RECORD = struct.Struct("<II12xI")  # The fields that matter are its number, its play position and its sample.
_CUE_PLAY_POSITION_OFFSET = 4
_CUE_SAMPLE_OFFSET = 20

# "smpl" is a header, and then a record for each loop.
_SMPL_PITCH_OFFSET = 12
_SMPL_PITCH = struct.Struct("<II")  # The fields are the MIDI note, and the fraction of a semitone above it.
_SMPL_STEPS_PER_SEMITONE = 1 << 32
_SMPL_LOOP_COUNT_OFFSET = 28
_SMPL_LOOPS_OFFSET = 36
_LOOP_RECORD_BYTES = 24
_LOOP_FIRST_SAMPLE_OFFSET = 8
_LOOP_LAST_SAMPLE_OFFSET = 12

# "LIST" is its type, and then chunks of its own. An "ltxt" chunk among them makes a cue point the start of a region.
_LIST_ITEMS_OFFSET = 4
_LIST_ITEM_HEADER = struct.Struct("<4sI")  # The fields are the name and the size.
_REGION = struct.Struct("<II")  # The fields are the cue point's number and the length in samples.

# "MARK" is a count, and then a record for each marker: its number, its sample, the length of its name, and the name.
_MARK_RECORDS_OFFSET = 2
_MARK_SAMPLE_OFFSET = 2
_MARK_NAME_LENGTH_OFFSET = 6
# This matches the XML elements that hold loudness, with their contents.
_XML_LOUDNESS = re.compile(
    rb"<(LOUDNESS|loudnessMetadata)[ >]"  # An element that holds others opens here.
    rb"(?:(?!<\1[ >]).){0,4000}?"  # If it is never closed, give up at the next of its kind or after 4000 bytes.
    rb"</\1>"
    rb"|<(BWF_(?:LOUDNESS|MAX)_\w+)>[^<]*</\2>",  # The other kind of element holds a single value.
    re.DOTALL,
)
_ROOT_NOTE_OFFSETS = {b"inst": 0, b"INST": 0, b"acid": 4, b"basc": 9}  # In these chunks the root note is one byte.
_CHUNK_DESCRIPTIONS = {
    **dict.fromkeys(POSITION_CHUNKS, "cues and loops"),
    **dict.fromkeys((b"inst", b"INST"), "the sampler's settings"),
    **dict.fromkeys(_TEMPO_CHUNKS, "the loop's tempo"),
}

SampleMap = Callable[[int], int]  # This maps a position in the input to one in the output, both in samples.


class Chunk(NamedTuple):
    """One chunk: its name of four letters, and its data without header or padding."""

    name: bytes
    data: bytes


class _Cue(NamedTuple):
    """One cue point, with the offset of its record in the chunk."""

    offset: int
    number: int
    play_position: int
    sample: int


def describe_chunk(name: bytes) -> str:
    """Return the words by which a warning names a chunk, such as "cues and loops"."""
    return _CHUNK_DESCRIPTIONS.get(name, f"the {name.decode()!r} chunk")


def timecode_chunk(samples: int) -> Chunk:
    """Return a Broadcast WAV header that says only when the sound starts, in samples since midnight."""
    return Chunk(b"bext", (bytes(_BEXT_TIMECODE_OFFSET) + struct.pack("<Q", samples)).ljust(_BEXT_BYTES, b"\0"))


def sampler_chunk(rate: int, key: int, loop: tuple[int, int] | None) -> Chunk:
    """Return a "smpl" chunk with a root note, and with any forward loop from its start up to its stop in samples."""
    header = struct.pack("<8xII12xI4x", round(1e9 / rate), key, loop is not None)  # The period is in nanoseconds.
    return Chunk(b"smpl", header + (struct.pack("<8xII8x", loop[0], loop[1] - 1) if loop else b""))


def retime_chunks(chunks: tuple[Chunk, ...], move: SampleMap) -> tuple[Chunk, ...]:
    """Return the chunks with their cue points, regions, loops and markers moved by `move`.

    Chunks with a tempo, or with times in XML, are left out, since they cannot be corrected. The timecode is that of the
    start, so it stays. The positions in "cart" and "plst" chunks are not moved.
    """
    cue_samples = {cue.number: cue.sample for name, data in chunks if name == b"cue " for cue in _read_cues(data)}
    moved = []
    for name, original in chunks:
        if name in _TEMPO_CHUNKS or (name in (b"axml", b"iXML") and _TIMED_XML.search(original)):
            continue
        data = bytearray(original)
        with suppress(struct.error, IndexError):  # A damaged chunk is edited up to the damage.
            if name == b"cue ":
                _move_cues(data, move)
            elif name == b"smpl":
                _move_loops(data, move)
            elif name == b"LIST":
                _move_regions(data, cue_samples, move)
            elif name == b"MARK":
                _move_markers(data, move)
        moved.append(Chunk(name, bytes(data)))
    return tuple(moved)


def transpose_chunks(chunks: tuple[Chunk, ...], semitones: float) -> tuple[Chunk, ...]:
    """Return the chunks with their root note transposed. At that key, a sampler plays the sound unchanged."""
    transposed = []
    for name, original in chunks:
        data = bytearray(original)
        if name == b"smpl" and len(data) >= _SMPL_PITCH_OFFSET + _SMPL_PITCH.size:
            note, fraction = _SMPL_PITCH.unpack_from(data, _SMPL_PITCH_OFFSET)
            pitch = note * _SMPL_STEPS_PER_SEMITONE + fraction + round(semitones * _SMPL_STEPS_PER_SEMITONE)
            pitch = _clamp(pitch, _MAX_MIDI_NOTE * _SMPL_STEPS_PER_SEMITONE)
            _SMPL_PITCH.pack_into(data, _SMPL_PITCH_OFFSET, *divmod(pitch, _SMPL_STEPS_PER_SEMITONE))
        elif name in _ROOT_NOTE_OFFSETS:
            offset = _ROOT_NOTE_OFFSETS[name]
            if offset < len(data) and data[offset]:  # Zero is taken to mean that there is no root note.
                data[offset] = _clamp(data[offset] + round(semitones), _MAX_MIDI_NOTE)
        transposed.append(Chunk(name, bytes(data)))
    return tuple(transposed)


def without_loudness(chunk: Chunk) -> Chunk:
    """Return the chunk without its measures of loudness and peak level, which any change to the sound makes wrong."""
    name, data = chunk
    if name == b"bext" and len(data) >= _BEXT_BYTES and int.from_bytes(data[_BEXT_VERSION], "little") >= 2:
        data = data[: _BEXT_LOUDNESS.start] + _BEXT_UNMEASURED_LOUDNESS + data[_BEXT_LOUDNESS.stop :]
    elif name in (b"iXML", b"axml"):
        data = _XML_LOUDNESS.sub(b"", data)
    return Chunk(name, data)


def loop_offsets(data: bytes | bytearray) -> Iterator[int]:
    """Yield the offset of each loop's record in a "smpl" chunk. In a damaged chunk, they may run past its end."""
    (count,) = struct.unpack_from("<I", data, _SMPL_LOOP_COUNT_OFFSET)
    for index in range(count):
        yield _SMPL_LOOPS_OFFSET + index * _LOOP_RECORD_BYTES


def marker_offsets(data: bytes | bytearray) -> Iterator[int]:
    """Yield the offset of each marker's record in a "MARK" chunk. Raise IndexError after one that is cut off."""
    (count,) = struct.unpack_from(">H", data)
    offset = _MARK_RECORDS_OFFSET
    for _ in range(count):
        yield offset
        name_length = data[offset + _MARK_NAME_LENGTH_OFFSET]
        size = _MARK_NAME_LENGTH_OFFSET + 1 + name_length
        offset += size + size % 2  # Each record is padded to an even size.


def _clamp(value: int, highest: int) -> int:
    """Limit a value to the range from 0 to `highest`."""
    return min(max(value, 0), highest)


def _move_position(data: bytearray, field_format: str, offset: int, move: SampleMap) -> None:
    """Move, in place, the 32-bit position at `offset`. `field_format` is its format for `struct`."""
    (position,) = struct.unpack_from(field_format, data, offset)
    struct.pack_into(field_format, data, offset, _clamp(move(position), _MAX_UINT32))


def _read_cues(data: bytes) -> Iterator[_Cue]:
    """Yield each whole record of a "cue " chunk."""
    for offset in range(_CUE_RECORDS_OFFSET, len(data) - _CUE_RECORD.size + 1, _CUE_RECORD.size):
        yield _Cue(offset, *_CUE_RECORD.unpack_from(data, offset))


def _move_cues(data: bytearray, move: SampleMap) -> None:
    """Move the cue points of a "cue " chunk in place."""
    for cue in _read_cues(bytes(data)):
        _move_position(data, "<I", cue.offset + _CUE_SAMPLE_OFFSET, move)
        if cue.play_position == cue.sample:  # Most programs repeat the sample in this field.
            _move_position(data, "<I", cue.offset + _CUE_PLAY_POSITION_OFFSET, move)


def _move_loops(data: bytearray, move: SampleMap) -> None:
    """Move the loops of a "smpl" chunk in place. A loop includes its last sample, so its true end is one later."""
    for offset in loop_offsets(data):
        _move_position(data, "<I", offset + _LOOP_FIRST_SAMPLE_OFFSET, move)
        _move_position(data, "<I", offset + _LOOP_LAST_SAMPLE_OFFSET, lambda last: move(last + 1) - 1)


def _move_regions(data: bytearray, cue_samples: dict[int, int], move: SampleMap) -> None:
    """Correct the lengths of the regions in a "LIST" chunk in place. `cue_samples` has their starts by cue number."""
    offset = _LIST_ITEMS_OFFSET
    while offset < len(data):
        name, size = _LIST_ITEM_HEADER.unpack_from(data, offset)
        offset += _LIST_ITEM_HEADER.size
        if name == b"ltxt":
            number, length = _REGION.unpack_from(data, offset)
            start = cue_samples.get(number, 0)
            data[offset : offset + _REGION.size] = _REGION.pack(number, move(start + length) - move(start))
        offset += size + size % 2


def _move_markers(data: bytearray, move: SampleMap) -> None:
    """Move the markers of a "MARK" chunk in place. AIFF's loops refer to markers by number, so they move too."""
    for offset in marker_offsets(data):
        _move_position(data, ">I", offset + _MARK_SAMPLE_OFFSET, move)
