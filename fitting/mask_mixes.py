"""Random mixes of real and synthetic stems, with the true sound of each part, for fitting the mask network.

A *take* is a set of stems that were played together, and a *song* is a list of takes that must not lie on both sides of
a fold. A stem's name says what it may hold. A part's truth is known in a mix unless a stem holds it among other things.
The numbers in the random draws only have to give varied and plausible mixes.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from effects import (
    filter_by,
    maybe_compress_and_distort,
    maybe_double,
    place_in_mix,
    raise_lows,
    recording_noise,
    vary_bass_tone,
)
from recordings import read_stems, stem_paths

from additive.sources.masking.bands import STFT
from additive.sources.masking.components import RATE
from additive.sources.masking.network import BASS, DRUMS, PARTS, VOICE

FRAMES = 256
LENGTH = FRAMES * STFT.hop  # A mix has this many samples, which is 5.9 s.

# These are the parts that a stem of each name may hold. A stem with any other name is "other", and holds none.
PARTS_IN = {
    "voice": {VOICE},
    "bass": {BASS},
    "drums": {DRUMS},
    "backing": {BASS, DRUMS},
    "no_bass": {VOICE, DRUMS},
    "no_drums": {VOICE, BASS},
    "other": set(),
    "noise": set(),
}
PURE_NAMES = {VOICE: "voice", BASS: "bass", DRUMS: "drums"}

SYNTHETIC_PROBABILITY = 0.4  # This share of the basses, drums and accompaniments comes from soundfonts.
STEREO_PROBABILITY = 0.3
SPEED_OCTAVES = 0.3  # A take is played up to this much faster or slower.
GAIN_DEVIATION_DB = 3.5
PAN_PROBABILITIES = {"voice": 0.15, "bass": 0.1, "drums": 0.15, "other": 0.6}
REVERB_PROBABILITIES = {"voice": 0.5, "bass": 0.05, "drums": 0.25, "other": 0.35}
RATE_PROBABILITIES = {8000: 0.03, 16000: 0.12, 22050: 0.05, RATE: 0.8}
PASSBAND = 0.46  # A resampler keeps the frequencies up to this fraction of the lower rate.

# The recordings have few of these: a voice as low as a bass, a faint bass or faint drums, and hiss, hum or crackle.
LOW_VOICE_PROBABILITY, LOW_VOICE_OCTAVES = 0.25, (0.2, 0.7)  # A low voice is a recorded one that is slowed down.
FAINT_PROBABILITY, FAINT_DB = 0.15, (-16, -5)
NOISE_PROBABILITY, NOISE_DB = 0.15, (-30, -3)
LONE_NOISE_PROBABILITY = 0.015


class Stem(NamedTuple):
    """One stem of a take. Its sound is (samples, channels), and has an rms of about 1 where it plays."""

    name: str
    sound: np.ndarray
    rate: int


Take = list[Stem]
Song = list[Take]


class Mix(NamedTuple):
    """A mix and its true parts, each as (channels, samples) at `RATE`."""

    sound: np.ndarray
    parts: np.ndarray  # (parts, channels, samples)
    is_known: np.ndarray  # This has a flag for each part.


def take_folders(song: Path) -> list[Path]:
    """Return the folders of a song's takes: its own, if it holds audio files, and each such folder within it."""
    return [folder for folder in (song, *sorted(song.iterdir())) if folder.is_dir() and stem_paths(folder)]


def read_take(folder: Path) -> Take:
    """Return the stems in a folder, at their recorded levels."""
    names = [path.stem if path.stem in PARTS_IN else "other" for path in stem_paths(folder)]
    return [Stem(name, sound[:, :2], rate) for name, (sound, rate) in zip(names, read_stems(folder), strict=True)]


def normalised(stem: Stem) -> Stem:
    """Return the stem with an rms of 1 over its louder half seconds, so that its pauses do not count."""
    step = stem.rate // 2
    powers = np.array([np.mean(stem.sound[start : start + step] ** 2) for start in range(0, len(stem.sound), step)])
    return stem._replace(sound=stem.sound / np.float32(np.sqrt(powers[powers >= 0.1 * powers.mean()].mean()) + 1e-9))


