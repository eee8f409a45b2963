"""The job that compiles every kernel in advance, by running each feature on a short synthetic sound."""

import compileall
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path

import numpy as np

import additive

from ..analysis.precompiling import ANALYSIS_STAGES
from ..errors import warnings_to
from ..model.note import FRAME_SECONDS
from ..runtime.blocks import core_count, report
from .workers import as_finished, follow_parent

_RATE = 44100


def _test_sound(seconds: float = 1.5) -> np.ndarray:
    """Return a sung note over a struck chord, in stereo with a little hiss. Its speed wavers as a record's does."""
    times = np.arange(round(seconds * _RATE)) / _RATE
    wow_hz, wow_depth_seconds = 1, 0.001
    times += wow_depth_seconds * np.sin(2 * np.pi * wow_hz * times)
    sung_hz, vibrato_hz, vibrato_depth_cycles = 523, 6, 2
    sung_cycles = sung_hz * times + vibrato_depth_cycles * np.sin(2 * np.pi * vibrato_hz * times)
    chord_hz = (131, 196, 311)
    cycles = np.vstack([sung_cycles, np.outer(chord_hz, times)])  # (notes, samples)
    notes = sum(0.08 / harmonic * np.sin(2 * np.pi * harmonic * cycles) for harmonic in range(1, 7))
    decay_rates_per_second = (0, 0.5, 0.5, 0.5)  # The sung note holds, and the chord's three notes die away.
    decays = np.exp(-np.outer(decay_rates_per_second, times))
    channel_gains, hiss = [1, 0.7], np.random.default_rng(0).normal(0, 1e-3, (len(times), 2))
    return np.outer(np.sum(notes * decays, axis=0), channel_gains) + hiss


def _steady_note(start_seconds: float, seconds: float, hz: float) -> additive.Note:
    """Return a note of constant pitch."""
    first_frame, frame_count = round(start_seconds / FRAME_SECONDS), round(seconds / FRAME_SECONDS)
    return additive.Note(first_frame, np.full(frame_count, hz))


def _run_vocoder() -> None:
    additive.resynth(_test_sound(), _RATE, stretch=1.5, transpose=2, keep_formants=True)


def _run_restoration() -> None:
    damaged = _test_sound(seconds=5).clip(-0.5, 0.5)  # The search for wow needs several seconds.
    damaged[_RATE :: _RATE // 2] += 0.5  # This adds two clicks a second.
    additive.denoise(additive.repair(damaged, _RATE, clipping=True, wow=True, gaps=[(2.1, 2.12)]), _RATE, hum=True)


def _run_models() -> None:
    """Synthesise each kind of model, since numba compiles a kernel again for each type of array that it is given."""
    analysed = additive.analyze(_test_sound(), _RATE, noise_part=True, denoise=True)
    compact = additive.analyze(_test_sound(), _RATE, compact=True)
    with tempfile.TemporaryDirectory() as folder:
        # A model that is read from SPEAR's text has no phases, and holds float64 where the others hold float32.
        analysed.save(Path(folder, "model.txt"))
        from_text = additive.load(Path(folder, "model.txt"))
    for model in (analysed, compact, from_text):
        model.notes()
        for version in (model, model.stretch(1.5).transpose(2, keep_formants=True)):
            version.synthesize()
            version.synthesize(interpolation="linear")
        model.vibrato(0).reverse().morph(compact).stretch([(1, 1), (1, 2)]).synthesize()
    note = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], _RATE)
    note.play([(0, 1, 60)], keep_formants=True).synthesize()


def _run_long_gap_repair() -> None:
    """Fill a long gap. Unlike a short one, it is filled with partials, so this needs the kernels of the analysis."""
    additive.repair(_test_sound(), _RATE, gaps=[(0.6, 0.8)])


def _run_single_stages() -> None:
    mono = _test_sound(0.3)[:, 0]
    additive.track_peaks(additive.find_peaks(mono, _RATE)).refine(mono)
    additive.track_peaks(additive.find_peaks(mono, _RATE, max_partials=1), matcher="networkx")
    additive.LiveSynthesizer(_RATE).play(additive.LiveAnalyzer(_RATE).push(mono))
    additive.estimate_sinusoids(mono[:4096], _RATE, count=4)
    additive.estimate_pitch([200, 400, 600])


def _run_separation() -> None:
    sound = _test_sound()
    with tempfile.TemporaryDirectory() as folder:
        score = Path(folder, "score.mid")
        additive.write_midi(score, [_steady_note(start_seconds=0, seconds=1.44, hz=131.0)])
        for specification in ({"sources": ["lead", "bass", "drums"]}, {"sources": 2}, {"score": score}):
            additive.separate(sound, _RATE, **specification)  # type: ignore[arg-type]
    for semitones in (1, 0.3):  # A small change is made by another method.
        additive.retouch(sound, _RATE, [additive.NoteEdit(0.7, 523, semitones)])


# The jobs of a round share few kernels, and the second round uses those of the first.
_ROUNDS = (
    (_run_vocoder, *ANALYSIS_STAGES, _run_restoration),
    (_run_separation, _run_models, _run_single_stages, _run_long_gap_repair),
)


def _run_quietly(job: Callable[[], None]) -> None:
    with warnings_to(lambda _: None):
        job()


def compile_all(cores: int | None = None) -> None:
    """Fill numba's cache with every kernel, using up to `cores` processes."""
    # An image that sets PYTHONDONTWRITEBYTECODE would otherwise parse the package again at every start.
    compileall.compile_dir(Path(additive.__file__).parent, quiet=2)
    jobs = [job for round_jobs in _ROUNDS for job in round_jobs]
    steps = len(jobs) + 1  # The last step is never reported, so that the bar stays until the work is done.
    workers = min(cores or core_count(), len(_ROUNDS[0]))
    if workers > 1:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), follow_parent) as pool:
            rounds = (as_finished([pool.submit(_run_quietly, job) for job in round_jobs]) for round_jobs in _ROUNDS)
            for done, future in enumerate(chain.from_iterable(rounds), 1):
                future.result()
                report("compiling", done, steps)
    # Two processes that write numba's index of one kernel at once can lose an entry. This pass compiles any such again.
    for done, job in enumerate(jobs, 1):
        _run_quietly(job)
        report("compiling", len(jobs) if workers > 1 else done, steps)
