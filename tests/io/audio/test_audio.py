from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from signals import snr, voice

from additive import AdditiveWarning, InputError, read_audio, write_audio
from additive.jobs.facts import describe

RATE = 48000
STEREO = voice(rate=RATE, seconds=2)[:, None] * [1, 0.5]


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "caf", "w64", "au", "ogg", "opus", "mp3", "m4a"])
def test_every_format_comes_back(tmp_path, suffix):
    path = tmp_path / f"new/Prélude [1].{suffix.upper()}"
    write_audio(path, STEREO, RATE)
    audio, rate = read_audio(path.rename(path.with_suffix(".misnamed")))
    assert rate == RATE
    assert snr(STEREO, audio) > (15 if suffix in ("ogg", "opus", "mp3", "m4a") else 110)


def test_the_sound_of_a_video(tmp_path):
    with av.open(tmp_path / "film.mkv", "w") as film:
        picture, sound = (
            film.add_stream("mpeg4", width=32, height=32),
            film.add_stream("pcm_f32le", RATE, layout="mono"),
        )
        film.mux(picture.encode(av.VideoFrame(32, 32, "yuv420p")) + picture.encode(None))
        frame = av.AudioFrame.from_ndarray(STEREO[None, :, 0].astype("f4"), format="flt", layout="mono")
        frame.rate = RATE
        film.mux(sound.encode(frame) + sound.encode(None))
    assert snr(STEREO[:, 0], read_audio(tmp_path / "film.mkv")[0]) > 110


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "mp3", "ogg", "w64"])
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
