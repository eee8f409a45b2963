"""Tags, covers, chapters, timecode, cues and loops."""

import io
import struct

import av
import matplotlib.image
import numpy as np
import pytest
import soundfile
from media import RATE, add_chunks, chunk, chunks_in, encode, survive_damage
from signals import noise, voice

import additive
from additive import AdditiveWarning
from additive.io.audio import chunks
from additive.io.audio.reading import open_audio
from additive.io.audio.writing import SampleEncoding, create_audio

pytestmark = pytest.mark.filterwarnings("error::additive.AdditiveWarning", "ignore:no sign of hiss")
SOUND = voice(seconds=1, rate=RATE)
TAGS = {"title": "Café 東京", "artist": "Dvořák", "album_artist": "Björk", "composer": "Чайковский", "track": "3"}
BEXT = b"Take 1".ljust(338, b"\0") + struct.pack("<Q", 3600 * RATE) + bytes(256)


def copy(source, output, stretch=None):
    with open_audio(source) as file:
        like = file.description.retimed(lambda time: stretch * time) if stretch else file.description
        with create_audio(output, like, file.length, SampleEncoding()) as writer:
            writer.write(file.read(0, file.length))
    return output


@pytest.fixture
def album(tmp_path):
    """A FLAC file with tags, a cover and two chapters; and the cover."""
    matplotlib.image.imsave(picture := io.BytesIO(), noise((8, 8)), format="png")
    path = encode(
        tmp_path / "album.flac", SOUND, "flac", tags=TAGS | {"CHAPTER001": "00:00:00.000", "CHAPTER002": "00:00:00.250"}
    )
    block = struct.pack(">II9s6I", 3, 9, b"image/png", 0, 8, 8, 32, 0, len(picture.getvalue())) + picture.getvalue()
    data = path.read_bytes()
    path.write_bytes(data[:42] + b"\6" + len(block).to_bytes(3) + block + data[42:])
    return path, picture.getvalue()


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "ogg", "opus", "mp3", "m4a", "mp4", "mkv"])
def test_labels_go_there_and_back(tmp_path, album, suffix):
    there = copy(album[0], tmp_path / f"a.{suffix}")
    for path in there, copy(there, tmp_path / "back.flac"):
        with av.open(path) as file:
            tags = {key.lower(): value for key, value in (file.streams.audio[0].metadata | file.metadata).items()}
            assert TAGS.items() <= tags.items()
            assert [float(c["start"] * c["time_base"]) for c in file.chapters()] == pytest.approx([0, 0.25], abs=0.01)
            assert bytes(next(file.demux(file.streams.video[0]))) == album[1]
        assert len(additive.read_audio(path)[0]) == RATE


def test_what_a_format_cannot_hold_is_named(tmp_path, album):
    with pytest.warns(AdditiveWarning, match="a.w64: this format drops tags, the cover, chapters"):
        copy(album[0], tmp_path / "a.w64")


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", "libmp3lame"), ("a.m4a", "aac"), ("a.opus", "libopus")])
@pytest.mark.parametrize("bit_rate", [64_000, 192_000])
def test_a_lossy_input_keeps_its_bit_rate(tmp_path, name, codec, bit_rate):
    source = encode(tmp_path / name, 0.1 * noise((3 * RATE, 2)), codec, bit_rate=bit_rate)
    assert copy(source, tmp_path / f"new {name}").stat().st_size == pytest.approx(source.stat().st_size, rel=0.2)


@pytest.fixture
def sample(tmp_path):
    """A Broadcast WAV with a labelled region from 0.25 to 0.5 s, and a loop from 0.5 to 0.75 s."""
    soundfile.write(path := tmp_path / "sample.wav", SOUND, RATE)
    region = chunk(b"labl", b"\1\0\0\0verse\0") + chunk(b"ltxt", struct.pack("<II12x", 1, 12000))
    add_chunks(
        path,
        chunk(b"bext", BEXT),
        chunk(b"cue ", struct.pack("<III4s8xI", 1, 1, 12000, b"data", 12000)),
        chunk(b"smpl", struct.pack("<12xI12xI4x8xII8x", 57, 1, 24000, 35999)),
        chunk(b"LIST", b"adtl" + region),
    )
    return path


def test_markers_are_kept(tmp_path, sample):
    additive.denoise_file(sample, tmp_path / "a.wav")
    old, new = chunks_in(sample), chunks_in(tmp_path / "a.wav")
    assert all(new[name] == old[name] for name in (b"bext", b"cue ", b"smpl", b"LIST"))


def test_markers_move_with_a_stretch(cli, folder, sample):
    cli("resynth", sample, "--stretch", 1.5, "-o", "a.wav")
    new = chunks_in(folder / "a.wav")
    assert new[b"bext"] == BEXT
    assert struct.unpack("<8xI12xI", new[b"cue "]) == (18000, 18000)
    assert struct.unpack("<12xI28xII8x", new[b"smpl"]) == (57, 36000, 53999)
    assert struct.unpack("<I12x", new[b"LIST"][-16:]) == (18000,) and b"verse" in new[b"LIST"]


@pytest.mark.parametrize("of_partials", [[], ["--noise-part"]])
def test_a_transposition_moves_the_root_note(cli, folder, sample, of_partials):
    cli("resynth", sample, "--transpose", -3, "-o", "a.wav", *of_partials)
    assert struct.unpack("<12xI28xII8x", chunks_in(folder / "a.wav")[b"smpl"]) == (54, 24000, 35999)


def test_timecode_passes_through_flac_but_cues_do_not(tmp_path, sample):
    with pytest.warns(AdditiveWarning, match="drops cues and loops"):
        copy(sample, tmp_path / "a.flac")
    assert chunks_in(copy(tmp_path / "a.flac", tmp_path / "a.wav"))[b"bext"][338:346] == BEXT[338:346]


def test_the_marks_of_aiff(tmp_path):
    soundfile.write(path := tmp_path / "a.aiff", SOUND, RATE)
    add_chunks(path, chunk(b"MARK", struct.pack(">HHI4pHI6p", 2, 1, 100, b"in", 2, 300, b"again"), ">"), order=">")
    marks = chunks_in(copy(path, tmp_path / "b.aiff", stretch=2), ">")[b"MARK"]
    assert struct.unpack(">HHI4pHI6p", marks) == (2, 1, 200, b"in", 2, 600, b"again")


def test_markers_past_the_limit_are_named(sample, monkeypatch):
    monkeypatch.setattr(chunks, "MAX_KEPT_BYTES", 500)
    with pytest.warns(AdditiveWarning, match="'bext' chunk is left out"):
        additive.read_audio(sample)


def test_damaged_markers_give_sound_or_a_clear_error(tmp_path, sample):
    def through(path):
        return additive.read_audio(copy(path, tmp_path / "out.wav", stretch=1.5))

    assert survive_damage(sample, through, within=200) > 0
    assert np.isfinite(additive.read_audio(tmp_path / "out.wav")[0]).all()


def test_apple_lossless_stays_lossless(tmp_path):
    source = encode(tmp_path / "a.m4a", SOUND, "alac")
    assert (additive.read_audio(copy(source, tmp_path / "b.m4a"))[0] == additive.read_audio(source)[0]).all()
