"""Scores as other programs save them, and small files that would take gigabytes or hours to read."""

import io
import struct
import zipfile

import pytest

from additive import InputError
from additive.io.scores.formats import parse_score

NOTE = "<note><pitch><step>C</step><octave>4</octave></pitch><duration>1</duration></note>"


def document(bar=NOTE, name="oboe", head="", listed=""):
    parts = f'<part-list><score-part id="a"><part-name>{name}</part-name>{listed}</score-part></part-list>'
    return f'{head}<score-partwise>{parts}<part id="a"><measure>{bar}</measure></part></score-partwise>'


def packed(content, method):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("score.xml", content)
    return file.getvalue()


def midi(*tracks):
    chunks = b"".join(b"MTrk" + len(track).to_bytes(4) + track for track in tracks)
    return b"MThd" + struct.pack(">IHHH", 6, 1, len(tracks), 480) + chunks


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [
        ("Shift_JIS", "cp932", "フルート①"),
        ("Windows-31J", "cp932", "尺八"),
        ("EUC-KR", "cp949", "플루트"),
        ("GB2312", "gbk", "长笛"),
        ("Big5", "big5", "長笛"),
        ("ISO-8859-1", "latin-1", "Flûte"),
        ("UTF-16", "utf-16", "Flûte"),
        ("UTF-16", "utf-16-be", "Flûte"),
        ("UTF-16", "utf-8", "Flûte"),
        ("UTF-8", "cp1252", "Flûte"),
        ("UTF-8", "utf-8-sig", "Flûte"),
        ("no-such", "utf-8", "Flûte"),
    ],
)
def test_any_encoding(declared, encoding, name):
    text = document(name=name, head=f'<?xml version="1.0" encoding="{declared}"?>')
    assert list(parse_score(text.encode(encoding))) == [name]


def test_a_timewise_score():
    parts = f'<part id="a">{NOTE}</part><part id="b">{NOTE.replace(">C<", ">E<")}</part>'
    score = parse_score(f"<score-timewise>{f'<measure>{parts}</measure>' * 2}</score-timewise>".encode())
    assert [notes.tolist() for notes in score.values()] == [[[0, 0.5, key], [0.5, 1, key]] for key in (60, 64)]


@pytest.mark.parametrize(
    ("mark", "ends"),
    [
        ('<direction><offset sound="yes">1</offset><sound tempo="60"/></direction>', [0.5, 1, 2]),
        ('<direction><offset sound="yes">-1</offset><sound tempo="60"/></direction>', [1, 2, 3]),
        ('<direction><offset>1</offset><sound tempo="60"/></direction>', [0.5, 1.5, 2.5]),
        ('<sound tempo="60"><offset>1</offset></sound>', [0.5, 1, 2]),
    ],
)
def test_an_offset_moves_a_tempo_only_if_it_sounds(mark, ends):
    assert parse_score(document(NOTE + mark + NOTE * 2).encode())["oboe"][:, 1].tolist() == ends


def test_a_part_on_channel_ten_is_drums():
    listed = "<midi-instrument><midi-channel>{}</midi-channel></midi-instrument>".format
    assert list(parse_score(document(listed=listed(9)).encode())) == ["oboe"]
    with pytest.raises(InputError, match="channel 10"):
        parse_score(document(listed=listed(10)).encode())


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_other_ways_of_packing(method):
    archive = packed(document(NOTE * 50), method)
    assert len(parse_score(archive)["oboe"]) == 50
    with pytest.raises(InputError, match="unpacks to over"):
        parse_score(packed(bytes(33 << 20), method))
    for place in range(50, 130):
        with pytest.raises(InputError):
            parse_score(archive[:place] + b"\xfd\xfe\xfd\xfe" + archive[place + 4 :])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: document(head='<!DOCTYPE a [<!ATTLIST note big CDATA "x">]>').encode(), "default attributes"),
        (lambda: packed(document("<a/>" * 5_000_000), zipfile.ZIP_DEFLATED), "elements"),
        (lambda: document("<a>" * 100_000 + "</a>" * 100_000).encode(), "deep"),
        (
            lambda: document().replace("<part id", f"<part>{'<measure/>' * 19_000}</part>" * 11 + "<part id").encode(),
            "bars",
        ),
        (
            lambda: midi(b"".join(bytes([0, 0x90, key, 64]) for key in range(128)) + b"\1\xe0\0\0\1\xe0\0\x7f" * 5000),
            "bends",
        ),
        (lambda: midi(b"\1\xe0\0\0" * 30_000, *[b"\0\x90\x40\x40"] * 250), "too many"),
    ],
)
def test_a_small_file_that_would_blow_up_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        parse_score(make())


def test_a_long_namespace_is_not_expanded():
    text = document(NOTE + "<a/>" * 20_000).replace("<score-partwise>", f'<score-partwise xmlns="{"x" * 1_000_000}">')
    assert len(parse_score(text.encode())["oboe"]) == 1
