"""Batches: their plan, their worker processes, and a Dask cluster."""

import json
import ntpath
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import distributed
import psutil
import pytest
import soundfile
from signals import DATA, RATE, noise, snr, voice

import additive
from additive.errors import warnings_to
from additive.io.audio import writing
from additive.io.paths import cancellable_writes
from additive.jobs import cluster as on_dask
from additive.jobs import planning
from additive.jobs.planning import plan
from additive.jobs.tasks import Job

COMMAND = [sys.executable, "-m", "additive"]


def files_under(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_tree_is_mirrored_and_one_bad_file_stops_nothing(cli, folder):
    for name in ("tapes/a.wav", "tapes/a.mp3", "tapes/side b/c.flac", "tapes/.hidden.wav"):
        additive.write_audio(name, voice(seconds=0.3), RATE)
    Path("tapes/bad.wav").write_text("not audio")
    Path("tapes/notes.txt").write_text("not audio")
    result = cli("resynth", "tapes", "-o", "tapes/out", "--jobs", 2, status=1)
    assert files_under("tapes/out") == ["a.mp3.wav", "a.wav", "side b/c.flac"]
    assert "3 done, 0 skipped, 1 failed" in result.stdout and "bad.wav" in result.stderr
    Path("tapes/out/a.wav").unlink()
    Path("tapes/bad.wav").unlink()
    report = json.loads(cli("resynth", "tapes", "-o", "tapes/out", "--skip-existing", "--json").stdout)
    assert ([Path(done["input"]) for done in report["done"]], report["skipped"]) == ([Path("tapes/a.wav")], 2)


def test_separating_many(cli):
    shutil.copy("take.wav", "other.wav")
    cli("separate", "take.wav", "other.wav", "-o", "out", "--format", "flac", "--jobs", 1)
    assert files_under("out") == ["other/lead.flac", "other/rest.flac", "take/lead.flac", "take/rest.flac"]
    assert (
        "2 skipped"
        in cli("separate", "take.wav", "other.wav", "-o", "out", "--format", "flac", "--skip-existing").stdout
    )


def test_a_name_that_the_console_cannot_show(folder):
    additive.write_audio("in/Dvořák.flac", voice(seconds=0.3), RATE)
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run([*COMMAND, "resynth", "in", "-o", "out"], env=legacy, capture_output=True, check=True)
    assert b"1 done" in result.stdout and files_under("out") == ["Dvořák.flac"]


def test_a_drive_that_numbers_every_file_0(folder, monkeypatch):
    def stat(*arguments, stat=os.stat, **options):
        mode, _, *others = stat(*arguments, **options)
        return os.stat_result((mode, 0, *others))

    for name in ("in/a.wav", "in/side b/b.wav", "in/out/a.wav"):
        additive.write_audio(name, [0.1], RATE)
    monkeypatch.setattr(os, "stat", stat)
    assert [task.source.name for task in plan(Job.DENOISE, [Path("in")], Path("in/out"), None, {}, [])] == [
        "a.wav",
        "b.wav",
    ]


def test_two_inputs_never_share_an_output(folder):
    names = ["x/a.wav", "y/a.wav", "x/A.wav", "x/a.mp3", "x/a.mp3.wav", "x/a.ogg", "x/a.wav"]
    outputs = [
        str(task.output).lower() for task in plan(Job.DENOISE, list(map(Path, names)), Path("out"), None, {}, [])
    ]
    assert len(outputs) == len(set(outputs)) == len(set(map(Path, names)))  # To Windows, A.wav is a.wav.


@pytest.mark.parametrize(
    "places",
    [
        {"C:/tapes/a.wav": "a.wav", "c:/Tapes/b/a.wav": "b/a.wav"},
        {"C:/tapes/a.wav": "C/a.wav", "D:/x/y/a.wav": "D/y/a.wav", "d:/x/z/a.wav": "D/z/a.wav"},
        {"C:/a.wav": "C/a.wav", "//nas/audio/old/a.wav": "NAS_AUDIO/a.wav"},
    ],
)
def test_inputs_on_windows_drives(monkeypatch, places):
    monkeypatch.setattr(planning, "os", SimpleNamespace(path=ntpath))
    monkeypatch.setattr(planning, "Path", PureWindowsPath)
    files = list(map(PureWindowsPath, places))
    relative = planning.relative_paths(files, [file.parent for file in files])
    assert [path.as_posix() for path in relative] == [*places.values()]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (". -o .", "also an input"),
        ("take.wav take.wav -o a.wav", "must name a folder"),
        (". -o out --removed a.wav", "must name a folder"),
        (". -o out --plot a.png", "names one file"),
    ],
)
def test_bad_batches(cli, words, cause):
    assert cause in cli("denoise", *words.split(), status=1).stderr


@pytest.mark.parametrize(("source", "output"), [("flac", "wav"), ("m4a", "flac"), ("mp3", "m4a"), ("wav", "mp3")])
def test_tags_are_carried_over(cli, source, output):
    tags = {"title": "Prélude", "artist": "The Quartet", "date": "1961"}
    with soundfile.SoundFile("tagged.flac", "w", RATE, 1) as file:
        for name, value in tags.items():
            setattr(file, name, value)
        file.write(voice())
    cli("resynth", "tagged.flac", "-o", f"a.{source}")
    cli("resynth", f"a.{source}", "-o", f"b.{output}")
    assert tags.items() <= json.loads(cli("info", f"b.{output}", "--json").stdout).items()


def test_large_output_becomes_rf64(folder, monkeypatch):
    monkeypatch.setattr(writing, "MAX_RIFF_SAMPLE_BYTES", 1000)
    additive.resynth_file("take.wav", "a.wav")
    assert soundfile.info("a.wav").format == "RF64"
    assert snr(additive.read_audio("take.wav")[0], additive.read_audio("a.wav")[0]) > 30


