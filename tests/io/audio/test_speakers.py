import struct

import pytest
import soundfile
from media import RATE, chunks_in, decode, encode, speaker_tones, speakers_heard

import additive
from additive import InputError, read_audio
from additive.io.audio.reading import open_audio
from additive.io.audio.writing import SampleEncoding, create_audio

SURROUND = ["FL", "FR", "FC", "LFE", "BL", "BR"]
LAYOUTS = ["FL FR FC", "FL FR LFE", "FL FR BL BR", "FL FR FC BC", "FL FR FC LFE BL BR", "FL FR FC LFE BL BR SL SR"]
FIXED = {"ogg": (0, 2, 4, 5), "opus": (0, 2, 4, 5), "m4a": (0, 3, 4, 5), "au": (), "mp3": ()}  # the LAYOUTS they hold


def copy(source, output):
    with open_audio(source) as file, create_audio(output, file.description, file.length, SampleEncoding()) as writer:
        writer.write(file.read(0, file.length))


def master(folder, names):
    return encode(folder / "master.wav", speaker_tones(names), "pcm_s16le", "+".join(names))


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff", "caf", "w64", "mov", "mkv", *FIXED])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_channel_reaches_its_speaker_or_the_job_is_refused(tmp_path, layout, suffix):
    names, output = layout.split(), tmp_path / f"a.{suffix}"
    if suffix in FIXED and LAYOUTS.index(layout) not in FIXED[suffix]:
        with pytest.raises(InputError, match="cannot hold"):
            copy(master(tmp_path, names), output)
        assert not output.exists()
        return
    copy(master(tmp_path, names), output)
    audio, speakers, _ = decode(output)
    assert speakers_heard(audio) == speakers and set(speakers) == set(names)
    with open_audio(output) as file:
        assert list(file.description.speakers) == speakers_heard(file.read(0, file.length)) == names


@pytest.mark.parametrize(("name", "codec"), [("a.opus", "libopus"), ("a.m4a", "aac"), ("a.ac3", "ac3")])
def test_other_programs_surround_is_read_in_order(tmp_path, name, codec):
    path = encode(tmp_path / name, speaker_tones(SURROUND), codec, "5.1")
    assert speakers_heard(read_audio(path)[0]) == SURROUND


def test_vorbis_has_an_order_of_its_own(tmp_path):
    soundfile.write(tmp_path / "a.ogg", speaker_tones(["FL", "FC", "FR", "BL", "BR", "LFE"], 0.2), RATE)
    assert speakers_heard(read_audio(tmp_path / "a.ogg")[0]) == SURROUND


def test_a_job_keeps_the_mask(tmp_path):
    additive.resynth_file(master(tmp_path, ["FL", "FR", "FC", "LFE", "SL", "SR"]), tmp_path / "a.wav")
    assert struct.unpack_from("<I", chunks_in(tmp_path / "a.wav")[b"fmt "], 20) == (0x60F,)


def test_an_array_is_in_the_order_of_wav(tmp_path):
    additive.write_audio(tmp_path / "a.opus", speaker_tones(SURROUND), RATE)
    audio, speakers, _ = decode(tmp_path / "a.opus")
    assert speakers_heard(audio) == speakers
