from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from media import RATE, encode, survive_damage
from signals import noise, snr, voice

from additive import AdditiveWarning, InputError, read_audio, write_audio
from additive.io.audio import ogg
from additive.io.audio.reading import open_audio
from additive.jobs.facts import describe

STEREO = voice(rate=RATE, seconds=2)[:, None] * [1, 0.5]


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "caf", "w64", "au", "ogg", "opus", "mp3", "m4a"])
def test_every_format_comes_back(tmp_path, suffix):
    path = tmp_path / f"new/Prélude [1].{suffix.upper()}"
    write_audio(path, STEREO, RATE)
    audio, rate = read_audio(path.rename(path.with_suffix(".misnamed")))
    assert rate == RATE
    assert snr(STEREO, audio) > (15 if suffix in ("ogg", "opus", "mp3", "m4a") else 110)


@pytest.mark.parametrize("rate", [22050, 44100, 48000])
@pytest.mark.parametrize("length", [1, 1024, 10_007, 30_011])
def test_m4a_keeps_any_length(tmp_path, rate, length):
    write_audio(tmp_path / "a.m4a", STEREO[:length], rate)
    assert len(read_audio(tmp_path / "a.m4a")[0]) == length
    assert len(read_audio(encode(tmp_path / "b.m4a", STEREO[: length + 2000], "aac", rate=rate))[0]) == length + 2000


@pytest.mark.filterwarnings("error")
def test_an_mp3_with_no_header_is_whole(tmp_path):
    # A quiet opening makes the length that its first frames suggest far too long.
    audio = np.append(np.zeros(RATE), 0.2 * noise(2 * RATE))
    soundfile.write(tmp_path / "a.mp3", audio, RATE, bitrate_mode="VARIABLE", compression_level=0.5)
    data = (tmp_path / "a.mp3").read_bytes()
    assert b"Xing" in data[:100]
    (tmp_path / "a.mp3").write_bytes(data.replace(b"Xing", bytes(4)))
    assert len(read_audio(tmp_path / "a.mp3")[0]) >= len(audio)


def chain(path, *links):
    parts = []
    for audio, rate in links:
        write_audio(path, audio, rate)
        parts.append(path.read_bytes())
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["ogg", "opus"])
def test_every_link_of_a_chain_is_read(tmp_path, suffix):
    audio, _ = read_audio(chain(tmp_path / f"a.{suffix}", (STEREO, RATE), (-STEREO[:30_001], RATE)))
    assert snr(np.vstack([STEREO, -STEREO[:30_001]]), audio) > 15


