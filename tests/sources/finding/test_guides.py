import json
import math
from pathlib import Path

import numpy as np
import pytest
import soxr
from signals import RATE, noise, snr, string, voice

import additive
from additive import InputError, NoteEdit
from additive.dsp.stft import Stft

SINGER = (voice(247, 3, harmonics=20) + 0.004 * noise(3 * RATE, 1))[:, None] * [1, 0.6]
CHORD = sum(string(hz, 0.2, 2.8, 3, decay=3) for hz in (110, 165, 277))
BAND = (CHORD + 0.03 * noise(3 * RATE, 2))[:, None] * [0.5, 1]
MIX = SINGER + BAND


def masked(band):
    """Return the singer as a separator that misjudges levels would filter it from the mix."""
    stft = Stft(1024)
    own, other = (stft.forward(sound.T.astype(np.float32)) for sound in (SINGER, band))
    powers = [np.abs(spectra) ** 2 * np.exp(1.1 * noise(own.shape[1:], i)) for i, spectra in enumerate((own, other))]
    return stft.inverse((own + other) * powers[0] / sum(powers), len(MIX)).T


@pytest.mark.parametrize(
    ("guide", "least_db"),
    [
        (SINGER, 100),
        (0.3 * SINGER, 35),
        (-4 * SINGER.T, 35),
        (SINGER.mean(axis=1), 25),
        (np.pad(SINGER, ((1105, 600), (0, 0))), 100),
        (SINGER[300:], 40),
        ((np.pad(soxr.resample(SINGER, RATE, 48000), ((1105, 0), (0, 0))), 48000), 35),
    ],
)
def test_a_guide_is_brought_into_line(guide, least_db):
    stems = additive.separate(MIX, RATE, guides={"voice": guide})
    assert list(stems) == ["voice", "rest"]
    assert snr(SINGER, stems["voice"]) > least_db
    assert snr(MIX, sum(stems.values())) > 200


@pytest.mark.parametrize("level", [0.3, 1])
def test_a_guide_comes_out_no_worse(level):
    band = level * BAND
    for guide in (masked(band), SINGER + 0.2 * band, SINGER + 0.02 * noise(MIX.shape, 5)):
        stem = additive.separate(SINGER + band, RATE, guides={"Vocals": guide})["Vocals"]
        assert snr(SINGER, stem) > snr(SINGER, guide) - 1e-6


def test_a_masked_voice_is_improved():
    guide = masked(0.3 * BAND)
    stem = additive.separate(SINGER + 0.3 * BAND, RATE, guides={"voice": guide})["voice"]
    assert snr(SINGER, stem) > snr(SINGER, guide) + 0.1


def test_guided_sources_have_notes_and_partials():
    found = additive.find_sources(MIX, RATE, guides={"voice": SINGER, "guitar": BAND, "drums": 0 * MIX})
    assert [note.pitch for note in found["voice"].notes] == pytest.approx([247], rel=0.02)
    assert sorted(note.pitch for note in found["guitar"].notes if note.end > 2) == pytest.approx(
        [110, 165, 277], rel=0.01
    )
    assert found["guitar"].model.sources == ("guitar",)
    assert not found["drums"].notes


def test_a_note_is_extracted_from_its_guide():
    left = additive.retouch(MIX, RATE, [NoteEdit(1, 247, gain_db=-math.inf)], guides={"voice": SINGER})
    assert snr(SINGER, MIX - left) > 22
    left = additive.retouch(MIX, RATE, [NoteEdit(1, 277, gain_db=-math.inf)], guides={"voice": SINGER})
    assert snr(string(277, 0.2, 2.8, 3, decay=3)[:, None] * [0.5, 1], MIX - left) > 10


@pytest.mark.parametrize(
    ("guides", "words"),
    [
        ({"voice": voice(311, 3) + 0.01 * noise(3 * RATE, 9)}, "guide 'voice': does not seem to be a stem"),
        ({"bass": SINGER[:RATE]}, "guide 'bass': lasts 1.0 s but the recording 3.0 s"),
        ({"voice": "missing.wav"}, "missing.wav"),
        ({"rest": SINGER}, "other than 'rest'"),
        ({}, "1 to 16 stems"),
        (SINGER, "a folder, or a dict"),
    ],
)
def test_bad_guides(guides, words):
    with pytest.raises((InputError, FileNotFoundError), match=words):
        additive.separate(MIX, RATE, guides=guides)


@pytest.mark.parametrize(
    "names",
    [
        ["stems/vocals.wav", "stems/no_vocals.flac"],
        ["stems/htdemucs/song/vocals.wav", "stems/htdemucs/song/other.wav", "stems/htdemucs/b/vocals.wav"],
        ["stems/1_song_(Vocals).wav", "stems/1_song_(Instrumental).wav", "stems/2_b_(Vocals).wav"],
    ],
)
def test_folders_as_separators_write_them(cli, names):
    for name, sound in zip(["song.wav", *names], (MIX, SINGER, BAND, noise(100)), strict=False):
        additive.write_audio(name, 0.2 * sound, RATE, bits=24)
    words = ["remix", "song.wav", "--guides", "stems", "--gain", "vocals=mute", "-o"]
    assert len(json.loads(cli(*words, "out.wav", "--json").stdout)["sources"]) == 3
    assert snr(0.2 * BAND, additive.read_audio("out.wav")[0]) > 80
    assert "also an input" in cli(*words, names[0], status=1).stderr


def test_single_guides_and_their_faults(cli):
    for name, sound in (("song.wav", MIX), ("a=b.mp3", SINGER)):
        additive.write_audio(name, 0.2 * sound, RATE)
    cli("separate", "song.wav", "--guide", "voice=a=b.mp3", "-o", "out")
    assert snr(0.2 * SINGER, additive.read_audio("out/voice.wav")[0]) > 20
    assert "voice=vocals.wav" in cli("separate", "song.wav", "--guide", "x.wav", "-o", "out", status=2).stderr
    Path("empty").mkdir()
    assert "holds no stems" in cli("separate", "song.wav", "--guides", "empty", "-o", "out", status=1).stderr


@pytest.mark.parametrize("level_db", [-50, -70, -200])
def test_the_stem_of_an_absent_instrument_is_accepted(level_db):
    guides = {"vocals": SINGER, "other": BAND, "piano": 10 ** (level_db / 20) * noise(MIX.shape, 5)}
    assert snr(BAND, additive.remix(MIX, RATE, {"vocals": "mute", "piano": 3}, guides=guides)) > 30
