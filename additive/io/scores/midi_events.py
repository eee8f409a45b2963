"""This module parses a standard MIDI file into tracks of events, with their times in seconds.

The file is a header chunk, "MThd", and a chunk "MTrk" for each track. An event is a delay in ticks, a status byte and
data bytes. In a channel message, the status byte's high four bits are the kind of message, and its low four the
channel.

mido refuses a whole file for one unknown chunk or impossible key signature, and loses the delay of an unknown meta
event. This parser steps over what it does not need.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import InputError

# These are the kinds of channel message.
NOTE_OFF = 0x8
NOTE_ON = 0x9
CONTROL_CHANGE = 0xB
_PROGRAM_CHANGE = 0xC
_CHANNEL_PRESSURE = 0xD
PITCH_BEND = 0xE

# These are the numbers of controllers. A registered parameter (RPN) is first selected by its number, and then set by
# data entry. Both take two controllers, for the most and the least significant seven bits (MSB and LSB).
DATA_ENTRY_MSB = 6
DATA_ENTRY_LSB = 38
SUSTAIN_PEDAL = 64
NRPN_LSB = 98  # The two NRPN controllers select a maker's own, non-registered parameter.
NRPN_MSB = 99
RPN_LSB = 100
RPN_MSB = 101
RESET_CONTROLLERS = 121

NULL_RPN = 127  # As both MSB and LSB, this selects no parameter.
MAX_DATA_BYTE = 127
CENTRE_14_BIT = 8192  # This value of the pitch wheel, or of fine tuning, leaves the pitch as it is.
DEFAULT_BEND_SEMITONES = 2  # This is General MIDI's range of the pitch wheel, each way.

_TOP_BIT = 0x80  # It is set in a status byte, and in all but the last byte of a variable-length quantity.
_CHANNEL_STATUSES = range(0x80, 0xF0)
_SYSEX_STATUSES = (0xF0, 0xF7)
_META_STATUS = 0xFF
_SET_TEMPO = 0x51  # This meta event gives the microseconds in a beat, in three bytes.
_END_OF_TRACK = 0x2F

_CHUNK_HEADER = struct.Struct(">4sI")  # The fields are the chunk's name and the size of its data.
# After "MThd" come its size, the file's type, the track count and the division.
_FILE_HEADER = struct.Struct(">4xIHHh")
_MAX_WRAPPER_BYTES = 256  # A RIFF or MacBinary header may stand before "MThd".
_DEFAULT_BEAT_MICROSECONDS = 500_000
_DROP_FRAME_RATE = 30000 / 1001  # A header calls this rate 29 frames a second.
_BEYOND_ANY_TICK = 2.0**52


class Event(NamedTuple):
    """One event of a track."""

    time: float  # This is in ticks while the file is parsed, and in seconds in what `parse_tracks` returns.
    status: int
    number: int  # This is the first data byte, such as a key or a controller, or else a meta event's type.
    data: bytes  # These are the remaining data bytes.

    @property
    def kind(self) -> int:
        """Return the kind of a channel message, such as NOTE_ON."""
        return self.status >> 4

    @property
    def channel(self) -> int | None:
        """Return the channel, from 0 to 15, or None if this is not a channel message."""
        return self.status & 0xF if self.status in _CHANNEL_STATUSES else None

    def is_meta(self, meta_type: int) -> bool:
        return self.status == _META_STATUS and self.number == meta_type

    def is_controller(self, *numbers: int) -> bool:
        return self.kind == CONTROL_CHANGE and self.number in numbers

    def is_note_on(self) -> bool:
        """Return whether a key is pressed. A note-on with a velocity of zero is a release."""
        return self.kind == NOTE_ON and self.data != b"\0"


def _damage_error(cause: str) -> InputError:
    return InputError(f"is not a MIDI or MusicXML file, or is damaged ({cause})")


def parse_tracks(data: bytes) -> list[list[Event]]:
    """Return the events of each track of a MIDI file, with their times in seconds."""
    position = data.find(b"MThd", 0, _MAX_WRAPPER_BYTES)
    if position < 0 or len(data) < position + _FILE_HEADER.size:
        raise _damage_error("it has no header")
    size, file_type, track_count, division = _FILE_HEADER.unpack_from(data, position)
    if file_type == 2:
        raise InputError("is a type 2 MIDI file, whose tracks do not play together; save it as type 0 or 1")
    tracks: list[list[Event]] = []
    position += _CHUNK_HEADER.size + size
    while len(tracks) < track_count and position + _CHUNK_HEADER.size <= len(data):
        name, size = _CHUNK_HEADER.unpack_from(data, position)
        position += _CHUNK_HEADER.size
        if name == b"MTrk":
            tracks.append(list(_parse_events(data[position : position + size])))
        position += size
    if len(tracks) < track_count or position > len(data):
        raise _damage_error("it ends too soon")
    map_ticks, map_seconds = _tempo_map(tracks, division)
    timed_tracks = []
    for track in tracks:
        times = np.interp([event.time for event in track], map_ticks, map_seconds).tolist()
        timed_tracks.append([Event(time, e.status, e.number, e.data) for time, e in zip(times, track, strict=True)])
    return timed_tracks


def _read_variable_length(data: bytes, start: int) -> tuple[int, int]:
    """Return a variable-length quantity and the position after it. It has seven bits in each of up to four bytes."""
    value = 0
    for position in range(start, start + 4):
        value = (value << 7) | (data[position] & MAX_DATA_BYTE)
        if not data[position] & _TOP_BIT:
            return value, position + 1
    raise _damage_error("a number runs on")


def _parse_events(data: bytes) -> Iterator[Event]:
    """Yield the events of one track, with their times in ticks."""
    position = tick = running_status = 0
    try:
        while position < len(data):
            delay, position = _read_variable_length(data, position)
            tick += delay
            status = running_status  # A channel message may leave out a status byte that repeats the last one.
            if data[position] & _TOP_BIT:
                status = data[position]
                position += 1
            number = data[position]
            if status == _META_STATUS:
                size, position = _read_variable_length(data, position + 1)
            elif status in _SYSEX_STATUSES:
                size, position = _read_variable_length(data, position)
            elif status in _CHANNEL_STATUSES:
                running_status = status
                number = min(number, MAX_DATA_BYTE)
                position += 1
                has_second_byte = status >> 4 not in (_PROGRAM_CHANGE, _CHANNEL_PRESSURE)
                size = 1 if has_second_byte else 0
            else:
                raise _damage_error("an event is of no known kind")
            if position + size > len(data):
                raise IndexError
            event = Event(tick, status, number, data[position : position + size])
            yield event
            if event.is_meta(_END_OF_TRACK):
                return
            position += size
    except IndexError:
        raise _damage_error("a track ends too soon") from None


def _tempo_map(tracks: list[list[Event]], division: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ticks and their times in seconds, at each change of tempo and at one point far beyond the last.

    A positive `division` is the ticks in a beat. A negative one gives SMPTE time, which ignores the tempo: its high
    byte is minus the frames in a second, and its low byte is the ticks in a frame.
    """
    is_smpte = division < 0
    minus_frame_rate, ticks_per_frame = divmod(division, 256)
    if division == 0 or (is_smpte and ticks_per_frame == 0):
        raise _damage_error("it has no ticks to the beat")
    beat_microseconds: dict[float, int] = {0: _DEFAULT_BEAT_MICROSECONDS}
    for track in tracks:
        for event in track:
            if event.is_meta(_SET_TEMPO) and (microseconds := int.from_bytes(event.data[:3])):
                beat_microseconds[event.time] = microseconds
    ticks = np.array([*sorted(beat_microseconds), max(beat_microseconds) + _BEYOND_ANY_TICK])
    tick_seconds = np.array([beat_microseconds[tick] for tick in ticks[:-1]]) / 1e6 / division
    if is_smpte:
        frame_rate = _DROP_FRAME_RATE if minus_frame_rate == -29 else -minus_frame_rate
        tick_seconds[:] = 1 / (frame_rate * ticks_per_frame)
    return ticks, np.concatenate([[0], np.cumsum(np.diff(ticks) * tick_seconds)])
