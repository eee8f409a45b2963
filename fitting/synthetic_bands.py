"""Random bands, played from soundfonts, give the mask network unlimited bass, drums and accompaniment.

As in `synthetic_music.py`, the numbers in the random draws only have to give varied and plausible music.
"""

from pathlib import Path

import numpy as np
from instruments import BASSES, GUITARS, SOLOS
from rendering import render_with_soundfont
from synthetic_music import (
    DRUM_PROGRAM,
    FIRST_BEAT_SECONDS,
    SECONDS,
    Composer,
    Part,
    choose,
    chord_parts,
    keyboard_part,
    melody_part,
    steady_tone,
)

from additive.sources.masking.components import RATE

SIXTEENTHS = 16  # A bar has this many.
# These are the keys of the General MIDI kit, and the programs of its standard, room, power, electronic, analogue, jazz
# and brush kits.
KICKS, SNARES = [35, 36, 36, 36], [37, 38, 38, 38, 39, 40, 40]
TIME_KEEPERS = [42, 42, 42, 44, 46, 51, 51, 53, 54, 69, 70]
TOMS, CRASHES, HAND_DRUMS = [41, 43, 45, 47, 48, 50], [49, 52, 55, 57], range(60, 67)
KITS = [0, 0, 8, 16, 24, 25, 32, 40]
ELECTRONIC_KICK_PROBABILITY = 0.5


def render_bands(
    count: int, soundfont: Path, drum_kit: Path | None, rng: np.random.Generator
) -> list[dict[str, np.ndarray]]:
    """Return this many bands, each as its "bass", "drums" and "other" in mono (samples, 1) at `RATE`.

    A `drum_kit` is a soundfont whose first program is a kit. If there is one, the drums are played from it.
    """
    bands = [_compose_band(rng) for _ in range(count)]
    kick_times = [_take_out_kicks(band) if rng.random() < ELECTRONIC_KICK_PROBABILITY else [] for band in bands]
    sounds = {}
    for name in ("bass", "drums", "other"):
        pieces, font = [band[name] for band in bands], soundfont
        if name == "drums" and drum_kit:
            pieces, font = [[drums._replace(program=0)] for (drums,) in pieces], drum_kit
        sounds[name] = render_with_soundfont(pieces, font, rng, RATE).mean(axis=2, keepdims=True)
    for kit, times in zip(sounds["drums"], kick_times, strict=True):
        if times:
            kicks = _electronic_kicks(times, len(kit), rng)
            kit[:, 0] += kicks * 10 ** (rng.uniform(0, 12) / 20) * (kit.std() or 1) / kicks.std()
    return [{name: sound[index] for name, sound in sounds.items()} for index in range(count)]


def _take_out_kicks(band: dict[str, list[Part]]) -> list[float]:
    """Remove the kicks from a band's drums, and return their times."""
    (drums,) = band["drums"]
    band["drums"] = [drums._replace(tones=[tone for tone in drums.tones if tone.keys[0] not in KICKS])]
    return [tone.start for tone in drums.tones if tone.keys[0] in KICKS]


def _electronic_kicks(times: list[float], length: int, rng: np.random.Generator) -> np.ndarray:
    """Return a kick at each time: a sine that falls to a low pitch and rings there, far longer than a soundfont's."""
    age = np.arange(RATE) / RATE
    hz = rng.uniform(36, 68) * (1 + 2 ** rng.uniform(-1, 2.5) * np.exp(-age / rng.uniform(0.008, 0.05)))
    envelope = np.exp(-((age / (0.04 * 2 ** rng.uniform(0, 3))) ** rng.uniform(1, 3)))
    click = rng.uniform(0, 0.4) * rng.standard_normal(RATE) * np.exp(-age / rng.uniform(0.002, 0.015))
    kick = np.tanh(2 ** rng.uniform(-1.5, 1.3) * envelope * np.sin(2 * np.pi * np.cumsum(hz) / RATE)) + click
    sound = np.zeros(length + RATE)
    for time in times:  # Each kick cuts off the one before it.
        sound[min(round(time * RATE), length) :][:RATE] = kick
    return sound[:length]


