"""Speed within one process. Each function yields a table's header, then its rows."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soxr
from material import DATA, RATE, Material, clipped, wavering
from quality import BUDGET, ratio_db

import additive
from additive.io.pictures import save_picture
from additive.plot import model_figure
from additive.runtime.blocks import run_with


def seconds(job: Callable[[], object], runs: int = 3) -> float:
    """The median, after one run to warm up."""
    marks = [time.perf_counter()]
    for _ in range(runs + 1):
        job()
        marks.append(time.perf_counter())
    return float(np.median(np.diff(marks)[1:]))


def speeds(name: str, audio: np.ndarray, job: Callable[[np.ndarray], object]) -> tuple:
    """Times real time on one core and on two. They take turns, since a shared machine's speed drifts."""

    def on(threads: int) -> float:
        with run_with(threads=threads):
            started = time.perf_counter()
            job(audio)
            return len(audio) / RATE / (time.perf_counter() - started)

    on(2)
    return name, *map(float, np.median([(on(1), on(2)) for _ in range(3)], axis=0))


def four_parts(seconds: float) -> list[tuple[float, float, int]]:
    """Return a score of two chords a second, with four notes in each."""
    rng = np.random.default_rng(0)
    return [
        (at, at + 0.5, low + int(rng.integers(12))) for at in np.arange(0, seconds, 0.5) for low in (40, 50, 58, 66)
    ]


def jobs(material: Material) -> Iterator[tuple]:
    yield "× real time", "One core", "Two cores"

    def resynth(audio: np.ndarray, **options: object) -> np.ndarray:
        return additive.analyze(audio, RATE, **options).synthesize()

    medley = material.medley(30)
    curve, model = additive.find_sources(medley, RATE)["lead"].pitch_curve, additive.analyze(medley, RATE)
    if results := material.peer("essentia", *[[medley, 2048]] * 4):
        yield "Essentia, 40 partials", 30 / float(np.median([taken for _, taken in results[1:]])), ""
    yield speeds("`resynth`, 40 partials, `refine=False`", medley, lambda x: resynth(x, **BUDGET, refine=False))
    yield speeds("`resynth`, 40 partials", medley, lambda x: resynth(x, **BUDGET))
    yield speeds("`resynth`", medley, resynth)
    yield speeds("`model.notes()`", medley, lambda _: model.notes())
    yield speeds("`resynth --stretch 1.5`", medley, lambda x: additive.resynth(x, RATE, stretch=1.5))
    note, score = additive.analyze(*additive.read_audio(DATA / "flute.flac"), compact=True), four_parts(30)
    longest = max(note.notes(), key=lambda each: each.end - each.start)
    note = note.select(time=(longest.start, longest.end))
    yield speeds("`play`, four parts", medley, lambda _: note.play(score).synthesize())
    hissing = medley + np.random.default_rng(0).normal(0, 0.003, len(medley))
    yield speeds("`denoise`", hissing, lambda x: additive.denoise(x, RATE))
    yield speeds("`denoise --tonal-only`", hissing, lambda x: additive.denoise(x, RATE, tonal_only=True))
    yield speeds("`repair`", medley, lambda x: additive.repair(x, RATE))
    yield from _mending(material)
    yield speeds("`retouch --tune`", medley, lambda x: additive.retouch(x, RATE, tune=True))
    yield speeds("`separate`", medley, lambda x: additive.separate(x, RATE))
    yield speeds("`separate --pitch`", medley, lambda x: additive.separate(x, RATE, pitch=curve))
    for _, mix, guide, rate in list(material.bands())[:1]:
        mix, guide = (np.tile(soxr.resample(x, rate, RATE), (4, 1)) for x in (mix, guide))
        yield speeds(
            "`separate --guide`, stereo",
            mix,
            lambda x, guide=guide: additive.separate(x, RATE, guides={"voice": guide}),
        )
        names = ["lead", "bass", "drums"]
        yield speeds("`separate`, three parts, stereo", mix, partial(additive.find_sources, rate=RATE, sources=names))
    for stems, rate, score, _ in list(material.ensembles())[:1]:
        mix = soxr.resample(sum(stems.values()), rate, RATE)
        yield speeds("`separate --score`", mix, lambda x, score=score: additive.separate(x, RATE, score=score))
        yield speeds("`separate --sources 4`", mix, lambda x: additive.separate(x, RATE, sources=4))


def _mending(material: Material) -> Iterator[tuple]:
    songs = [
        soxr.resample((lead + backing).reshape(len(lead), -1)[:, 0], rate, RATE)
        for lead, backing, rate in material.songs()
    ]
    song = np.resize(np.concatenate(songs), 30 * RATE)
    for name, audio, option in (
        ("`repair --wow`, 0.8% at 0.56 Hz", wavering(song, RATE, 0.556, 0.008), "wow"),
        ("`repair --clipping`, 1% of the samples", clipped(song, 0.01), "clipping"),
    ):
        yield speeds(name, audio, partial(additive.repair, rate=RATE, clicks=False, **{option: True}))


def parts(material: Material) -> Iterator[tuple]:
    yield "", "Figure"
    rng = np.random.default_rng(0)
    frame = sum(np.cos(speed * np.arange(4096) + 99 * speed) for speed in rng.uniform(0.1, 3, 10)) + rng.normal(
        0, 0.1, 4096
    )
    ml, qifft = (seconds(lambda m=m: additive.estimate_sinusoids(frame, RATE, 10, m), 21) for m in ("ml", "qifft"))
    yield "Maximum likelihood over QIFFT, for 10 tones in 4,096 samples", f"{ml / qifft:.0f}× ({1000 * ml:.0f} ms)"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.sdif")
        for length in (12, 120):
            model = additive.analyze(material.medley(length), RATE)
            write, read = seconds(lambda model=model: model.save(path)), seconds(lambda: additive.load(path))
            figure = f"{read:.2f} s, {write:.2f} s"
            for (their_read, their_write), _ in material.peer("loristrck_sdif", [str(path)]):
                figure += f" (loristrck: {their_read:.2f} s, {their_write:.2f} s)"
            yield f"Reading and writing {path.stat().st_size / 1e6:.0f} MB of SDIF", figure
        drawn = seconds(lambda: save_picture(model_figure(model), Path(folder, "model.png")), 1)
        yield f"Drawing {len(model.partials):,} partials", f"{drawn:.1f} s"


def live(material: Material) -> Iterator[tuple]:
    yield "", "Signal to error (dB)", "× real time", "Mean block (ms)", "Slowest block (ms)"
    audio, size = material.medley(60), 256
    for name, ratio in (("Unchanged", 1), ("Transposed", 1.5)):
        listener, player, sound, taken = additive.LiveAnalyzer(RATE), additive.LiveSynthesizer(RATE), [], []
        for start in range(0, len(audio), size):
            started = time.perf_counter()
            peaks = listener.push(audio[start : start + size])
            sound.append(player.play(peaks if ratio == 1 else peaks.replace(frequencies=ratio * peaks.frequencies)))
            taken.append(time.perf_counter() - started)
        played, mean = np.concatenate(sound), float(np.mean(taken))
        closeness = ratio_db(audio[: len(played)], played) if ratio == 1 else ""
        yield name, closeness, size / RATE / mean, 1000 * mean, 1000 * max(taken)
