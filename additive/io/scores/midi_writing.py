"""This module writes notes as a standard MIDI file, with velocities, tuning, and optionally bends and a tempo map."""

from collections.abc import Iterator
from typing import NamedTuple

import mido
import numpy as np

from ...model.note import Note, peak_power
from ...model.pitch_units import midi_of
from ...model.tuning import tuning_of
from ..paths import FilePath, atomic_output
from .midi import DRUM_CHANNEL
from .midi_events import (
    CENTRE_14_BIT,
    DATA_ENTRY_LSB,
    DATA_ENTRY_MSB,
    DEFAULT_BEND_SEMITONES,
    MAX_DATA_BYTE,
    NULL_RPN,
    RPN_LSB,
    RPN_MSB,
)

_TICKS_PER_BEAT = 500
_DEFAULT_TICKS_PER_SECOND = 2 * _TICKS_PER_BEAT  # MIDI's default tempo is two beats a second.
_CHANNELS = [channel for channel in range(16) if channel != DRUM_CHANNEL]
_LOUDEST_VELOCITY = 112
_DEFAULT_VELOCITY = 80  # A note whose power is not known gets this.
_MAX_WHEEL = CENTRE_14_BIT - 1  # The pitch wheel has this many steps from its centre to its top.
_MIN_TUNING_SEMITONES = 0.02  # A smaller offset from A = 440 Hz is not written.
# These are the numbers of registered parameters.
_BEND_RANGE_RPN = 0
_FINE_TUNING_RPN = 1
_COARSE_TUNING_RPN = 2
_CENTRE_7_BIT = 64

TimedMessage = tuple[float, mido.Message]  # The time is in seconds.


class Beats(NamedTuple):
    """The beats of a piece, from which its tempo map and time signature are written."""

    times: np.ndarray  # These are in seconds. They run from 0 to past the end of the last note.
    per_bar: int
    upbeats: int  # This many beats come before the first whole bar.


class _Press(NamedTuple):
    """One note as a key that is held down."""

    note: Note
    track: int
    key: int
    start_tick: int
    end_tick: int


def write_notes(
    parts: dict[str, list[Note]],
    path: FilePath,
    *,
    bends: bool = False,
    beats: Beats | None = None,
    tuning: float | None = None,
) -> None:
    """Write a track for each part. `tuning` is in semitones above A440, and is by default the notes' own.

    With `bends`, the pitch wheel follows each note's pitch.
    """
    all_notes = [note for notes in parts.values() for note in notes]
    tuning = tuning_of(all_notes, tuning)
    max_power = max(map(peak_power, all_notes), default=0)
    presses = []
    for track, notes in enumerate(parts.values()):
        for note in notes:
            key = int(np.clip(np.rint(midi_of(note.pitch) - tuning), 0, MAX_DATA_BYTE))
            presses.append(_Press(note, track, key, *map(int, _ticks_at(np.array([note.start, note.end]), beats))))
    allocated = _allocate_channels(presses, len(parts), bends)

    midi = mido.MidiFile(ticks_per_beat=_TICKS_PER_BEAT, charset="utf-8")
    if beats:
        _add_track(midi, "tempo", list(_tempo_messages(beats)), beats)
    for track, name in enumerate(parts):
        own = [(press, channel) for press, channel in allocated if press.track == track]
        channels = sorted({channel for _, channel in own})
        events = [event for channel in channels for event in _setup_messages(channel, tuning, bends)]
        for (note, _, key, _, end_tick), channel in own:
            end = _seconds_at(end_tick, beats)
            if bends:
                events += [event for event in _bend_messages(note, key + tuning, channel) if event[0] < end]
            velocity = _velocity(peak_power(note), max_power)
            events.append((note.start, mido.Message("note_on", channel=channel, note=key, velocity=velocity)))
            events.append((end, mido.Message("note_off", channel=channel, note=key)))
        _add_track(midi, name, events, beats)
    with atomic_output(path) as file:
        midi.save(file=file)


def velocities_of(notes: list[Note]) -> list[int]:
    """Return the velocity that each of some notes is written with."""
    powers = [peak_power(note) for note in notes]
    max_power = max(powers, default=0)
    return [_velocity(power, max_power) for power in powers]


def _velocity(power: float, max_power: float) -> int:
    """Return the velocity of a note, given its power and that of the loudest note.

    General MIDI plays a note at 40 log10(velocity) dB, so the velocity is proportional to the fourth root of the power.
    """
    if not power:
        return _DEFAULT_VELOCITY
    return max(round(_LOUDEST_VELOCITY * (power / max_power) ** 0.25), 1)


