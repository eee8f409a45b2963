"""One recorded note plays a score."""

import json
from functools import cache

import mido
import numpy as np
import pytest
from signals import DATA, RATE, band_db, between, cents_from, clock, compact, level_db, noise, snr, string, voice

import additive
from additive import AdditiveWarning, InputError
from additive.instrument import performance
from additive.model.pitch_units import hz_of


def blown(pitch=330.0, rate=RATE, vibrato_hz=5.5):
    """A held note from 0.3 s on, with vibrato and breath. It dies away from 2 s, by 60 dB in 0.5 s."""
    times = clock(2.8, rate)
    phase = 2 * np.pi * np.cumsum(pitch * 2 ** (40 / 1200 * np.sin(2 * np.pi * vibrato_hz * times))) / rate
    envelope = np.clip((times - 0.3) / 0.06, 0, 1) * 1e-3 ** np.maximum(2 * (times - 2), 0)
    return envelope * (sum(0.2 / n * np.cos(n * phase + n) for n in range(1, 8)) + 0.002 * noise(len(times)))


@cache
def held():
    return compact(blown())


@cache
def struck(seconds=2):
    times = clock(seconds) - 0.1
    knock = 0.3 * noise(len(times)) * np.exp(-np.abs(times) / 0.004) * (times >= 0)
    tones = sum(0.2 / n * np.cos(2 * np.pi * 220 * n * times) for n in range(1, 6))
    return compact(tones * 0.1**times * (times >= 0) + knock)  # It falls by 20 dB a second.


@pytest.mark.parametrize(("pitch", "rate", "vibrato_hz"), [(98, 16000, 4.6), (330, 44100, 5.5), (1010, 96000, 6.8)])
@pytest.mark.parametrize("step", [-12, 0, 7])
def test_a_long_note_is_in_tune_and_level_with_its_own_vibrato(pitch, rate, vibrato_hz, step):
    key = round(69 + 12 * np.log2(pitch / 440)) + step
    sound = compact(blown(pitch, rate, vibrato_hz), rate).play([(0, 8, key)]).synthesize()
    cents = cents_from(between(sound, 1, 7.5, rate), hz_of(key), rate)
    assert abs(cents.mean()) < 3 and cents.std() == pytest.approx(28, abs=5)
    assert np.abs(np.fft.rfft(cents - cents.mean())).argmax() * rate / len(cents) == pytest.approx(vibrato_hz, abs=0.35)
    assert np.ptp([level_db(between(sound, at, at + 0.1, rate)) for at in np.arange(0.2, 7.8, 0.1)]) < 1.2


def test_the_loop_leaves_no_click_and_keeps_the_breath():
    played = held().play([(0, 8, 64, 127)])
    sines = played.synthesize(noise=False)
    assert (
        max(band_db(between(sines, at, at + 0.1), 4000, 20000) for at in np.arange(0.2, 7.8, 0.05))
        < band_db(between(sines, 1, 1.1), 300, 360) - 70
    )
    breath, recorded = played.synthesize(sines=False), held().synthesize(sines=False)
    assert level_db(between(breath, 5, 7)) == pytest.approx(level_db(between(recorded, 0.6, 1.8)), abs=1)


@pytest.mark.parametrize("seconds", [0.2, 1, 6])
def test_a_held_note_starts_on_time_and_ends_with_its_release(seconds):
    sound = held().play([(0.5, 0.5 + seconds, 60)]).synthesize()
    sustain_db = level_db(between(sound, 0.6, 0.7))
    assert not between(sound, 0, 0.47).any()
    assert level_db(between(sound, 0.52, 0.54)) - sustain_db == pytest.approx(-6, abs=2)
    assert level_db(between(sound, 0.7 + seconds, 0.75 + seconds)) - sustain_db == pytest.approx(-25, abs=7)


@pytest.mark.parametrize("recorded_seconds", [0.8, 4])
def test_a_struck_note_decays_past_the_recording_and_is_damped(recorded_seconds):
    played = struck(recorded_seconds).play([(0, 2.5, 64), (3, 3.3, 50)])
    sound = played.synthesize()
    levels = [level_db(between(sound, at, at + 0.1)) for at in (0.2, 1.2, 2.2)]
    assert np.diff(levels) == pytest.approx([-20, -20], abs=3)
    assert level_db(between(sound, 3.45, 3.49)) < level_db(between(sound, 3.2, 3.3)) - 40
    assert [transient.time for transient in played.transients] == pytest.approx([0, 3], abs=0.002)


