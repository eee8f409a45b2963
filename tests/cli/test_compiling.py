import subprocess
import sys

import pytest
from signals import DATA

COMMAND = [sys.executable, "-m", "additive"]


def test_after_compile_no_job_compiles(folder):
    assert "every job is compiled" in subprocess.check_output([*COMMAND, "compile"], text=True)
    for job, name, *flags in (
        ("resynth", "flute", "--stretch", "1.5", "--transpose", "2", "--keep-formants"),
        ("denoise", "hiss", "--tonal-only", "--hum"),
        ("repair", "record", "--wow", "--clipping", "--gap", "1:1.2"),
        ("retouch", "quartet", "--note", "G5@2.4=A5", "--score", DATA / "quartet.mid"),
        ("remix", "song", "--gain", "lead=6"),
    ):
        words = [*COMMAND, job, DATA / f"{name}.flac", "-o", "out.wav", *flags]
        assert "compiling" not in subprocess.run(words, capture_output=True, text=True, check=True).stderr, job


def test_with_nowhere_to_keep_it_compile_says_so():
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []; import additive.cli as c; c.main()"
    )
    result = subprocess.run([sys.executable, "-c", script, "compile"], capture_output=True, text=True)
    assert result.returncode == 1 and "set NUMBA_CACHE_DIR" in result.stderr


@pytest.mark.parametrize(
    ("words", "slow"),
    [(["resynth", "--stretch", "2"], ["scipy.fft", "scipy.ndimage"]), (["repair"], ["scipy.signal", "networkx"])],
)
def test_a_job_imports_only_what_it_needs(folder, words, slow):
    timed = [sys.executable, "-X", "importtime", "-m", "additive", *words, "take.wav", "-o", "out.wav"]
    subprocess.run(timed, capture_output=True, check=True)  # compiling imports more
    imported = subprocess.run(timed, capture_output=True, text=True, check=True).stderr
    assert not [name for name in slow if f" {name}" in imported]
