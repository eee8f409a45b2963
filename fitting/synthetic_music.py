"""Random short pieces of music, for training the networks. Their notes are known exactly, since they are generated.

A piece has a random tempo, major scale and chord sequence. The numbers in the random draws only have to give varied and
plausible music, so they are written where they are drawn. A *key* is a pitch as a MIDI note number.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from instruments import (
    ACOUSTIC_GUITARS,
    ACOUSTIC_PIANOS,
    BASSES,
    GUITARS,
    KEYBOARDS,
    LOW_SOLOS,
    METAL_BARS,
    PADS,
    PERCUSSIVE,
    SOLOS,
    SUSTAINED_SECONDS,
    Instrument,
)

RATE = 22050
SECONDS = 6  # Every piece has this length.
PITCH_POINT_SECONDS = 0.008  # The points of a tone's pitch curve lie this many seconds apart.
MIN_TONE_POINTS = 4
MIN_VELOCITY = 0.15
FIRST_BEAT_SECONDS = 0.1
LAST_START_SECONDS = SECONDS - 0.2
DRUM_PROGRAM = -1

MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])
TRIAD_DEGREES = np.array([0, 2, 4])
CHROMATIC_PROBABILITY = 0.08  # This share of the notes ignores the scale and the chord.

# A rhythm draws its note lengths, in beats, from one of these lists.
QUICK_BEATS = [0.25, 0.25, 0.5, 0.5, 1, 2]
SLOW_BEATS = [0.5, 1, 1, 1, 2, 4]
ARPEGGIO_BEATS = [0.25, 0.33, 0.5]
CHORD_BEATS = [0.5, 1, 1, 2, 4]
SUSTAINED_CHORD_BEATS = [1, 2, 4]

GENRE_PROBABILITIES = {"keyboard": 0.24, "band": 0.42, "ensemble": 0.16, "solo": 0.13, "drums": 0.05}


class Tone(NamedTuple):
    """One note of a synthetic part."""

    start: float  # This is in seconds.
    keys: np.ndarray  # This is its pitch curve.
    velocity: float  # This lies between 0 and 1.

    @property
    def end(self) -> float:
        return self.start + len(self.keys) * PITCH_POINT_SECONDS


class Part(NamedTuple):
    """The tones of one instrument."""

    program: int  # This is a General MIDI program, or `DRUM_PROGRAM`.
    tones: list[Tone]
    bends: bool = False  # If this is true, the pitch moves within a tone, and only one tone sounds at a time.
    rings: bool = False  # If this is true, a tone goes on sounding when its key is struck again.
    kit: int = 0  # For drums, this is the General MIDI program of their kit.

    @property
    def is_drums(self) -> bool:
        return self.program == DRUM_PROGRAM


class Piece(NamedTuple):
    """The parts of a piece. The melody has one part, or none."""

    melody: list[Part]
    backing: list[Part]


def choose(instruments: list[Instrument], rng: np.random.Generator) -> Instrument:
    return instruments[rng.integers(len(instruments))]


def steady_tone(start: float, seconds: float, key: float, velocity: float) -> Tone:
    """Return a tone of constant pitch, cut to the length of a piece."""
    points = max(round(min(seconds, SECONDS - start) / PITCH_POINT_SECONDS), MIN_TONE_POINTS)
    return Tone(max(start, 0), np.full(points, float(key)), float(np.clip(velocity, MIN_VELOCITY, 1)))


class Composer:
    """A writer of random parts that share one tempo, scale and chord sequence."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.beat_seconds = rng.uniform(0.3, 0.9)
        self._scale = (rng.integers(12) + MAJOR_SCALE) % 12
        self._bar_seconds = self.beat_seconds * rng.choice([1, 2, 2, 4])
        self._bar_roots = rng.integers(len(MAJOR_SCALE), size=32)  # Each bar's chord is the triad on this degree.

    def line(
        self, instrument: Instrument, beats: list[float], *, bends: bool, chord_tone_probability: float = 0.5
    ) -> Part:
        """Return a melody that walks at random around a centre. If it `bends`, it may have vibrato and slides."""
        rng = self._rng
        centre_key = rng.uniform(instrument.lowest_key + 4, instrument.highest_key - 4)
        held_fraction = rng.choice([0.5, 0.85, 1, 1])
        mean_velocity = rng.uniform(0.4, 0.9)
        vibrato_semitones = rng.choice([0, 0.1, 0.25, 0.5, 1.1], p=[0.3, 0.25, 0.25, 0.12, 0.08])
        vibrato_hz = rng.uniform(4.5, 7)
        slide_probability = rng.choice([0, 0.2, 0.8], p=[0.6, 0.3, 0.1])

        tones, key = [], centre_key
        for start, length in self._rhythm(beats):
            previous_key = key
            target_key = 0.8 * key + 0.2 * centre_key + rng.laplace(0, 2.2)
            key = self.nearest_key(target_key, start, rng.random() < chord_tone_probability, instrument)
            timing_error = rng.normal(0, 0.012)
            seconds = min(held_fraction * length, instrument.longest_note_seconds)
            tone = steady_tone(start + timing_error, seconds, key, rng.normal(mean_velocity, 0.08))
            if bends:
                times = np.arange(len(tone.keys)) * PITCH_POINT_SECONDS
                tuning_error = rng.normal(0, 0.06)
                depth = vibrato_semitones if length > 0.3 else 0  # A short note gets no vibrato.
                tone.keys[:] += tuning_error + depth * np.sin(2 * np.pi * vibrato_hz * times)
                if rng.random() < slide_probability:
                    slide_semitones = np.clip(previous_key - key, -4, 4) / 2
                    slide_seconds = rng.uniform(0.03, 0.1)
                    tone.keys[:] += slide_semitones * np.maximum(1 - times / slide_seconds, 0)
            tones.append(tone)
        return Part(instrument.program, tones, bends)

    def chords(self, instrument: Instrument, pedal: bool) -> Part:
        """Return block chords, strums or arpeggios. With the `pedal`, they sound until the end of the bar."""
        rng = self._rng
        centre_key = rng.uniform(instrument.lowest_key + 10, instrument.highest_key - 12)
        mean_velocity = rng.uniform(0.3, 0.85)
        strum_seconds = rng.choice([0, 0, 0.012])
        is_sustained = instrument.longest_note_seconds >= SUSTAINED_SECONDS
        is_arpeggio = not is_sustained and rng.random() < 0.45
        chord_beats = SUSTAINED_CHORD_BEATS if is_sustained else CHORD_BEATS

        tones = []
        for start, length in self._rhythm(ARPEGGIO_BEATS if is_arpeggio else chord_beats):
            target_keys = rng.normal(centre_key, 7, 1 if is_arpeggio else rng.integers(2, 6))
            if pedal:
                # Bars count from just before the first beat, so that rounding cannot put a downbeat in the bar before.
                seconds_into_bar = (start - 0.09) % self._bar_seconds
                seconds = max(length, self._bar_seconds - seconds_into_bar)
            else:
                seconds = length * rng.uniform(0.6, 1)
            seconds = min(seconds, instrument.longest_note_seconds)
            keys = sorted({self.nearest_key(target, start, True, instrument) for target in target_keys})
            for index, key in enumerate(keys):
                tone_start = start + index * strum_seconds + rng.normal(0, 0.007)
                tones.append(steady_tone(tone_start, seconds, key, rng.normal(mean_velocity, 0.09)))
        return Part(instrument.program, tones)

    def drums(self) -> Part:
        """Return a random pattern on half beats, for four drums of the General MIDI kit."""
        rng = self._rng
        kick = 36
        snare = rng.choice([38, 40, 39])
        cymbal = rng.choice([42, 46, 51])
        other = rng.integers(41, 70)
        tones = []
        for key, hit_probability in ((kick, 0.35), (snare, 0.25), (cymbal, 0.7), (other, 0.15)):
            for start in np.arange(FIRST_BEAT_SECONDS, LAST_START_SECONDS, self.beat_seconds / 2):
                if rng.random() < hit_probability:
                    tones.append(steady_tone(start, 0.1, key, velocity=rng.normal(0.8, 0.1)))
        return Part(DRUM_PROGRAM, tones)

    def nearest_key(self, target_key: float, time: float, in_chord: bool, instrument: Instrument) -> int:
        """Return the instrument's key that is nearest to the target, within the scale or the chord at this time."""
        rng = self._rng
        root = self._bar_roots[int(max(time, 0) / self._bar_seconds)]
        pitch_classes = self._scale[(root + TRIAD_DEGREES) % len(MAJOR_SCALE)] if in_chord else self._scale
        keys = np.arange(instrument.lowest_key, instrument.highest_key + 1)
        if rng.random() >= CHROMATIC_PROBABILITY:
            keys = keys[np.isin(keys % 12, pitch_classes)]
        tie_breaker = rng.normal(0, 0.1)
        return int(keys[np.abs(keys - target_key + tie_breaker).argmin()])

    def _rhythm(self, beats: list[float]) -> list[tuple[float, float]]:
        """Return each note's start and length in seconds. Short notes come in runs, and there are a few rests."""
        rng = self._rng
        time = self.beat_seconds * rng.choice([0, 0, 0, 0.5, 1, 2]) + FIRST_BEAT_SECONDS
        notes = []
        while time < LAST_START_SECONDS:
            length = max(self.beat_seconds * rng.choice(beats), 0.07)
            run_length = rng.choice([1, 2, 4]) if length < 0.4 else 1
            for _ in range(run_length):
                if time < LAST_START_SECONDS:
                    notes.append((time, length))
                time += length
            rest_beats = rng.choice([0, 1, 3], p=[0.9, 0.07, 0.03])
            time += self.beat_seconds * rest_beats
        return notes