def _compose_band(rng: np.random.Generator) -> dict[str, list[Part]]:
    """Return the parts of each stem. The bass often plays together with the kick drum, as it does in real bands."""
    composer = Composer(rng)
    sixteenth_seconds = composer.beat_seconds / 4
    times = np.arange(FIRST_BEAT_SECONDS, SECONDS - 0.05, sixteenth_seconds)
    swing = rng.choice([0, 0, 0, 0.6])
    times += swing * sixteenth_seconds * np.resize([0, 0.5, 1, 0.5], len(times))
    syncopated = [0.95, 0.05, 0.2, 0.1, 0.25, 0.05, 0.35, 0.1, 0.7, 0.05, 0.4, 0.1, 0.25, 0.05, 0.25, 0.1]
    kicks = _bar_pattern([syncopated, [1, 0, 0.05, 0.05], [0.95, 0.15]][rng.choice(3, p=[0.65, 0.2, 0.15])], rng)

    other = [keyboard_part(composer, rng)] if rng.random() < 0.2 else chord_parts(composer, rng)
    if rng.random() < 0.35:
        other.append(melody_part(composer, SOLOS + GUITARS, rng))
    return {"bass": [_bass_line(composer, times, kicks, rng)], "drums": [_groove(times, kicks, rng)], "other": other}


def _bar_pattern(probabilities: list[float], rng: np.random.Generator) -> np.ndarray:
    """Return whether each sixteenth of a bar is played. The probabilities repeat to fill the bar."""
    return rng.random(SIXTEENTHS) < np.resize(probabilities, SIXTEENTHS)


def _groove(times: np.ndarray, kicks: np.ndarray, rng: np.random.Generator) -> Part:
    """Return a beat that repeats in each bar, with a few crashes and fills. `times` are those of the sixteenths."""
    patterns = {
        rng.choice(KICKS): kicks,
        rng.choice(SNARES): _bar_pattern([0.03, 0.05, 0.1, 0.1, 0.9, 0.05, 0.1, 0.15], rng),
        rng.choice(TIME_KEEPERS): _bar_pattern([0.9, rng.choice([0, 0.1, 0.9]), rng.choice([0.1, 0.9, 0.9]), 0.1], rng),
        rng.choice([*HAND_DRUMS, *TOMS]): _bar_pattern([rng.choice([0, 0, 0.25])], rng),
    }
    tones = []
    for key, pattern in patterns.items():
        velocity = rng.uniform(0.55, 1)
        for time in times[np.resize(pattern, len(times))]:
            tones.append(steady_tone(time + rng.normal(0, 0.005), 0.05, key, rng.normal(velocity, 0.08)))
    for time in times[::SIXTEENTHS]:
        if rng.random() < 0.25:
            tones.append(steady_tone(time, 0.05, rng.choice(CRASHES), rng.uniform(0.6, 1)))
    if rng.random() < 0.3:
        for time in times[rng.integers(len(times)) :][: rng.integers(3, 9)]:
            tones.append(steady_tone(time, 0.05, rng.choice(TOMS), rng.uniform(0.6, 1)))
    return Part(DRUM_PROGRAM, tones, kit=int(rng.choice(KITS)))


def _bass_line(composer: Composer, times: np.ndarray, kicks: np.ndarray, rng: np.random.Generator) -> Part:
    """Return a bass line that follows the kick drum, runs in eighths, walks, holds long notes, or is syncopated."""
    instrument = choose(BASSES, rng)
    rhythms = [[1, 0, 0.95, 0], [1, 0, 0.1, 0], [0.9, 0, 0, 0, 0, 0, 0.2, 0], [0.7, 0.2, 0.5, 0.35]]
    pattern = kicks.copy() if rng.random() < 0.35 else _bar_pattern(rhythms[rng.integers(len(rhythms))], rng)
    pattern[0] = True
    starts = times[np.resize(pattern, len(times))] + rng.normal(0, 0.006)
    held_fraction = rng.choice([0.5, 0.8, 0.95, 1, 1])
    change_probability = rng.choice([0.15, 0.4, 0.9])
    centre_key = rng.uniform(30, 44)
    velocity = rng.uniform(0.6, 1)

    tones, key = [], None
    for start, length in zip(starts, np.diff(starts, append=SECONDS), strict=True):
        if key is None or rng.random() < change_probability:
            key = composer.nearest_key(rng.normal(centre_key, 4), start, rng.random() < 0.7, instrument)
        tone = steady_tone(start + rng.normal(0, 0.006), held_fraction * length, key, rng.normal(velocity, 0.06))
        if rng.random() < 0.07:  # The player slides into the note.
            tone.keys[:] += rng.choice([-2, 2]) * np.maximum(1 - np.arange(len(tone.keys)) / 12, 0)
        tones.append(tone)
    return Part(instrument.program, tones, bends=True)
