"""The examples for the salience network are random mixes of recordings and generated music.

Each is analysed into partials, and is paired with the salience that it should have. A constant that is a pair is the
range of a uniform distribution, unless its comment says otherwise.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from effects import equalise, place_in_mix
from labelled_stems import STEPS, Kinds, Stem, label_synthetic_parts, salience_targets
from rendering import render_as_harmonics, render_with_soundfont
from salience_effects import LENGTH, with_gain, with_lead_effects
from synthetic_music import RATE, SECONDS, compose, plain_notes, repeated_notes, single_note

import additive
from additive.pitch import partial_spectrum

BYTE_SCALE = 127  # Examples are stored as signed bytes, in which this stands for 1. A negative target is unknown.

# Each kind of example is drawn with this relative frequency.
KIND_WEIGHTS = {
    "played": 10,  # a recording of any instrument
    "singing": 8,  # a singer alone
    "song": 10,  # a voice over its own backing
    "remade song": 24,  # a voice over another backing
    "solo": 13,  # an instrument over a backing
    "ensemble": 10,  # some stems of an ensemble or a choir
    "soundfont": 11,  # a generated piece, played by a soundfont
    "harmonics": 4,  # a generated piece, played by additive synthesis
    "plain": 20,  # generated notes with no room and no noise
    "restruck": 8,  # one note, struck again while it rings
}

# An excerpt is usually played at another speed, which transposes it by up to so many semitones.
TRANSPOSE_PROBABILITY = 0.85
DEFAULT_SEMITONES = 3.0
SOUNDFONT_SEMITONES = 1
PLAYED_SEMITONES = 2.5
BACKING_SEMITONES = 4
SOLOIST_SEMITONES = 4
SYNTHETIC_SEMITONES = 6
MAX_LEADING_SILENCE_SECONDS = 0.1
RMS_STRIDE_SAMPLES = 16  # A recording's rms is estimated from samples this far apart, which is quicker.

# These constants choose the stems of an example.
GENERATED_BACKING_PROBABILITY = 0.4
PLAYED_AS_BACKING_PROBABILITY = 0.2
CHOIR_AS_VOICE_PROBABILITY = 0.3
COUNTERMELODY_PROBABILITY = 0.25
SECOND_VOICE_PROBABILITY = 0.15
SECOND_LINE_GAIN_DB = -6
SOLOIST_PROBABILITY = 0.7
ENSEMBLE_SIZES = [1, 2, 3, 4, 4, 4]
FIRST_STRIKE_SECONDS = 0, 0.3
STRIKE_INTERVAL_SECONDS = 0.18, 0.6
MIN_LAST_STRIKE_SECONDS = 0.3  # The last strike has at least this long to ring.

# These constants mix the stems. Each gain is normally distributed, and its pair is the mean and the deviation.
STEREO_PROBABILITY = 0.45
BACKING_GAIN_DB = 0, 2
MELODY_GAIN_DB = -1.5, 3.5
BACKING_PAN_PROBABILITY = 0.4
MELODY_PAN_PROBABILITY = 0.15
HISS_PROBABILITY = 0.6
HISS_ONLY_PROBABILITY = 0.015
HISS_LEVELS_DB = -70, -18
HISS_EQUALISER_DEVIATION_DB = 8
HEADROOM_FACTOR = 20  # The mix is divided by this, since each of its stems has an rms of about 1.

# These constants vary the analysis.
ANALYSIS_RATE_PROBABILITIES = {8000: 0.04, partial_spectrum.SALIENCE_SAMPLE_RATE: 0.68, RATE: 0.2, 2 * RATE: 0.08}
REFINE_PROBABILITY = 0.25
MAX_PARTIALS_CHOICES = [60, 100, 100, 100]
PLAIN_ANALYSIS_PROBABILITY = 0.6  # Otherwise the exact partials of plain notes are used, as a file would hold them.


class Example(NamedTuple):
    """The network's input and its wanted output, as signed bytes. A group of examples has one more axis in front."""

    planes: np.ndarray  # (steps, columns, planes)
    targets: np.ndarray  # (steps, columns, outputs)


