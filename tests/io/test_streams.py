import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import soundfile
from signals import snr

from additive import InputError, read_audio, write_audio
from additive.io import streams


def test_a_command_in_a_pipe(folder):
    audio, rate = read_audio("take.wav")
    write_audio("take.flac", audio, rate)
    command = [sys.executable, "-m", "additive", "resynth", "-", "-o", "-", "--json"]
    result = subprocess.run(command, input=Path("take.flac").read_bytes(), capture_output=True, check=True)
    assert result.stdout.startswith(b"RIFF") and b"signal_to_residual_db" in result.stderr
    assert snr(audio, soundfile.read(io.BytesIO(result.stdout))[0]) > 25


@pytest.mark.filterwarnings("error")
def test_a_wav_from_a_pipe_does_not_know_its_length(folder):
    data = bytearray(Path("take.wav").read_bytes())
    size = data.index(b"data") + 4
    data[4:8] = data[size : size + 4] = b"\xff" * 4
    assert (read_audio(io.BytesIO(data))[0] == read_audio("take.wav")[0]).all()


def test_a_file_object_is_read_from_where_it_stands(folder):
    write_audio("take.m4a", *read_audio("take.wav"))
    file = io.BytesIO(b"skip" + Path("take.m4a").read_bytes())
    file.read(4)
    assert (read_audio(file)[0] == read_audio("take.m4a")[0]).all() and not file.closed
    with pytest.raises(InputError, match="read to its end"):
        read_audio(file)
    with open("take.wav") as text, pytest.raises(InputError, match="take.wav: is open as text"):
        read_audio(text)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no such pipes")
def test_a_named_pipe(folder):
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[Path("take.wav").read_bytes()], daemon=True).start()
    assert (read_audio("pipe")[0] == read_audio("take.wav")[0]).all()


def test_a_stream_past_the_limit_is_refused_unread(monkeypatch):
    monkeypatch.setattr(streams, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="the limit for a stream"):
        read_audio(file := io.BytesIO(bytes(200)))
    assert file.tell() == 0


def test_a_batch_takes_no_pipe(cli):
    assert "not on standard input" in cli("resynth", "-", "take.wav", "-o", "out", status=1).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can open a file that has no name")
def test_a_killed_process_leaves_no_copy_of_its_piped_input(tmp_path):
    command = [sys.executable, "-m", "additive", "info", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": str(tmp_path)}) as run:
        run.stdin.write(bytes(4 << 20))  # more than a pipe holds, so the copy has begun
        run.stdin.flush()
        run.kill()
    assert not list(tmp_path.iterdir())


def test_a_stream_on_a_system_with_no_unnamed_files(folder, monkeypatch):
    monkeypatch.setattr(streams, "DESCRIPTOR_FOLDER", folder / "missing")
    with streams.as_file(io.BytesIO(b"sound")) as path:
        assert path.read_bytes() == b"sound"
    assert not path.parent.exists()
