"""Blocks of tags: kept whole within a family, translated between families, and named where they are lost."""

import io
import struct
import warnings
import zlib
from contextlib import suppress

import av
import numpy as np
import pytest
import soundfile
from media import RATE, add_chunks, chunk, chunks_in, encode
from signals import voice

from additive import AdditiveWarning
from additive.io.audio import chunks
from additive.io.audio.description import Description
from additive.io.audio.reading import open_audio
from additive.io.audio.tagging import id3
from additive.io.audio.tagging.finding import read_native_tags
from additive.io.audio.tagging.tag import Picture, Tag
from additive.io.audio.writing import SampleEncoding, create_audio

pytestmark = pytest.mark.filterwarnings("error::additive.AdditiveWarning")
SOUND = voice(seconds=0.2, rate=RATE)
SUFFIXES = ["wav", "aiff", "mp3", "flac", "ogg", "opus", "m4a", "mp4"]


def write(path, like):
    with create_audio(path, like, len(SOUND), SampleEncoding()) as writer:
        writer.write(np.tile(SOUND[:, None], like.channels))
    return path


def described(path):
    with open_audio(path) as file:
        assert file.length == len(SOUND) and not file.description.damaged
        return file.description


def ffmpeg_tags(path):
    with av.open(path) as file:
        return {key.lower(): value for key, value in (file.streams.audio[0].metadata | file.metadata).items()}


def seven_bit(size):
    return bytes(size >> shift & 127 for shift in (21, 14, 7, 0))


def frame(name, data, version=3, form=0):
    return name + (seven_bit(len(data)) if version == 4 else len(data).to_bytes(4)) + bytes([0, form]) + data


def block(*frames, version=3, flags=0):
    return b"ID3" + bytes([version, 0, flags]) + seven_bit(sum(map(len, frames))) + b"".join(frames)


def mp3(folder, head):
    path = encode(folder / "in.mp3", SOUND, "libmp3lame", options={"id3v2_version": "0"})
    path.write_bytes(head + path.read_bytes())
    return path


