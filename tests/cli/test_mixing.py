import json
import shutil

import mido
import numpy as np
import pytest
from signals import DATA, RATE, snr

import additive
from additive.io.scores.formats import read_score


def test_remix_matches_the_library(cli):
    cli("remix", "take.wav", "-o", "a.wav", "--gain", "lead=+3dB", "--gain", "1=mute@0.2:0.4")
    expected = additive.remix(additive.read_audio("take.wav")[0], RATE, {"lead": 3, 1: ("mute", 0.2, 0.4)})
    assert snr(expected, additive.read_audio("a.wav")[0]) > 100
    cli("remix", "take.wav", "-o", "a.wav", "--gain", "lead=0")
    assert np.array_equal(additive.read_audio("a.wav")[0], additive.read_audio("take.wav")[0])


def test_a_boost_that_clips_says_what_mends_it(cli):
    advice = cli("remix", "take.wav", "-o", "a.wav", "--gain", "lead=+20").stderr.split()[-2:]
    assert advice[0] == "--output-gain"
    assert "clipped" not in cli("remix", "take.wav", "-o", "a.wav", "--gain", "lead=+20", *advice).stderr


def test_separate_writes_safe_names_a_table_and_notes(cli, folder):
    score = mido.MidiFile(DATA / "quartet.mid")
    for track, name in zip(score.tracks, ["../../up", "A/B", "a:b", "CON"], strict=True):
        track.name = name
    score.save("odd.mid")
    result = cli("separate", DATA / "quartet.flac", "-o", "stems", "--score", "odd.mid", "--midi", "found.mid")
    assert sorted(p.name for p in (folder / "stems").iterdir()) == [
        "A_B.wav",
        "CON_.wav",
        "a_b_2.wav",
        "rest.wav",
        "up.wav",
    ]
    assert "D5 to G5" in result.stdout
    assert read_score("found.mid")["A/B"][:, 2].tolist() == [65, 67, 69, 70, 69, 67]


def test_a_pitch_file(cli, folder):
    (folder / "tune.csv").write_text("\n".join(f"{n / 100};{220 * (n < 50)}" for n in range(100)))
    report = json.loads(cli("separate", "take.wav", "-o", "stems", "--pitch", "tune.csv", "--json").stdout)
    assert abs(report["sources"][0]["seconds_active"] - 0.5) < 0.02


def test_bad_gains(cli):
    assert "lead=+6" in cli("remix", "take.wav", "-o", "a.wav", "--gain", "6", status=2).stderr
    assert "drums, rest" in cli("remix", "take.wav", "-o", "a.wav", "--gain", "tuba=6", status=1).stderr


def test_separate_makes_no_folder_of_a_files_name_unless_told_to(cli, folder):
    assert "name a folder" in cli("separate", "take.wav", "-o", "vocals.wav", status=2).stderr
    assert not (folder / "vocals.wav").exists()
    for name in ("vocals.wav/", "vocals.wav"):
        cli("separate", "take.wav", "-o", name)
        assert (folder / "vocals.wav/lead.wav").is_file()


@pytest.mark.parametrize(("flag", "name"), [("--midi", "a.mid"), ("--model", "a.npz"), ("--plot", "a.png")])
def test_a_separation_is_unfinished_until_the_files_after_its_stems_exist(cli, folder, flag, name):
    # This is what an interruption leaves, once the stems are written.
    (folder / "stems").mkdir()
    for stem in ("lead", "rest"):
        shutil.copy("take.wav", f"stems/{stem}.wav")
    resumed = ["separate", "take.wav", "-o", "stems", flag, name, "--skip-existing"]
    assert "1 done" in cli(*resumed).stdout
    assert (folder / name).is_file()
    assert "1 skipped" in cli(*resumed).stdout
