import random
import shutil
import struct
from pathlib import Path

import pytest
from media import chunk, survive_damage
from mido import Message, MetaMessage, MidiFile, MidiTrack
from signals import DATA

from additive import InputError
from additive.io.scores.formats import read_score


def note(key, channel=0, rest=0):
    return [
        Message("note_on", note=key, channel=channel, time=rest),
        Message("note_on", note=key, channel=channel, velocity=0, time=480),
    ]


def score(tmp_path, *tracks, **options):
    MidiFile(tracks=[MidiTrack(track) for track in tracks], **options).save(tmp_path / "a.mid")
    return {name: notes.round(6).tolist() for name, notes in read_score(tmp_path / "a.mid").items()}


def test_tempo_changes_chords_drums_and_names(tmp_path):
    def named(name, *notes):
        return [MetaMessage("track_name", name=name), *notes]

    chord = [Message("note_on", note=60), *note(64), Message("note_off", note=60)]
    tempi = [MetaMessage("set_tempo", tempo=1_000_000, time=480)]
    tracks = (
        tempi,
        named("Flûte", *note(70), *note(72)),
        named("Flûte", *chord),
        named("Kit", *note(36, 9)),
        note(40),
        named("Rest", *note(50)),
    )
    assert score(tmp_path, *tracks, charset="utf-8") == {
        "Flûte": [[0, 0.5, 70], [0.5, 1.5, 72]],
        "Flûte 2": [[0, 0.5, 60], [0, 0.5, 64]],
        "part 3": [[0, 0.5, 40]],
        "Rest 2": [[0, 0.5, 50]],
    }


def test_type_0_is_split_by_channel(tmp_path):
    assert score(tmp_path, note(60) + note(36, 9) + note(50, 3), type=0) == {
        "channel 1": [[0, 0.5, 60]],
        "channel 4": [[1, 1.5, 50]],
    }


def test_the_pedal_holds_notes(tmp_path):
    track = [
        Message("control_change", control=64, value=127),
        *note(60),
        Message("control_change", control=64, time=480),
    ]
    assert score(tmp_path, track) == {"part 1": [[0, 1, 60]]}


def test_only_drums(tmp_path):
    with pytest.raises(InputError, match="no pitched notes"):
        score(tmp_path, note(36, 9))


def control(number, value=0, time=0, channel=0):
    return Message("control_change", control=number, value=value, time=time, channel=channel)


def raw(tmp_path, events, division=480, before=b"", wrap=lambda data: data):
    header = chunk(b"MThd", struct.pack(">HHh", 0, 1, division), ">")
    track = b"MTrk" + struct.pack(">I", len(events)) + events
    (tmp_path / "a.mid").write_bytes(wrap(header + before + track))
    return read_score(tmp_path / "a.mid")["part 1"].round(6).tolist()


BEAT = bytes.fromhex("00 903c40 8360 803c00")


def test_riff_and_unknown_chunks(tmp_path):
    assert raw(tmp_path, BEAT, wrap=lambda data: chunk(b"RIFF", b"RMID" + chunk(b"data", data))) == [[0, 0.5, 60]]
    assert raw(tmp_path, BEAT, before=chunk(b"XFIH", b"styles", ">")) == [[0, 0.5, 60]]


@pytest.mark.parametrize("meta", ["ff5902 7fff", "ff6001 00"], ids=["an impossible key", "an unknown kind"])
def test_an_odd_meta_event_keeps_its_delay(tmp_path, meta):
    assert raw(tmp_path, bytes.fromhex("8360" + meta) + BEAT) == [[0.5, 1, 60]]


def test_drop_frame_time(tmp_path):
    assert raw(tmp_path, BEAT, division=-29 * 256 + 16) == [[0, 1.001, 60]]


def test_pitch_bend_with_its_range(tmp_path):
    wide = [control(101), control(100), control(6, 12)]
    bent = [Message("note_on", note=60), Message("pitchwheel", pitch=4096, time=480)]
    assert score(tmp_path, [*bent, Message("note_off", note=60, time=480)]) == {"part 1": [[0, 0.5, 60], [0.5, 1, 61]]}
    assert score(tmp_path, [*wide, Message("pitchwheel", pitch=-8192), *note(60)]) == {"part 1": [[0, 0.5, 48]]}


def test_all_notes_off(tmp_path):
    track = [Message("note_on", note=60), control(123, time=480), *note(62, rest=4800)]
    assert score(tmp_path, track)["part 1"][0] == [0, 0.5, 60]


def test_a_pedal_on_another_track_of_the_channel(tmp_path):
    pedal = [control(64, 127), control(64, time=960)]
    assert list(score(tmp_path, note(60), note(50, 1), pedal).values()) == [[[0, 1, 60]], [[0, 0.5, 50]]]


def test_a_lost_note_off_ends_at_the_next_note(tmp_path):
    track = [Message("note_on", note=60), *note(62, rest=480), *note(60, rest=48000)]
    assert score(tmp_path, track) == {"part 1": [[0, 0.5, 60], [0.5, 1, 62], [51, 51.5, 60]]}


def test_names_in_a_code_page(tmp_path):
    tracks = [[MetaMessage("track_name", name=name), *note(60)] for name in ("バイオリン", "第二", "Cello")]
    assert list(score(tmp_path, *tracks, charset="cp932")) == ["バイオリン", "第二", "Cello"]


def test_a_score_past_the_limit(tmp_path):
    with pytest.raises(InputError, match="a.mid: is over 8 MB"):
        raw(tmp_path, BEAT * 1_000_000)


def test_damage_gives_a_score_or_a_clear_error(tmp_path):
    path = Path(shutil.copy(DATA / "quartet.mid", tmp_path))
    assert 100 < survive_damage(path, lambda path: read_score(path).values(), tries=300) < 300


@pytest.mark.parametrize("seed", range(20))
def test_random_notes_and_tempi_agree_with_midos_clock(tmp_path, seed):
    rng, track = random.Random(seed), []
    for _ in range(rng.randint(1, 30)):
        track.append(MetaMessage("set_tempo", tempo=rng.randrange(200_000, 900_000), time=rng.randrange(200)))
        track += note(rng.randrange(128), rest=rng.choice([0, 127, 128, 20_000]))
    (found,) = score(tmp_path, track, ticks_per_beat=rng.choice([96, 480, 960])).values()
    now, expected = 0, []
    for message in MidiFile(tmp_path / "a.mid"):
        now += message.time
        if message.type == "note_on":
            expected += [now] if message.velocity else [now, message.note]
    assert sum(found, []) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("overlap", [0, 48])
@pytest.mark.parametrize("count", [2, 3, 5])
def test_each_note_may_start_before_the_last_one_of_its_key_ends(tmp_path, count, overlap):
    track = [Message("note_on", note=60, time=overlap)]
    for _ in range(count - 1):
        track += [Message("note_on", note=60, time=480 - overlap), Message("note_off", note=60, time=overlap)]
    track.append(Message("note_off", note=60, time=480))
    notes = score(tmp_path, track)["part 1"]
    assert [start for start, _, _ in notes[1:]] == [i / 2 for i in range(1, count)]
    assert [end for _, end, _ in notes] == pytest.approx([(i + 1) / 2 + overlap / 960 for i in range(count)])