def compose(rng: np.random.Generator) -> Piece:
    """Return a random piece for a keyboard, a band, an ensemble, a soloist or drums."""
    composer = Composer(rng)
    genre = rng.choice(list(GENRE_PROBABILITIES), p=list(GENRE_PROBABILITIES.values()))
    if genre == "drums":
        return Piece([], [composer.drums()])
    if genre == "keyboard":
        return Piece([], [keyboard_part(composer, rng)])
    if genre == "ensemble":
        highest, *others = _ensemble_parts(composer, rng)
        return Piece([highest], others)
    if genre == "solo":
        soloists = SOLOS + GUITARS + PERCUSSIVE + LOW_SOLOS + BASSES + KEYBOARDS
        return Piece([melody_part(composer, soloists, rng)], [])
    return Piece([melody_part(composer, SOLOS + GUITARS, rng)], _band_parts(composer, rng))


def keyboard_part(composer: Composer, rng: np.random.Generator) -> Part:
    """Return chords, a high line and a bass line on one instrument. Any of the three may be left out."""
    instrument = choose(ACOUSTIC_PIANOS * 3 + KEYBOARDS + GUITARS, rng)
    treble = instrument._replace(lowest_key=instrument.lowest_key + 24)
    bass = instrument._replace(highest_key=instrument.lowest_key + 26)
    layers = [
        composer.chords(instrument, pedal=rng.random() < 0.6),
        composer.line(treble, QUICK_BEATS, bends=False),
        composer.line(bass, SLOW_BEATS, bends=False, chord_tone_probability=1),
    ]
    kept_layers = [layer for layer in layers if rng.random() < 0.85]
    return Part(instrument.program, [tone for layer in kept_layers for tone in layer.tones])


