"""The events of a standard MIDI file, and their times.

mido refuses a whole file for one unknown chunk or impossible key signature, and loses the delay of an unknown meta
event. Here an event that is not needed is only stepped over.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import InputError

META = 0xFF
_TEMPO, _END = 0x51, 0x2F
_MAX_HEADER = 256  # bytes that may stand before the data: RIFF's or MacBinary's
_DROP_FRAME_RATE = 30000 / 1001  # which a header calls 29


class Event(NamedTuple):
    time: float  # in ticks at first, and in seconds in the end
    status: int
    number: int  # the first data byte, or a meta event's type
    data: bytes


def _damaged(cause: str) -> InputError:
    return InputError(f"is not a MIDI or MusicXML file, or is damaged ({cause})")


def tracks_of(data: bytes) -> list[list[Event]]:
    start = data.find(b"MThd", 0, _MAX_HEADER)
    if start < 0 or len(data) < start + 14:
        raise _damaged("it has no header")
    size, kind, count, division = struct.unpack_from(">IHHh", data, start + 4)
    if kind == 2:
        raise InputError("is a type 2 MIDI file, whose tracks do not play together; save it as type 0 or 1")
    tracks: list[list[Event]] = []
    start += 8 + size
    while len(tracks) < count and start + 8 <= len(data):
        name, size = struct.unpack_from(">4sI", data, start)
        if name == b"MTrk":
            tracks.append(list(_events(data[start + 8 : start + 8 + size])))
        start += 8 + size
    if len(tracks) < count or start > len(data):
        raise _damaged("it ends too soon")
    clock = _clock(tracks, division)
    times = (np.interp([event.time for event in track], *clock).tolist() for track in tracks)
    return [
        [Event(time, *event[1:]) for time, event in zip(own, track, strict=True)]
        for own, track in zip(times, tracks, strict=True)
    ]


def _quantity(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes, and the place after it."""
    value = 0
    for at in range(at, at + 4):  # noqa: B020
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    raise _damaged("a number runs on")


def _events(data: bytes) -> Iterator[Event]:
    at = tick = running = 0
    try:
        while at < len(data):
            delay, at = _quantity(data, at)
            status, at = (data[at], at + 1) if data[at] & 0x80 else (running, at)
            tick, number = tick + delay, data[at]
            if status in (META, 0xF0, 0xF7):
                size, at = _quantity(data, at + (status == META))
            elif 0x80 <= status < 0xF0:
                running, size, at, number = status, int(status >> 4 not in (0xC, 0xD)), at + 1, min(number, 127)
            else:
                raise _damaged("an event is of no known kind")
            if at + size > len(data):
                raise IndexError
            yield Event(tick, status, number, data[at : at + size])
            at = len(data) if (status, number) == (META, _END) else at + size
    except IndexError:
        raise _damaged("a track ends too soon") from None


def _clock(tracks: list[list[Event]], division: int) -> tuple[np.ndarray, np.ndarray]:
    """Ticks and their times in seconds, at each change of tempo and far beyond the last."""
    if division == 0 or (division < 0 and not division & 0xFF):
        raise _damaged("it has no ticks to the beat")
    tempi: dict[float, int] = {0: 500_000}
    for track in tracks:
        tempi |= {e.time: int.from_bytes(e.data[:3]) for e in track if e[1:3] == (META, _TEMPO) and any(e.data[:3])}
    ticks = np.array([*sorted(tempi), max(tempi) + 2.0**52])
    lengths = np.array([tempi[tick] for tick in ticks[:-1]]) / 1e6 / division
    if division < 0:  # frames a second and ticks a frame, whatever the tempo
        frames = -(division >> 8)
        lengths[:] = 1 / ((_DROP_FRAME_RATE if frames == 29 else frames) * (division & 0xFF))
    return ticks, np.concatenate([[0], np.cumsum(np.diff(ticks) * lengths)])
