import numpy as np
import pytest
from media import survive_damage

from additive import AdditiveWarning, InputError
from additive.io.scores import pitch_curve
from additive.io.scores.pitch_curve import read_pitch_curve

TIER = 'File type = "ooTextFile"\nObject class = "PitchTier"\n\nxmin = 0\nxmax = 1\npoints: size = 3\n' + "".join(
    f"points [{i + 1}]:\n    number = {i / 100}\n    value = {hz}\n" for i, hz in enumerate([220.5, 0, 221])
)
FRAMES = (
    'File type = "ooTextFile"\nObject class = "Pitch 1"\n\nxmin = 0\nxmax = 1\nnx = 3\ndx = 0.01\nx1 = 0\n'
    "ceiling = 600\nmaxnCandidates = 15\nframes []:\n"
) + "".join(
    f"frames [{i + 1}]:\nintensity = 0.5\nnCandidates = 2\ncandidates []:\n"
    f"candidates [1]:\nfrequency = {hz}\nstrength = 0.9\ncandidates [2]:\nfrequency = 110\nstrength = 0.4\n"
    for i, hz in enumerate([220.5, 4000, 221])
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.0,220.5\n0.01,0\n0.02,221",
        "Time (s)\tF0 (Hz)\r\n0\t220.5\r\n0.01\tNaN\r\n\r\n0.02\t221\r\n",
        "Mélodie;\nZeit;Frequenz\n0,0;220,5\n0,01;\n0,02;221\n;\n",
        '"0,0","220,5"\r"0,01","0"\r"0,02","221"',
        "Time_s   F0_Hz\n0.0   220.5\n0.01   --undefined--\n0.02   221",
        "# tracker output\n0,0 220,5\n0,01 0\n0,02 221",
        "time,frequency,confidence\n0,220.5,0.9\n0.01,97,0.1\n0.02,221,0.8",
        ",pitch,time_ms\n0,220.5,0\n1,,10\n2,221,20",
        "time,frequency\nms,kHz\n0,0.2205\n10,0\n20,0.221",
        "time,frequency\nmsecs,Hz\n0,220.5\n10,0\n20,221",
        "take 1.wav,0,220.5\ntake 1.wav,0.01,0\ntake 1.wav,0.02,221",
        "file\ttime\tf0\n01\t0\t220.5\n01\t0.01\t0\n01\t0.02\t221",
        TIER,
        TIER.replace("0.01", "1e-002"),
        'File type = "ooTextFile"\nObject class = "PitchTier"\n\n0\n1\n3\n0\n220.5\n0.01\n0\n0.02\n221\n',
        '"ooTextFile"\n"PitchTier"\n0 1 3\n0\t220.5\n0.01\t0\n0.02\t221\n',
        FRAMES,
    ],
)
def test_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert np.array(read_pitch_curve(tmp_path / "a.csv")) == pytest.approx(np.array([[0, 0.01, 0.02], [220.5, 0, 221]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,220\n0.01,A4\n", "line 2: the frequency is 'A4'"),
        ("0,00,220,5\n0,01,221,5\n", "semicolons"),
        ("time,f0\nabout 0,220\n0.01,221\n0.02,222", "line 2: the time is 'about 0'"),
        ("words", "two rows"),
        ("0,220\n#REF!,221\n0.02,222", "line 2: the time is '#REF!', which is a spreadsheet's error"),
        ("#DIV/0!,220\n0.01,221\n0.02,222", "line 1: .*spreadsheet's error"),
        ("0;220\n0,01;#WERT!\n0,02;222", "line 2: .*spreadsheet's error"),
        ("0,220\n####,221\n0.02,222", "line 2: the time is '####'"),
        ("a.wav,0,220\na.wav,1,220\nb.wav,0.5,220", "several files"),
        (TIER[:-20], "cut off"),
        (TIER.replace("PitchTier", "TextGrid"), "a Praat TextGrid"),
        ("ooBinaryFile\tPitchTier", "Save as text file"),
    ],
)
def test_bad_curves(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv: .*{words}"):
        read_pitch_curve(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "text", ['0,"1,046.5"\n1,"1,047"', "0;1.046,5\n1;1.047", "0\t1 046,5\n1\t1\u202f047", "0;1'046.5\n1;1'047"]
)
def test_thousands(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert read_pitch_curve(tmp_path / "a.csv")[1].tolist() == [1046.5, 1047]


def test_midi_numbers_are_taken_with_a_word(tmp_path):
    (tmp_path / "a.csv").write_text("0,69\n0.01,0\n0.02,81")
    with pytest.warns(AdditiveWarning, match="taken for MIDI note numbers"):
        assert read_pitch_curve(tmp_path / "a.csv")[1] == pytest.approx([440, 0, 880])
    (tmp_path / "a.csv").write_text("time,Hz\n0,69\n0.01,81")
    assert read_pitch_curve(tmp_path / "a.csv")[1].tolist() == [69, 81]


def test_a_curve_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(pitch_curve, "MAX_BYTES", 100)
    (tmp_path / "a.csv").write_text(TIER)
    with pytest.raises(InputError, match="the limit for a pitch curve"):
        read_pitch_curve(tmp_path / "a.csv")


@pytest.mark.parametrize("text", [TIER, FRAMES, "file,time,f0\n,s,Hz\n" + "a.wav,0.5,220\na.wav,1,221\n"], ids=len)
def test_damage_gives_a_curve_or_a_clear_error(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert 0 < survive_damage(tmp_path / "a.txt", read_pitch_curve) < 150


def test_a_negative_frequency_is_a_rest(tmp_path):
    (tmp_path / "a.csv").write_text("0,220\n0.01,-220\n0.02,230")
    assert read_pitch_curve(tmp_path / "a.csv")[1].tolist() == [220, 0, 230]