def _ensemble_parts(composer: Composer, rng: np.random.Generator) -> list[Part]:
    """Return lines for one to three solo instruments and a low one, with the highest first."""
    instruments = [choose(SOLOS, rng) for _ in range(rng.integers(1, 4))]
    instruments.append(choose(LOW_SOLOS, rng))
    parts = [composer.line(each, SLOW_BEATS, bends=True, chord_tone_probability=0.85) for each in instruments]
    return sorted(parts, key=lambda part: -np.mean([tone.keys[0] for tone in part.tones]))


def melody_part(composer: Composer, instruments: list[Instrument], rng: np.random.Generator) -> Part:
    """Return a quick or slow melody for one of these instruments."""
    instrument = choose(instruments, rng)
    beats = QUICK_BEATS if rng.random() < 0.5 else SLOW_BEATS
    return composer.line(instrument, beats, bends=instrument in SOLOS + LOW_SOLOS + GUITARS)


def chord_parts(composer: Composer, rng: np.random.Generator) -> list[Part]:
    """Return chords on one instrument, and perhaps held ones on a second."""
    chord_instrument = choose(KEYBOARDS + GUITARS + GUITARS + PERCUSSIVE + PADS, rng)
    parts = [composer.chords(chord_instrument, pedal=rng.random() < 0.5)]
    held_chords = composer.chords(choose(PADS + GUITARS, rng), pedal=True)
    return [*parts, held_chords] if rng.random() < 0.4 else parts


