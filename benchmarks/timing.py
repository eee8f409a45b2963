"""Speed within one process. Each function yields a table's header, then its rows."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.fft
import soxr
from material import RATE, Material, clipped, wavering
from quality import BUDGET, ratio_db

import additive
from additive.io.pictures import save_picture
from additive.plot import model_figure
from additive.runtime.blocks import running


def seconds(job: Callable[[], object], runs: int = 3) -> float:
    """The median, after one run to warm up."""
    marks = [time.perf_counter()]
    for _ in range(runs + 1):
        job()
        marks.append(time.perf_counter())
    return float(np.median(np.diff(marks)[1:]))


def over_ffts(job: Callable[[], object]) -> float:
    """The job's time on one core, over the part of it spent in FFTs."""
    spent = []

    def timed(transform: Callable) -> Callable:
        def run(*arguments: object, **options: object) -> object:
            started = time.perf_counter()
            result = transform(*arguments, **options)
            spent.append(time.perf_counter() - started)
            return result

        return run

    with ExitStack() as stack, running(threads=1):
        for name in ("rfft", "irfft"):
            stack.enter_context(mock.patch.object(scipy.fft, name, timed(getattr(scipy.fft, name))))
        started = time.perf_counter()
        job()
        return (time.perf_counter() - started) / sum(spent)


def jobs(material: Material) -> Iterator[tuple]:
    yield "", "× real time", "× the speed of `resynth`", "Time over its FFTs'"

    def resynth(audio: np.ndarray, **options: object) -> np.ndarray:
        return additive.analyze(audio, RATE, **options).synthesize()

    def row(name: str, audio: np.ndarray, job: Callable[[np.ndarray], object]) -> tuple:
        taken = seconds(lambda: job(audio))
        return name, len(audio) / RATE / taken, seconds(lambda: resynth(audio)) / taken, over_ffts(lambda: job(audio))

    medley = material.medley(30)
    curve = additive.find_sources(medley, RATE)["lead"].pitch_curve
    if results := material.peer("essentia", *[[medley, 2048]] * 4):
        yield "Essentia, 40 partials", 30 / float(np.median([taken for _, taken in results[1:]])), "", ""
    yield row("`resynth`, 40 partials, `refine=False`", medley, lambda x: resynth(x, **BUDGET, refine=False))
    yield row("`resynth`, 40 partials", medley, lambda x: resynth(x, **BUDGET))
    yield "`resynth`", 30 / seconds(lambda: resynth(medley)), 1.0, over_ffts(lambda: resynth(medley))
    model = additive.analyze(medley, RATE)
    yield "`model.notes()`", 30 / seconds(model.notes), seconds(lambda: resynth(medley)) / seconds(model.notes), ""
    yield row("`resynth --stretch 1.5`", medley, lambda x: additive.resynth(x, RATE, stretch=1.5))
    yield row("`denoise`", medley, lambda x: additive.denoise(x, RATE))
    yield row("`repair`", medley, lambda x: additive.repair(x, RATE))
    yield row("`separate`", medley, lambda x: additive.separate(x, RATE))
    yield row("`separate --pitch`", medley, lambda x: additive.separate(x, RATE, pitch=curve))
    for _, mix, guide, rate in list(material.bands())[:1]:
        mix, guide = (np.tile(soxr.resample(x, rate, RATE), (4, 1)) for x in (mix, guide))
        yield row(
            "`separate --guide`, stereo",
            mix,
            lambda x, guide=guide: additive.separate(x, RATE, guides={"voice": guide}),
        )
    for stems, rate, score, _ in list(material.ensembles())[:1]:
        mix = soxr.resample(sum(stems.values()), rate, RATE)
        yield row("`separate --score`", mix, lambda x, score=score: additive.separate(x, RATE, score=score))
        yield row("`separate --sources 4`", mix, lambda x: additive.separate(x, RATE, sources=4))


def mending(material: Material) -> Iterator[tuple]:
    yield "A minute of stereo", "× real time"
    songs = [
        soxr.resample((lead + backing).reshape(len(lead), -1)[:, 0], rate, RATE)
        for lead, backing, rate in material.songs()
    ]
    mono = np.resize(np.concatenate(songs), 60 * RATE)
    song = np.column_stack([mono, np.roll(mono, 30)])
    for name, audio, option in (
        ("`--wow`, 0.8% at 0.56 Hz", wavering(song, RATE, 0.556, 0.008), "wow"),
        ("`--clipping`, 1% of the samples", clipped(song, 0.01), "clipping"),
    ):
        yield name, 60 / seconds(partial(additive.repair, audio, RATE, clicks=False, **{option: True}), 2)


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
