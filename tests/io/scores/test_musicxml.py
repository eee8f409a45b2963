import random
import re
import time
import zipfile

import numpy as np
import pytest
from media import survive_damage

from additive import AdditiveWarning, InputError
from additive.io.scores import xml_parsing
from additive.io.scores.formats import parse_score, read_score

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
    metre = "<time><beats>2</beats><beat-type>4</beat-type></time>"
    head = f"<attributes><divisions>1</divisions>{metre}{attributes}</attributes>"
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
    monkeypatch.setattr(xml_parsing, "MAX_UNPACKED_BYTES", 200)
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


def test_damage_gives_a_score_or_a_clear_error(tmp_path):
    text = document({"A": [FORWARD + note("D4"), ending(1, note("E4"), back()), ending(2, note("F4"))]})
    (tmp_path / "a.xml").write_text(text)
    for path in tmp_path / "a.xml", packed(tmp_path / "a.mxl", text):
        assert survive_damage(path, lambda path: read_score(path).values()) > 50


def direction(content="", sound=""):
    return f"<direction><direction-type>{content}</direction-type>{f'<sound {sound}/>' * bool(sound)}</direction>"


def words(text):
    return direction(f"<words>{text}</words>")


def metronome(rate, unit="quarter", dots=0):
    beat = f"<beat-unit>{unit}</beat-unit>{'<beat-unit-dot/>' * dots}"
    return direction(f"<metronome>{beat}<per-minute>{rate}</per-minute></metronome>")


SIGNS = {
    "|:": FORWARD,
    ":|": f"<barline>{back()}</barline>",
    ":|3": f"<barline>{back('times=' + repr('3'))}</barline>",
    ":|32": f"<barline>{back('times=' + repr('32'))}</barline>",
    ":|again": f"<barline>{back('after-jump=' + repr('yes'))}</barline>",
    "]": '<barline><ending number="1" type="stop"/></barline>',
    "||": "<barline><bar-style>light-heavy</bar-style></barline>",
    "2/2": "<attributes><time><beats>2</beats><beat-type>2</beat-type></time></attributes>",
    "dc": '<sound dacapo="yes"/>',
    "fine": '<sound fine="yes"/>',
    "%": direction("<segno/>"),
    "@": direction("<coda/>"),
}


def sign(token):
    if token.startswith("["):
        return f'<barline location="left"><ending number="{token[1:]}" type="start"/></barline>'
    if "=" in token:
        return direction(sound='{}="{}"'.format(*token.split("=")))
    return SIGNS.get(token) or words(token.replace("_", " "))