def test_unlike_links_come_at_the_best_of_them(tmp_path):
    audio, rate = read_audio(chain(tmp_path / "a.ogg", (STEREO[::2, 0], RATE // 2), (STEREO, RATE)))
    assert rate == RATE and audio.shape == (pytest.approx(2 * len(STEREO), abs=500), 2)


def test_too_many_links(tmp_path, monkeypatch):
    monkeypatch.setattr(ogg, "MAX_LINKS", 2)
    with pytest.raises(InputError, match="a.ogg: is a chain of over 2"):
        read_audio(chain(tmp_path / "a.ogg", *[(STEREO[:100], RATE)] * 3))


@pytest.mark.parametrize("suffix", ["wav", "aiff", "caf", "flac", "mp3", "m4a", "ogg", "opus"])
def test_damage_gives_sound_or_a_clear_error(tmp_path, suffix):
    path = chain(tmp_path / f"a.{suffix}", *[(STEREO[:3000], RATE)] * (2 if suffix in ("ogg", "opus") else 1))
    assert survive_damage(path, read_audio, tries=80, within=600) < 80


def test_a_cut_off_wav_with_long_tags(tmp_path):
    path = encode(
        tmp_path / "a.wav", STEREO, "pcm_s16le", tags=dict.fromkeys(["title", "comment", "artist"], "x" * 900)
    )
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.warns(AdditiveWarning, match="cut off"):
        assert len(read_audio(path)[0]) == len(STEREO) - 1000


@pytest.mark.parametrize("suffix", ["ogg", "opus", "mp3", "m4a"])
def test_lossy_output_warns_of_overload(tmp_path, suffix):
    with pytest.warns(AdditiveWarning, match="peaks 3.6 dB over full scale.*--output-gain -3.6"):
        write_audio(tmp_path / f"a.{suffix}", 1.5 * STEREO / abs(STEREO).max(), RATE)


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "mp3", "ogg", "w64", "caf", "au"])
def test_a_cut_off_file_is_read_as_far_as_it_goes(tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    write_audio(path, STEREO, RATE)
    path.write_bytes(path.read_bytes()[: int(0.8 * path.stat().st_size)])
    with pytest.warns(AdditiveWarning, match="cut off"):
        audio, _ = read_audio(path)
    assert RATE / 2 < len(audio) < len(STEREO)
    assert snr(STEREO[: RATE // 2], audio[: RATE // 2]) > 15


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "No such file"),
        (Path.touch, "empty"),
        (Path.mkdir, "folder"),
        (lambda path: path.write_text("not audio\n" * 50), "not an audio file"),
        (lambda path: soundfile.write(path, [], RATE), "no audio samples"),
        (lambda path: soundfile.write(path, [0, np.nan], RATE, "FLOAT"), "sample 1 .* is nan"),
    ],
)
def test_bad_files_are_named(tmp_path, make, words):
    make(tmp_path / "bad.wav")
    with pytest.raises(InputError, match=f"bad.wav: .*{words}"):
        read_audio(tmp_path / "bad.wav")


def test_clipping_is_reported_and_never_wraps(tmp_path):
    with pytest.warns(AdditiveWarning, match="2 samples clipped, by up to 6.1 dB.*--bits float"):
        write_audio(tmp_path / "a.wav", [2.0, -2.0, 0.5], RATE, bits=16)
    assert read_audio(tmp_path / "a.wav")[0].tolist() == [32767 / 32768, -1, 0.5]
    write_audio(tmp_path / "a.wav", [2.0, -2.0], RATE, bits="float")
    assert read_audio(tmp_path / "a.wav")[0].tolist() == [2, -2]


@pytest.mark.parametrize(
    ("name", "rate", "bits"), [("a.xyz", RATE, None), ("a.mp3", 96000, None), ("a.flac", RATE, "float")]
)
def test_impossible_output_leaves_nothing(tmp_path, name, rate, bits):
    with pytest.raises(InputError, match=name):
        write_audio(tmp_path / name, STEREO, rate, bits=bits)
    assert not list(tmp_path.iterdir())


def test_tags_that_are_not_utf8(tmp_path):
    with av.open(tmp_path / "old.mka", "w", format="matroska", options={"write_crc32": "0"}) as file:
        file.metadata["title"] = "Prelude"
        sound = file.add_stream("pcm_f32le", RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(STEREO[None, :, 0].astype("f4"), format="flt", layout="mono")
        frame.rate = RATE
        file.mux(sound.encode(frame) + sound.encode(None))
    (tmp_path / "old.mka").write_bytes((tmp_path / "old.mka").read_bytes().replace(b"Prelude", b"Pr\xe9lude"))
    assert describe(tmp_path / "old.mka")["title"] == "Prélude"


def remux(source, target):
    with av.open(source) as old, av.open(target, "w") as new:
        stream = new.add_stream_from_template(old.streams.audio[0])
        for packet in old.demux():
            if packet.size:
                packet.stream = stream
                new.mux(packet)
    return target


def integers(bits):
    """Return a tone that uses all of this many bits, in the top bits of int32."""
    return np.rint(STEREO[:9000, 0] * 2.0 ** (bits - 1)).astype(np.int32) << (32 - bits)


@pytest.mark.parametrize("bits", [24, 32])
@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.flac", "flac"), ("a.mka", "flac"), ("a.wv", "wavpack"), ("a.m4a", "alac")],
)
def test_a_lossless_codec_keeps_its_depth(tmp_path, name, codec, bits):
    if codec == "alac":  # FFmpeg cannot encode it at 32 bits.
        soundfile.write(tmp_path / "a.caf", integers(bits), RATE, f"ALAC_{bits}")
        remux(tmp_path / "a.caf", tmp_path / name)
    else:
        sample_format = "s32" if codec == "flac" else "s32p"
        options = {"strict": "experimental", "bits_per_raw_sample": str(bits)}
        with av.open(tmp_path / name, "w") as file:
            stream = file.add_stream(codec, RATE, options, layout="mono", format=sample_format)
            frame = av.AudioFrame.from_ndarray(integers(bits)[None], format=sample_format, layout="mono")
            frame.rate, frame.pts = RATE, 0
            file.mux(stream.encode(frame) + stream.encode(None))
    with open_audio(tmp_path / name) as file:
        assert np.array_equal(file.read(0, 9000)[:, 0] * 2**31, integers(bits))
        assert file.description.subtype == f"PCM_{bits}"


@pytest.mark.parametrize(("bits", "subtype"), [(16, "PCM_16"), (20, "PCM_24"), (24, "PCM_24"), (32, "PCM_32")])
def test_apple_lossless_in_caf_keeps_its_depth(tmp_path, bits, subtype):
    soundfile.write(tmp_path / "a.caf", integers(bits), RATE, f"ALAC_{bits}")
    with open_audio(tmp_path / "a.caf") as file:
        assert np.array_equal(file.read(0, file.length)[:, 0] * 2**31, integers(bits))
        assert file.description.subtype == subtype


@pytest.mark.parametrize("second", [STEREO, STEREO[:, 0]], ids=["like", "unlike"])
def test_the_later_links_are_a_gap(tmp_path, second):
    with open_audio(chain(tmp_path / "a.ogg", (STEREO[:RATE], RATE), (second, RATE))) as file:
        ((position, length),) = file.description.gaps
        assert position == pytest.approx(RATE, abs=500) and position + length == file.length
