from itertools import groupby

import numpy as np
import pytest
from scipy.signal import fftconvolve
from signals import DATA, RATE, clock, level_db, noise, snr, string, voice

from additive import AdditiveWarning, InputError, find_sources, read_audio, remix, separate
from additive.io.scores.midi_writing import write_notes
from additive.model.note import Note
from additive.runtime.blocks import run_with
from additive.runtime.recording import ArrayRecording
from additive.sources.extraction import stems as extraction
from additive.sources.finding import specification
from additive.sources.separation import Separation
from additive.synthesis.harmonic_bank import Harmonics

PARTS = ("violin", "clarinet", "horn", "bassoon")


def stems():
    return {part: read_audio(DATA / f"stems/quartet_{part}.flac")[0] for part in PARTS}


def test_playing_and_correlating_are_adjoint():
    table = Harmonics([Note(2, np.linspace(200, 260, 30)), Note(10, np.full(40, 90.0), 1e-3)], 0)
    signal = noise((2, 3000)).astype("f4")
    amplitudes = (noise((70, 2, 32), 1) + 1j * noise((70, 2, 32), 2)) * table.in_band[:, None]
    played = np.vdot(signal, table.play(amplitudes, 3000))
    assert played == pytest.approx(np.vdot(table.correlate(signal), amplitudes).real, rel=1e-3)


