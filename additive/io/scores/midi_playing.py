"""What one channel's MIDI events sound like: note-offs that went missing, the pedal, and pitch bend."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator

from .midi_events import Event

NOTE_OFF, NOTE_ON, CONTROL, BEND = 0x8, 0x9, 0xB, 0xE
PEDAL = 64
_COARSE, _FINE, _OTHER_PARAMETERS, _PARAMETER_LOW, _PARAMETER_HIGH, _RESET = 6, 38, (98, 99), 100, 101, 121
_ALL_OFF = (120, 123, 124, 125, 126, 127)  # a change of mode also ends every note
_MAX_PEDALLED = 3.0  # seconds that the pedal can add to a note
_MAX_LOST = 4.0  # seconds for a note that is never ended, if no other follows it
_CHORD = 0.05  # seconds within which notes start together
_BEND_STEP = 0.3  # semitones that a bend must move for a new row; pitches are tuned to the sound afterwards

Row = tuple[float, float, float]


def is_note_on(event: Event) -> bool:
    return event.status >> 4 == NOTE_ON and event.data != b"\0"


def notes_of(events: list[Event], end: float) -> list[Row]:
    """Rows of start, end and pitch. `events` are in order of time, and `end` is the piece's."""
    times, bends = _bends(events)
    changes = [
        (e.time, e.number == PEDAL and e.data >= b"\x40")
        for e in events
        if e.status >> 4 == CONTROL and e.number in (PEDAL, _RESET)
    ]
    pedal_times, lifts = [time for time, _ in changes], [*(time for time, down in changes if not down), end]
    rows = []
    for start, stop, key in _held(events, end):
        last = bisect_left(pedal_times, stop) - 1
        if last >= 0 and changes[last][1]:
            stop = max(min(lifts[bisect_left(lifts, stop, hi=len(lifts) - 1)], stop + _MAX_PEDALLED), stop)
        first = bisect_right(times, start) - 1
        bend = bends[first]
        for index in range(first + 1, bisect_left(times, stop)):
            if abs(bends[index] - bend) > _BEND_STEP:
                rows += [(start, times[index], key + bend)] * (times[index] > start)
                start, bend = times[index], bends[index]
        rows.append((start, stop, key + bend))
    return sorted(rows)


def _held(events: list[Event], end: float) -> Iterator[tuple[float, float, int]]:
    """Each note from its key's going down to its coming up."""
    onsets = [*(event.time for event in events if is_note_on(event)), math.inf]

    def lost(start: float, key: int, latest: float) -> tuple[float, float, int]:
        return (
            start,
            min(onsets[bisect_right(onsets, start + _CHORD)], start + _MAX_LOST, max(latest, start + _CHORD)),
            key,
        )

    strokes: dict[int, list[tuple[float, bool]]] = defaultdict(list)
    down: set[int] = set()
    for event in events:
        if is_note_on(event):
            strokes[event.number].append((event.time, True))
            down.add(event.number)
        elif event.status >> 4 in (NOTE_ON, NOTE_OFF):
            strokes[event.number].append((event.time, False))
            down.discard(event.number)
        elif event.status >> 4 == CONTROL and event.number in _ALL_OFF:
            while down:
                strokes[down.pop()].append((event.time, False))
    for key, own in strokes.items():
        starts: list[float] = []
        stops: list[float] = []
        for time, pressed in [*own, (math.inf, True)]:
            # A run of presses, then of releases. The earliest presses may lack theirs.
            if pressed and (stops or time == math.inf):
                missing = max(len(starts) - len(stops), 0)
                yield from (
                    lost(start, key, [*starts[i + 1 : i + 2], end][0]) for i, start in enumerate(starts[:missing])
                )
                yield from ((start, stop, key) for start, stop in zip(starts[missing:], stops, strict=False))
                starts, stops = [], []
            if pressed or starts:
                (starts if pressed else stops).append(time)


def _bends(events: list[Event]) -> tuple[list[float], list[float]]:
    """Times, and the bend in semitones from each on."""
    times, bends, wheel, semitones, cents = [-math.inf], [0.0], 0.0, 2, 0
    parameter = {_PARAMETER_LOW: 127, _PARAMETER_HIGH: 127}
    for time, status, number, data in events:
        if status >> 4 == BEND:
            wheel = ((min(data[0], 127) << 7 | number) - 8192) / 8192
        elif status >> 4 != CONTROL:
            continue
        elif number in parameter:
            parameter[number] = data[0]
        elif number in _OTHER_PARAMETERS or number == _RESET:
            parameter, wheel = dict.fromkeys(parameter, 127), wheel * (number != _RESET)
        elif number in (_COARSE, _FINE) and not any(parameter.values()):  # parameter 0 is the bend's range
            semitones, cents = (data[0], 0) if number == _COARSE else (semitones, data[0])
        if (bend := wheel * (semitones + cents / 100)) != bends[-1]:
            times.append(time)
            bends.append(bend)
    return times, bends
