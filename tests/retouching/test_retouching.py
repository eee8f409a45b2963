import json
import math

import numpy as np
import pytest
from scipy.signal import hilbert, stft
from signals import DATA, RATE, band_db, clock, level_db, noise, snr, string, voice

import additive
from additive import InputError, NoteEdit
from additive.model.pitch_units import hz_of
from additive.retouching import targets
from additive.runtime.recording import ArrayRecording
from additive.sources.finding.specification import SourceSpecification

MIDDLE = slice(round(1.2 * RATE), round(1.8 * RATE))


def sung(hz, start=1.0, seconds=1.0, total=3.0, **options):
    sound = voice(hz, seconds, **{"vibrato_cents": 0} | options)
    return np.pad(sound, (round(start * RATE), round(total * RATE) - round(start * RATE) - len(sound)))


def backing():
    return sung(146.5, 0.5, 2, harmonics=12) + sung(220.6, 0.5, 2, harmonics=12) + 1e-4 * noise(3 * RATE)


def cents_curve(sound, hz):
    spectrum, grid = np.fft.rfft(sound), np.fft.rfftfreq(len(sound), 1 / RATE)
    phase = np.unwrap(np.angle(hilbert(np.fft.irfft(spectrum * (np.abs(grid / hz - 1) < 0.08)))))[MIDDLE]
    return 1200 * np.log2(np.diff(phase[::441]) * 100 / (2 * np.pi) / hz)


def test_a_note_moves_with_its_vibrato_and_leaves_no_ghost():
    rest, note = backing(), sung(370, harmonics=30, vibrato_cents=20)
    moved = additive.retouch(rest + note, RATE, [NoteEdit(1.5, 370, semitones=1)]) - rest
    assert cents_curve(moved, 392) == pytest.approx(cents_curve(note, 370), abs=6)
    assert level_db(moved[MIDDLE]) == pytest.approx(level_db(note[MIDDLE]), abs=1)
    for number in (1, 5, 9):
        band = 370 * number - 10, 370 * number + 10
        assert band_db(moved[MIDDLE], *band) < band_db(note[MIDDLE], *band) - 15


def legato(keys, glide=0.16):
    corners = [0, 0.7, 0.7 + glide, 1.5, 1.5 + glide, 2.4]
    return voice(hz_of(np.interp(clock(2.4), corners, np.repeat(keys, 2))), 2.4, harmonics=12, vibrato_cents=15)


