import json

import av
import numpy as np
import pytest
from media import RATE, decode, encode, film, packets_of, sound_packets, survive_damage
from signals import level_db, snr, voice

import additive
from additive import InputError, read_audio
from additive.io.audio import decoding

pytestmark = pytest.mark.filterwarnings("error::additive.AdditiveWarning", "ignore:no sign of hiss")
ENGLISH, FRENCH = voice(220, 1.5, RATE), voice(330, 1.5, RATE)


def test_the_default_track_is_read_unless_another_is_named(cli, folder):
    film(folder / "a.mkv", [ENGLISH, FRENCH], default=1)
    assert snr(FRENCH, read_audio("a.mkv")[0]) > 60
    assert snr(ENGLISH, read_audio("a.mkv", track=1)[0]) > 60
    cli("resynth", "a.mkv", "--track", 1, "-o", "a.wav")
    assert snr(ENGLISH, read_audio("a.wav")[0]) > 20
    assert "no sound track 3; it has 2" in cli("resynth", "a.mkv", "--track", 3, "-o", "b.wav", status=1).stderr
    assert json.loads(cli("info", "a.mkv", "--json").stdout)["sound_tracks"][1].endswith("fra")


def test_a_late_start_and_a_gap_are_silence(tmp_path):
    audio = read_audio(film(tmp_path / "a.mkv", [ENGLISH], "flac", start=0.5, gap=(1, 1.3)))[0]
    expected = np.append(np.zeros(RATE // 2), ENGLISH)
    assert not audio[: RATE // 2].any() and not audio[round(1.15 * RATE) : round(1.25 * RATE)].any()
    assert snr(expected[:RATE], audio[:RATE]) > 60
    assert len(audio) == pytest.approx(len(expected), abs=RATE / 1000)  # Matroska's clock ticks in milliseconds


def test_too_much_silence_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_SILENCE_SECONDS", 0.25)
    with pytest.raises(InputError, match="a.mkv: .*minutes of gaps"):
        read_audio(film(tmp_path / "a.mkv", [ENGLISH], start=0.5))


def test_a_late_start_with_no_picture_is_no_damage(tmp_path):
    assert snr(ENGLISH, read_audio(encode(tmp_path / "a.mka", ENGLISH, "flac", start=5))[0]) > 60


@pytest.mark.parametrize(
    ("suffix", "picture", "codec"),
    [("mp4", "mpeg4", "aac"), ("mov", "mpeg4", "pcm_s16le"), ("mkv", "mpeg4", "flac"), ("webm", "libvpx", "libopus")],
)
def test_the_video_comes_back_in_step(tmp_path, suffix, picture, codec):
    glide = voice(np.linspace(200, 400, len(FRENCH)), 1.5, RATE)  # which matches itself at one lag alone
    source = film(tmp_path / f"in.{suffix}", [ENGLISH, glide], codec, picture, default=1, start=0.3)
    additive.denoise_file(source, output := tmp_path / f"out.{suffix}", output_gain_db=-6.02)
    assert packets_of(output, 0) == packets_of(source, 0)
    assert packets_of(output, 1) == packets_of(source, 1)
    (old, _, old_start), (new, _, new_start) = decode(source, 1), decode(output, 1)
    lag = np.correlate(new[: RATE + RATE // 2, 0], old[: RATE // 2, 0], "valid").argmax()
    assert new_start + lag / RATE == pytest.approx(old_start, abs=0.002)
    assert level_db(new[lag : lag + RATE]) == pytest.approx(level_db(old[:RATE]) - 6, abs=0.5)
    with av.open(output) as file:
        labels = [(s.language, bool(s.disposition & av.stream.Disposition.default)) for s in file.streams.audio]
    assert labels == [("eng", False), ("fra", True)]


def test_an_editors_video_keeps_its_kind_and_its_timecode(tmp_path):
    with av.open(tmp_path / "a.mov", "w") as file:
        video = file.add_stream("prores_ks", 25, {"profile": "4444"}, width=32, height=32, pix_fmt="yuv444p10le")
        video.metadata["timecode"], sound = "01:00:00:00", file.add_stream("pcm_s16le", RATE, layout="mono")
        file.mux(video.encode(av.VideoFrame(32, 32)) + video.encode(None) + sound_packets(sound, ENGLISH))
    additive.resynth_file(tmp_path / "a.mov", tmp_path / "b.mov")
    with av.open(tmp_path / "b.mov") as file:
        assert (file.streams[0].codec_context.codec_tag, file.streams[0].metadata["timecode"]) == (
            "ap4h",
            "01:00:00:00",
        )


@pytest.mark.parametrize(
    ("words", "cause"), [("-o b.webm", "cannot hold the mpeg4 video"), ("-o b.mkv --stretch 2", "stay in step")]
)
def test_impossible_videos(cli, folder, words, cause):
    film(folder / "a.mkv", [ENGLISH])
    assert cause in cli("resynth", "a.mkv", *words.split(), status=1).stderr
    assert not list(folder.glob("b.*"))


@pytest.mark.parametrize(("suffix", "codec"), [("mkv", "flac"), ("mp4", "aac")])
def test_damage_gives_sound_or_a_clear_error(tmp_path, suffix, codec):
    path = film(tmp_path / f"a.{suffix}", [ENGLISH[: RATE // 5]], codec, seconds=1)
    assert 0 < survive_damage(path, read_audio, within=1000) < 150
