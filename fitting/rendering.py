"""The rendering of synthetic music to sound, either through a soundfont or as plain harmonics.

As in `synthetic_music.py`, the numbers in the random draws only have to give varied and plausible sounds.
"""

import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import mido
import numpy as np
from synthetic_music import PITCH_POINT_SECONDS, RATE, SECONDS, Part, Tone, audible_tones

import additive
from additive.model.pitch_units import hz_of

SLOT_SECONDS = 8  # All pieces are rendered in one file. Each gets this long, which leaves time for it to die away.
TICKS_PER_SECOND = 1000
TICKS_PER_BEAT = 500  # At MIDI's default tempo of two beats a second, this gives those ticks.
BEND_RANGE_SEMITONES = 12
EARLY_RELEASE_SECONDS = 0.002  # A note is released this early, so that it cannot cut off the next on its key.

# Numbers from the MIDI standard
DRUM_CHANNEL = 9
MAX_VELOCITY = 127
MAX_PITCH_WHEEL = 8191
CENTRE_PAN = 64
DATA_ENTRY, VOLUME, PAN, RPN_LOW, RPN_HIGH, ALL_SOUND_OFF = 6, 7, 10, 100, 101, 120

MEMBRANE_MODES = [1, 1.59, 2.14, 2.3, 2.65, 2.92]  # These are an ideal membrane's frequencies, over its lowest.
DRUM_SECONDS = 0.5
STRUCK_ATTACK_SECONDS = 0.003
RELEASE_SECONDS = 0.024
HIGHEST_HZ = 0.45 * RATE
MIDDLE_C = 60
MIDDLE_C_INHARMONICITY = 4e-4  # A stiff string's is drawn around this, and doubles with each octave.
DECAY_EXPONENT = 0.3  # Harmonic n decays n ^ 0.3 times faster than the first.
BAR_HARMONICS = (1, 4, 10)  # A tuned bar, such as a vibraphone's, has only these.


class Event(NamedTuple):
    tick: int
    message: mido.Message


class Timbre(NamedTuple):
    """The sound of a part that is played as plain harmonics."""

    amplitudes: np.ndarray  # These are for the harmonics from the first up, and have a norm of 1.
    attack_seconds: float
    decay_seconds: float  # The first harmonic falls by a factor e in this time, which may be infinite.
    inharmonicity: float  # This holds at middle C.


def render_with_soundfont(
    pieces: list[list[Part]], soundfont: Path, rng: np.random.Generator, rate: int = RATE
) -> np.ndarray:
    """Render each piece's parts with the program `fluidsynth`, and return (pieces, samples, 2)."""
    events = []
    for number, parts in enumerate(pieces):
        for index, part in enumerate(parts):
            channel = DRUM_CHANNEL if part.is_drums else index
            is_centred = len(parts) == 1 and rng.random() < 0.7
            pan = CENTRE_PAN if is_centred else int(rng.integers(15, 113))
            volume = int(rng.integers(80, 120))
            events += _midi_events(part, channel, number * SLOT_SECONDS, pan, volume)
    sound = _run_fluidsynth(events, soundfont, rate)
    value_count = len(pieces) * SLOT_SECONDS * rate * 2
    sound = np.pad(sound[:value_count], (0, max(value_count - len(sound), 0)))
    return sound.reshape(len(pieces), -1, 2)[:, : SECONDS * rate]


def _midi_events(part: Part, channel: int, slot_start: float, pan: int, volume: int) -> list[Event]:
    """Return the events that set up a channel and play a part on it, from `slot_start` seconds."""
    events = []

    def send(seconds: float, kind: str, **values: int) -> None:
        tick = round(TICKS_PER_SECOND * (slot_start + seconds))
        events.append(Event(tick, mido.Message(kind, channel=channel, **values)))

    send(0, "program_change", program=part.kit if part.is_drums else part.program)
    # The first three controls select registered parameter 0, which is the range of the pitch wheel, and set it.
    for control, value in {RPN_HIGH: 0, RPN_LOW: 0, DATA_ENTRY: BEND_RANGE_SEMITONES, PAN: pan, VOLUME: volume}.items():
        send(0, "control_change", control=control, value=value)
    send(0, "pitchwheel", pitch=0)
    for tone in audible_tones(part):
        key = round(float(np.median(tone.keys)))
        if part.bends:
            for index, bend in enumerate(tone.keys - key):
                wheel = round(MAX_PITCH_WHEEL * bend / BEND_RANGE_SEMITONES)
                send(tone.start + index * PITCH_POINT_SECONDS, "pitchwheel", pitch=wheel)
        send(tone.start, "note_on", note=key, velocity=round(MAX_VELOCITY * tone.velocity))
        send(tone.end - EARLY_RELEASE_SECONDS, "note_off", note=key)
    send(SLOT_SECONDS - 0.5, "control_change", control=ALL_SOUND_OFF)
    return events


