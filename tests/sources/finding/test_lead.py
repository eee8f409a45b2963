import json

import numpy as np
import pytest
from scipy.signal import butter, sosfilt
from signals import DATA, RATE, clock, level_db, noise, snr, string, voice

from additive import AdditiveWarning, InputError, find_sources, read_audio, remix, separate, write_audio
from additive.pitch.grid import COLUMN_KEYS, STEP_SECONDS
from additive.pitch.salience_network import MELODY, OUTPUTS, VOICE
from additive.runtime.recording import ArrayRecording
from additive.sources.finding import lead


@pytest.fixture
def song(monkeypatch):
    """Someone sings from 4 to 7 s and from 10 to 12 s, after an instrument that is briefly mistaken for a voice."""
    salience = np.zeros((round(13 / STEP_SECONDS), len(COLUMN_KEYS), len(OUTPUTS)), np.float32)
    lines = [(0.5, 3, 76, 0.01), (1, 1.2, 76, 0.3), (4, 7, 57, 0.8), (5, 5.5, 57, 0.08), (10, 12, 57, 0.8)]
    for start, stop, key, sung in lines:
        salience[round(start / STEP_SECONDS) : round(stop / STEP_SECONDS), key == COLUMN_KEYS, [VOICE, MELODY]] = (
            sung,
            0.9,
        )
    monkeypatch.setattr(lead, "map_saliences", lambda recording, steps, function: [function(salience)])
    singer = np.concatenate([np.zeros(4 * RATE), voice(220, 3, vibrato_cents=5), np.zeros(3 * RATE)])
    singer = np.concatenate([singer, voice(220, 2, vibrato_cents=5), np.zeros(RATE)])
    return singer, string(659.3, 0.5, 3, 13, decay=5) + 1e-3 * noise(13 * RATE)


def test_the_band_is_left_alone_while_the_singer_rests(song):
    singer, band = song
    louder = remix(singer + band, RATE, {"lead": 6.02})
    assert level_db((louder - band)[: 3 * RATE]) < -120
    assert snr(2 * singer + band, louder) > 20  # with the held note that seemed less like a voice


def test_the_voice_takes_a_share_of_the_consonant_before_it(song):
    singer, band = song
    hissed = (
        sosfilt(butter(4, (4000, 9000), "bandpass", fs=RATE, output="sos"), noise(len(singer), 3))
        * 0.05
        * (np.abs(clock(13) - 9.95) < 0.05)
    )
    found = separate(singer + hissed + band, RATE)["lead"]
    assert snr(hissed[round(9.9 * RATE) : 10 * RATE], found[round(9.9 * RATE) : 10 * RATE]) > 1.5


def test_a_voice_far_outside_the_range_is_not_the_singer(monkeypatch):
    salience = np.zeros((2000, len(COLUMN_KEYS), len(OUTPUTS)), np.float32)
    salience[:1500, COLUMN_KEYS == 50, VOICE] = salience[1800:1900, COLUMN_KEYS == 74, VOICE] = 0.8
    monkeypatch.setattr(lead, "map_saliences", lambda recording, steps, function: [function(salience)])
    assert [round(note.pitch) for note in lead.find_lead(ArrayRecording(np.zeros(9), RATE)).notes] == [147]


def test_the_other_lead_can_be_asked_for(song):
    singer, band = song
    found = find_sources(singer + band, RATE, lead="instrument")["lead"]
    assert found.kind == "instrument"
    assert snr(band[: 3 * RATE], found.audio[: 3 * RATE]) > 12
    assert level_db(found.audio[10 * RATE :]) < -120


def test_the_report_says_who_and_when(song, cli):
    write_audio("in.wav", sum(song), RATE)
    source = json.loads(cli("remix", "in.wav", "-o", "a.wav", "--gain", "lead=3", "--json").stdout)["sources"][0]
    assert source["kind"] == "voice"
    assert np.ravel(source["passages"]) == pytest.approx([4, 7, 10, 12], abs=0.05)
    assert "is a voice, at 0:04-0:07, 0:10-0:12" in cli("separate", "in.wav", "-o", "parts").stdout


def test_with_no_voice_the_lead_is_the_melody_instrument():
    mix, rate = read_audio(DATA / "quartet.flac")
    found = find_sources(mix, rate)["lead"]
    assert found.kind == "instrument"
    assert snr(read_audio(DATA / "stems/quartet_violin.flac")[0], found.audio) > 3


def test_asking_for_a_voice_that_is_not_there_changes_nothing():
    piano, rate = read_audio(DATA / "piano.flac")
    with pytest.warns(AdditiveWarning, match="no voice was found"):
        assert np.array_equal(remix(piano, rate, {"lead": "mute"}, lead="voice"), piano)


@pytest.mark.parametrize(
    ("options", "words"), [({"lead": "drums"}, "voice"), ({"lead": "voice", "sources": 2}, "cannot go")]
)
def test_a_bad_lead(options, words):
    with pytest.raises(InputError, match=words):
        separate(voice(), RATE, **options)


@pytest.fixture
def saxophone():
    """The demo song's lead, which passes for a voice when it is asked for as one, and its backing, both in mono."""
    (song, rate), lead = read_audio(DATA / "song.flac"), read_audio(DATA / "stems/song_lead.flac")[0]
    return lead.mean(axis=1), (song - lead).mean(axis=1), rate


@pytest.mark.parametrize(("channel", "backing_gains"), [(0, [0.3, 2]), (1, [1, 0.5]), (0, [1, 1]), (2, [1, 0, 0.5])])
def test_a_voice_in_one_channel_comes_out_as_well_as_from_that_channel_alone(saxophone, channel, backing_gains):
    singer, backing, rate = saxophone
    panned = singer[:, None] * np.eye(len(backing_gains))[channel]
    mix = panned + backing[:, None] * backing_gains
    alone = snr(singer, separate(mix[:, channel], rate, lead="voice")["lead"])
    assert snr(panned, separate(mix, rate, lead="voice")["lead"]) > alone - 0.01 > 4


@pytest.mark.parametrize(("gain", "delay"), [(1, 0), (0.4, 0), (-1, 0), (1, 50)])
def test_a_voice_in_both_channels_is_not_taken_from_one(saxophone, gain, delay):
    singer, backing, rate = saxophone
    mix = np.column_stack([singer + backing, gain * np.roll(singer, delay)])
    assert lead.find_lead(ArrayRecording(mix, rate), "voice").channel is None