@pytest.mark.parametrize(("keys", "semitones", "glide"), [((55, 58, 62), 2, 0.16), ((67, 64, 69), -1, 0.1)])
def test_the_glides_bend_to_meet_a_moved_note(keys, semitones, glide):
    before, ideal = legato(keys, glide), legato(np.add(keys, [0, semitones, 0]), glide)
    after = additive.retouch(before, RATE, [NoteEdit(1.2, float(hz_of(keys[1])), semitones)])
    old, new, wanted = (np.abs(stft(sound, nperseg=2048)[2]) for sound in (before, after, ideal))
    for glide_at in (slice(28, 40), slice(62, 74)):
        assert snr(wanted[:, glide_at], new[:, glide_at]) > snr(wanted[:, glide_at], old[:, glide_at]) + 8
    assert snr(before[-RATE // 2 :], after[-RATE // 2 :]) > 60  # the next note is back in phase


def test_tuning_leaves_a_wide_vibrato_alone():
    note = voice(440, 2, vibrato_cents=100)
    assert np.array_equal(additive.retouch(note, RATE, tune=True), note)


def test_a_muted_note_is_gone_from_the_treble_and_its_sharers_stay():
    rest, note = backing(), sung(440, harmonics=30, vibrato_cents=15)
    left = additive.retouch(rest + note, RATE, [NoteEdit(1.5, 440, gain_db=-math.inf)])
    assert band_db(left[MIDDLE], 4000, 14000) < band_db(note[MIDDLE], 4000, 14000) - 15
    assert snr(rest[MIDDLE], left[MIDDLE]) > snr(rest[MIDDLE], (rest + note)[MIDDLE]) + 8


def test_gain_and_delay_in_stereo():
    rest, note = backing()[:, None] * [1, 0.5], string(523, 1, 1.6, 3)[:, None] * [0.3, 1]
    later = additive.retouch(rest + note, RATE, [NoteEdit(1.3, 523, gain_db=6, delay=0.4)])
    assert snr(10**0.3 * np.roll(note, round(0.4 * RATE), axis=0), later - rest) > 15


def test_the_rest_is_untouched_and_unread():
    class Watched(ArrayRecording):
        def _read_inside(self, start, stop):
            places.append(stop)
            return super()._read_inside(start, stop)

    sound, places, edits = np.tile(backing() + sung(370), 20), [], [NoteEdit(4.5, 370, semitones=1)]
    targets.find_targets(Watched(sound, RATE), edits, None, SourceSpecification())
    assert max(places) < 15 * RATE
    changed = np.flatnonzero(additive.retouch(sound, RATE, edits) != sound) / RATE
    assert 3.5 < changed[0] < 4.1
    assert 4.9 < changed[-1] < 6
    assert np.array_equal(additive.retouch(sound, RATE, [NoteEdit(4.5, 370)]), sound)


def test_a_long_note_is_changed_from_end_to_end():
    drone = voice(200, 40, rate=8000, vibrato_cents=0)
    assert level_db(additive.retouch(drone, 8000, [NoteEdit(20, 200, gain_db=-math.inf)])) < level_db(drone) - 25


def test_a_note_that_the_search_missed_is_found_where_it_is_named(monkeypatch):
    heard = targets.estimate_notes
    monkeypatch.setattr(targets, "estimate_notes", lambda *given: [n for n in heard(*given) if n.pitch < 300])
    rest, note = backing(), 0.3 * sung(349, vibrato_cents=40)
    assert snr(note, rest + note - additive.retouch(rest + note, RATE, [NoteEdit(1.7, 355, gain_db=-math.inf)])) > 12


def test_tuning_follows_the_recording_and_keeps_vibrato():
    sharp = 2 ** (0.3 / 12)
    rest = sung(146.83 * sharp, 0.2, 2.6) + sung(220 * sharp, 0.2, 2.6)
    note = sung(349.23 * sharp * 2 ** (-0.35 / 12), vibrato_cents=30)
    curve = cents_curve(additive.retouch(rest + note, RATE, tune=True) - rest, 349.23 * sharp)
    assert curve.mean() == pytest.approx(0, abs=7)
    assert np.ptp(curve) == pytest.approx(60, abs=12)


def test_tuning_silence():
    with pytest.warns(additive.AdditiveWarning, match="nothing to tune"):
        assert not additive.retouch(np.zeros(8000), 8000, tune=True).any()


@pytest.mark.parametrize("options", [{}, {"sources": 4}, {"score": DATA / "quartet.mid"}])
def test_with_what_is_known_of_the_sources(options):
    audio, rate = additive.read_audio(DATA / "quartet.flac")
    top = max(additive.analyze(audio, rate).notes(), key=lambda note: note.pitch * (note.end - note.start > 0.4))
    edit = NoteEdit((top.start + top.end) / 2, top.pitch, gain_db=-math.inf)
    span, band = slice(round(top.start * rate), round(top.end * rate)), (0.97 * top.pitch, 1.03 * top.pitch, rate)
    before, after = (x.reshape(len(x), -1)[span, 0] for x in (audio, additive.retouch(audio, rate, [edit], **options)))
    assert band_db(after, *band) < band_db(before, *band) - 4


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([(1.5, 311)], "no note at D#4@1.5; the nearest are F#4 from (0.9|1.0)"),
        ([(1.5, 740)], "no note at F#5"),
        ([(1.5, 185)], "no note at F#3"),
        ([(0.1, 370)], "no note at"),
        ([(9, 370)], "ends at 3.00 s"),
        ([(1.2, 370, 1), (1.8, 372, 0, -3)], "both mean F#4"),
        ([(1.5, 370, 0, 0, 1.5)], "out of the recording"),
        ([(1.5, 370, 0, 0, -1.5)], "out of the recording"),
        ([(1.5, 370, 25)], "two octaves"),
        ([(math.nan, 370)], "time is nan"),
    ],
)
def test_bad_edits(edits, words):
    with pytest.raises(InputError, match=words):
        additive.retouch(backing() + sung(370), RATE, [NoteEdit(*fields) for fields in edits])


def test_noise_holds_no_note():
    with pytest.raises(InputError, match="nothing pitched"):
        additive.retouch(noise(2 * RATE), RATE, [NoteEdit(1, 300, 1)])


def test_the_command(cli):
    additive.write_audio("in.wav", backing() + sung(370), RATE, bits="float")
    words = ["--note", "F#4@0:01.5=G4,-3dB,+20ms", "--note", "220Hz@1=mute"]
    report = json.loads(cli("retouch", "in.wav", "-o", "out.wav", *words, "--json").stdout)
    assert [(row["note"], row["semitones"], row["muted"]) for row in report["notes"]] == [
        ("A3", 0, True),
        ("F#4", 1, False),
    ]
    edits = [NoteEdit(1.5, 370, 1, -3, 0.02), NoteEdit(1, 220, gain_db=-math.inf)]
    assert snr(additive.retouch(additive.read_audio("in.wav")[0], RATE, edits), additive.read_audio("out.wav")[0]) > 80
    assert "2 done" in cli("retouch", "in.wav", "take.wav", "-o", "tuned", "--tune", "--jobs", 1).stdout
    assert "two octaves" in cli("retouch", "in.wav", "-o", "a.wav", "--note", "F#4@1=G7", status=1).stderr
    for word in ("F#4=G4", "H4@1=G4", "F#4@1=up", "F#4@1=3km", "0@1=+1"):
        assert "not of the form" in cli("retouch", "in.wav", "-o", "a.wav", "--note", word, status=2).stderr
