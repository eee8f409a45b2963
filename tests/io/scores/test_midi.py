import numpy as np
import pytest
from mido import Message, MetaMessage, MidiFile, MidiTrack
from signals import DATA

from additive import InputError
from additive.io.scores.midi import read_score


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


def test_damage_gives_a_score_or_a_clear_error(tmp_path):
    rng, whole, refused = np.random.default_rng(0), np.fromfile(DATA / "quartet.mid", np.uint8), 0
    for _ in range(300):
        data = whole[: rng.choice([len(whole), rng.integers(len(whole))])].copy()
        data[rng.integers(len(data) or 1, size=2 * bool(len(data)))] = rng.integers(256)
        data.tofile(tmp_path / "a.mid")
        try:
            assert all(np.isfinite(notes).all() for notes in read_score(tmp_path / "a.mid").values())
        except InputError as error:
            refused += "a.mid" in str(error)
    assert refused > 100
