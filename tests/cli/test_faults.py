"""Whatever stops a run, the input and an earlier output stay whole, and nothing is left beside them."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from signals import RATE, noise

import additive

COMMAND = [sys.executable, "-m", "additive"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("job", "name"), [("resynth", f"out.{s}") for s in ("wav", "flac", "mp3", "mp4")] + [("analyze", "out.npz")]
)
@pytest.mark.parametrize("room", [0.4, 0.999])
def test_a_full_disk(cli, folder, job, name, room):
    resource = pytest.importorskip("resource", reason="only Unix can limit the size of a file")
    cli(job, "take.wav", "-o", name)
    before, limit = contents(folder), int(room * os.path.getsize(name))
    result = subprocess.run(
        [*COMMAND, job, "take.wav", "-o", name],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {name}: cannot be written")
    assert "Traceback" not in result.stderr
    assert contents(folder) == before


@pytest.mark.parametrize("unnamed", [True, False])
def test_an_unwritable_folder(cli, folder, monkeypatch, unnamed):
    def refuse(*_):  # the tests may run as root, whom permissions do not stop
        raise PermissionError(errno.EACCES, "Permission denied")

    def open_only_named(path, flags, *arguments, real_open=os.open, **keywords):
        """Act like a file system that cannot make a file without a name."""
        if hasattr(os, "O_TMPFILE") and flags & os.O_TMPFILE == os.O_TMPFILE:
            raise OSError(errno.EOPNOTSUPP, "Operation not supported")
        return real_open(path, flags, *arguments, **keywords)

    if not unnamed:
        monkeypatch.setattr(os, "open", open_only_named)
    cli("resynth", "take.wav", "-o", "out.wav")
    before = contents(folder)
    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(os, "rename", refuse)
    assert (
        "out.wav: cannot be written (Permission denied)" in cli("denoise", "take.wav", "-o", "out.wav", status=1).stderr
    )
    assert contents(folder) == before


def test_finished_work_is_set_aside_when_a_player_holds_the_file(cli, folder, monkeypatch):
    def replace(source, target, replace=os.replace):
        if Path(target).name == "out.wav":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    Path("out.wav").write_text("playing")
    monkeypatch.setattr(os, "replace", replace)
    message = cli("resynth", "take.wav", "-o", "out.wav", "--residual", "rest.wav", status=1).stderr
    assert "out (2).wav" in message and Path("out.wav").read_text() == "playing"
    whole = additive.read_audio("out (2).wav")[0] + additive.read_audio("rest.wav")[0]
    assert abs(whole - additive.read_audio("take.wav")[0]).max() < 1e-5


@pytest.mark.skipif(sys.platform != "linux", reason="watches the run through /proc")
@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
def test_a_run_stopped_midway(cli, folder, signal_name, batch):
    stop = getattr(signal, signal_name)
    cli("resynth", "take.wav", "-o", "out/long.wav")
    additive.write_audio("in/long.wav", 0.1 * noise(120 * RATE), RATE, bits=16)
    before = contents(folder)
    words = ["in", "-o", "out"] if batch else ["in/long.wav", "-o", "out/long.wav"]

    def writing(process):
        try:
            files = Path(f"/proc/{process.pid}/fd").iterdir()
            return any(f"{folder}/out/" in os.readlink(file) and file.stat().st_size > 100_000 for file in files)
        except OSError:
            return False

    def heed_interrupts():  # which a test run in the background passes on as ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [*COMMAND, "resynth", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts) as run:
        parent = psutil.Process(run.pid)
        while not any(map(writing, [parent, *parent.children()])):
            assert run.poll() is None
            time.sleep(0.01)
        run.send_signal(stop)
        message = run.communicate(timeout=60)[1]  # which also waits for every worker to close its end
    assert run.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in message
    assert contents(folder) == before


# Only Linux has files with no name. Elsewhere an unfinished file is a hidden one, as it is with this script.
INTERRUPTED_BATCH = """
import _thread, os, pathlib, signal, threading, time
vars(os).pop("O_TMPFILE", None)

def interrupt_once_writing():
    while not any(path.stat().st_size for path in pathlib.Path("out").glob(".*.part")):
        time.sleep(0.01)
    _thread.interrupt_main()

if __name__ == "__main__":
    from additive.cli import main
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt_once_writing, daemon=True).start()
    main()
"""


def test_an_interrupted_batch_stops_within_its_file_and_leaves_no_hidden_one(folder):
    additive.write_audio("in/long.wav", 0.1 * noise(240 * RATE), RATE, bits=16)
    Path("run.py").write_text(INTERRUPTED_BATCH)
    result = subprocess.run([sys.executable, "run.py", "resynth", "in", "-o", "out"], capture_output=True, text=True)
    assert result.returncode == 130 and "nothing was left" in result.stderr
    assert not contents("out")