def _allocate_channels(presses: list[_Press], track_count: int, bends: bool) -> list[tuple[_Press, int]]:
    """Return each press with a channel on which it cuts no other note short.

    A release ends every note of its key on its channel, and the pitch wheel moves all its notes. So a note leaves its
    track's own channel while that key, or with `bends` any key, is down there. It takes a channel that is no track's
    own if it can. If all are taken, the note that would end first is ended now.
    """
    allocated: list[tuple[_Press, int]] = []
    latest: dict[tuple[int, int | None], int] = {}  # This is the last index in `allocated` of each channel and key.

    def free_from(channel: int, key: int | None, track: int) -> int:
        if (channel, key) not in latest:
            return 0
        earlier, _ = allocated[latest[channel, key]]
        return earlier.end_tick + (earlier.track != track)  # Within one tick, the order of two tracks is not defined.

    # Of two presses of one key in one tick and track, only the longer is kept.
    distinct = {
        (each.start_tick, each.track, each.key): each for each in sorted(presses, key=lambda each: each.end_tick)
    }
    for press in sorted(distinct.values(), key=lambda press: (press.start_tick, -press.end_tick)):
        if press.end_tick <= press.start_tick:  # Within one tick, the release would come before the press.
            continue
        choices = [_CHANNELS[press.track % len(_CHANNELS)], *_CHANNELS[track_count:], *_CHANNELS[:track_count]]
        waits = [
            [max(free_from(channel, key, press.track) - press.start_tick, 0) for key in (press.key, None)]
            for channel in choices
        ]
        (key_wait, _), channel = min(zip(waits, choices, strict=True), key=lambda pair: pair[0])
        if key_wait:
            earlier, _ = allocated[latest[channel, press.key]]
            allocated[latest[channel, press.key]] = earlier._replace(end_tick=earlier.end_tick - key_wait), channel
        latest[channel, press.key] = len(allocated)
        if bends and press.end_tick >= free_from(channel, None, press.track):
            latest[channel, None] = len(allocated)
        allocated.append((press, channel))
    return [(press, channel) for press, channel in allocated if press.end_tick > press.start_tick]


def _setup_messages(channel: int, tuning: float, bends: bool) -> Iterator[TimedMessage]:
    """Yield the messages that set a channel's bend range and its `tuning`, in semitones, where those are needed."""
    if bends:
        yield from _parameter_messages(channel, _BEND_RANGE_RPN, DEFAULT_BEND_SEMITONES, 0)
    if semitones := round(tuning):
        yield from _parameter_messages(channel, _COARSE_TUNING_RPN, _CENTRE_7_BIT + semitones, 0)
    if abs(tuning - semitones) > _MIN_TUNING_SEMITONES:
        msb, lsb = divmod(round(CENTRE_14_BIT * (1 + tuning - semitones)), MAX_DATA_BYTE + 1)
        yield from _parameter_messages(channel, _FINE_TUNING_RPN, msb, lsb)


def _parameter_messages(channel: int, parameter: int, msb: int, lsb: int) -> Iterator[TimedMessage]:
    """Yield the messages that set a registered parameter at time 0."""
    select = (RPN_MSB, 0), (RPN_LSB, parameter)
    enter = (DATA_ENTRY_MSB, msb), (DATA_ENTRY_LSB, lsb)
    deselect = (RPN_MSB, NULL_RPN), (RPN_LSB, NULL_RPN)
    for control, value in (*select, *enter, *deselect):
        yield 0.0, mido.Message("control_change", channel=channel, control=control, value=value)


def _bend_messages(note: Note, unbent_pitch: float, channel: int) -> Iterator[TimedMessage]:
    """Yield a move of the pitch wheel wherever the note's bend changes by a whole cent.

    `unbent_pitch` is what the key plays in the channel's tuning, as a MIDI number with a fraction.
    """
    semitones = np.clip(midi_of(note.frequencies) - unbent_pitch, -DEFAULT_BEND_SEMITONES, DEFAULT_BEND_SEMITONES)
    cents = np.rint(100 * semitones)
    range_cents = 100 * DEFAULT_BEND_SEMITONES
    for i in np.flatnonzero(np.diff(cents, prepend=np.inf)):
        wheel = round(_MAX_WHEEL * cents[i] / range_cents)
        yield note.times[i], mido.Message("pitchwheel", channel=channel, pitch=wheel)


def _tempo_messages(beats: Beats) -> Iterator[TimedMessage]:
    """Yield the time signature, after a short bar for any upbeats, and a tempo for every beat."""
    if beats.upbeats:
        yield 0.0, mido.MetaMessage("time_signature", numerator=beats.upbeats)
    yield beats.times[beats.upbeats], mido.MetaMessage("time_signature", numerator=beats.per_bar)
    for time, length in zip(beats.times, np.diff(beats.times), strict=False):
        yield time, mido.MetaMessage("set_tempo", tempo=round(1e6 * length))


def _ticks_at(seconds: np.ndarray, beats: Beats | None) -> np.ndarray:
    """Convert times to the nearest whole ticks."""
    if beats:
        return np.rint(_TICKS_PER_BEAT * np.interp(seconds, beats.times, np.arange(len(beats.times))))
    return np.rint(_DEFAULT_TICKS_PER_SECOND * seconds)


def _seconds_at(tick: int, beats: Beats | None) -> float:
    """Convert a tick to its time."""
    if beats:
        return float(np.interp(tick / _TICKS_PER_BEAT, np.arange(len(beats.times)), beats.times))
    return tick / _DEFAULT_TICKS_PER_SECOND


def _add_track(midi: mido.MidiFile, name: str, events: list[TimedMessage], beats: Beats | None) -> None:
    """Add a track with the messages in order of time. Within one tick, releases come first and presses last."""
    ticks = _ticks_at(np.array([time for time, _ in events]), beats)
    messages = [message for _, message in events]
    rank_within_tick = {"note_off": -1, "note_on": 1}
    order = sorted(range(len(events)), key=lambda i: (ticks[i], rank_within_tick.get(messages[i].type, 0)))
    delays = np.diff(ticks[order], prepend=0).astype(int).tolist()
    midi.add_track(name).extend(messages[i].copy(time=delay) for i, delay in zip(order, delays, strict=True))
