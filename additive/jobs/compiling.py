"""Compiling everything ahead, by running every job on a moment of made-up sound."""

import compileall
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import additive

from ..analysis.precompiling import ANALYSIS_STAGES
from ..errors import warnings_to
from ..runtime.blocks import core_count, report

_RATE = 44100
_TIMES = np.arange(5 * _RATE) / _RATE  # long enough to look for wow


def _sound(seconds: float = 1.5) -> np.ndarray:
    """A sung note over a struck chord, which wavers as a record does."""
    times = _TIMES[: round(seconds * _RATE)]
    times = times + 0.001 * np.sin(2 * np.pi * times)
    sung = 523 * times + 2 * np.sin(2 * np.pi * 6 * times)
    notes = sum(
        0.08 / h * np.sin(2 * np.pi * h * np.vstack([sung, np.outer((131, 196, 311), times)])) for h in range(1, 7)
    )
    return np.outer(
        np.sum(notes * np.exp(-np.outer((0, 0.5, 0.5, 0.5), times)), axis=0), [1, 0.7]
    ) + np.random.default_rng(0).normal(0, 1e-3, (len(times), 2))


def _stretching() -> None:
    additive.resynth(_sound(), _RATE, stretch=1.5, transpose=2, keep_formants=True)


def _restoring() -> None:
    damaged = _sound(5).clip(-0.5, 0.5)
    damaged[_RATE :: _RATE // 2] += 0.5
    additive.denoise(additive.repair(damaged, _RATE, clipping=True, wow=True, gaps=[(2.1, 2.12)]), _RATE, hum=True)


def _tempo() -> None:
    with tempfile.TemporaryDirectory() as folder:
        notes = [additive.Note(60 * beat, np.full(30, 220.0)) for beat in range(20)]
        additive.write_midi(Path(folder, "notes.mid"), notes, tempo=True)


def _models() -> None:
    analysed = additive.analyze(_sound(), _RATE, noise_part=True, denoise=True)
    with tempfile.TemporaryDirectory() as folder:
        analysed.save(Path(folder, "model.txt"))  # which has no phases, and wider numbers
        compact = additive.analyze(_sound(), _RATE, compact=True)
        for model in (analysed, compact, additive.load(Path(folder, "model.txt"))):
            model.notes()
            for each in (model, model.stretch(1.5).transpose(2, keep_formants=True)):
                each.synthesize()
                each.synthesize(interpolation="linear")
    additive.repair(_sound(), _RATE, gaps=[(0.6, 0.8)])


def _stages() -> None:
    mono = _sound(0.3)[:, 0]
    additive.track_peaks(additive.find_peaks(mono, _RATE))
    additive.LiveSynthesizer(_RATE).play(additive.LiveAnalyzer(_RATE).push(mono))
    additive.estimate_sinusoids(mono[:4096], _RATE, count=4)
    additive.estimate_pitch([200, 400, 600])


def _sources() -> None:
    sound = _sound()
    with tempfile.TemporaryDirectory() as folder:
        additive.write_midi(score := Path(folder, "score.mid"), [additive.Note(0, np.full(180, 131.0))])
        for naming in ({}, {"sources": 2}, {"score": score}):
            additive.separate(sound, _RATE, **naming)  # type: ignore[arg-type]
    additive.retouch(sound, _RATE, [additive.NoteEdit(0.7, 523, semitones=1)])


# The jobs of a round share few kernels, and the second round uses those of the first.
_ROUNDS = (_tempo, _stretching, *ANALYSIS_STAGES, _restoring), (_sources, _models, _stages)


def _run_quietly(job: Callable[[], None]) -> None:
    with warnings_to(lambda _: None):
        job()


def compile_all(cores: int | None = None) -> None:
    # An image that sets PYTHONDONTWRITEBYTECODE would otherwise parse the package again at every start.
    compileall.compile_dir(Path(additive.__file__).parent, quiet=2)
    jobs, done = [job for each in _ROUNDS for job in each], 0
    workers = min(cores or core_count(), len(_ROUNDS[0]))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for each in _ROUNDS if workers > 1 else ():
            for _ in pool.map(_run_quietly, each):
                report("compiling", done := done + 1, len(jobs) + 1)
    for job in jobs:  # which also mends an index that two processes wrote at once
        _run_quietly(job)
        report("compiling", done := done + (workers == 1), len(jobs) + 1)
