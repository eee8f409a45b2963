import numpy as np
import pytest

from additive import InputError
from additive.io.scores.pitch_curve import read_pitch_curve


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
        ("words", "two rows"),
    ],
)
def test_bad_curves(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=f"a.csv: .*{words}"):
        read_pitch_curve(tmp_path / "a.csv")
