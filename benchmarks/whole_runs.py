"""Time and memory of whole commands, on Linux. Each function yields a table's header, then its rows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from material import RATE, Material

import additive

COMMAND = [sys.executable, "-m", "additive"]
# A child's peak memory counts its parent's, so a small parent does the measuring.
_MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def cost(words: list, **options: object) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    started = time.perf_counter()
    megabytes = float(subprocess.check_output([sys.executable, "-S", "-c", _MEASURE, *map(str, words)], **options))
    return time.perf_counter() - started, megabytes


def starting(material: Material) -> Iterator[tuple]:
    yield "", "Seconds", "Over the imports alone"
    with tempfile.TemporaryDirectory() as folder:
        additive.write_audio(f"{folder}/clip.wav", material.medley(3), RATE)
        resynth = [*COMMAND, "resynth", f"{folder}/clip.wav", "-o", f"{folder}/out.wav"]
        for name, words, imports in (
            ("`additive --help`", [*COMMAND, "--help"], "numpy"),
            ("`resynth` of a 3 s clip", resynth, "numba, scipy.fft, soundfile"),
        ):
            ours, theirs = np.median(
                [(cost(words)[0], cost([sys.executable, "-c", f"import {imports}"])[0]) for _ in range(7)], axis=0
            )
            yield name, float(ours), f"{ours / theirs:.1f}× `import {imports}`"
        yield (
            "The same on its first run, which compiles",
            cost(resynth, env=os.environ | {"NUMBA_CACHE_DIR": folder})[0],
            "",
        )


def batch(material: Material) -> Iterator[tuple]:
    yield "`resynth` of 100 files of 3 s", "Seconds", "Speed-up"
    with tempfile.TemporaryDirectory() as folder:
        for index, clip in enumerate(np.split(material.medley(300), 100)):
            additive.write_audio(f"{folder}/in/{index}.wav", clip, RATE)
        words, cores = [*COMMAND, "resynth", f"{folder}/in", "-o", f"{folder}/out"], sorted(os.sched_getaffinity(0))
        # In turns, since a shared machine's speed drifts.
        runs = [
            [cost(words, preexec_fn=partial(os.sched_setaffinity, 0, cores[:n]))[0] for n in (1, 2)] for _ in range(3)
        ]
        one, two = np.transpose(runs)
        yield "One core", float(np.median(one)), 1.0
        yield "Two cores", float(np.median(two)), float(np.median(one / two))


def long_files(material: Material) -> Iterator[tuple]:
    yield "Stereo", "3 min (s)", "30 min (s)", "30 min (MB)", "3 min on 16 threads (MB)"
    half_minute = material.stereo(30)
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (3, 30):
            with soundfile.SoundFile(f"{folder}/{minutes}.wav", "w", RATE, 2) as file:
                for _ in range(2 * minutes):
                    file.write(half_minute)
        for job, output, *flags in (
            ("resynth", "a.wav"),
            ("resynth", "a.wav", "--stretch", "1.5"),
            ("denoise", "a.wav"),
            ("remix", "a.wav", "--gain", "lead=+6"),
            ("repair", "a.wav"),
            ("repair", "a.wav", "--wow", "--clipping"),
            ("analyze", "a.npz"),
        ):
            short, long, wide = (
                cost([*COMMAND, job, f"{folder}/{minutes}.wav", "-o", f"{folder}/{minutes}_{output}", *flags, *more])
                for minutes, *more in ((3,), (30,), (3, "--jobs", 16))
            )
            size = f", for a model of {Path(folder, f'30_{output}').stat().st_size / 2**20:.0f} MB" * (job == "analyze")
            yield f"`{' '.join([job, *flags])}`{size}", short[0], *long, wide[1]