def test_at_its_own_key_the_instrument_gives_its_recording():
    recorded = struck().synthesize(noise=False)[round(struck().transients[0].time * RATE) :]
    played = struck().play([(0, 2, 57, 127)]).synthesize(noise=False)
    assert snr(recorded[: RATE // 4], played[: RATE // 4]) > 15


def write_midi(path, events):
    times = np.diff([round(1000 * time) for time, _ in events], prepend=0)
    track = [message.copy(time=int(ticks)) for ticks, (_, message) in zip(times, events, strict=True)]
    mido.MidiFile(ticks_per_beat=500, tracks=[mido.MidiTrack(track)]).save(path)


def test_midi_chords_velocities_and_bends(tmp_path):
    def note(time, key, velocity):
        return time, mido.Message("note_on", note=key, velocity=velocity)

    bend = 1, mido.Message("pitchwheel", pitch=4096)
    write_midi(tmp_path / "a.mid", [note(0, 60, 120), note(0, 67, 60), bend, note(2, 60, 0), note(2, 67, 0)])
    sound = held().play(tmp_path / "a.mid").synthesize()
    for start, semitones in ((0.2, 0), (1.2, 1)):
        part, (low, high) = between(sound, start, start + 0.73), hz_of(np.array([60, 67]) + semitones)
        assert abs(cents_from(part, low, width_hz=50).mean()) < 6
        assert band_db(part, low - 30, low + 30) - band_db(part, high - 30, high + 30) == pytest.approx(12, abs=1)
    assert level_db(between(sound, 1, 1.03)) > level_db(between(sound, 0.5, 0.9)) - 2  # A bend is no new attack.


def test_musicxml_dynamics(tmp_path):
    note = "<note {}><pitch><step>A</step><octave>4</octave></pitch><duration>1</duration></note>".format
    piano = "<direction><direction-type><dynamics><p/></dynamics></direction-type></direction>"
    bars = note("") + piano + note(""), note("") + note('dynamics="50"') + '<sound dynamics="120"/>' + note("")
    measures = "".join(f"<measure>{bar}</measure>" for bar in bars)
    (tmp_path / "a.xml").write_text(f'<score-partwise><part id="a">{measures}</part></score-partwise>')
    sound = struck().play(tmp_path / "a.xml").synthesize()
    levels = np.array([level_db(between(sound, at + 0.25, at + 0.45)) for at in np.arange(5) / 2])
    assert levels - levels[0] == pytest.approx(40 * np.log10(np.array([90, 54, 54, 45, 108]) / 90), abs=0.3)


def test_the_notes_of_one_model_play_on_another():
    notes = additive.analyze(string(262, 0.1, 0.9, 2) + string(392, 1, 1.9, 2, amplitude=0.05), RATE).notes()
    sound = held().play(notes).synthesize()
    assert abs(cents_from(between(sound, 1.4, 1.76), 392).mean()) < 8
    assert level_db(between(sound, 0.4, 0.8)) - level_db(between(sound, 1.4, 1.8)) == pytest.approx(12, abs=2)


@pytest.mark.parametrize(("keep_formants", "peak_hz"), [(True, 1200), (False, 1800)])
def test_formants_can_stay(keep_formants, peak_hz):
    vowel = sum(0.1 / (1 + abs(n - 8)) ** 2 * np.cos(2 * np.pi * 150 * n * clock(1)) for n in range(1, 20))
    fundamental = 0.05 * np.cos(2 * np.pi * 150 * clock(1))
    sound = compact(vowel + fundamental).play([(0, 1, 57.37)], keep_formants=keep_formants).synthesize()
    assert max(range(450, 3000, 225), key=lambda hz: band_db(sound, hz - 50, hz + 50)) == pytest.approx(
        peak_hz, abs=160
    )


def test_the_stereo_image_and_a_default_model():
    sound = additive.analyze(blown()[:, None] * [1, -0.5], RATE).play([(0, 4, 70)]).synthesize()
    assert snr(-0.5 * sound[:, 0], sound[:, 1]) > 30
    assert abs(cents_from(between(sound[:, 0], 1, 3), hz_of(70)).mean()) < 4


@pytest.mark.parametrize(
    ("sound", "words"),
    [
        (string(220, 0, 1, 2) + string(330, 1, 2, 2), "2 notes, and not one; select one note first"),
        (string(220, 0, 1, 1) + string(277, 0, 1, 1), "select one note first"),
        (0.1 * noise(RATE), "select one note first"),
        (np.zeros(RATE), "holds no note"),
    ],
    ids=["melody", "chord", "noise", "silence"],
)
def test_a_model_of_no_single_note_is_refused(sound, words):
    with pytest.raises(InputError, match=words):
        compact(sound).play([(0, 1, 60)])


@pytest.mark.parametrize(
    ("score", "words"),
    [
        ([], "no notes"),
        (7, "MIDI or MusicXML"),
        ([(0, 1)], "start, end, key"),
        ([(0, 1, 440)], "not in Hz"),
        ([(2, 1, 60)], "end of the note at 2 s"),
        ([(0, 1, 60, 500)], "velocity"),
        ([(0, 1, 60)] * 300, "at once"),
        ([(0, 80_000, key) for key in (60, 64)], "play_file"),
        ("missing.mid", "missing.mid"),
    ],
)
def test_bad_scores(score, words):
    with pytest.raises(InputError, match=words):
        held().play(score)


def test_notes_that_are_too_high_are_silent_with_a_warning():
    with pytest.warns(AdditiveWarning, match="1 of the notes"):
        assert not compact(voice(rate=8000), 8000).play([(0, 1, 120)]).synthesize(noise=False, transients=False).any()


@pytest.mark.parametrize("instrument", [held, struck])
def test_a_stream_is_the_models_sound(instrument, folder, monkeypatch):
    monkeypatch.setattr(performance, "BLOCK_SAMPLES", 9001)
    score = [(0, 3, 50), (0.4, 0.41, 70), (1, 2.2, 64.5, 40), (4, 4.5, 60)]
    instrument().save("note.npz")
    report = additive.play_file("note.npz", "a.wav", score=score, bits="float")
    assert snr(instrument().play(score).synthesize(), additive.read_audio("a.wav")[0]) > 70
    assert (report["notes"], report["struck"]) == (4, instrument is struck)


def test_the_command_and_a_batch(cli, folder):
    words = DATA / "quartet.mid", "--output-gain", -12
    report = json.loads(cli("play", "take.wav", *words, "-o", "a.wav", "--json").stdout)
    assert report["pitch"] == pytest.approx(220, abs=1)
    assert report["played_duration"] == pytest.approx(len(additive.read_audio("a.wav")[0]) / RATE)
    assert "--select-time" in cli("play", DATA / "quartet.flac", *words, "-o", "b.wav", status=1).stderr
    cli("play", "take.wav", DATA / "piano.flac", *words, "-o", "many", "--jobs", 1, "--select-time", "0:2")
    assert sorted(path.name for path in (folder / "many").rglob("*.*") if path.is_file()) == ["piano.flac", "take.wav"]


def decaying(hz, envelope, hiss=0.0):
    """A note from 0.5 s on, with four harmonics."""
    times = clock(2.5) - 0.5
    tones = sum(0.2 / n**2 * np.cos(2 * np.pi * hz * n * times) for n in range(1, 5))
    return compact(tones * envelope(times.clip(0)) * (times >= 0) + hiss * noise(len(times)))


@pytest.mark.parametrize(
    ("hz", "envelope", "hiss", "decays"),
    [
        (660, lambda t: 0.03**t + 0.12 * 0.4**t * np.sin(2.5 * t) ** 2, 0, True),
        (200, lambda t: np.minimum(t / 0.09, 1) * 0.005**t, 0, True),
        (110, lambda t: 0.1**t, 0.006, True),
        (4500, lambda t: 0.001**t, 0, True),
        (520, lambda t: 0.63 + 0.37 * 0.05**t, 0, False),
        (440, lambda t: np.minimum(t / 0.03, 1), 0.01, False),
    ],
    ids=["beating strings", "pizzicato", "struck in hiss", "very high", "organ that sags", "held in hiss"],
)
def test_a_note_starts_on_time_and_decays_only_if_it_was_struck(hz, envelope, hiss, decays):
    sound = decaying(hz, envelope, hiss).play([(0, 5, 69)]).synthesize(noise=False)
    opening_db = level_db(between(sound, 0.06, 0.12))
    assert opening_db > level_db(sound[np.abs(sound).argmax() :][:2000]) - 4
    assert (level_db(np.pad(sound, (0, 5 * RATE))[4 * RATE :][:5000]) < opening_db - 25) == decays


def test_the_kind_of_note_can_be_chosen(cli):
    sound = struck().play([(0, 6, 60)], struck=False).synthesize()
    assert level_db(between(sound, 5, 6)) == pytest.approx(level_db(between(sound, 2, 3)), abs=1)
    assert "a struck note" in cli("play", "take.wav", DATA / "quartet.mid", "-o", "a.wav", "--struck").stdout