def atom(name, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


def data(kind, value):
    return atom(b"data", struct.pack(">I4x", kind), value)


def wav(folder, *added):
    soundfile.write(path := folder / "in.wav", SOUND, RATE)
    add_chunks(path, *added)
    return path


def dj_frames(version=3):
    bodies = {b"TBPM": b"\x00128", b"TKEY": b"\0Am", b"TSRC": b"\0GBAYE0000351", b"POPM": b"a@b\0\xc4"}
    bodies |= {b"GEOB": b"\0a/b\0\0Serato Markers2\0" + bytes(range(256)), b"TPE1": b"\0Ann\0Bob"}
    bodies |= {b"TOPE": b"\0Cy", b"WOAR": b"https://example.org"}
    return [frame(name, body, version) for name, body in bodies.items()]


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("suffix", ["mp3", "wav", "aiff"])
def test_id3_is_carried_whole(tmp_path, suffix, version):
    head = block(*dj_frames(version), version=version)
    assert head in write(tmp_path / f"a.{suffix}", described(mp3(tmp_path, head))).read_bytes()


@pytest.mark.parametrize("suffix", ["flac", "ogg", "opus", "m4a"])
def test_id3_comes_back_in_its_own_frames_and_the_rest_is_named(tmp_path, suffix):
    with pytest.warns(AdditiveWarning, match=r"drops the rating \(POPM\), GEOB Serato Markers2$"):
        there = write(tmp_path / f"a.{suffix}", described(mp3(tmp_path, block(*dj_frames()))))
    assert {"initialkey": "Am", "isrc": "GBAYE0000351"}.items() <= ffmpeg_tags(there).items()
    back = write(tmp_path / "back.mp3", described(there)).read_bytes()
    assert all(kept in back for kept in dj_frames(4) if kept.startswith((b"T", b"W"))) and b"TXXX" not in back


def test_a_stretch_takes_out_tempo_and_cue_data_and_a_transposition_the_key(tmp_path):
    like = described(mp3(tmp_path, block(*dj_frames(), frame(b"TXXX", b"\0REPLAYGAIN_TRACK_GAIN\0-3 dB"))))
    with pytest.warns(AdditiveWarning, match="no longer true: replaygain_track_gain, bpm, GEOB Serato Markers2$"):
        stretched = write(tmp_path / "a.mp3", like.retimed(lambda time: 2 * time))
    assert ffmpeg_tags(stretched).keys() - {"encoder"} == {"tkey", "tsrc", "tope", "artist"}
    assert "initialkey" in like.transposed(-12).tags
    with pytest.warns(AdditiveWarning, match="no longer true: .*initialkey$"):
        assert ffmpeg_tags(write(tmp_path / "b.mp3", like.transposed(2))).keys() & {"tkey", "tbpm"} == {"tbpm"}


def test_a_transposition_moves_a_samplers_root_note(tmp_path):
    like = described(wav(tmp_path, chunk(b"smpl", struct.pack("<12xI20x", 57))))
    sampler = chunks_in(write(tmp_path / "a.wav", like.transposed(-1.5)))[b"smpl"]
    assert struct.unpack("<12xII16x", sampler) == (55, 1 << 31)


@pytest.mark.parametrize("suffix", ["mp3", "flac"])
@pytest.mark.parametrize(("page", "title", "artist"), [("cp1251", "Группа крови", "Кино"), ("cp1252", "Été", "Björk")])
@pytest.mark.filterwarnings("ignore:.*(encoding|code page)")
def test_a_code_page_in_id3_is_read(tmp_path, suffix, page, title, artist):
    head = block(frame(b"TIT2", b"\0" + title.encode(page)), frame(b"TPE1", b"\0" + artist.encode(page)))
    tags = ffmpeg_tags(write(tmp_path / f"a.{suffix}", described(mp3(tmp_path, head))))
    assert (tags["title"], tags["artist"]) == (title, artist)


LONG = b"\1\xff\xfe" + b"a\0" * 150
ESCAPED = LONG.replace(b"\xff", b"\xff\0")


@pytest.mark.parametrize(
    "head",
    [
        block(b"TT2" + len(LONG).to_bytes(3) + LONG, version=2),
        block(frame(b"TIT2", LONG).replace(b"\xff", b"\xff\0"), flags=0x80),
        block(b"\0\0\0\6" + bytes(6), frame(b"TIT2", LONG), bytes(50), flags=0x40),
        block(b"\0\0\0\6\1\0", frame(b"TIT2", LONG, 4), version=4, flags=0x40),
        block(frame(b"TIT2", len(LONG).to_bytes(4) + zlib.compress(LONG), form=0x80)),
        block(frame(b"TIT2", seven_bit(len(LONG)) + ESCAPED, 4, form=3), version=4),
        block(frame(b"TIT2", LONG), version=4),
    ],
    ids=["2.2", "unsynchronised", "extended", "extended 2.4", "packed", "unsynchronised 2.4", "iTunes sizes"],
)
def test_the_forms_of_id3(head):
    assert [(tag.name, tag.values) for tag in id3.read(head)] == [("title", ("a" * 150,))]


def test_an_empty_comment_is_no_loss(tmp_path):
    assert not described(write(tmp_path / "a.flac", described(mp3(tmp_path, block(frame(b"COMM", b"\0eng\0")))))).tags


def test_a_numbered_genre_and_a_split_date_are_spelled_out(tmp_path):
    head = block(frame(b"TCON", b"\0(17)"), frame(b"TYER", b"\x001999"), frame(b"TDAT", b"\x003112"))
    tags = ffmpeg_tags(write(tmp_path / "a.flac", described(mp3(tmp_path, head))))
    assert (tags["genre"], tags["date"]) == ("Rock", "1999-12-31")


@pytest.mark.parametrize(
    "head",
    [
        block(frame(b"TIT2", b"\0Kept"), b"GEOB\x7f\xff\xff\xff\0\0"),
        block(frame(b"TIT2", b"\0Kept"), frame(b"GEOB", bytes(4) + zlib.compress(bytes(40 << 20)), form=0x80)),
    ],
    ids=["overlong", "unpacks to too much"],
)
def test_a_damaged_block_is_named_and_gives_what_ffmpeg_can_read(tmp_path, head):
    with pytest.warns(AdditiveWarning, match="not carried over: any tags that are damaged or too large"):
        assert ffmpeg_tags(write(tmp_path / "a.mp3", described(mp3(tmp_path, head))))["title"] == "Kept"


def test_m4a_atoms_are_carried_whole(tmp_path):
    items = [
        atom(b"\xa9ART", data(1, b"Ann"), data(1, b"Bob")),
        atom(b"tmpo", data(21, b"\0\x80")),
        atom(b"cnID", data(21, b"\0\1\2\3")),
        atom(b"----", atom(b"mean", bytes(4), b"org.other"), atom(b"name", bytes(4), b"Mood"), data(1, b"calm")),
    ]
    old = (path := encode(tmp_path / "in.m4a", SOUND, "aac", options={"movie_timescale": str(RATE)})).read_bytes()
    meta = atom(b"meta", bytes(4), atom(b"hdlr", bytes(8), b"mdirappl", bytes(9)), atom(b"ilst", *items))
    index, rest = old.index(b"moov"), old.rindex(b"udta")
    path.write_bytes(old[: index - 4] + atom(b"moov", old[index + 4 : rest - 4], atom(b"udta", meta)))
    assert meta in write(tmp_path / "a.m4a", described(path)).read_bytes()
    with pytest.warns(AdditiveWarning, match="drops cnid$"):
        tags = ffmpeg_tags(write(tmp_path / "a.flac", described(path)))
    assert (tags["artist"], tags["bpm"], tags["mood"]) == ("Ann;Bob", "128", "calm")


@pytest.mark.parametrize("suffix", [*SUFFIXES, "mov", "mkv", "webm", "caf"])
def test_creation_time_is_kept(tmp_path, suffix):
    made = "2021-03-04T05:06:07.000000Z"
    source = write(tmp_path / "in.m4a", Description(RATE, 1, None, {"creation_time": made}))
    with open_audio(write(tmp_path / f"a.{suffix}", described(source))) as file:
        assert file.description.tags["creation_time"] == made


def test_a_time_of_day_alone_is_kept_or_named(tmp_path):
    like = Description(RATE, 1, None, {"creation_time": "05:06:07"})  # as Broadcast WAV gives it
    assert described(write(tmp_path / "a.m4a", like)).tags == like.tags
    for name in "a.mkv", "a.mov":
        with pytest.warns(AdditiveWarning, match="drops creation_time$"):
            write(tmp_path / name, like)


def test_the_tags_that_mov_lacks_are_named(tmp_path):
    with pytest.warns(AdditiveWarning, match="drops isrc$"):
        write(tmp_path / "a.mov", Description(RATE, 1, None, {"title": "A", "isrc": "B"}))


def test_wavs_own_list_and_channel_allocation_are_kept_and_unknown_chunks_named(tmp_path):
    info, allocation = b"INFO" + chunk(b"IENG", b"Ann\0") + chunk(b"INAM", b"Take\0"), b"\1\0\1\0" + bytes(40)
    like = described(wav(tmp_path, chunk(b"LIST", info), chunk(b"chna", allocation), chunk(b"ResU", b"1234")))
    with pytest.warns(AdditiveWarning, match="not carried over: the 'ResU' chunk$"):
        new = chunks_in(write(tmp_path / "a.wav", like))
    assert (new[b"LIST"], new[b"chna"]) == (info, allocation) and b"id3 " not in new
    with pytest.warns(AdditiveWarning) as warned:
        assert ffmpeg_tags(write(tmp_path / "a.flac", like))["ieng"] == "Ann"
    assert any(str(warning.message).endswith("drops the 'chna' chunk") for warning in warned)


def test_broadcast_loudness_is_marked_as_unmeasured(tmp_path):
    header = b"Take".ljust(346, b"\0") + b"\2\0" + bytes(64)
    xml = b"<BWFXML><TAKE>1</TAKE>%s</BWFXML>"
    measured = xml % b"<LOUDNESS><LOUDNESS_VALUE>-23</LOUDNESS_VALUE></LOUDNESS>"
    bext = header + struct.pack("<5h180x", -2300, 500, -100, -1800, -2000)
    with pytest.warns(AdditiveWarning, match="no longer true: Broadcast WAV's loudness"):
        new = chunks_in(
            write(tmp_path / "a.wav", described(wav(tmp_path, chunk(b"bext", bext), chunk(b"iXML", measured))))
        )
    assert (new[b"bext"], new[b"iXML"]) == (header + struct.pack("<5h180x", *[0x7FFF] * 5), xml % b"")


def test_a_stretch_takes_out_the_paths_of_sound_objects(tmp_path):
    like = described(wav(tmp_path, chunk(b"axml", b'<audioBlockFormat id="1" rtime="00:00:01.0"/>')))
    with pytest.warns(AdditiveWarning, match="no longer true: the 'axml' chunk"):
        assert b"axml" not in chunks_in(write(tmp_path / "a.wav", like.retimed(lambda time: 2 * time)))


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT"])
def test_b_format_stays_b_format(tmp_path, subtype):
    soundfile.write(path := tmp_path / "in.wav", np.tile(SOUND[:, None], 4), RATE, subtype, format="WAVEX")
    old = chunks_in(path)[b"fmt "]
    marked = old[:20] + bytes(4) + old[24:28] + bytes.fromhex("2107d3118644c8c1ca000000")
    path.write_bytes(path.read_bytes().replace(old, marked))
    assert chunks_in(write(tmp_path / "a.wav", described(path)))[b"fmt "] == marked
    with pytest.warns(AdditiveWarning, match="drops the mark of ambisonic B-format"):
        write(tmp_path / "a.flac", described(path))


def random_labels(rng, largest):
    def text():
        return "".join(rng.choice(list("abc =/éЖ東🎵"), rng.integers(1, 200)))

    values = {name: tuple(text() for _ in range(rng.integers(1, 4))) for name in ("artist", "title", "isrc", "own")}
    values |= {"track": (f"{rng.integers(1, 99)}/99",), "bpm": (str(rng.uniform(60, 200))[: rng.choice([2, 5])],)}
    images = [rng.bytes(rng.integers(1, largest)) for _ in range(2)]
    native = [Tag("other", name, b"", texts) for name, texts in values.items()]
    native += [Tag("other", "pictures", b"", (), Picture(image, "image/jpeg", 3 + i)) for i, image in enumerate(images)]
    tags = {name: "; ".join(texts) for name, texts in values.items()}
    return Description(RATE, 1, None, tags, native=tuple(native)), values, images


@pytest.mark.parametrize("seed", range(4))
def test_any_tags_survive_any_chain_of_formats(tmp_path, seed):
    rng = np.random.default_rng(seed)
    like, values, images = random_labels(rng, largest=200_000)
    for step, suffix in enumerate(rng.permutation(2 * SUFFIXES)):
        like = described(write(tmp_path / f"{step}.{suffix}", like))
        found = {name: sum((tag.values for tag in like.native if tag.name == name), ()) for name in like.tags}
        assert found == values and [tag.picture.data for tag in like.native if tag.picture] == images


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_damaged_block_gives_tags_or_a_value_error(tmp_path, suffix):
    warnings.filterwarnings("ignore", ".*encoding is ambiguous")  # as damaged text may well be
    rng, refused = np.random.default_rng(0), 0
    like = random_labels(rng, largest=50)[0]
    whole = np.fromfile(write(tmp_path / f"a.{suffix}", like), np.uint8)
    middle = whole.tobytes().lower().index(b"own" if suffix not in ("wav", "aiff", "mp3") else b"txxx")
    for _ in range(500):
        damaged = whole.copy()
        damaged[(middle + rng.integers(-2500, 2500, 12)) % len(whole)] = rng.choice([0, 1, 127, 255], 12)
        file, refused = io.BytesIO(damaged[: rng.choice([len(whole), rng.integers(len(whole))])]), refused + 1
        with suppress(ValueError):
            assert sum(len(tag.stored) for tag in read_native_tags(file, chunks.scan_chunks(file))) < 2 * len(whole)
            refused -= 1
    assert 0 < refused < 500


def test_the_info_list_of_a_big_endian_wav(tmp_path):
    soundfile.write(tmp_path / "in.wav", SOUND, RATE, endian="BIG")
    add_chunks(tmp_path / "in.wav", chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Song\0", ">"), ">"), order=">")
    output = write(tmp_path / "out.wav", described(tmp_path / "in.wav"))
    assert chunks_in(output)[b"LIST"] == b"INFO" + chunk(b"INAM", b"Song\0")
