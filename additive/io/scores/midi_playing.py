"""This module turns the MIDI events of one channel into the notes that would be heard.

It pairs each key's presses with its releases, estimates the end of a note that has no release, lengthens notes under
the sustain pedal, and follows the pitch wheel.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .midi_events import (
    CENTRE_14_BIT,
    CONTROL_CHANGE,
    DATA_ENTRY_LSB,
    DATA_ENTRY_MSB,
    DEFAULT_BEND_SEMITONES,
    MAX_DATA_BYTE,
    NOTE_OFF,
    NOTE_ON,
    NRPN_LSB,
    NRPN_MSB,
    NULL_RPN,
    PITCH_BEND,
    RESET_CONTROLLERS,
    RPN_LSB,
    RPN_MSB,
    SUSTAIN_PEDAL,
    Event,
)
from .part import Bends

# These controllers end every note: "all sound off", "all notes off", and the four changes of mode.
_ALL_NOTES_OFF = (120, 123, 124, 125, 126, 127)
_MIN_PEDAL_DOWN_VALUE = 64
_MAX_SUSTAIN_SECONDS = 3.0  # The pedal adds at most this much to a note.
_MAX_UNRELEASED_SECONDS = 4.0  # A note with no release lasts this long, if no other note follows it.
_CHORD_SPREAD_SECONDS = 0.05  # Notes that start within this time are one chord.


class MidiNote(NamedTuple):
    """A note, with its times in seconds."""

    start: float
    end: float
    key: int
    velocity: int


class _KeyEvent(NamedTuple):
    """A press or a release of one key."""

    time: float
    velocity: int  # It is 0 for a release.


def sounding_notes(events: list[Event], piece_end: float) -> list[MidiNote]:
    """Return the sorted notes of one channel. `events` are in order of time, and `piece_end` is in seconds."""
    pedal = _SustainPedal(events, piece_end)
    return sorted(note._replace(end=pedal.note_end(note.end)) for note in _pressed_notes(events, piece_end))


class _SustainPedal:
    """The position of the sustain pedal over time. A reset of the controllers lifts it."""

    def __init__(self, events: list[Event], piece_end: float) -> None:
        moves = [event for event in events if event.is_controller(SUSTAIN_PEDAL, RESET_CONTROLLERS)]
        self._times = [move.time for move in moves]
        self._is_down = [move.number == SUSTAIN_PEDAL and move.data[0] >= _MIN_PEDAL_DOWN_VALUE for move in moves]
        self._lift_times = [time for time, is_down in zip(self._times, self._is_down, strict=True) if not is_down]
        self._piece_end = piece_end

    def note_end(self, release: float) -> float:
        """Return the time at which a note stops sounding, given the time at which its key is released."""
        last_move = bisect_left(self._times, release) - 1
        if last_move < 0 or not self._is_down[last_move]:
            return release
        next_lift = bisect_left(self._lift_times, release)
        lift_time = self._lift_times[next_lift] if next_lift < len(self._lift_times) else self._piece_end
        return max(min(lift_time, release + _MAX_SUSTAIN_SECONDS), release)


def _pressed_notes(events: list[Event], piece_end: float) -> Iterator[MidiNote]:
    """Yield each note from the press of its key to the release.

    The presses of a key that are never released are found first, and their ends are estimated. The other presses take
    the releases in order, so where notes of one key overlap, the first to start is the first to end.
    """
    onsets = [*(event.time for event in events if event.is_note_on()), math.inf]
    for key, key_events in _events_by_key(events).items():
        presses = [event.time for event in key_events if event.velocity]
        velocities = [event.velocity for event in key_events if event.velocity]
        releases, unreleased = _match_releases(key_events)
        remaining_releases = iter(releases)
        for index, (start, next_press) in enumerate(pairwise([*presses, piece_end])):
            end = _estimate_release(start, next_press, onsets) if index in unreleased else next(remaining_releases)
            yield MidiNote(start, end, key, velocities[index])


def _events_by_key(events: list[Event]) -> dict[int, list[_KeyEvent]]:
    """Return the presses and releases of each key, in order of time."""
    by_key = defaultdict(list)
    keys_down: set[int] = set()
    for event in events:
        if event.is_note_on():
            by_key[event.number].append(_KeyEvent(event.time, min(event.data[0], MAX_DATA_BYTE)))
            keys_down.add(event.number)
        elif event.kind in (NOTE_ON, NOTE_OFF):
            by_key[event.number].append(_KeyEvent(event.time, velocity=0))
            keys_down.discard(event.number)
        elif event.is_controller(*_ALL_NOTES_OFF):
            while keys_down:
                by_key[keys_down.pop()].append(_KeyEvent(event.time, velocity=0))
    return by_key


def _match_releases(key_events: list[_KeyEvent]) -> tuple[list[float], set[int]]:
    """Return the times of the releases that end a note of one key, and the indices of the presses that have none.

    This does not decide which release ends which note. To find the presses that have none, each release cancels the
    latest open press. So a lost release is blamed on its own press, and does not lengthen all the key's later notes.
    """
    releases: list[float] = []
    open_presses: list[int] = []
    press_count = 0
    for time, velocity in key_events:
        if velocity:
            open_presses.append(press_count)
            press_count += 1
        elif open_presses:
            open_presses.pop()
            releases.append(time)
    return releases, set(open_presses)


def _estimate_release(start: float, next_press: float, onsets: list[float]) -> float:
    """Return an end for a note that has no release: the next chord, the next press of its key, or a time limit."""
    chord_end = start + _CHORD_SPREAD_SECONDS
    next_chord = onsets[bisect_right(onsets, chord_end)]
    return min(next_chord, max(next_press, chord_end), start + _MAX_UNRELEASED_SECONDS)


def bend_curve(events: list[Event]) -> Bends:
    """Return the times at which the pitch bend changes, and the bend in semitones from each of them on.

    The bend is the wheel's position, from -1 to 1, times the range that registered parameter 0 sets.
    """
    times, bends = [-math.inf], [0.0]
    wheel = 0.0
    range_semitones, range_cents = DEFAULT_BEND_SEMITONES, 0
    no_parameter = {RPN_LSB: NULL_RPN, RPN_MSB: NULL_RPN}
    selected = dict(no_parameter)
    for event in events:
        if event.kind == PITCH_BEND:
            high_bits, low_bits = min(event.data[0], MAX_DATA_BYTE), event.number
            wheel = ((high_bits << 7 | low_bits) - CENTRE_14_BIT) / CENTRE_14_BIT
        elif event.kind != CONTROL_CHANGE:
            continue
        elif event.number in (RPN_LSB, RPN_MSB):
            selected[event.number] = event.data[0]
        elif event.number in (NRPN_LSB, NRPN_MSB):
            selected = dict(no_parameter)
        elif event.number == RESET_CONTROLLERS:
            selected, wheel = dict(no_parameter), 0.0
        elif selected[RPN_MSB] == selected[RPN_LSB] == 0:
            if event.number == DATA_ENTRY_MSB:
                range_semitones, range_cents = event.data[0], 0
            elif event.number == DATA_ENTRY_LSB:
                range_cents = event.data[0]
        if (bend := wheel * (range_semitones + range_cents / 100)) != bends[-1]:
            times.append(event.time)
            bends.append(bend)
    return Bends(np.array(times), np.array(bends))
