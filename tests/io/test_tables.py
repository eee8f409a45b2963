"""Seeded properties of the readers of text and tables."""

import random

import pytest

from additive import AdditiveWarning, InputError
from additive.io.scores.pitch_curve import read_pitch_curve
from additive.io.tables import parse_table
from additive.io.text import read_lines


@pytest.mark.parametrize("seed", range(60))
def test_a_table_comes_back_however_it_was_saved(tmp_path, seed):
    rng = random.Random(seed)
    values = [[round(rng.uniform(-5000, 5000), 4) for _ in range(3)] for _ in range(rng.randint(2, 20))]
    delimiter = rng.choice(",;\t| ")
    mark = "." if delimiter == "," else rng.choice(".,")
    quote = rng.choice(["", '"']) * (delimiter != " ")
    lines = [delimiter.join(f"{quote}{value:.4f}{quote}".replace(".", mark) for value in row) for row in values]
    lines.insert(rng.randrange(len(lines)), rng.choice(["", "# a comment"]))
    header = rng.choice([[], ["durée", "hz", "level"]])
    text = rng.choice(["\n", "\r\n", "\r"]).join([delimiter.join(header)] * bool(header) + lines)
    (tmp_path / "a.csv").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])))
    table = parse_table(read_lines(tmp_path / "a.csv"))
    assert table.header == header
    assert [[table.number(row, column, "value") for column in range(3)] for row in table.rows] == values


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
def test_any_text_gives_a_curve_or_a_clear_error(tmp_path):
    rng, read = random.Random(0), 0
    cells = ["time", "Hz", "ms", "midi", "conf", "", "#", "###", "#REF!", '"', "nan", "1e308", "-1", "1,234", "é", "²"]
    for _ in range(600):
        rows = (
            [rng.choice(cells) if rng.random() < 0.3 else str(rng.randrange(999)) for _ in range(rng.randint(1, 3))]
            for _ in range(rng.randrange(6))
        )
        (tmp_path / "a.csv").write_bytes("\n".join(map(rng.choice(",;\t ").join, rows)).encode())
        try:
            times, hz = read_pitch_curve(tmp_path / "a.csv")
        except InputError as error:
            assert "a.csv" in str(error)
        else:
            read += 1
            assert list(times) == sorted(times) and all(abs(value) < float("inf") for value in [*times, *hz])
    assert read > 20


@pytest.mark.filterwarnings("error")
def test_a_doubtful_code_page_matters_only_for_names(tmp_path):
    (tmp_path / "a.csv").write_bytes("# 기타\n0,220\n1,230".encode("cp949"))
    assert read_pitch_curve(tmp_path / "a.csv")[1].tolist() == [220, 230]
    with pytest.warns(AdditiveWarning, match="ambiguous"):
        read_lines(tmp_path / "a.csv")


@pytest.mark.parametrize("blank", ["\xa0", "\f"])
def test_a_line_of_unusual_white_space_is_skipped(blank):
    table = parse_table(["0,440", "1,441", blank, "2,442"])
    assert [cells for _, cells in table.rows] == [["0", "440"], ["1", "441"], ["2", "442"]]


@pytest.mark.parametrize("delimiter", ["\t", " ", ";", ","])
@pytest.mark.parametrize("rest", [range(100, 101), range(50, 190)], ids=["one row", "most rows"])
def test_rows_may_end_with_an_empty_cell(tmp_path, delimiter, rest):
    (tmp_path / "a.txt").write_text("".join(f"{i / 100}{delimiter}{'' if i in rest else 440}\n" for i in range(200)))
    assert read_pitch_curve(tmp_path / "a.txt")[1].tolist() == [0 if i in rest else 440 for i in range(200)]
