"""The compact model's sound, size and speed. Each function yields a table's header, then its rows."""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr
from material import RATE, Material
from quality import listening
from timing import seconds

import additive
from additive.runtime.blocks import run_with

EXCERPT_SECONDS = 10
PEER_WINDOWS = (1024, 2048, 4096)


def _mono(audio: np.ndarray) -> np.ndarray:
    return audio.reshape(len(audio), -1).mean(axis=1)


def _kbits(size: int, audio: np.ndarray) -> float:
    return size * 8 / 1000 / (len(audio) / RATE)


def _flac_size(audio: np.ndarray) -> int:
    soundfile.write(file := io.BytesIO(), audio.clip(-1, 1), RATE, "PCM_16", format="FLAC")
    return len(file.getvalue())


def _through_opus(audio: np.ndarray, kbits: float, folder: str) -> np.ndarray:
    soundfile.write(f"{folder}/x.wav", audio, RATE, "FLOAT")
    for words in (f"-i x.wav -b:a {1000 * kbits:.0f} -vbr off x.opus", f"-i x.opus -ar {RATE} -c:a pcm_f32le y.wav"):
        subprocess.run(["ffmpeg", "-y", *words.split()], cwd=folder, check=True, capture_output=True)
    return np.pad(_mono(soundfile.read(f"{folder}/y.wav")[0]), (0, RATE))[: len(audio)]


def _figures(audio: np.ndarray) -> tuple[float, ...]:
    """Return the listening score, Opus's at the same size, kbit/s, the FLAC's size over ours, and the time's ratio."""
    with tempfile.TemporaryDirectory() as folder:
        additive.analyze(audio, RATE, compact=True).save(path := Path(folder, "model.npz"))
        size, played = path.stat().st_size, additive.load(path).synthesize()
        opus = shutil.which("ffmpeg") and listening(_mono(audio), _through_opus(audio, _kbits(size, audio), folder))
    default, own = (seconds(partial(additive.analyze, audio, RATE, compact=on)) for on in (False, True))
    score = listening(_mono(audio), _mono(played))
    return score, opus or np.nan, _kbits(size, audio), _flac_size(audio) / size, own / default


def compact_models(material: Material) -> Iterator[tuple]:
    yield (
        "",
        "Listening score",
        "Worst",
        "Opus",
        "kbit/s",
        "FLAC size ÷ model size",
        "Worst",
        "Time ÷ default analysis",
        "Worst",
    )
    ensembles = [(stems, rate) for stems, rate, *_ in (*material.ensembles(), *material.chamber())]
    groups = {
        "Solos and ensembles": [(audio, RATE) for audio in material.tones],
        "Single parts of ensembles": [(stem, rate) for stems, rate in ensembles for stem in stems.values()],
        "Those ensembles": [(sum(stems.values()), rate) for stems, rate in ensembles],
        "Produced songs, stereo": [(mix, rate) for _, mix, _, rate in material.bands()],
    }
    for name, sounds in groups.items():
        if sounds:
            rows = [_figures(soxr.resample(audio[: EXCERPT_SECONDS * rate], rate, RATE)) for audio, rate in sounds]
            score, opus, kbits, smaller, slower = np.array(rows).T
            figures = score.mean(), score.min(), opus.mean(), kbits.mean()
            figures += smaller.mean(), smaller.min(), slower.mean(), slower.max()
            yield f"{name} ({len(sounds)})", *map(float, figures)


def sines_plus_noise(material: Material) -> Iterator[tuple]:
    yield "", "Listening score", "× real time, on one core"
    duration = sum(map(len, material.tones)) / RATE

    def resynthesize_all() -> list[np.ndarray]:
        with run_with(threads=1):
            return [additive.analyze(audio, RATE, compact=True).synthesize() for audio in material.tones]

    score = np.mean([listening(*pair) for pair in zip(material.tones, resynthesize_all(), strict=True)])
    yield "additive, compact", float(score), duration / seconds(resynthesize_all)
    cases = [[audio, size] for audio in material.tones for size in PEER_WINDOWS]
    for name, tool in (("sms-tools, sines plus noise", "smstools_noise"), ("Loris, with its noise", "loristrck_noise")):
        if results := material.peer(tool, *cases):
            scores = [listening(audio, sound) for (audio, _), (sound, _) in zip(cases, results, strict=True)]
            best_score = np.reshape(scores, (-1, len(PEER_WINDOWS))).max(axis=1).mean()
            times = np.reshape([taken for _, taken in results], (-1, len(PEER_WINDOWS)))
            yield name, float(best_score), duration / float(times.min(axis=1).sum())
