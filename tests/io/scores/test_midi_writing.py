import mido
import numpy as np
import pytest
from signals import RATE, string, voice

import additive
from additive.io.scores.formats import read_score
from additive.io.scores.midi_writing import write_notes
from additive.model.note import Note
from additive.model.pitch_units import hz_of


def written(audio, **options):
    additive.write_audio("in.wav", audio, RATE, bits="float")
    return additive.notes_file("in.wav", "out.mid", **options), mido.MidiFile("out.mid")


def struck(midi):
    return [message for message in midi if message.type == "note_on"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_velocity_follows_level_and_the_tuning_is_kept():
    audio = sum(string(hz_of(59.6 + 2 * i), i / 2, i / 2 + 0.45, 2, amplitude=0.3 / 2**i) for i in range(4))
    report, midi = written(audio)
    assert [message.note for message in struck(midi)] == [60, 62, 64, 66]
    assert [message.velocity for message in struck(midi)] == pytest.approx(112 / 2 ** (np.arange(4) / 2), abs=4)
    assert report["tuning_cents"] == pytest.approx(-40, abs=2)
    controls = [(message.control, message.value) for message in midi if message.type == "control_change"]
    assert controls[:3] == [(101, 0), (100, 1), (6, 38)]  # fine tuning, in 64ths of a semitone from -1


def test_bends_follow_each_note_on_its_own_channel():
    _, midi = written(voice(440, 1.5, vibrato_cents=60) + voice(131, 1.5, vibrato_cents=0), bends=True)
    channels = {message.note: message.channel for message in struck(midi)}
    ranges = {
        key: [m.pitch / 40.96 for m in midi if m.type == "pitchwheel" and m.channel == c] for key, c in channels.items()
    }
    assert np.quantile(ranges[69], [0.02, 0.98]) == pytest.approx([-60, 60], abs=12)
    assert np.abs(np.median(ranges[48])) < 10
    with pytest.raises(additive.InputError, match="--midi"):
        additive.notes_file("in.wav", bends=True)


@pytest.mark.parametrize(("per_bar", "upbeats"), [(4, 0), (3, 1)])
def test_bars_line_up_and_times_stay(per_bar, upbeats):
    times = 0.3 + np.cumsum(np.linspace(0.52, 0.58, 24))  # it slows down
    audio = sum(string(hz_of(64 + i % 5), t, t + 0.3, 15, amplitude=0.1, rate=RATE) for i, t in enumerate(times))
    audio += sum(string(110, t, t + 1, 15) for t in times[upbeats::per_bar])
    report, midi = written(audio, tempo=True)
    assert report["tempo_bpm"] == pytest.approx(109, abs=3)

    def beats(track, wanted):
        return [
            tick / midi.ticks_per_beat
            for tick, m in zip(np.cumsum([m.time for m in track]), track, strict=True)
            if wanted(m)
        ]

    first_bar = beats(midi.tracks[0], lambda message: message.type == "time_signature")[-1]
    assert [message.numerator for message in midi if message.type == "time_signature"][-1] == per_bar
    bars = (np.array(beats(midi.tracks[1], lambda m: m.type == "note_on" and m.note == 45)) - first_bar) / per_bar
    assert len(bars) == len(times[upbeats::per_bar]) and bars == pytest.approx(np.rint(bars), abs=0.03)
    assert np.sort(read_score("out.mid")["notes"][:, 0]) == pytest.approx(
        [n["start"] for n in report["notes"]], abs=0.005
    )


def test_too_few_notes_have_no_tempo():
    with pytest.warns(additive.AdditiveWarning, match="too few notes"):
        report, midi = written(voice(), tempo=True)
    assert report["tempo_bpm"] is None and len(struck(midi)) == 1


def test_a_note_within_one_tick_does_not_hang():
    write_notes({"part": [Note(start, np.full(50, 440.0)) for start in (1.0, 1.0002)]}, "out.mid")
    assert [m.type for m in mido.MidiFile("out.mid") if m.type.startswith("note")] == ["note_on", "note_off"]


def as_played(path):
    """(start, end, key) of each note, in a player in which any release ends the note of its key and channel."""
    now, down, notes = 0, {}, []
    for message in mido.MidiFile(path):
        now += message.time
        if message.type in ("note_on", "note_off") and (message.channel, message.note) in down:
            notes.append((round(down.pop((message.channel, message.note)), 2), round(now, 2), message.note))
        if message.type == "note_on":
            down[message.channel, message.note] = now
    return sorted(notes)


@pytest.mark.parametrize("bends", [False, True])
@pytest.mark.parametrize("track_count", [1, 2, 17])
def test_no_note_is_cut_short_by_another_on_its_key(bends, track_count):
    rng = np.random.default_rng(track_count)
    starts = 25 * rng.permutation(60)[:40]  # Many notes begin just as others end.
    notes = [Note(int(start), np.full(25 * rng.integers(1, 9), hz_of(rng.choice([60, 62])))) for start in starts]
    write_notes({str(track): notes[track::track_count] for track in range(track_count)}, "out.mid", bends=bends)
    assert as_played("out.mid") == sorted((round(n.start, 2), round(n.end, 2), 60 + 2 * (n.pitch > 280)) for n in notes)


def test_a_named_reference_pitch_gives_the_keys_and_the_channels_tuning():
    report, midi = written(voice(415.0, vibrato_cents=0), a4=415)
    assert (report["notes"][0]["note"], struck(midi)[0].note) == ("A4", 69)
    assert report["notes"][0]["cents"] == pytest.approx(0, abs=1)
    controls = [(message.control, message.value) for message in midi if message.type == "control_change"]
    assert controls[:3] == [(101, 0), (100, 2), (6, 63)]  # The coarse tuning is one semitone down.
    with pytest.raises(additive.InputError, match="a4 is 44"):
        written(voice(), a4=44)
