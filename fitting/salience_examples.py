"""Random mixes of recordings and made-up music, each with the salience that it should have."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr
from ensembles import room_response
from labelled_stems import STEPS, Kinds, Stem, of_parts, targets_of
from made_up_music import (
    BEND_STEP,
    RATE,
    SECONDS,
    compose,
    plain_notes,
    repeated_notes,
    single_note,
)
from playing import through_harmonics, through_soundfont
from scipy import ndimage
from scipy.signal import fftconvolve

import additive
from additive.pitch import partial_spectrum
from additive.pitch.grid import STEP

LENGTH = SECONDS * RATE
FULL = 127  # stands for 1, in the bytes that examples are kept in; a target of -FULL is unknown
SHARES = {"played": 10, "singing": 8, "song": 10, "remade song": 24, "solo": 13, "ensemble": 10}
SHARES |= {"soundfont": 11, "harmonics": 4, "plain": 20, "restruck": 8}


class Mixer:
    def __init__(self, kinds: Kinds, soundfont: Path, count: int, rng: np.random.Generator) -> None:
        self._kinds, self._rng, pieces = kinds, rng, [compose(rng) for _ in range(count)]
        halves = [parts for piece in pieces for parts in piece] + [single_note(rng) for _ in pieces]
        stems = list(map(of_parts, through_soundfont(halves, soundfont, rng), halves))
        self._made_up, self._single = list(zip(stems[:-count:2], stems[1:-count:2], strict=True)), stems[-count:]

    def _pick(self, *kinds: str) -> list[Stem]:
        options = [stems for kind in kinds for stems in self._kinds[kind]]
        sizes = np.sqrt([stems[0].sound.size for stems in options])
        return options[self._rng.choice(len(options), p=sizes / sizes.sum())]

    def _excerpts(self, stems: list[Stem] | tuple[Stem, ...], semitones: float = 3.0) -> list[Stem]:
        """The same stretch of each, at another speed and with an rms of about 1."""
        rng, shift = self._rng, self._rng.uniform(-semitones, semitones) * (self._rng.random() < 0.85)
        speed = 2 ** (shift / 12)
        first = round(rng.uniform(-0.1, max(len(stems[0].sound) / RATE - SECONDS * speed, 0)) * RATE)

        def moved(rows: np.ndarray | None) -> np.ndarray | None:
            return (
                rows
                if rows is None
                else np.column_stack([(rows[:, 0] - first / RATE) / speed, rows[:, 1] + shift, rows[:, 2:]])
            )

        excerpts = []
        for stem in stems:
            sound = np.pad(stem.sound[max(first, 0) : first + round(LENGTH * speed)], ((max(-first, 0), 0), (0, 0)))
            sound = soxr.resample(sound, RATE * speed, RATE)[:LENGTH] / (stem.sound[::16].std() + 1e-6)
            sound, unsure = np.pad(sound, ((0, LENGTH - len(sound)), (0, 0))), (stem.unsure - first / RATE) / speed
            excerpts.append(Stem(sound, moved(stem.pitches), moved(stem.onsets), unsure, stem.sings))
        return excerpts

    def _piece(self) -> list[Stem]:
        return self._excerpts(self._made_up[self._rng.integers(len(self._made_up))], 1)

    def _backing(self) -> Stem:
        if self._rng.random() < 0.4:
            return self._piece()[1]
        return self._excerpts(self._pick("songs", "backings", *["played"] * (self._rng.random() < 0.2))[-1:], 4)[0]

    def _studio(self, stem: Stem) -> Stem:
        """One line, perhaps drawn out, compressed, distorted or doubled. So no effect passes for a sign of a voice."""
        rng, sound = self._rng, stem.sound
        if rng.random() < 0.2:
            factor = rng.uniform(1.5, 3)
            sound = additive.resynth(sound[: round(LENGTH / factor) + 9], RATE, stretch=factor)[:LENGTH]
            pitches = np.concatenate([stem.pitches * [factor, 1] + [late * BEND_STEP, 0] for late in (-1, 0, 1)])
            stem = Stem(sound, pitches, None, np.ravel(stem.unsure * factor + [[-STEP], [STEP]]), stem.sings)
        if rng.random() < 0.4:
            sound = sound * (ndimage.uniform_filter1d(sound**2, RATE // 20, axis=0).clip(0) + 0.02) ** -rng.uniform(
                0.1, 0.35
            )
        if rng.random() < 0.2:
            sound = np.tanh(sound * rng.uniform(0.3, 1.2)) * 1.5
        if rng.random() < 0.25:
            delays = RATE * np.interp(np.arange(LENGTH), np.linspace(0, LENGTH, 16), rng.uniform(0.005, 0.014, 16))
            double = ndimage.map_coordinates(sound[:, 0], [np.arange(LENGTH) - delays], order=2)[:, None]
            sound = sound + double * rng.uniform(0.3, 1) * np.array([1, rng.uniform(-0.3, 1)])
        return replace(stem, sound=sound)

    def _voice(self) -> Stem:
        kinds = "songs", "singing", *["choirs"] * (self._rng.random() < 0.3)
        return self._studio(self._excerpts(self._pick(*kinds)[:1])[0])

    def _restruck(self) -> list[Stem]:
        """One note, played again and again over its own ringing. A new stroke may cancel some of the old."""
        rng, [note] = self._rng, self._excerpts([self._single[self._rng.integers(len(self._single))]], 1)
        delays = np.arange(rng.uniform(0, 0.3), SECONDS - 0.3, rng.uniform(0.18, 0.6))
        sound = sum(np.pad(note.sound, ((round(delay * RATE), 0), (0, 0)))[:LENGTH] for delay in delays)
        rows = (
            np.vstack([each + delay * np.eye(1, each.shape[1]) for delay in delays])
            for each in (note.pitches, note.onsets)
        )
        return [Stem(sound / sound.std(), *rows)]

    def _stems(self, kind: str) -> tuple[Stem | None, list[Stem]]:
        """The melody, if it is known, and the others."""
        rng = self._rng
        if kind == "played":
            return None, self._excerpts(self._pick("played"), 2.5)
        if kind == "restruck":
            return None, self._restruck()
        if kind == "singing":
            return self._excerpts(self._pick("singing"))[0], []
        if kind == "song":
            voice, backing = self._excerpts(self._pick("songs"))
            return voice, [backing]
        if kind == "remade song":
            more = [self._piece()[0]] if rng.random() < 0.25 else [self._voice()] if rng.random() < 0.15 else []
            return self._voice(), [self._backing(), *(_at_gain(stem, -6) for stem in more)]
        if kind == "solo":
            players = [stem for stem in self._pick("ensembles") if not np.any(np.diff(stem.pitches[:, 0]) < 0)]
            soloists = *self._excerpts([players[rng.integers(len(players))]], 4), self._piece()[0]
            return self._studio(soloists[rng.integers(2)]) if rng.random() < 0.7 else None, [self._backing()]
        if kind == "ensemble":
            stems = self._excerpts(self._pick("ensembles", "choirs"))
            stems = [stems[index] for index in rng.permutation(len(stems))[: rng.choice([1, 2, 3, 4, 4, 4])]]
            stems.sort(key=lambda stem: -np.median(stem.pitches[:, 1]))
            return stems[0], stems[1:]
        if kind == "soundfont":
            melody, backing = self._piece()
        else:
            pieces = [of_parts(through_harmonics(parts, rng).synthesize()[:, None], parts) for parts in compose(rng)]
            melody, backing = self._excerpts(pieces, 6)
        return melody if len(melody.pitches) else None, [backing]

    def _plain(self) -> tuple[additive.Model, np.ndarray]:
        """Harmonics with no room or noise, as a synthesizer or a file of partials has them."""
        rng = self._rng
        kinds = plain_notes, plain_notes, plain_notes, repeated_notes, repeated_notes, lambda rng: sum(compose(rng), [])
        parts = kinds[rng.integers(len(kinds))](rng)
        model, stem = through_harmonics(parts, rng), of_parts(np.empty(0), parts)
        alone = (
            len(parts) == 1
            and len({tone.start for tone in parts[0].tones}) == len(parts[0].tones)
            and parts[0].program >= 0
        )
        targets = targets_of(stem, []) if alone else targets_of(None, [stem])
        return self._analysed(model.synthesize()) if rng.random() < 0.6 else model, targets

    def _mixed(self, kind: str) -> tuple[additive.Model, np.ndarray]:
        rng, (melody, others) = self._rng, self._stems(kind)
        channels = 2 if rng.random() < 0.45 else 1
        mix = sum(_produced(_at_gain(stem, rng.normal(0, 2)).sound, channels, 0.4, rng) for stem in others)
        if melody:
            mix = mix + _produced(_at_gain(melody, rng.normal(-1.5, 3.5)).sound, channels, 0.15, rng)
        hiss = np.fft.irfft(np.fft.rfft(rng.normal(size=(channels, LENGTH))) * _tone_control(8, rng)).T
        if rng.random() < 0.015:
            mix, melody, others = 0 * mix, of_parts(mix, []), []
        mix = mix + hiss / hiss.std() * 10 ** (rng.uniform(-70, -18) / 20) * (rng.random() < 0.6 or not mix.any())
        return self._analysed(mix / 20), targets_of(melody, others)

    def _analysed(self, sound: np.ndarray) -> additive.Model:
        rng = self._rng
        rate = int(rng.choice([8000, partial_spectrum.RATE, RATE, 2 * RATE], p=[0.04, 0.68, 0.2, 0.08]))
        options = {"refine": bool(rng.random() < 0.25), "max_partials": int(rng.choice([60, 100, 100, 100]))}
        return additive.analyze(soxr.resample(sound, RATE, rate), rate, **options)

    def example(self) -> tuple[np.ndarray, ...]:
        """The planes of a mix's partials, and the targets."""
        kind = self._rng.choice(list(SHARES), p=np.array(list(SHARES.values())) / sum(SHARES.values()))
        model, targets = self._plain() if kind == "plain" else self._mixed(kind)
        planes = partial_spectrum.PartialSpectrum(partial_spectrum.samples_of(model.breakpoints)).planes(0, STEPS)
        return tuple(np.rint(FULL * each).astype(np.int8) for each in (planes, targets))


