"""This module splits a standard MIDI file into named parts, one for each track and channel that plays notes."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..encodings import decode_strings
from .midi_events import SUSTAIN_PEDAL, Event, parse_tracks
from .midi_playing import bend_curve, sounding_notes
from .part import Part

DRUM_CHANNEL = 9  # This is General MIDI's channel 10, counted from 0.
# These are types of meta event.
_TRACK_NAME = 0x03
_INSTRUMENT_NAME = 0x04
_PORT = 0x21
_MAX_PARTS_TO_READ = 256  # This is far past the limit on a score's parts. It only bounds the work of reading.
_MAX_EVENTS_TO_READ = 5_000_000


class _Address(NamedTuple):
    """A channel of one MIDI port. Each port has 16 channels of its own."""

    port: bytes
    channel: int


class _Track(NamedTuple):
    """The channel messages of one track, without the drums."""

    events: dict[_Address, list[Event]]
    with_notes: list[_Address]  # The track plays notes at these addresses, which are sorted.


def read_parts(data: bytes) -> list[Part]:
    """Return the parts that have pitched notes."""
    event_lists = parse_tracks(data)
    names = decode_strings([_track_name(events) for events in event_lists])
    piece_end = max((events[-1].time for events in event_lists if events), default=0)
    tracks = [_split_by_address(events) for events in event_lists]
    if (count := sum(len(track.with_notes) for track in tracks)) > _MAX_PARTS_TO_READ:
        raise InputError(f"has {count} parts, which is far too many; merge some")
    # A part is read with the events of other tracks at its address, so a small file could make very much work.
    events_at = Counter[_Address]()
    for track in tracks:
        events_at.update({address: len(events) for address, events in track.events.items()})
    if sum(events_at[address] for track in tracks for address in track.with_notes) > _MAX_EVENTS_TO_READ:
        raise InputError("has too many tracks that share a channel with too many events; merge some")
    parts = []
    for name, track in zip(names, tracks, strict=True):
        prefix = name if len(tracks) > 1 else ""  # The name of a file's only track is the title of the piece.
        for address in track.with_notes:
            part_name = name if len(track.with_notes) == 1 else f"{prefix} channel {address.channel + 1}"
            events = _part_events(track, address, tracks)
            parts.append(Part(part_name, np.array(sounding_notes(events, piece_end), float), bend_curve(events)))
    return parts


def _part_events(track: _Track, address: _Address, tracks: list[_Track]) -> list[Event]:
    """Return, in order of time, a track's events at one address, and those of other tracks that affect its notes.

    A track with no notes at the address controls it, so all its events there count. Of a track with notes there, only
    the pedal counts, since a pianist's two hands are often two tracks with one pedal.
    """
    events = list(track.events[address])
    for other in tracks:
        if other is track:
            continue
        shared = other.events.get(address, [])
        if address in other.with_notes:
            shared = [event for event in shared if event.is_controller(SUSTAIN_PEDAL)]
        events += shared
    return sorted(events, key=lambda event: event.time)


def _track_name(events: list[Event]) -> bytes:
    """Return the track's name, or else its instrument's, or else nothing."""
    names = (event.data for kind in (_TRACK_NAME, _INSTRUMENT_NAME) for event in events if event.is_meta(kind))
    return next((name for name in names if name.strip(b"\0 ")), b"")


def _split_by_address(events: list[Event]) -> _Track:
    """Group one track's channel messages by port and channel."""
    port = next((event.data for event in events if event.is_meta(_PORT)), b"\0")
    groups = defaultdict(list)
    for event in events:
        if (channel := event.channel) is not None and channel != DRUM_CHANNEL:
            groups[_Address(port, channel)].append(event)
    with_notes = [address for address, group in groups.items() if any(event.is_note_on() for event in group)]
    return _Track(groups, sorted(with_notes))