class Mixer:
    """A source of random mixes from some recorded songs and some synthetic takes."""

    def __init__(self, songs: list[Song], synthetic: list[Take], rng: np.random.Generator) -> None:
        self._takes = [take for song in songs for take in song]
        self._synthetic = synthetic
        self._rng = rng

    def mix(self) -> Mix:
        """Return a new mix."""
        recipes: dict[Callable[[], list[Stem]], float] = {
            self._recorded_band: 0.17,
            self._assembled_band: 0.38,
            self._produced_song: 0.09,
            self._voice_over_backing: 0.22,
            self._no_rhythm_section: 0.12,
            self._lone_part: 0.02,
        }
        stems = self._rng.choice(list(recipes), p=list(recipes.values()))()
        if self._sometimes(LONE_NOISE_PROBABILITY):
            stems = [self._noise()]
        elif self._sometimes(NOISE_PROBABILITY):
            stems.append(self._noise())
        return self._mix_down(stems) if stems else self.mix()

    def _sometimes(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _noise(self) -> Stem:
        stem = normalised(Stem("noise", recording_noise(LENGTH, RATE, self._rng), RATE))
        return stem._replace(sound=stem.sound * np.float32(10 ** (self._rng.uniform(*NOISE_DB) / 20)))

    def _recorded_band(self) -> list[Stem]:
        """Return a band's own stems, of which a few may be left out."""
        return [stem for stem in self._excerpt(self._take_with("bass", "drums")) if self._rng.random() < 0.92]

    def _assembled_band(self) -> list[Stem]:
        """Return stems from several takes. Some come from one take, so that they share its rhythm and harmony."""
        rng = self._rng
        is_synthetic = rng.random() < SYNTHETIC_PROBABILITY
        band = self._excerpt(self._choose(self._synthetic) if is_synthetic else self._take_with("bass", "drums"))
        stems = self._stems_named("voice") if rng.random() < 0.75 else []
        for name in ("bass", "drums", "other"):
            if rng.random() < 0.87:
                own = [stem for stem in band if stem.name == name]
                stems += own if own and rng.random() < 0.5 else self._stems_named(name)
        return stems

    def _produced_song(self) -> list[Stem]:
        """Return a song of which only the bass or the drums are known, with its own or with another's."""
        name = self._rng.choice(["bass", "drums"])
        stems = self._excerpt(self._take_with(f"no_{name}"))
        if self._rng.random() < 0.5:
            return stems
        replacement = self._stems_named(name) if self._rng.random() < 0.8 else []
        return [stem for stem in stems if stem.name != name] + replacement

    def _voice_over_backing(self) -> list[Stem]:
        """Return a backing with its own voice, with another, or with none."""
        stems = self._excerpt(self._take_with("backing"))
        if self._rng.random() < 0.5:
            return stems
        replacement = self._stems_named("voice") if self._rng.random() < 0.85 else []
        return [stem for stem in stems if stem.name != "voice"] + replacement

    def _no_rhythm_section(self) -> list[Stem]:
        """Return a voice, an accompaniment or both."""
        names = [["voice"], ["other"], ["voice", "other"]][self._rng.choice(3, p=[0.25, 0.45, 0.3])]
        return [stem for name in names for stem in self._stems_named(name, in_band_probability=0.15)]

    def _lone_part(self) -> list[Stem]:
        return self._stems_named(self._rng.choice(["bass", "drums"]))

    def _choose(self, takes: list[Take]) -> Take:
        """Return one of these takes, or an empty one. A longer one is chosen more often."""
        if not takes:
            return []
        weights = np.sqrt([len(take[0].sound) / take[0].rate for take in takes])
        return takes[self._rng.choice(len(takes), p=weights / weights.sum())]

    def _take_with(self, *names: str) -> Take:
        return self._choose([take for take in self._takes if {stem.name for stem in take} >= set(names)])

    def _stems_named(self, name: str, in_band_probability: float = 0.4) -> list[Stem]:
        """Return an excerpt of the stems with this name from any take. Bands' own tracks are few, and are preferred."""
        if name != "voice" and self._rng.random() < SYNTHETIC_PROBABILITY:
            take = self._choose(self._synthetic)
        elif self._rng.random() < in_band_probability:
            take = self._take_with(name, "bass", "drums")
        else:
            take = self._take_with(name)
        is_low_voice = name == "voice" and self._sometimes(LOW_VOICE_PROBABILITY)
        octaves_down = self._rng.uniform(*LOW_VOICE_OCTAVES) if is_low_voice else 0
        return self._excerpt([stem for stem in take if stem.name == name], octaves_down)

    def _excerpt(self, take: Take, octaves_down: float = 0) -> list[Stem]:
        """Return `LENGTH` samples at `RATE` of each stem, from one random time and at one random speed.

        Each stem keeps its recorded rate as a note of its bandwidth. A take that is too short is looped.
        """
        if not take:
            return []
        rate, length = take[0].rate, len(take[0].sound)
        playback_rate = round(rate * 2 ** (self._rng.uniform(-SPEED_OCTAVES, SPEED_OCTAVES) - octaves_down))
        needed = LENGTH * playback_rate // RATE + 2
        samples = self._rng.integers(length - needed if length > 1.5 * needed else length) + np.arange(needed)
        sounds = [soxr.resample(stem.sound.take(samples, axis=0, mode="wrap"), playback_rate, RATE) for stem in take]
        return [stem._replace(sound=sound[:LENGTH]) for stem, sound in zip(take, sounds, strict=True)]

    def _mix_down(self, stems: list[Stem]) -> Mix:
        """Return the mix of these stems, each with its own effects, and limited to one bandwidth."""
        rng = self._rng
        is_stereo = rng.random() < (0.7 if all(stem.sound.shape[1] == 2 for stem in stems) else STEREO_PROBABILITY)
        rate = rng.choice(list(RATE_PROBABILITIES), p=list(RATE_PROBABILITIES.values()))
        if rng.random() < 0.6:  # Otherwise the network would learn that a part's treble belongs to the others.
            rate = min(rate, *(stem.rate for stem in stems))

        names = [stem.name for stem in stems]
        sounds = np.zeros((len(PARTS) + 1, LENGTH, 2 if is_stereo else 1), np.float32)
        for stem in stems:
            row = next((part for part, name in PURE_NAMES.items() if name == stem.name), -1)
            sounds[row] += self._with_effects(stem, sounds.shape[2]) / np.float32(names.count(stem.name) ** 0.5)
        if rate < RATE:
            passband = np.fft.rfftfreq(LENGTH, 1 / RATE) < PASSBAND * rate
            sounds = np.array([filter_by(sound, passband) if sound.any() else sound for sound in sounds])
        is_known = [all(part not in PARTS_IN[name] or name == PURE_NAMES[part] for name in names) for part in PARTS]
        planar = np.ascontiguousarray(sounds.transpose(0, 2, 1))
        return Mix(planar.sum(axis=0), planar[:-1], np.array(is_known))

    def _with_effects(self, stem: Stem, channels: int) -> np.ndarray:
        """Return a stem's sound (samples, channels) with random effects, at a random level."""
        rng, sound = self._rng, stem.sound
        level = np.sqrt(np.mean(sound**2))
        if stem.name in PAN_PROBABILITIES:  # The other stems are mixes already.
            sound = maybe_compress_and_distort(sound, RATE, rng)
        if stem.name in ("voice", "other") and rng.random() < 0.5:
            sound = maybe_double(sound, RATE, rng)
        if stem.name == "bass":
            sound = vary_bass_tone(sound, RATE, rng)
        if stem.name == "drums" and rng.random() < 0.35:
            sound = raise_lows(sound, RATE, rng)
        pan_probability, reverb_probability = (
            each.get(stem.name, 0) for each in (PAN_PROBABILITIES, REVERB_PROBABILITIES)
        )
        sound = place_in_mix(sound, RATE, channels, pan_probability, rng, reverb_probability)
        gain_db = rng.normal(0, GAIN_DEVIATION_DB) + (3 if stem.name.startswith("no_") else 0)
        if stem.name in ("bass", "drums") and self._sometimes(FAINT_PROBABILITY):
            gain_db += rng.uniform(*FAINT_DB)
        return sound * np.float32(10 ** (gain_db / 20) * level / (np.sqrt(np.mean(sound**2)) + 1e-9))