def _at_gain(stem: Stem, gain_db: float) -> Stem:
    return replace(stem, sound=stem.sound * 10 ** (gain_db / 20))


def _tone_control(depth_db: float, rng: np.random.Generator) -> np.ndarray:
    hz = np.fft.rfftfreq(LENGTH, 1 / RATE)
    return 10 ** (np.interp(hz, np.geomspace(50, 8000, 7), rng.normal(0, depth_db, 7)) / 20)


def _produced(sound: np.ndarray, channels: int, off_centre: float, rng: np.random.Generator) -> np.ndarray:
    """With a random equaliser, place and room. `off_centre` is the chance of its being panned."""
    sound = sound.mean(axis=1, keepdims=True) if channels == 1 else sound[:, :: rng.choice([1, -1])] * np.ones(2)
    sound = np.fft.irfft(np.fft.rfft(sound.T) * _tone_control(rng.uniform(0, 5), rng)).T
    wet = 0.0
    if rng.random() < 0.45:
        wet = fftconvolve(sound, room_response(RATE, channels, rng), axes=0)[:LENGTH] * 10 ** (
            rng.uniform(-18, -2) / 20
        )
    angle = rng.uniform(0, np.pi / 2) if rng.random() < off_centre else np.pi / 4
    return sound * (np.sqrt(2) * np.array([np.cos(angle), np.sin(angle)]) if channels == 2 else 1) + wet
