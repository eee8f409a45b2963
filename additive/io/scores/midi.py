"""Standard MIDI files: scores in, found notes out."""

import io
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import mido
import numpy as np

from ...errors import InputError
from ...model.breakpoints import MAX_SECONDS
from ...model.keys import midi_of
from ...model.note import Note, Score
from ..paths import FilePath, blaming, readable, replacing

MAX_BYTES = 8 << 20
MAX_PARTS = 64
_DRUMS, _PEDAL = 9, 64
_MAX_PEDALLED = 3.0  # seconds that the pedal can add to a note


def read_score(path: FilePath) -> Score:
    with open(readable(path), "rb") as file, blaming(path):
        return parse_score(file.read(MAX_BYTES + 1))


def parse_score(data: bytes) -> Score:
    """Each track's notes as rows of (start, end, MIDI pitch). A track that uses several channels is several parts."""
    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 20} MB, which is too large for a MIDI score")
    try:
        file = mido.MidiFile(file=io.BytesIO(data), clip=True)
    except Exception as error:  # mido lets many kinds through
        raise InputError(f"is not a MIDI file, or is damaged ({str(error) or 'it ends too soon'})") from None
    if file.type == 2:
        raise InputError("is a type 2 MIDI file, whose tracks do not play together; save it as type 0 or 1")
    parts = list(_parts(file))
    if not parts:
        raise InputError("has no pitched notes; drums (channel 10) cannot be separated")
    if len(parts) > MAX_PARTS:
        raise InputError(f"has {len(parts)} parts; merge some, since at most {MAX_PARTS} are supported")
    if max(notes[:, 1].max() for _, notes in parts) > MAX_SECONDS:
        raise InputError("lasts over 24 hours, so it is probably damaged")
    score: Score = {}
    for name, notes in parts:
        taken = {"rest", *(known.casefold() for known in score)}
        score[next(n for n in (name, *(f"{name} {i + 2}" for i in range(len(taken)))) if n.casefold() not in taken)] = (
            notes
        )
    return score


def _clock(file: mido.MidiFile) -> tuple[np.ndarray, np.ndarray]:
    """Ticks and their times in seconds, at each change of tempo and far beyond the last."""
    division = file.ticks_per_beat
    if division == 0 or (division < 0 and not division & 0xFF):
        raise InputError("has no ticks to the beat, so it is damaged")
    tempi = {0: 500_000}
    for track in file.tracks:
        ticks = np.cumsum([message.time for message in track], dtype=float)
        tempi |= {tick: m.tempo for tick, m in zip(ticks, track, strict=True) if m.type == "set_tempo"}
    ticks = np.array([*sorted(tempi), max(tempi) + 2.0**45])
    lengths = np.array([tempi[tick] for tick in ticks[:-1]]) / 1e6 / division
    if division < 0:  # frames a second and ticks a frame, whatever the tempo
        lengths[:] = 1 / (-(division >> 8) * (division & 0xFF))
    return ticks, np.concatenate([[0], np.cumsum(np.diff(ticks) * lengths)])


def _parts(file: mido.MidiFile) -> Iterator[tuple[str, np.ndarray]]:
    clock, count = _clock(file), 0
    for track in file.tracks:
        channels = _notes(track, np.interp(np.cumsum([message.time for message in track], dtype=float), *clock))
        name = _text(track.name) or next((_text(m.name) for m in track if m.type == "instrument_name"), "")
        for channel, notes in sorted(channels.items()):
            count += 1
            if len(channels) == 1:
                yield name or f"part {count}", np.array(sorted(notes))
            else:  # in a type 0 file, the one name is the piece's
                yield f"{name if len(file.tracks) > 1 else ''} channel {channel + 1}".strip(), np.array(sorted(notes))


def _text(name: str) -> str:
    """mido reads Latin-1, but many programs write UTF-8."""
    with suppress(UnicodeError):
        name = name.encode("latin-1").decode("utf-8")
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def _notes(track: mido.MidiTrack, times: np.ndarray) -> dict[int, list[tuple[float, float, int]]]:
    notes: dict[int, list[tuple[float, float, int]]] = defaultdict(list)
    held: dict[tuple[int, int], list[float]] = defaultdict(list)
    pedalled: dict[int, list[tuple[float, float, int]]] = {}

    def lift_pedal(channel: int, now: float) -> None:
        notes[channel] += [(start, min(now, end + _MAX_PEDALLED), key) for start, end, key in pedalled.pop(channel)]

    for message, now in zip(track, times, strict=True):
        if getattr(message, "channel", _DRUMS) == _DRUMS:
            continue
        channel = message.channel
        if message.type == "note_on" and message.velocity:
            held[channel, message.note].append(now)
        elif message.type in ("note_on", "note_off") and held[channel, message.note]:
            pedalled.get(channel, notes[channel]).append((held[channel, message.note].pop(0), now, message.note))
        elif message.is_cc(_PEDAL) and message.value >= 64:
            pedalled.setdefault(channel, [])
        elif message.is_cc(_PEDAL) and channel in pedalled:
            lift_pedal(channel, now)
    for channel in list(pedalled):
        lift_pedal(channel, times[-1])
    for (channel, key), starts in held.items():
        notes[channel] += [(start, times[-1], key) for start in starts]
    return {channel: found for channel, found in notes.items() if found}


def write_notes(parts: dict[str, list[Note]], path: FilePath) -> None:
    midi = mido.MidiFile(ticks_per_beat=500, charset="utf-8")  # a tick a millisecond
    channels = [channel for channel in range(16) if channel != _DRUMS]
    for index, (name, notes) in enumerate(parts.items()):
        track, now, events = midi.add_track(name), 0, []
        for note in notes:
            key = round(float(midi_of(note.pitch)))
            events += [(round(1000 * note.start), "note_on", key), (round(1000 * note.end), "note_off", key)]
        for tick, kind, key in sorted(events):
            track.append(mido.Message(kind, channel=channels[index % 15], note=key, velocity=80, time=tick - now))
            now = tick
    with replacing(path) as file:
        midi.save(file=file)
