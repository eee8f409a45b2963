"""These tests name the bass and the drums of the demo song, and of recordings that have neither."""

import json
import warnings
from functools import cache

import mido
import numpy as np
import pytest
import soxr
from signals import DATA, FIXTURES, band_db, level_db, noise, snr, string, voice

import additive
from additive import AdditiveWarning, InputError, NoteEdit, read_audio, remix, separate
from additive.model.pitch_units import hz_of, midi_of
from additive.sources.masking.kick import kick_in_bass

BAND = ["lead", "bass", "drums"]
DEMO, RATE = read_audio(DATA / "song.flac")
TRUE = {name: read_audio(DATA / f"stems/song_{name}.flac")[0] for name in BAND}
# The demo's drums lie 18 dB under its mix. Here they are as loud as in most bands.
SONG = DEMO + 2 * TRUE["drums"]
TRUE["drums"] *= 3
BASS_KEYS = [36, 33, 41, 31]  # Each is played three times, 0.45 s apart, from 0.1 s.


@cache
def stems():
    return separate(SONG, RATE, sources=BAND)


def without_repeats(keys):
    return [key for index, key in enumerate(keys) if index == 0 or key != keys[index - 1]]


def test_the_stems_are_the_parts_and_add_up():
    assert list(stems()) == [*BAND, "rest"]
    assert snr(SONG, sum(stems().values())) > 120
    assert min(snr(TRUE[name], stems()[name]) for name in BAND) > 3


def test_faint_drums_are_found_too():
    assert snr(TRUE["drums"] / 3, separate(DEMO, RATE, sources="drums")["drums"]) > 1


def test_the_kick_belongs_to_the_drums():
    kick = [band_db(sound[:, 0], 30, 150, RATE) for sound in (TRUE["drums"], TRUE["drums"] - stems()["drums"])]
    assert kick[1] < kick[0] - 3


def test_the_bass_gains_by_giving_up_what_lies_between_its_harmonics():
    times = np.arange(4 * RATE) / RATE
    bass = sum(string(hz, at, at + 0.95, 4, decay=3, rate=RATE) for at, hz in enumerate((82.4, 98, 73.4, 110)))
    kick = 0.15 * np.sin(2 * np.pi * 48 * (times % 0.5)) * np.exp(-(times % 0.5) / 0.08)
    moved = kick_in_bass((bass + kick)[None].astype(np.float32), RATE)[0]
    assert snr(bass, bass + kick - moved) > snr(bass, bass + kick) + 4


@pytest.mark.parametrize(("rate", "channels", "gain"), [(8000, 1, 1), (22050, 2, 1e-5), (48000, 3, 1), (96000, 1, 50)])
def test_any_rate_level_and_number_of_channels(rate, channels, gain):
    def convert(sound):
        return gain * soxr.resample(sound, RATE, rate) @ np.array([[0.5, 1, 0], [0.5, 0, 1]])[:, :channels]

    found = separate(convert(SONG), rate, sources="bass, Drums")
    assert list(found) == ["bass", "drums", "rest"]
    assert min(snr(convert(TRUE[name]), found[name]) for name in ("bass", "drums")) > 2.5


def test_naming_a_gain_is_enough_and_gives_the_same_stem():
    expected = SONG + (10 ** (3 / 20) - 1) * stems()["bass"] + (10 ** (-2 / 20) - 1) * stems()["drums"]
    assert snr(expected, remix(SONG, RATE, {"bass": 3, "drums": -2})) > 100
    assert np.array_equal(remix(SONG, RATE, {"bass": 0}), SONG)


def test_the_rest_is_what_the_lead_and_the_named_parts_leave():
    assert snr(stems()["lead"] + stems()["bass"], remix(SONG, RATE, {"bass": 0, "rest": "mute"})) > 25


def test_the_command_writes_stems_and_the_bass_line(cli):
    additive.write_audio("song.wav", SONG, RATE, bits="float")
    words = "separate", "song.wav", "-o", "parts", "--sources", "lead,bass,drums", "--midi", "parts.mid"
    _, bass, drums, _ = json.loads(cli(*words, "--model", "parts.npz", "--json").stdout)["sources"]
    assert snr(stems()["drums"], read_audio(drums["file"])[0]) > 40
    assert (drums["notes"], bass["notes"]) == (0, pytest.approx(12, abs=2))
    assert drums["seconds_active"] > 5
    (track,) = [track for track in mido.MidiFile("parts.mid").tracks if track.name == "bass"]
    assert without_repeats([message.note for message in track if message.type == "note_on"]) == BASS_KEYS