class Arrangement(NamedTuple):
    """The stems of one example, before they are mixed."""

    melody: Stem | None  # None if it is not known
    others: list[Stem]


class Mixer:
    """A source of random examples.

    Args:
        recordings: The labelled recordings of each kind.
        soundfont: The file that plays the generated music.
        piece_count: How many pieces, and how many single notes, are generated. All examples draw on those.
        rng: The source of every random choice.
    """

    def __init__(self, recordings: Kinds, soundfont: Path, piece_count: int, rng: np.random.Generator) -> None:
        self._recordings, self._rng = recordings, rng
        pieces = [compose(rng) for _ in range(piece_count)]
        # One run of the synthesiser plays the melody and the backing of each piece in turn, and then the single notes.
        scores = [parts for piece in pieces for parts in piece] + [single_note(rng) for _ in pieces]
        stems = list(map(label_synthetic_parts, render_with_soundfont(scores, soundfont, rng), scores))
        piece_stems, self._single_notes = stems[:-piece_count], stems[-piece_count:]
        self._pieces = list(zip(piece_stems[::2], piece_stems[1::2], strict=True))

    def example(self) -> Example:
        """Return an example of a random kind."""
        weights = np.array(list(KIND_WEIGHTS.values()))
        kind = self._rng.choice(list(KIND_WEIGHTS), p=weights / weights.sum())
        model, targets = self._plain_example() if kind == "plain" else self._mix(self._arrange(kind))
        planes = partial_spectrum.PartialSpectrum(partial_spectrum.sample_at_steps(model.breakpoints)).planes(0, STEPS)
        return Example(*(np.rint(BYTE_SCALE * values).astype(np.int8) for values in (planes, targets)))

    def _happens(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _one_of(self, options: Sequence):
        return options[self._rng.integers(len(options))]

    def _pick_recording(self, *kinds: str) -> list[Stem]:
        """Return the stems of a recording of one of these kinds, weighted by the square root of its size."""
        options = [stems for kind in kinds for stems in self._recordings[kind]]
        weights = np.sqrt([stems[0].sound.size for stems in options])
        return options[self._rng.choice(len(options), p=weights / weights.sum())]

    def _excerpts(self, stems: Sequence[Stem], max_semitones: float = DEFAULT_SEMITONES) -> list[Stem]:
        """Return the same random excerpt of each stem, usually at another speed."""
        semitones = self._rng.uniform(-max_semitones, max_semitones)
        if not self._happens(TRANSPOSE_PROBABILITY):
            semitones = 0.0
        latest_start = max(len(stems[0].sound) / RATE - SECONDS * 2 ** (semitones / 12), 0)
        start = round(self._rng.uniform(-MAX_LEADING_SILENCE_SECONDS, latest_start) * RATE)
        return [_excerpt(stem, start, semitones) for stem in stems]

    def _soundfont_piece(self) -> list[Stem]:
        """Return the melody and the backing of a generated piece."""
        return self._excerpts(self._one_of(self._pieces), SOUNDFONT_SEMITONES)

    def _backing(self) -> Stem:
        """Return a generated or recorded accompaniment that has no voice."""
        if self._happens(GENERATED_BACKING_PROBABILITY):
            _, backing = self._soundfont_piece()
            return backing
        kinds = ["songs", "backings"]
        if self._happens(PLAYED_AS_BACKING_PROBABILITY):
            kinds.append("played")
        recording = self._pick_recording(*kinds)[-1]  # A song's last stem is its backing.
        return self._excerpts([recording], BACKING_SEMITONES)[0]

    def _voice(self) -> Stem:
        """Return one recorded singer, with random effects."""
        kinds = ["songs", "singing"]
        if self._happens(CHOIR_AS_VOICE_PROBABILITY):
            kinds.append("choirs")
        recording = self._pick_recording(*kinds)[0]  # A song's first stem is its voice.
        return with_lead_effects(self._excerpts([recording])[0], self._rng)

    def _arrange(self, kind: str) -> Arrangement:
        """Return the stems for an example of this kind. See KIND_WEIGHTS."""
        if kind == "played":
            return Arrangement(None, self._excerpts(self._pick_recording("played"), PLAYED_SEMITONES))
        if kind == "restruck":
            return Arrangement(None, [self._restruck_note()])
        if kind == "singing":
            return Arrangement(self._excerpts(self._pick_recording("singing"))[0], [])
        if kind == "song":
            voice, backing = self._excerpts(self._pick_recording("songs"))
            return Arrangement(voice, [backing])
        if kind == "remade song":
            return self._remade_song()
        if kind == "solo":
            return self._solo()
        if kind == "ensemble":
            return self._ensemble()
        melody, backing = self._soundfont_piece() if kind == "soundfont" else self._synthetic_piece()
        return Arrangement(melody if len(melody.pitches) else None, [backing])

    def _restruck_note(self) -> Stem:
        """Return one note that is played again and again over its own ringing. A strike may cancel some of the last."""
        (note,) = self._excerpts([self._one_of(self._single_notes)], SOUNDFONT_SEMITONES)
        first_time, interval = self._rng.uniform(*FIRST_STRIKE_SECONDS), self._rng.uniform(*STRIKE_INTERVAL_SECONDS)
        delays = np.arange(first_time, SECONDS - MIN_LAST_STRIKE_SECONDS, interval)
        sound = sum(np.pad(note.sound, ((round(delay * RATE), 0), (0, 0)))[:LENGTH] for delay in delays)
        # The first column of each label is its time.
        pitches = np.vstack([note.pitches + [delay, 0] for delay in delays])
        onsets = np.vstack([note.onsets + [delay, 0, 0] for delay in delays])
        return Stem(sound / sound.std(), pitches, onsets)

    def _remade_song(self) -> Arrangement:
        """Return a voice over an unrelated backing, and perhaps a quieter countermelody or second voice."""
        second_lines = []
        if self._happens(COUNTERMELODY_PROBABILITY):
            countermelody, _ = self._soundfont_piece()
            second_lines.append(with_gain(countermelody, SECOND_LINE_GAIN_DB))
        elif self._happens(SECOND_VOICE_PROBABILITY):
            second_lines.append(with_gain(self._voice(), SECOND_LINE_GAIN_DB))
        return Arrangement(self._voice(), [self._backing(), *second_lines])

    def _solo(self) -> Arrangement:
        """Return a backing, usually with a recorded or generated instrument as its melody."""
        # The labels of a piano's chords go back in time, while those of a single line never do.
        lines = [stem for stem in self._pick_recording("ensembles") if not np.any(np.diff(stem.pitches[:, 0]) < 0)]
        (recorded,) = self._excerpts([self._one_of(lines)], SOLOIST_SEMITONES)
        generated, _ = self._soundfont_piece()
        soloist = None
        if self._happens(SOLOIST_PROBABILITY):
            soloist = with_lead_effects(self._one_of([recorded, generated]), self._rng)
        return Arrangement(soloist, [self._backing()])

    def _ensemble(self) -> Arrangement:
        """Return some stems of an ensemble or a choir, with the highest as the melody."""
        stems = self._excerpts(self._pick_recording("ensembles", "choirs"))
        chosen = self._rng.permutation(len(stems))[: self._rng.choice(ENSEMBLE_SIZES)]
        highest, *others = sorted((stems[index] for index in chosen), key=lambda stem: -np.median(stem.pitches[:, 1]))
        return Arrangement(highest, others)

    def _synthetic_piece(self) -> list[Stem]:
        """Return the melody and the backing of a new piece, played by additive synthesis."""
        rng = self._rng
        stems = [
            label_synthetic_parts(render_as_harmonics(parts, rng).synthesize()[:, None], parts)
            for parts in compose(rng)
        ]
        return self._excerpts(stems, SYNTHETIC_SEMITONES)

    def _plain_example(self) -> tuple[additive.Model, np.ndarray]:
        """Return the partials and the targets of notes with no room or noise, as a synthesiser gives them."""

        def whole_piece(rng: np.random.Generator) -> list:
            melody, backing = compose(rng)
            return melody + backing

        generate = self._one_of([plain_notes] * 3 + [repeated_notes] * 2 + [whole_piece])
        parts = generate(self._rng)
        model, stem = render_as_harmonics(parts, self._rng), label_synthetic_parts(np.empty(0), parts)
        # The notes are a melody if they are one part that is not drums, and no two of them start together.
        is_one_pitched_part = len(parts) == 1 and parts[0].program >= 0
        is_melody = is_one_pitched_part and len({tone.start for tone in parts[0].tones}) == len(parts[0].tones)
        targets = salience_targets(stem, []) if is_melody else salience_targets(None, [stem])
        if self._happens(PLAIN_ANALYSIS_PROBABILITY):
            model = self._analyse(model.synthesize())
        return model, targets

    def _mix(self, arrangement: Arrangement) -> tuple[additive.Model, np.ndarray]:
        """Mix the stems with random gains, effects and hiss. Return the mix's partials and the targets."""
        rng, (melody, others) = self._rng, arrangement
        channels = 2 if self._happens(STEREO_PROBABILITY) else 1

        def place(stem: Stem, gain_db: float, pan_probability: float) -> np.ndarray:
            return place_in_mix(with_gain(stem, gain_db).sound, RATE, channels, pan_probability, rng)

        mix = sum(place(stem, rng.normal(*BACKING_GAIN_DB), BACKING_PAN_PROBABILITY) for stem in others)
        if melody:
            mix = mix + place(melody, rng.normal(*MELODY_GAIN_DB), MELODY_PAN_PROBABILITY)
        hiss = equalise(rng.normal(size=(channels, LENGTH)).T, RATE, HISS_EQUALISER_DEVIATION_DB, rng)
        if self._happens(HISS_ONLY_PROBABILITY):
            mix, melody, others = 0 * mix, label_synthetic_parts(mix, []), []
        hiss_gain = 10 ** (rng.uniform(*HISS_LEVELS_DB) / 20)
        if self._happens(HISS_PROBABILITY) or not mix.any():
            mix = mix + hiss / hiss.std() * hiss_gain
        return self._analyse(mix / HEADROOM_FACTOR), salience_targets(melody, others)

    def _analyse(self, sound: np.ndarray) -> additive.Model:
        """Analyse a sound at a random sample rate and with random settings."""
        rate = int(self._rng.choice(list(ANALYSIS_RATE_PROBABILITIES), p=list(ANALYSIS_RATE_PROBABILITIES.values())))
        refine = bool(self._happens(REFINE_PROBABILITY))
        max_partials = int(self._rng.choice(MAX_PARTIALS_CHOICES))
        return additive.analyze(soxr.resample(sound, RATE, rate), rate, refine=refine, max_partials=max_partials)


def _excerpt(stem: Stem, start: int, semitones: float) -> Stem:
    """Return LENGTH samples of a stem from the sample `start`, resampled to transpose it, with its labels to match.

    The sound is scaled so that the whole stem would have an rms of 1. Silence fills any time outside the stem.
    """
    speed = 2 ** (semitones / 12)
    sound = np.pad(stem.sound[max(start, 0) : start + round(LENGTH * speed)], ((max(-start, 0), 0), (0, 0)))
    sound = soxr.resample(sound, RATE * speed, RATE)[:LENGTH] / (stem.sound[::RMS_STRIDE_SAMPLES].std() + 1e-6)
    sound = np.pad(sound, ((0, LENGTH - len(sound)), (0, 0)))

    def new_times(seconds: np.ndarray) -> np.ndarray:
        return (seconds - start / RATE) / speed

    def new_labels(labels: np.ndarray | None) -> np.ndarray | None:
        """Move labels whose first two columns are a time and a key."""
        if labels is None:
            return None
        return np.column_stack([new_times(labels[:, 0]), labels[:, 1] + semitones, labels[:, 2:]])

    return Stem(
        sound, new_labels(stem.pitches), new_labels(stem.onsets), new_times(stem.unlabelled_seconds), stem.is_voice
    )