@pytest.mark.parametrize("job", ["resynth", "denoise", "remix"])
def test_streaming_matches_memory(folder, job):
    song, rate = additive.read_audio(DATA / "song.flac")
    additive.write_audio(
        "long.wav", song[[*range(len(song))] * 5] + 0.002 * noise((5 * len(song), 2)), rate, bits="float"
    )
    audio = additive.read_audio("long.wav")[0]
    gains = [{"lead": 6}] if job == "remix" else []
    getattr(additive, f"{job}_file")("long.wav", "out.wav", *gains)
    expected = (
        additive.analyze(audio, rate).synthesize() if job == "resynth" else getattr(additive, job)(audio, rate, *gains)
    )
    assert abs(expected - additive.read_audio("out.wav")[0]).max() < 1e-4


@pytest.fixture
def archive(folder):
    additive.resynth_file("take.wav", "warm.wav")  # so that the workers need not compile
    for index in range(12):
        additive.write_audio(f"in/{index}.wav", voice(200 + 10 * index, 4) + 0.01 * noise(4 * RATE), RATE)


def whole(folder):
    return all(
        snr(*(additive.read_audio(f"{f}/{name}")[0] for f in ("in", folder))) > 20 for name in files_under(folder)
    )


def test_a_killed_local_worker_costs_only_its_own_file(archive):
    with subprocess.Popen(
        [*COMMAND, "resynth", "in", "-o", "out", "--jobs", "2"], stdout=subprocess.PIPE, text=True
    ) as run:
        wait_for(lambda: files_under("out"))
        next(child for child in psutil.Process(run.pid).children() if "spawn_main" in " ".join(child.cmdline())).kill()
        assert "11 done, 0 skipped, 1 failed" in run.communicate(timeout=120)[0]
    assert whole("out")


@pytest.fixture
def start():
    def hear_ctrl_c():  # which a shell's background job would ignore
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def start(*words, **options):
        before_start = None if sys.platform == "win32" else hear_ctrl_c
        processes.append(subprocess.Popen(words, text=True, preexec_fn=before_start, **options))
        return processes[-1]

    processes = []
    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def dask(archive, start):
    """A scheduler and two workers, each a process, and a way to run the command on them."""

    def run():
        words = ["resynth", "in", "-o", "out", "--scheduler", address]
        return start(*COMMAND, *words, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2]
    scheduler, *workers = (
        start(sys.executable, "-m", "dask", *words, *local, cwd="in", stderr=subprocess.DEVNULL) for words in commands
    )
    with distributed.Client(address, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
        yield SimpleNamespace(scheduler=scheduler, workers=workers, client=client, run=run)


def test_a_cluster_loses_no_file_when_a_worker_is_killed(dask):
    run = dask.run()
    wait_for(lambda: files_under("out") and all(dask.client.processing().values()))
    dask.workers[0].kill()
    assert len(files_under("out")) < 12
    assert "12 done, 0 skipped, 0 failed" in run.communicate(timeout=120)[0]
    assert files_under("out") == files_under("in")
    assert whole("out")


def begin_long_files(dask):
    for path in Path("in").glob("*.wav"):
        path.unlink()
    for name in "abc":
        additive.write_audio(f"in/{name}.wav", voice(200, 60) + 0.01 * noise(60 * RATE), RATE)
    run = dask.run()
    wait_for(Path("out").exists)
    return run


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals to send")
@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
def test_no_worker_writes_once_the_command_has_ended(dask, signal_name):
    ending = getattr(signal, signal_name)
    run = begin_long_files(dask)
    run.send_signal(ending)
    said = run.communicate(timeout=60)[1]
    assert ending == signal.SIGKILL or (run.returncode == 130 and said.count("\n") == 1), said
    wait_for(lambda: not any(dask.client.run(lambda dask_worker: len(dask_worker.active_keys)).values()))
    assert not files_under("out")


def test_a_lost_scheduler_is_one_clear_line(dask):
    run = begin_long_files(dask)
    dask.client.close()
    dask.scheduler.kill()
    said = run.communicate(timeout=60)[1]
    assert run.returncode == 1 and said.startswith("error: lost the dask scheduler") and said.count("\n") == 1, said
    for worker in dask.workers:
        worker.wait(60)
    assert not files_under("out")


def test_a_file_that_is_no_longer_wanted_when_it_is_done_does_not_appear(folder):
    def check():
        if Path("out").exists():
            raise KeyboardInterrupt

    with cancellable_writes(check), pytest.raises(KeyboardInterrupt):
        additive.write_audio("out/a.wav", [0.1], RATE)
    assert not files_under("out")


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as empty:
        yield empty


def test_a_scheduler_with_no_workers_says_so_and_forgets_finished_files(folder, cluster, monkeypatch):
    def add_worker(message):
        said.append(message)
        cluster.scale(1)

    shutil.copy("take.wav", "other.wav")
    said, tasks = [], plan(Job.RESYNTH, [Path("take.wav"), Path("other.wav")], Path("out"), None, {}, [])
    monkeypatch.setattr(on_dask, "WORKER_POLL_SECONDS", 0.1)
    with warnings_to(add_worker), closing(on_dask.run_on_cluster(tasks, cluster.scheduler_address)) as outcomes:
        next(outcomes)
        wait_for(lambda: len(cluster.scheduler.tasks) == 1)  # so a lost worker cannot make it do that one again
        next(outcomes)
    assert len(said) == 1 and "no workers" in said[0]
    assert files_under("out") == ["other.wav", "take.wav"]