def test_the_bass_has_notes_and_partials():
    bass = additive.find_sources(SONG, RATE, sources=["bass"])["bass"]
    assert without_repeats([round(midi_of(note.pitch)) for note in bass.notes]) == BASS_KEYS
    assert snr(bass.audio, bass.model.synthesize()) > 10


def test_a_note_of_the_bass_can_be_corrected():
    old, new = hz_of(41), hz_of(45)
    moved = additive.retouch(SONG, RATE, [NoteEdit(3.45, old, semitones=4)], sources=["bass"])
    before, after = (sound[round(3.3 * RATE) : round(3.62 * RATE), 0] for sound in (SONG, moved))
    assert band_db(after, old - 6, old + 6, RATE) < band_db(before, old - 6, old + 6, RATE) - 6
    assert band_db(after, new - 6, new + 6, RATE) > band_db(before, old - 6, old + 6, RATE) - 4
    assert np.array_equal(moved[: 2 * RATE], SONG[: 2 * RATE])
    with pytest.raises(InputError, match="drums have no notes"):
        additive.retouch(SONG, RATE, tune=True, sources=["drums"])


def low_voice(hz):
    return np.concatenate([voice(hz * ratio, 0.9, RATE, harmonics=40) for ratio in (1, 1.12, 1.26, 1)]), RATE


LONE_SOUNDS = {
    "piano": lambda: read_audio(DATA / "piano.flac"),
    "flute": lambda: read_audio(DATA / "flute.flac"),
    "quartet": lambda: read_audio(DATA / "quartet.flac"),
    "bassoon": lambda: read_audio(DATA / "stems/quartet_bassoon.flac"),
    "low voice": lambda: low_voice(87),
    "hiss": lambda: (0.1 * noise(3 * RATE), RATE),
    "silence": lambda: (np.zeros((RATE, 2)), RATE),
    "one sample": lambda: (np.ones(1), RATE),
}


@pytest.mark.parametrize("name", LONE_SOUNDS)
def test_a_part_that_is_not_there_changes_nothing_and_says_so(name):
    sound, rate = LONE_SOUNDS[name]()
    with pytest.warns(AdditiveWarning) as caught:
        assert np.array_equal(remix(sound, rate, {"bass": 6, "drums": 6}), sound)
    assert [str(each.message).split(",")[0] for each in caught] == ["no bass was found", "no drums were found"]


@pytest.mark.parametrize(("missing", "playing"), [("drums", "bass"), ("bass", "drums")])
def test_one_part_may_be_missing_from_a_band(missing, playing):
    with pytest.warns(AdditiveWarning, match=f"no {missing}"):
        found = separate(SONG - TRUE[missing], RATE, sources=BAND)
    assert not found[missing].any()
    assert snr(TRUE[playing], found[playing]) > 4


def test_drums_that_enter_late_are_found_and_leave_the_intro_alone():
    intro = np.tile(sum(string(hz, 0, 2, 2, rate=RATE) for hz in (262, 330, 392)), 13)
    song = np.concatenate([0.2 * intro[:, None] * [1, 1], SONG])
    drums = separate(song, RATE, sources=["drums"])["drums"]
    assert level_db(drums[: 24 * RATE]) < level_db(song[: 24 * RATE]) - 50
    assert snr(TRUE["drums"], drums[len(intro) :]) > 4


def test_a_count_of_parts_warns_of_a_band_and_not_of_a_quartet(cli):
    assert "--sources lead,bass,drums" in cli("separate", DATA / "song.flac", "-o", "a", "--sources", "3").stderr
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        separate(*read_audio(DATA / "quartet.flac"), sources=4)
    assert not any("band" in str(each.message) for each in caught)


@pytest.mark.parametrize("words", [("remix", "--gain", "guitar=3"), ("separate", "--sources", "bass,guitar")])
def test_an_unknown_name_gets_the_list(cli, words):
    result = cli(words[0], "take.wav", "-o", "out.wav" if words[0] == "remix" else "out", *words[1:], status=1)
    assert "'guitar'; the sources are lead, bass, drums, rest" in result.stderr


@pytest.mark.parametrize("sources", [[], ["rest"], "", [3], b"bass", 2.5])
def test_sources_that_name_nothing_are_refused(sources):
    with pytest.raises(InputError, match="sources"):
        separate(SONG, RATE, sources=sources)


def test_saved_edits_of_version_4_still_apply(cli):
    cli("remix", DATA / "song.flac", "--edits", FIXTURES / "edits_v4.json", "-o", "out.wav")
    assert snr(remix(DEMO, RATE, {"bass": 3, "drums": "mute"}), read_audio("out.wav")[0]) > 50
