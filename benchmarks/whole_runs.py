"""Time and memory of whole commands, on Linux. Each function yields a table's header, then its rows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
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


def commands(material: Material) -> Iterator[tuple]:
    yield "A minute of stereo", "additive (s)", "The other tool", "(s)"
    script = (
        "import noisereduce as n, soundfile as s; x, r = s.read('x.wav'); s.write('y.wav', n.reduce_noise(x.T, r).T, r)"
    )
    transcribe = "from basic_pitch.inference import predict; predict('x.wav')[1].write('y.mid')"
    with tempfile.TemporaryDirectory() as folder:
        additive.write_audio(f"{folder}/x.wav", material.stereo(60), RATE, bits=16)
        for job, name, words in (
            ("resynth --stretch 1.5", "Rubber Band R3", ["rubberband", "-3", "-t", "1.5", "x.wav", "y.wav"]),
            ("denoise", "noisereduce", [material.peer_python, "-c", script]),
            ("repair", "FFmpeg's adeclick", ["ffmpeg", "-y", "-i", "x.wav", "-af", "adeclick", "y.wav"]),
            ("notes", "Basic Pitch", [material.peer_python, "-c", transcribe]),
            ("retouch --tune", "Rubber Band R3, transposing", ["rubberband", "-3", "-p", "1", "x.wav", "y.wav"]),
        ):
            output = ["--midi", "y.mid"] if job == "notes" else ["-o", "y.wav"]
            both = [*COMMAND, *job.split(), "x.wav", *output], words
            with suppress(subprocess.CalledProcessError):  # the other tool is not installed
                runs = [[cost(each, cwd=folder, stderr=subprocess.DEVNULL)[0] for each in both] for _ in range(3)]
                ours, theirs = map(float, np.min(runs, axis=0))
                yield f"`{job}`", ours, name, theirs


def starting(material: Material) -> Iterator[tuple]:
    yield "", "Seconds", "Compared with the imports alone"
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
        yield (
            "`additive compile`",
            cost([*COMMAND, "compile"], env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/all"})[0],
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
    yield "Stereo, MB", "2 min", "12 min", "2 min on 16 threads"
    half_minute = material.stereo(30)
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (2, 12):
            with soundfile.SoundFile(f"{folder}/{minutes}.wav", "w", RATE, 2) as file:
                for _ in range(2 * minutes):
                    file.write(half_minute)
        for job, output, *flags in (
            ("resynth", "a.wav"),
            ("resynth", "a.wav", "--stretch", "1.5"),
            ("resynth", "a.wav", "--compact"),
            ("denoise", "a.wav"),
            ("remix", "a.wav", "--gain", "lead=+6"),
            ("remix", "a.wav", "--gain", "bass=+3", "--gain", "drums=-2"),
            ("denoise", "a.wav", "--tonal-only"),
            ("repair", "a.wav", "--wow", "--clipping"),
            ("analyze", "a.npz", "--denoise"),
        ):
            short, long, wide = (
                cost([*COMMAND, job, f"{folder}/{minutes}.wav", "-o", f"{folder}/{minutes}_{output}", *flags, *more])
                for minutes, *more in ((2,), (12,), (2, "--jobs", 16))
            )
            size = f", for a model of {Path(folder, f'12_{output}').stat().st_size / 2**20:.0f} MB" * (job == "analyze")
            yield f"`{' '.join([job, *flags])}`{size}", short[1], long[1], wide[1]
