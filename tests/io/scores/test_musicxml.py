import zipfile

import pytest
from media import survive_damage

from additive import InputError
from additive.io.scores import musicxml
from additive.io.scores.formats import read_score

FORWARD = '<barline location="left"><repeat direction="forward"/></barline>'


def note(name, beats=2, extra="", chord=False):
    pitch = f"<pitch><step>{name[0]}</step><octave>{name[1]}</octave></pitch>" if name else "<rest/>"
    return f"<note>{'<chord/>' * chord}{pitch}<duration>{beats}</duration>{extra}</note>"


def ending(number, content, repeat=""):
    start, stop = (f'<ending number="{number}" type="{kind}"/>' for kind in ("start", "stop"))
    return f'<barline location="left">{start}</barline>{content}<barline location="right">{stop}{repeat}</barline>'


def back(times=""):
    return f'<repeat direction="backward" {times}/>'


def document(parts, attributes=""):
    """`parts` gives each name's bars, which are in 2/4."""
    time = "<time><beats>2</beats><beat-type>4</beat-type></time>"
    head = f"<attributes><divisions>1</divisions>{time}{attributes}</attributes>"
    names = "".join(f'<score-part id="P{i}"><part-name>{name}</part-name></score-part>' for i, name in enumerate(parts))
    bodies = (
        "".join(f'<measure number="{n + 1}">{head * (n == 0)}{bar}</measure>' for n, bar in enumerate(bars))
        for bars in parts.values()
    )
    body = "".join(f'<part id="P{i}">{bars}</part>' for i, bars in enumerate(bodies))
    return f'<?xml version="1.0"?><score-partwise version="3.1"><part-list>{names}</part-list>{body}</score-partwise>'


def score(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.musicxml").write_text(text, encoding)
    return {name: notes.round(6).tolist() for name, notes in read_score(tmp_path / "a.musicxml").items()}


def packed(path, text):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("notes.xml", "<other/>")
        archive.writestr("META-INF/container.xml", '<container><rootfile full-path="x/score.xml"/></container>')
        archive.writestr("x/score.xml", text)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ties_chords_rests_and_tempo(tmp_path, encoding):
    slow = '<direction><direction-type><words>Lento</words></direction-type><sound tempo="60"/></direction>'
    flute = [note("C5", extra='<tie type="start"/>'), slow + note("C5", 1, '<tie type="stop"/>') + note("D5", 1)]
    harp = [note(""), note("C4") + note("E4", chord=True)]
    assert score(tmp_path, document({"Flûte": flute, "Harp": harp}), encoding) == {
        "Flûte": [[0, 2, 72], [2, 3, 74]],
        "Harp": [[1, 3, 60], [1, 3, 64]],
    }


def test_repeats_and_endings_are_played_out(tmp_path):
    bars = [note("C4"), FORWARD + note("D4"), ending(1, note("E4"), back()), ending(2, note("F4"))]
    for notes in score(tmp_path, document({"One": bars, "Two": bars})).values():
        assert notes == [[i, i + 1, key] for i, key in enumerate([60, 62, 64, 62, 65])]


def test_a_transposing_instrument_sounds_at_its_own_pitch(tmp_path):
    tenor = "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic><octave-change>-1</octave-change></transpose>"
    assert score(tmp_path, document({"Tenor sax": [note("D5")]}, tenor)) == {"Tenor sax": [[0, 1, 60]]}


def test_a_pianos_staves_are_one_part(tmp_path):
    bar = note("C5", extra="<staff>1</staff>") + "<backup><duration>2</duration></backup>"
    bar += note("C3", extra="<staff>2</staff>")
    parts = score(tmp_path, document({"Piano": [bar], "piano": [bar]}, "<staves>2</staves>"))
    assert parts == dict.fromkeys(["Piano", "piano 2"], [[0, 1, 48], [0, 1, 72]])


def test_a_compressed_score(tmp_path, monkeypatch):
    path = packed(tmp_path / "a.mxl", document({"Oboe": [note("A4")]}))
    assert read_score(path)["Oboe"].tolist() == [[0, 1, 69]]
    monkeypatch.setattr(musicxml, "MAX_UNPACKED", 200)
    with pytest.raises(InputError, match="a.mxl: unpacks to over"):
        read_score(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (document({"A": [note("C4") + f"<barline>{back('times=' + repr('99'))}</barline>"]}), "over 32 times"),
        (document({"A": [note("C4", 10**9)]}), "over 1,000 beats"),
        (document({"A": [note("")]}), "no pitched notes"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><score-partwise/>', "entities"),
        ("<html/>", "not 'score-partwise'"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_scores(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"a.musicxml: .*{cause}"):
        score(tmp_path, text)


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(musicxml, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="needs music21.*musicxml"):
        score(tmp_path, document({"A": [note("C4")]}))


def test_damage_gives_a_score_or_a_clear_error(tmp_path):
    text = document({"A": [FORWARD + note("D4"), ending(1, note("E4"), back()), ending(2, note("F4"))]})
    (tmp_path / "a.xml").write_text(text)
    for path in tmp_path / "a.xml", packed(tmp_path / "a.mxl", text):
        assert survive_damage(path, lambda path: read_score(path).values()) > 50
