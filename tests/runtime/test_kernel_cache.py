"""A cache of compiled kernels that is damaged, or cannot be written, only costs the time to compile."""

import os
import subprocess
import sys
import time

import psutil
import pytest

SCRIPT = """
import errno
from numba.core import caching
import additive.cli

def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")

if {is_full}:
    caching.IndexDataCacheFile._open_for_write = full_disk
additive.cli.main()
"""


def synth(folder, is_full=False):
    (folder / "a.csv").write_text("partial,time,frequency,amplitude,phase\n0,0,440,0.5,0\n0,1,440,0.5,0\n")
    command = [sys.executable, "-c", SCRIPT.format(is_full=is_full), "synth", "a.csv", "-o", "a.wav"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr


def test_a_damaged_cache_is_compiled_again(folder):
    synth(folder)
    sound = (folder / "a.wav").read_bytes()
    for suffix, damage in (
        ("nbi", lambda data: data[: len(data) // 2]),
        ("nbc", lambda data: b""),
        ("nbc", lambda data: data[:2000] + bytes(500) + data[2500:]),
    ):
        for path in (folder / "cache").rglob(f"*.{suffix}"):
            path.write_bytes(damage(path.read_bytes()))
        assert "compiling" in synth(folder)
        assert (folder / "a.wav").read_bytes() == sound
    assert "compiling" not in synth(folder)


def test_a_full_cache_disk_is_a_warning(folder):
    assert "warning: the compiled code could not be kept (No space left on device)" in synth(folder, is_full=True)
    assert (folder / "a.wav").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize("cores", ["1", "2"])
def test_compile_stops_on_a_request_to_terminate(folder, cores):
    command, environment = [sys.executable, "-m", "additive", "compile", "--jobs", cores], {"NUMBA_CACHE_DIR": "cache"}
    with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True) as run:
        while not list(folder.rglob("*.nbc")):
            assert run.poll() is None
            time.sleep(0.05)
        children = psutil.Process(run.pid).children()
        run.terminate()
        assert "interrupted" in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert len(list(folder.rglob("*.nbc"))) < 20  # That is a small part of them all.
    assert not [child for child in psutil.wait_procs(children, timeout=1)[1] if child.status() != psutil.STATUS_ZOMBIE]