def _band_parts(composer: Composer, rng: np.random.Generator) -> list[Part]:
    """Return a backing of chords, which may also have a bass and drums."""
    parts = chord_parts(composer, rng)

    def maybe_add(part: Part, probability: float) -> None:
        if rng.random() < probability:
            parts.append(part)

    maybe_add(composer.line(choose(BASSES, rng), SLOW_BEATS, bends=False, chord_tone_probability=1), 0.8)
    maybe_add(composer.drums(), 0.65)
    return parts


def audible_tones(part: Part) -> list[Tone]:
    """Return a part's tones as they are heard.

    A tone ends where its key is struck again or, in a part that bends, where the next tone begins.
    """
    tones: list[Tone] = []
    next_starts: dict[float | None, float] = {}
    for tone in sorted(part.tones, key=lambda tone: -tone.start):
        string = None if part.bends else tone.keys[0]  # Tones on the same string cut each other off.
        points = int((next_starts.get(string, SECONDS) - tone.start) / PITCH_POINT_SECONDS)
        if points >= MIN_TONE_POINTS:
            tones.insert(0, tone._replace(keys=tone.keys[:points]))
            next_starts[string] = tone.start
    return tones


def plain_notes(rng: np.random.Generator) -> list[Part]:
    """Return one or two parts of a few long notes or chords, at any pitch and in any tuning."""
    detuning = rng.uniform(-0.5, 0.5)
    tuning = detuning if rng.random() < 0.5 else 0
    # The borders between notes may be stretched and shifted, so that notes also reach past the ends of the piece.
    borders = np.sort(rng.uniform(0, SECONDS, rng.integers(3, 7)))
    borders = (borders * rng.choice([1, 1.5]) - rng.choice([0, 1])).clip(0, SECONDS)
    parts = []
    for _ in range(rng.choice([1, 1, 2])):
        chord_size = rng.choice([1, 1, 1, 2, 3, 4])
        delay = rng.choice([0, 0, 0.4])
        tones = []
        for start, stop in pairwise(borders):
            root_key = round(np.clip(rng.normal(52, 16), 16, 100))
            seconds = (stop - start) * rng.choice([0.6, 1]) - delay
            intervals = rng.choice([3, 4, 5, 7, 8, 9, 10, 14, 15, 16, 27, 31], chord_size - 1, replace=False)
            if seconds > 0.2:
                keys = [min(root_key + interval, 108) + tuning for interval in (0, *intervals)]
                tones += [steady_tone(start + delay, seconds, key, velocity=0.8) for key in keys]
        parts.append(Part(0, tones))
    return parts


def single_note(rng: np.random.Generator) -> list[Part]:
    """Return a part with one long note of a struck or plucked instrument."""
    instrument = choose(METAL_BARS * 3 + KEYBOARDS + ACOUSTIC_GUITARS, rng)
    key = rng.integers(instrument.lowest_key + 10, instrument.highest_key + 1)
    return [Part(instrument.program, [steady_tone(start=0, seconds=3, key=key, velocity=rng.uniform(0.5, 1))])]


def repeated_notes(rng: np.random.Generator) -> list[Part]:
    """Return a part in which one or two keys are struck again and again while they still sound."""
    tones = []
    for key in rng.choice(np.arange(45, 97), rng.choice([1, 1, 2]), replace=False):
        delay = rng.uniform(0, 0.5)
        strike_count = rng.integers(4, 25)
        period_seconds = rng.uniform(0.15, 0.7)
        starts = delay + np.cumsum(np.full(strike_count, period_seconds))
        for start in starts[starts < SECONDS - 0.3]:
            timing_error = rng.normal(0, 0.002)
            tones.append(steady_tone(start + timing_error, SECONDS, key, velocity=rng.normal(0.7, 0.04)))
    return [Part(0, tones, rings=True)]