def test_the_lead_of_a_stereo_band():
    mix, rate = read_audio(DATA / "song.flac")
    found = find_sources(mix, rate)
    assert snr(read_audio(DATA / "stems/song_lead.flac")[0], found["lead"].audio) > 8
    assert snr(mix, found["lead"].audio + found["rest"].audio) > 200
    assert level_db(found["lead"].audio[: rate // 3]) < level_db(mix) - 30  # it has not come in yet
    keys = [round(69 + 12 * np.log2(note.pitch / 440)) for note in found["lead"].notes if note.end - note.start > 0.25]
    assert [key for key, _ in groupby(keys)] == [67, 69, 72, 71, 69, 67, 64, 67]
    assert np.interp(1.9, *found["lead"].pitch_curve) == pytest.approx(523, rel=0.03)
    assert snr(found["lead"].audio, found["lead"].model.synthesize()) > 15


@pytest.mark.parametrize("align", [False, True])
def test_a_quartet_with_its_score(align):
    truth = stems()
    found = separate(sum(truth.values()), 22050, score=DATA / "quartet.mid", align=align)
    assert list(found) == [*PARTS, "rest"]
    assert np.mean([snr(truth[part], found[part]) for part in PARTS]) > 4  # an even split gives 1.3


def test_a_duet_with_no_score_comes_highest_first():
    truth = stems()
    found = separate(truth["violin"] + truth["bassoon"], 22050, sources=2)
    assert snr(truth["violin"], found["part 1"]) > 10
    assert snr(truth["bassoon"], found["part 2"]) > 10


def test_a_part_is_carried_across_a_short_gap_in_its_notes(monkeypatch):
    held = voice(330, 2, vibrato_cents=0)
    heard = [Note(0, np.full(110, 330.0)), Note(150, np.full(100, 330.0))]
    monkeypatch.setattr(specification, "estimate_notes", lambda recording: heard)
    gap = slice(RATE, round(1.1 * RATE))
    assert snr(held[gap], separate(held + 0.01 * noise(len(held)), RATE, sources=1)["part 1"][gap]) > 20


def test_position_keeps_crossing_parts_apart():
    melodies = [[330, 392, 294, 440], [370, 311, 415, 349]]
    parts = [np.concatenate([voice(hz, 0.5, vibrato_cents=5) for hz in melody]) for melody in melodies]
    left, right = parts[0][:, None] * [1, 0.2], parts[1][:, None] * [0.2, 1]
    found = separate(left + right, RATE, sources=2)
    assert min(max(snr(truth, found[name]) for name in ("part 1", "part 2")) for truth in (left, right)) > 15


def test_shared_harmonics_are_split_by_phase(tmp_path):
    low, high = voice(220, 2, vibrato_cents=0, harmonics=16), 0.7 * voice(441, 2, vibrato_cents=15, harmonics=8)
    write_notes({"low": [Note(0, np.full(250, 220))], "high": [Note(0, np.full(250, 440))]}, tmp_path / "a.mid")
    found = separate(low + high, RATE, score=tmp_path / "a.mid", align=False)
    assert snr(high, found["high"]) > 10  # handing each harmonic whole to the louder part gives 3


def test_a_stiff_string_keeps_its_high_partials():
    t, n = clock(1.5), np.arange(1, 21)
    wire = sum(0.1 / k**0.5 * np.exp(-t) * np.sin(2 * np.pi * 130 * k * np.sqrt(1 + 8e-4 * k * k) * t) for k in n)
    found = find_sources(wire + 0.001 * noise(len(t)), RATE, sources=1)["part 1"]
    assert max(found.notes, key=lambda note: note.end - note.start).inharmonicity == pytest.approx(8e-4, rel=0.3)
    assert snr(wire, found.audio) > 15


def test_high_harmonics_go_with_their_source():
    lead = voice(440, 1.5, harmonics=25, vibrato_cents=10, slope=0.3)
    assert snr(lead, separate(lead + 0.003 * noise(len(lead)), RATE)["lead"]) > 15


def test_a_pitch_curve_chooses_the_source():
    quiet, loud = 0.4 * voice(523, 1.5, vibrato_cents=10), voice(190, 1.5)
    times = np.arange(0, 1.5, 0.01)
    assert snr(quiet, separate(quiet + loud, RATE, pitch=(times, np.full(150, 523)))["lead"]) > 10


def test_sources_keep_their_identity_across_blocks(monkeypatch):
    truth = [np.tile(stems()[part], 7) for part in ("violin", "bassoon")]
    monkeypatch.setattr(extraction, "BLOCK_SECONDS", 7)
    found = separate(sum(truth), 22050, sources=2)
    errors = (truth[0] - found["part 1"]).reshape(7, -1)
    ratios = [level_db(truth[0]) - level_db(error) for error in errors]
    assert np.median(ratios) > 15
    assert min(ratios) > 5  # a missed note leaves 6, and a swap under 0
    with run_with(threads=1):
        assert np.array_equal(found["part 1"], separate(sum(truth), 22050, sources=2)["part 1"])


def test_a_held_note_has_no_seam_between_blocks(monkeypatch):
    mix = voice(300, 6) + 0.003 * noise(6 * RATE)
    whole = separate(mix, RATE)["lead"]
    monkeypatch.setattr(extraction, "BLOCK_SECONDS", 2)
    assert np.abs(separate(mix, RATE)["lead"] - whole).max() < 0.05 * np.abs(whole).max()


@pytest.mark.parametrize("options", [{}, {"sources": 2}])
@pytest.mark.parametrize("audio", [0.1 * noise(3 * RATE), np.zeros((RATE, 2)), np.ones(1), noise(300)])
def test_nothing_pitched_comes_back_unchanged(audio, options):
    with pytest.warns(AdditiveWarning, match="nothing pitched"):
        assert np.array_equal(remix(audio, RATE, {1: +6}, **options), audio)


def test_gains():
    mix = (voice(300, 2) + 0.01 * noise(2 * RATE))[None] * [[1], [0.5]]
    found, t = separate(mix, RATE), clock(2)
    assert np.array_equal(remix(mix, RATE, {"lead": 0}), mix)
    assert snr(found["rest"], remix(mix, RATE, {"Lead": "mute"})) > 100
    assert snr(10 * found["lead"] + 0.1 * found["rest"], remix(mix, RATE, {"lead": 20, "rest": -20})) > 100
    assert np.array_equal(remix(mix, RATE, {"lead": (6, 1, None)})[:, t < 0.98], mix[:, t < 0.98])
    ranged = remix(mix, RATE, {"lead": ("mute", 0.5, 1)})
    assert np.array_equal(ranged[:, (t < 0.48) | (t > 1.02)], mix[:, (t < 0.48) | (t > 1.02)])
    assert np.allclose(ranged[:, (t > 0.52) & (t < 0.98)], found["rest"][:, (t > 0.52) & (t < 0.98)])
    assert np.abs(np.diff(ranged)).max() <= np.abs(np.diff(mix)).max()


@pytest.mark.parametrize(
    ("gains", "options", "words"),
    [
        ({"viola": 1}, {"score": DATA / "quartet.mid"}, "violin, clarinet, horn, bassoon, rest"),
        ({"lead": "loud"}, {}, "'mute'"),
        ({"lead": (6, 5, 9)}, {}, "within the recording's 1 s"),
        ({}, {"sources": 0}, "from 1 to 8"),
        ({}, {"sources": 2, "score": "a.mid"}, "only one"),
    ],
)
def test_bad_input(gains, options, words):
    with pytest.raises(InputError, match=words):
        remix(voice(), RATE, gains, **options)


def test_a_piano_in_unison_keeps_its_own_pitch(tmp_path, monkeypatch):
    keys = [262, 330, 392, 330, 262, 392]
    piano = sum(string(hz * r, i / 2, i / 2 + 0.48, 3, 3e-4, decay=0.3) for i, hz in enumerate(keys) for r in (0.5, 1))
    flute = np.concatenate([voice(1.012 * hz, 0.5, vibrato_cents=10) for hz in keys])
    parts = {"flute": [1], "piano": [0.5, 1]}
    score = {
        n: [Note(62 * i + i // 2, np.full(60, hz * r)) for i, hz in enumerate(keys) for r in rs]
        for n, rs in parts.items()
    }
    write_notes(score, tmp_path / "a.mid")
    found = find_sources(piano + flute, RATE, score=tmp_path / "a.mid")
    assert all(np.ptp(note.frequencies) == 0 for note in found["piano"].notes)
    monkeypatch.setattr(extraction, "find_struck_notes", lambda mix, harmonics, hz, sources, presence: sources < 0)
    as_if_blown = separate(piano + flute, RATE, score=tmp_path / "a.mid")["piano"]
    assert snr(piano, found["piano"].audio) > snr(piano, as_if_blown) + 2


def test_reverberation_goes_with_its_source(tmp_path):
    room = noise(RATE) * np.exp(-clock(1) / 0.25)
    dry = [np.pad(voice(hz, 0.6, vibrato_cents=10), (0, RATE)) for hz in (220, 311)]
    low, high = (fftconvolve(sound, room / np.linalg.norm(room))[: len(sound)] + sound for sound in dry)
    write_notes({"low": [Note(0, np.full(75, 220))], "high": [Note(0, np.full(75, 311))]}, tmp_path / "a.mid")
    found, tail = separate(low + high, RATE, score=tmp_path / "a.mid", align=False), slice(33000, 50000)
    assert snr(low[tail], found["low"][tail]) > 10


def test_a_part_may_rest_while_another_passes_through_its_range():
    def line(pitches, **timbre):
        return np.concatenate([voice(hz or 1, 0.5, vibrato_cents=5, **timbre) * bool(hz) for hz in pitches])

    bright = line([523, 554, 494, 0, 0, 0, 554, 523], slope=0.3, harmonics=6)
    dull = line([311, 349, 370, 415, 466, 415, 370, 311], slope=2)
    assert snr(dull, separate(bright + dull, RATE, sources=2)["part 2"]) > 15


@pytest.mark.parametrize(
    ("pitches", "words"), [((220,), "only 1 of the 2 parts"), ((196, 247, 311, 415), "more than 2 notes often")]
)
def test_a_wrong_count_is_pointed_out(pitches, words):
    with pytest.warns(AdditiveWarning) as caught:
        separate(sum(voice(hz, 2, vibrato_cents=5) for hz in pitches), RATE, sources=2)
    assert any(words in str(warning.message) for warning in caught)


def test_the_lead_is_silent_while_the_singer_rests():
    singer = np.pad(voice(330, 2), (0, 3 * RATE))
    lead = separate(singer + 0.02 * noise(len(singer)), RATE)["lead"]
    assert level_db(lead[4 * RATE :]) < level_db(lead[: 2 * RATE]) - 50


def test_a_second_pass_reports_the_same_levels():
    separation = Separation(ArrayRecording(voice(300, 1), RATE), specification.SourceSpecification())
    levels = []
    for _ in range(2):
        list(separation.blocks())
        levels.append([source["level_db"] for source in separation.summary()])
    assert levels[1] == pytest.approx(levels[0])


def test_timed_gains_may_come_in_a_tuple():
    sound, timed = voice(300, 1), (("mute", 0.1, 0.3), (6, 0.5, 0.8))
    assert np.array_equal(remix(sound, RATE, {"lead": timed}), remix(sound, RATE, {"lead": list(timed)}))
