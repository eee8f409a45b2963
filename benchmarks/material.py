"""The recordings to measure on, and the way to other tools.

A folder holds recordings, directly or in tones/. For separation it may also hold
    songs/NAME/voice.* and backing.*
    ensembles/NAME/score.mid, optionally aligned.mid, and one recording for each track, named like it
    chamber/NAME/aligned.mid, and likewise its recordings
    clicks/*, with a record's surface noise alone
    bands/NAME/voice.*, backing.*, and guide.* from another separator
    whole/NAME/voice.* and backing.*, of songs with passages in which nobody sings
    stems/NAME/ and produced/NAME/, with recordings that add up to a band, among them voice.*, bass.* or drums.*
    played/KIND/NAME.*, each beside a NAME.csv with rows of start, end and MIDI key
"""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import soxr
from scipy.interpolate import CubicSpline
from scipy.signal import butter, resample_poly, sosfiltfilt

import additive
from additive.io.scores.formats import read_score

HERE = Path(__file__).parent
DATA = HERE.parent / "data"
RATE = 44100


def _read(folder: Path, stem: str) -> tuple[np.ndarray, int]:
    return additive.read_audio(next(folder.glob(f"{stem}.*")))


def clipped(sound: np.ndarray, share: float) -> np.ndarray:
    rail = np.quantile(np.abs(sound), 1 - share)
    return sound.clip(-rail, rail)


def wavering(sound: np.ndarray, rate: int, hz: float, depth: float) -> np.ndarray:
    """As played at a speed that swings by `depth`, as a share, `hz` times a second."""
    places = np.arange(len(sound))
    places = places + depth * rate / (2 * np.pi * hz) * np.sin(2 * np.pi * hz / rate * places)
    return CubicSpline(np.arange(4 * len(sound)) / 4, resample_poly(sound, 4, 1))(places)


class Material:
    def __init__(self, folder: Path | None, peer_python: str) -> None:
        self._folder, self.peer_python = folder, peer_python

    @cached_property
    def tones(self) -> list[np.ndarray]:
        """Up to 30 s of each recording, as mono at RATE."""
        folder, tones = self._folder or DATA, []
        for path in sorted([*folder.glob("*.*"), *folder.glob("tones/*.*")]):
            try:
                audio, rate = additive.read_audio(path)
            except additive.InputError:
                continue
            tones.append(soxr.resample(audio.reshape(len(audio), -1)[: 30 * rate].mean(axis=1), rate, RATE))
        if not tones:
            raise SystemExit(f"{folder} holds no recordings")
        return tones

    def medley(self, seconds: float) -> np.ndarray:
        return np.resize(np.concatenate(self.tones), round(seconds * RATE))

    def stereo(self, seconds: float) -> np.ndarray:
        """The medley with a little width and hiss."""
        mono = self.medley(seconds)
        return np.column_stack([mono, np.roll(mono, 30)]) / 2 + np.random.default_rng(0).normal(
            0, 0.003, (len(mono), 2)
        )

    def songs(self) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """(lead, backing, rate), the two at equal energy."""
        if self._folder is None:
            (mix, rate), (lead, _) = _read(DATA, "song"), _read(DATA / "stems", "song_lead")
            yield lead, mix - lead, rate
        for folder in sorted(self._folder.glob("songs/*")) if self._folder else ():
            (lead, rate), (backing, _) = _read(folder, "voice"), _read(folder, "backing")
            yield lead, backing * np.linalg.norm(lead) / np.linalg.norm(backing), rate

    def ensembles(self) -> Iterator[tuple[dict[str, np.ndarray], int, Path, Path | None]]:
        """(stems in the score's order, rate, score, aligned score)."""
        if self._folder is None:
            stems = {name: _read(DATA / "stems", f"quartet_{name}")[0] for name in read_score(DATA / "quartet.mid")}
            yield stems, 22050, DATA / "quartet.mid", DATA / "quartet.mid"
        for folder in sorted(self._folder.glob("ensembles/*")) if self._folder else ():
            read = {name: _read(folder, name) for name in read_score(folder / "score.mid")}
            stems, rate = {name: audio for name, (audio, _) in read.items()}, next(iter(read.values()))[1]
            yield stems, rate, folder / "score.mid", next(folder.glob("aligned.mid"), None)

    def crackles(self) -> Iterator[np.ndarray]:
        """The surface noise of records in clicks/, without its rumble."""
        for path in sorted(self._folder.glob("clicks/*.*")) if self._folder else ():
            audio, rate = additive.read_audio(path)
            yield sosfiltfilt(butter(4, 200, "highpass", fs=RATE, output="sos"), soxr.resample(audio, rate, RATE))

    def chamber(self) -> Iterator[tuple[dict[str, np.ndarray], int, Path]]:
        for score in sorted(self._folder.glob("chamber/*/aligned.mid")) if self._folder else ():
            read = {name: _read(score.parent, name) for name in read_score(score)}
            yield {name: audio for name, (audio, _) in read.items()}, next(iter(read.values()))[1], score

    def bands(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
        """(voice, mix, guide, rate)."""
        for folder in sorted(self._folder.glob("bands/*")) if self._folder else ():
            voice, rate = _read(folder, "voice")
            yield voice, voice + _read(folder, "backing")[0], _read(folder, "guide")[0], rate

    def whole_songs(self) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """(voice, backing, rate)."""
        for folder in sorted(self._folder.glob("whole/*")) if self._folder else ():
            yield _read(folder, "voice")[0], *_read(folder, "backing")

    def band_stems(self, kind: str) -> Iterator[tuple[dict[str, np.ndarray], int]]:
        """(each stem by name, rate), for each band in the folder `kind`."""
        for folder in sorted(self._folder.glob(f"{kind}/*")) if self._folder else ():
            read = {path.stem: additive.read_audio(path) for path in sorted(folder.iterdir())}
            yield {name: audio for name, (audio, _) in read.items()}, next(iter(read.values()))[1]

    def played(self) -> Iterator[tuple[str, np.ndarray, int, np.ndarray]]:
        """(kind, samples, rate, notes)."""
        for path in sorted(self._folder.glob("played/*/*.*")) if self._folder else ():
            if path.suffix != ".csv":
                notes = np.loadtxt(path.with_suffix(".csv"), delimiter=",", ndmin=2)
                yield path.parent.name, *additive.read_audio(path), notes

    def peer(self, tool: str, *calls: list) -> list[tuple[np.ndarray, float]]:
        """Run a function of peers.py on each list of arguments. Gives (result, seconds), if it is installed."""
        with tempfile.TemporaryDirectory() as folder:
            for index, arguments in enumerate(calls):
                np.savez(f"{folder}/{index}.npz", *arguments)
            words = [self.peer_python, HERE / "peers.py", tool, folder, str(len(calls))]
            seconds = json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])
            return [(np.load(f"{folder}/{index}.npy"), taken) for index, taken in enumerate(seconds)]