def _run_fluidsynth(events: list[Event], soundfont: Path, rate: int) -> np.ndarray:
    """Return the interleaved stereo samples of these events, with no reverb or chorus."""
    events = sorted(events, key=lambda event: event.tick)
    waits = np.diff([event.tick for event in events], prepend=0).tolist()
    track = mido.MidiTrack(event.message.copy(time=wait) for event, wait in zip(events, waits, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        mido.MidiFile(ticks_per_beat=TICKS_PER_BEAT, tracks=[track]).save(f"{folder}/in.mid")
        options = ["-niq", "-R0", "-C0", f"-r{rate}", "-Traw", "-Ofloat", f"-F{folder}/out"]
        subprocess.run(["fluidsynth", *options, soundfont, f"{folder}/in.mid"], check=True, capture_output=True)
        return np.fromfile(f"{folder}/out", np.float32)


def render_as_harmonics(parts: list[Part], rng: np.random.Generator) -> additive.Model:
    """Return a model in which each pitched part has a random timbre, and each drum is a membrane."""
    partials = []
    for part in parts:
        if part.is_drums:
            for tone in audible_tones(part):
                partials += _drum_partials(tone, rng)
    for part in parts:
        if not part.is_drums:
            timbre = _random_timbre(part, rng)
            for tone in part.tones if part.rings else audible_tones(part):
                partials += _tone_partials(tone, timbre)
    return additive.Model.from_partials(partials, RATE, SECONDS * RATE)


def _drum_partials(tone: Tone, rng: np.random.Generator) -> list[additive.Partial]:
    """Return the modes of a membrane, which may fall in pitch as they die away."""
    key = tone.keys[0]
    drum_rng = np.random.default_rng(int(key))  # With this seed, every stroke of one drum sounds alike.
    times = np.append(0, np.arange(STRUCK_ATTACK_SECONDS, DRUM_SECONDS, PITCH_POINT_SECONDS))
    final_hz = hz_of(key + rng.normal(0, 0.1) + drum_rng.uniform(-6, 18))
    pitch_drop = drum_rng.choice([0, 0.3, 2])
    hz = final_hz * (1 + pitch_drop * np.exp(-30 * times))
    is_swept_sine = hz[0] > 1.5 * hz[-1]
    mode_count = 1 if is_swept_sine else drum_rng.integers(4, 7)
    decay_per_second = drum_rng.uniform(10, 30)
    envelope = 0.5 * np.exp(-decay_per_second * times)
    envelope[0] = 0
    return [additive.Partial(tone.start + times, mode * hz, envelope / mode) for mode in MEMBRANE_MODES[:mode_count]]


def _random_timbre(part: Part, rng: np.random.Generator) -> Timbre:
    """Return a random timbre, which may lack its even or its lowest harmonics, or be a stiff string's or a bar's."""
    numbers = np.arange(1, rng.choice([1, 3, 4, 6, 8, 8, 10, 12, 20, 40]) + 1)
    rolloff_exponent = rng.choice([1, rng.uniform(0, 2)])
    irregularity_db = rng.choice([0, 0, 2, 5])
    amplitudes = numbers**-rolloff_exponent * 10 ** (rng.normal(0, irregularity_db, len(numbers)) / 20)
    even_harmonic_gain = rng.choice([1, 0.2, 0], p=[0.85, 0.08, 0.07])
    amplitudes[1::2] *= even_harmonic_gain
    if len(numbers) >= 8 and amplitudes.all() and rng.random() < 0.25:
        missing_count = rng.integers(1, 4)
        amplitudes[:missing_count] = 0

    decay_seconds = rng.choice([0.1, 0.4, 1, 3, np.inf, np.inf, np.inf])
    is_stiff = not part.bends and rng.choice([False, False, True])
    if part.rings:
        decay_seconds = rng.uniform(0.3, 3)
        if amplitudes[0] and rng.random() < 0.4:
            amplitudes[~np.isin(numbers, BAR_HARMONICS)] = 0
    attack_seconds = STRUCK_ATTACK_SECONDS if decay_seconds < np.inf else rng.uniform(STRUCK_ATTACK_SECONDS, 0.05)
    inharmonicity = 2 ** rng.uniform(-2, 2.5) * MIDDLE_C_INHARMONICITY
    return Timbre(
        amplitudes / np.linalg.norm(amplitudes), attack_seconds, decay_seconds, inharmonicity if is_stiff else 0
    )


def _tone_partials(tone: Tone, timbre: Timbre) -> list[additive.Partial]:
    """Return a tone's partials, with a linear attack and release and an exponential decay."""
    # After the attack, the breakpoints follow the pitch curve's points, and go on for two more.
    first_point = np.ceil(timbre.attack_seconds / PITCH_POINT_SECONDS + 0.5)
    times = np.append([0, timbre.attack_seconds], np.arange(first_point, len(tone.keys) + 2) * PITCH_POINT_SECONDS)
    attack = times / timbre.attack_seconds
    release = (times[-1] - times) / RELEASE_SECONDS
    envelope = np.minimum(np.minimum(attack, release), 1) * tone.velocity**2
    hz = hz_of(np.interp(times, np.arange(len(tone.keys)) * PITCH_POINT_SECONDS, tone.keys))
    inharmonicity = timbre.inharmonicity * 2 ** ((tone.keys[0] - MIDDLE_C) / 12)

    partials = []
    for number, amplitude in enumerate(timbre.amplitudes, start=1):
        ratio = number * np.sqrt(1 + inharmonicity * number**2)
        if amplitude and ratio * hz.max() < HIGHEST_HZ:
            decay = np.exp(-times * number**DECAY_EXPONENT / timbre.decay_seconds)
            partials.append(additive.Partial(tone.start + times, ratio * hz, amplitude * envelope * decay))
    return partials
