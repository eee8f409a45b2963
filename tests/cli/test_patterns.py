"""Only inputs are patterns, and only by * and ?. This matters where the shell expands nothing, as on Windows."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from signals import RATE, tone

import additive


def test_brackets_name_one_file_and_overwrite_no_other(folder):
    shutil.copy("take.wav", "take[1].wav")
    for name in ("take1.wav", "mix1.wav"):
        Path(name).write_text("precious")
    subprocess.run([sys.executable, "-m", "additive", "resynth", "take[1].wav", "-o", "mix[1].wav"], check=True)
    assert Path("mix1.wav").read_text() == "precious"
    assert len(additive.read_audio("mix[1].wav")[0]) == RATE


@pytest.mark.parametrize("pattern", ["Album [1999]/*.flac", "Album [1999]/?.flac", "**/*.flac"])
def test_a_pattern_in_a_folder_with_brackets(cli, folder, pattern):
    for name in "ab":
        additive.write_audio(f"Album [1999]/{name}.flac", tone(440, 0.1), RATE)
    assert "2 done" in cli("repair", pattern, "-o", "out", "--jobs", 1).stdout
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["a.flac", "b.flac"]


@pytest.mark.parametrize("words", [("denoise", "*.mp3", "-o", "out"), ("info", "t?.wav")])
def test_a_pattern_that_matches_nothing_says_so(cli, words):
    assert f"{words[1]}: no file matches this pattern" in cli(*words, status=1).stderr


def test_a_single_input_may_be_a_pattern_of_one_file(cli):
    assert "44100" in cli("info", "ta*.wav").stdout
    shutil.copy("take.wav", "tape.wav")
    assert "matches 2 files" in cli("info", "ta*.wav", status=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="no name may hold a star")
def test_a_name_that_exists_is_no_pattern(cli):
    additive.write_audio("ta*.wav", tone(440, rate=8000), 8000)
    assert "8000" in cli("info", "ta*.wav").stdout