def played(form, carriers=(0,), parts=2):
    """The bars that every part plays. In `form` each letter is a bar, and only `carriers` have the signs.

    Bars are split by spaces, and a bar's signs are joined to its letter by "+".
    """
    bars = {f"part {i}": [] for i in range(parts)}
    for bar in form.split():
        for i, own in enumerate(bars.values()):
            tokens = bar.split("+")
            own.append("".join(note(f"{t}{i + 2}") if t in "CDEFGAB" else sign(t) * (i in carriers) for t in tokens))
    found = list(parse_score(document(bars).encode()).values())
    for i, notes in enumerate(found):
        assert np.array_equal(notes, found[0] + [0, 0, 12 * i])
        assert np.array_equal(notes[:, :2], np.arange(len(notes))[:, None] + [0, 1])
    return "".join("C D EF G A B"[int(key) % 12] for key in found[0][:, 2])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("carriers", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize(
    ("form", "order"),
    [
        ("C D+:| E", "CDCDE"),
        ("C+:| D+:|3", "CCDDD"),
        ("|:+C |:+D+:| E+:|", "CDDECDDE"),
        ("C |:+D [1+E+]+:| [2+F+] G", "CDEDFG"),
        ("C [1,2+D+:| [3+E", "CDCDCE"),
        ("C [1+D+:| [2+E+:| [3+F G+:|", "CDCECFGG"),
        ("C [1+D+] E+:| [2+F", "CDECF"),
        ("C [1+D E+:| F", "CDECF"),
        ("C [1+D+:| [2+|:+E+] F+:|", "CDCEFEF"),
        ("C [1+D+:| [2+E+] F [1+G+:| [2+A", "CDCEFGFA"),
        ("C D+dc", "CDCD"),
        ("C+:| D+fine E+:|+dc", "CCDEDECD"),
        ("C+:|again D+fine E+dc", "CCDECCD"),
        ("C+:| D+Fine E+D.C._al_Fine_con_rep.", "CCDECCD"),
        ("C [1+D+:| [2+E+fine F+dc", "CDCEFCE"),
        ("C [1+D+dc [2+E", "CDCE"),
        ("C+Fine |:+D E+Menuetto_da_capo F+:|", "CDEFDEFC"),
        ("C+:| D+Fine |:+E+D.C._al_Fine_con_rep. F+:|", "CCDEFEFCCD"),
        ("C %+D+Fine E+D.S._al_Fine", "CDED"),
        ("C segno=s+D E+tocoda=c F+dalsegno=s coda=c+|:+G+:|", "CDEFDEGG"),
        ("C %+D+To_Coda E+D.S._al_Coda @+F", "CDEDF"),
        ("C D+@ E+D.C._al_Coda @+F", "CDECDF"),
        ("C+To_Coda D+D.C._al_Coda E", "CDCE"),
        ("segno=a+C segno=b+D E+dalsegno=b F+dalsegno=a", "CDEDEFCDEF"),
        ("C+fine D+dc E+dc", "CDC"),
        ("C+|| 2/2+D+Fine E+D.C._al_Fine", "CDED"),
        ("C+Fine D+D.C._al_Fine+|| 2/2+E", "CDCE"),
        ("C+dim._al_fine D+cresc.", "CD"),
    ],
)
def test_signs_in_any_part_hold_for_all(form, order, carriers):
    assert played(form, carriers) == order


def test_a_dal_segno_with_no_segno():
    with pytest.warns(AdditiveWarning, match="bar 2 has no segno"):
        assert played("C D+D.S.") == "CD"


@pytest.mark.parametrize("form", ["coda=c+C D+tocoda=c E+dc", "|:+C " * 8 + "D+:|32 " * 8])
def test_endless_jumps_are_refused_quickly(form):
    start = time.process_time()
    with pytest.raises(InputError, match="never end"):
        played(form)
    assert time.process_time() - start < 2


def test_cue_and_grace_notes_are_silent(tmp_path):
    cue = note("G5", 1).replace("<note>", "<note><cue/>")
    grace = "<note><grace/><pitch><step>D</step><octave>4</octave></pitch></note>"
    assert score(tmp_path, document({"A": [cue + grace + note("C4", 1)], "B": [cue + cue]})) == {"A": [[0.5, 1, 60]]}


@pytest.mark.parametrize(
    ("mark", "tempo"),
    [
        (metronome("c. 60"), 60),
        (metronome("ca.72"), 72),
        (metronome("60-66"), 63),
        (metronome("c. 60 – 66", "half"), 126),
        (metronome("40", dots=1), 60),
        (metronome("92,5", "eighth"), 46.25),
        (metronome("fast"), 120),
        (metronome("0"), 120),
        (metronome("60").replace("</direction>", '<sound tempo="80"/></direction>'), 80),
        ('<sound tempo="c. 50"/>', 50),
        (words("Andante (♩. = c. 50)"), 75),
        (words("q = 60 to 66"), 63),
        (words("Phrase = 4 bars"), 120),
    ],
    ids=lambda value: str(value)[-50:],
)
def test_a_tempo_in_one_part(tmp_path, mark, tempo):
    parts = score(tmp_path, document({"A": [note("C4")], "B": [mark + note("E4")]}))
    assert parts["A"][0][1] == pytest.approx(120 / tempo, abs=1e-5)


def test_a_jump_returns_to_the_earlier_tempo(tmp_path):
    bars = [note("C4") + SIGNS["fine"], metronome(60) + note("D4") + SIGNS["dc"]]
    assert score(tmp_path, document({"A": bars}))["A"] == [[0, 1, 60], [1, 3, 62], [3, 4, 60]]


def test_parts_keep_together_through_upbeats_and_faulty_bars(tmp_path):
    rest = '<note><rest measure="yes"/><duration>2</duration></note>'
    good = [note("C4", 1), note("D4"), note("E4")]
    parts = {"A": good, "B": good, "C": [rest, "", note("E4")], "D": ["", note("", 1) + note("", 2), note("E4")]}
    assert [notes[-1] for notes in score(tmp_path, document(parts)).values()] == [[1.5, 2.5, 64]] * 4


@pytest.mark.parametrize("seed", range(40))
def test_a_random_form_is_played_as_it_was_built(seed):
    rng, form, first, again = random.Random(seed), [], "", ""
    for _ in range(rng.randint(1, 6)):
        a, b, c, d = rng.choices("CDEFGAB", k=4)
        bars, long, short = rng.choice(
            [
                (f"{a} {b}", a + b, a + b),
                (f"|:+{a} {b}+:|3", (a + b) * 3, a + b),
                (f"|:+{a} [1+{b} {c}+]+:| [2+{d}+]", a + b + c + a + d, a + d),
                (f"|:+{a} [1,2+{b}+]+:| [3+{c}+]", (a + b) * 2 + a + c, a + c),
            ]
        )
        form, first, again = [*form, bars], first + long, again + short
    before, after, order = rng.choice(
        [
            ("", "", first),
            ("", "+fine C+dc", first + "C" + again),
            ("B %+", "+To_Coda C+D.S._al_Coda @+D", "B" + first + "C" + again + "D"),
        ]
    )
    assert played(before + " ".join(form) + after, rng.sample(range(3), rng.randint(1, 3)), 3) == order


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
def test_any_signs_keep_the_parts_together_or_are_refused():
    rng, read = random.Random(0), 0
    tokens = [*SIGNS.keys() - {":|32"}, "[1", "[2", "[3", "[1,2", "D.S.", "To_Coda", "tocoda=a", "coda=a"]
    for _ in range(500):
        bars = ("+".join([*rng.sample(sorted(tokens), rng.randint(0, 3)), "D"]) for _ in range(rng.randint(1, 8)))
        try:
            read += played("C " + " ".join(bars)).startswith("C")
        except InputError as error:
            assert "never end" in str(error)
    assert read > 450


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
def test_any_values_give_a_sound_score_or_a_clear_error():
    bars = [FORWARD + metronome(60) + note("C4", extra='<tie type="start"/>'), ending(1, note("C4"), back("times='2'"))]
    text = document({"A": bars, "B": bars}, "<transpose><chromatic>2</chromatic></transpose>").replace("'", '"')
    pieces, rng, refused = re.split(r'(?<=[>"])(\w+)(?=[<"])', text), random.Random(0), 0
    values = ["", "0", "-1", "nan", "inf", "1e308", "1e-320", "9" * 5000, "0" * 5000, "²", "٣", "x", "1.5", "3+2"]
    for _ in range(1000):
        changed = pieces.copy()
        for place in rng.sample(range(1, len(pieces), 2), 2):
            changed[place] = rng.choice(values)
        try:
            for notes in parse_score("".join(changed).encode()).values():
                assert np.isfinite(notes).all() and (notes[:, 0] >= 0).all() and (notes[:, 1] >= notes[:, 0]).all()
        except InputError:
            refused += 1
    assert 100 < refused < 900


def test_surplus_rests_do_not_lengthen_a_bar(tmp_path):
    resting = [note("") * 2, note("E4")]
    assert score(tmp_path, document({"A": [note("C4")] * 2, "B": resting, "C": resting}))["B"] == [[1, 2, 64]]
