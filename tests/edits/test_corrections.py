"""Corrections of notes, tuning and vibrato, on a recording whose true notes are known."""

import numpy as np
import pytest
from scipy.signal import stft
from signals import RATE, band_db, clock, level_db, noise, snr, voice

import additive
from additive.edits.decomposition import analyze_stems, decompose, pack_stems, unpack_decomposition
from additive.edits.document import Edits
from additive.edits.exporting import each_note_once, edited_notes
from additive.edits.mixdown import make_mixdown
from additive.edits.restoring import run_restoration
from additive.model.note import FRAME_SECONDS, Note, peak_power
from additive.model.pitch_units import hz_of, midi_of
from additive.runtime.recording import ArrayRecording
from additive.sources.finding.specification import SourceSpecification

KEYS = 60, 64, 67.3, 65, 62  # one a second; the third is out of tune
LINE = np.concatenate([np.pad(voice(hz_of(key), 0.8, vibrato_cents=40), (0, RATE // 5)) for key in KEYS])
LINE += 1e-4 * noise(len(LINE))


@pytest.fixture(scope="module")
def decomposition():
    recording = ArrayRecording(LINE, RATE)
    return unpack_decomposition(recording, ["lead", "rest"], decompose(recording, SourceSpecification()))


def location(time, source="lead"):
    return {"kind": "note", "source": source, "time": time, "frequency": float(hz_of(KEYS[int(time)]))}


def locations(*times):
    return {"kind": "notes", "notes": [location(time) for time in times]}


def mixed(decomposition, *steps, before=None):
    edits = Edits({"steps": list(steps)})
    return make_mixdown(decomposition, edits, run_restoration(decomposition.recording, edits), before)


def sound(mixdown):
    assert mixdown.last_step_error is None
    return mixdown.render(0, len(LINE))[:, 0]


def keys_heard(audio, start, stop):
    return midi_of(additive.analyze(audio, RATE).harmonics(np.arange(start, stop, 0.005), count=1)[0])


def lowered_db(audio, start, stop):
    part = slice(round(start * RATE), round(stop * RATE))
    return band_db(LINE[part], 100, 3000) - band_db(audio[part], 100, 3000)


def spans(mixdown):
    return np.array(sorted((note.start, note.end) for notes in edited_notes(mixdown) for note in notes))


SPLIT = {"selection": location(1.4), "mend": "split", "times": [1.4]}


def test_each_half_of_a_split_note_is_changed_alone(decomposition):
    assert np.array_equal(sound(mixed(decomposition, SPLIT)), LINE)
    assert len(spans(mixed(decomposition, SPLIT))) == len(spans(mixed(decomposition))) + 1 == 6
    muted = sound(mixed(decomposition, SPLIT, {"selection": location(1.6), "gain_db": "mute"}))
    assert lowered_db(muted, 1.05, 1.3) < 0.5 < 15 < lowered_db(muted, 1.5, 1.75)
    split = mixed(decomposition, SPLIT)
    early, late = (
        decomposition.partials.points.times[split.changes.selected_rows(split.edits.parse_selection(location(t)))]
        for t in (1.2, 1.6)
    )
    assert early.max() < 1.4 <= late.min() + 1e-9


def test_both_halves_keep_what_was_done_to_the_whole(decomposition):
    raised = {"selection": location(1.4), "semitones": 2}
    audio = sound(mixed(decomposition, raised, SPLIT))
    assert [keys_heard(audio, t, t + 1 / 6).mean() for t in (1.1, 1.55)] == pytest.approx([66, 66], abs=0.1)


def test_joined_notes_change_as_one(decomposition):
    joined = mixed(
        decomposition,
        SPLIT,
        {"selection": locations(1.2, 1.6), "mend": "join"},
        {"selection": location(1.2), "gain_db": -20},
    )
    assert spans(joined) == pytest.approx(spans(mixed(decomposition)))
    assert lowered_db(sound(joined), 1.5, 1.75) > 15


def test_a_note_that_was_too_short_is_lengthened_along_its_pitch(decomposition):
    short, long = ({"selection": location(1.1), "mend": "resize", "times": [1, end]} for end in (1.3, 1.8))
    assert spans(mixed(decomposition, short))[1] == pytest.approx([1, 1.3], abs=0.005)
    mixdown = mixed(decomposition, short, long, {"selection": location(1.1), "gain_db": "mute"})
    assert lowered_db(sound(mixdown), 1.5, 1.75) > 15
    grown = mixdown.note_table.notes[-1]
    true = 64 + 0.4 * np.sin(2 * np.pi * 6 * grown.times)
    assert np.corrcoef(midi_of(grown.frequencies)[45:-8], true[45:-8])[0, 1] > 0.8


def test_what_is_cut_off_a_note_keeps_its_own_sound(decomposition):
    short = {"selection": location(1.1), "mend": "resize", "times": [1, 1.3]}
    audio = sound(mixed(decomposition, {"selection": location(1.1), "semitones": 2}, short))
    assert snr(*(each[round(1.45 * RATE) : round(1.75 * RATE)] for each in (LINE, audio))) > 12


@pytest.mark.parametrize(
    "mend", [{"selection": location(1.6), "mend": "dismiss"}, {"selection": locations(1.2, 1.6), "mend": "join"}]
)
def test_no_mend_drops_an_edit_in_silence(decomposition, mend):
    assert "undo an edit" in str(
        mixed(decomposition, SPLIT, {"selection": location(1.6), "semitones": 2}, mend).last_step_error
    )


def test_a_missed_note_is_added_in_the_stem_that_holds_it(decomposition):
    missed = {"selection": location(3.4), "mend": "dismiss"}
    assert len(spans(mixed(decomposition, missed))) == 4 and np.array_equal(sound(mixed(decomposition, missed)), LINE)
    added = {"selection": {"kind": "box", "start": 3, "stop": 3.8, "low": 349, "high": 349}, "mend": "add"}
    audio = sound(mixed(decomposition, missed, added, {"selection": location(3.4), "semitones": 3}))
    assert keys_heard(audio, 3.15, 3.65).mean() == pytest.approx(68, abs=0.1)


@pytest.mark.parametrize("amount", [0.5, 1])
def test_tuning_goes_a_share_of_the_way_to_the_recordings_own_scale(decomposition, amount):
    audio, tuning = (
        sound(mixed(decomposition, {"selection": locations(0.4, 2.4, 3.4), "tune": amount})),
        decomposition.notes.tuning,
    )
    assert 0 <= tuning < 0.1
    assert keys_heard(audio, 2.15, 2.65).mean() == pytest.approx(67.3 + amount * (tuning - 0.3), abs=0.03)
    assert np.array_equal(audio[-RATE // 3 :], LINE[-RATE // 3 :])


def test_tuning_goes_to_a_named_reference_pitch_and_the_roll_then_shows_no_cents(decomposition):
    edits = Edits({"a4": 446, "steps": [{"selection": locations(0.4, 2.4), "tune": 1}]})
    mixdown = make_mixdown(decomposition, edits, run_restoration(decomposition.recording, edits))
    assert mixdown.tuning == pytest.approx(0.234, abs=0.001)
    assert keys_heard(sound(mixdown), 0.15, 0.65).mean() == pytest.approx(60.234, abs=0.04)
    shown = [midi_of(note.pitch) - mixdown.tuning for note in edited_notes(mixdown)[0]]
    assert (shown[0], shown[2]) == pytest.approx((60, 67), abs=1e-6)


def test_a_note_is_muted_whole_after_the_phrase_is_tuned(decomposition):
    tuning = {"selection": locations(0.4, 1.4, 2.4, 3.4), "tune": 1}
    audio = sound(mixed(decomposition, tuning, {"selection": location(2.4), "gain_db": "mute"}))
    assert level_db(audio[2 * RATE : 3 * RATE]) < level_db(LINE[2 * RATE : 3 * RATE]) - 25


def test_the_editor_bends_a_legato_line_as_retouch_does():
    keys = np.interp(clock(2.4), [0, 0.7, 0.86, 1.5, 1.66, 2.4], np.repeat([55, 58, 62], 2))
    line = voice(hz_of(keys), 2.4, harmonics=12, vibrato_cents=15)
    recording = ArrayRecording(line, RATE)
    found = unpack_decomposition(recording, ["lead", "rest"], decompose(recording, SourceSpecification()))
    step = {"selection": {"kind": "note", "source": "lead", "time": 1.2, "frequency": 233}, "semitones": 2}
    sounds = additive.retouch(line, RATE, [additive.NoteEdit(1.2, 233, 2)]), sound(mixed(found, step)), line
    retouched, edited, old = (np.abs(stft(each, nperseg=2048)[2]) for each in sounds)
    for glide in (slice(28, 40), slice(62, 74)):
        assert snr(retouched[:, glide], edited[:, glide]) > snr(retouched[:, glide], old[:, glide]) + 10


def test_the_lead_and_the_rest_share_one_scale_of_velocity_and_no_note():
    low = voice(hz_of(41), 5, harmonics=3, vibrato_cents=0)
    for gain in (1e-3, 1):
        recording = ArrayRecording(gain * (LINE + 0.25 * low), RATE)
        found = unpack_decomposition(recording, ["lead", "rest"], decompose(recording, SourceSpecification()))
        lead, rest = each_note_once(edited_notes(mixed(found)))
        pairs = [(one, other) for one in lead for other in rest if abs(one.pitch / other.pitch - 1) < 0.04]
        assert all(min(one.end, other.end) - max(one.start, other.start) < 0.1 for one, other in pairs)
        lead = [note for note in lead if note.pitch > 200]
        assert len(lead) == len(KEYS)
        assert max(map(peak_power, rest)) / np.median(list(map(peak_power, lead))) == pytest.approx(1 / 16, rel=0.6)


@pytest.mark.parametrize("depth", [0, 0.5, 2])
def test_the_vibrato_gets_the_depth_that_is_asked_for(decomposition, depth):
    steps = [{"selection": location(1.4), "vibrato": each} for each in (0.1, depth)]
    keys = keys_heard(sound(mixed(decomposition, *steps)), 1.15, 1.65)
    assert (keys.mean(), 2**0.5 * keys.std()) == pytest.approx((64, 0.4 * depth), abs=0.07)


def test_the_sound_depends_on_the_edits_and_not_on_the_way_to_them(decomposition):
    steps, mixdown = (
        [{"selection": locations(0.4, 1.4, 2.4), "gain_db": -3}, SPLIT, {"selection": location(1.6), "delay": 0.05}],
        None,
    )
    for count in range(1, 4):
        before, mixdown = mixdown, mixed(decomposition, *steps[:count], before=mixdown)
        if before:
            changed = clock(5)[sound(mixdown) != sound(before)]
            touched = mixdown.changed_spans(before)
            assert np.any([(changed >= start) & (changed <= stop) for start, stop in touched], axis=0).all()
    assert np.array_equal(sound(mixdown), sound(mixed(decomposition, *steps)))
    assert snr(LINE, sound(mixdown)) < 20


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (SPLIT | {"times": [3]}, "only within it"),
        ({"selection": location(1.4), "mend": "join"}, "two notes or more"),
        ({"selection": locations(0.4, 3.4), "mend": "join"}, "apart"),
        ({"selection": locations(0.4, 1.4), "mend": "split", "times": [0.4]}, "one note at a time"),
        ({"selection": location(1.4), "mend": "resize", "times": [1.5, 1.2]}, "must last"),
        ({"selection": location(1.4, "rest") | {"sources": ["rest"]}, "mend": "dismiss"}, "no note was found"),
        ({"selection": {"kind": "box", "start": 1, "stop": 2, "low": 9000, "high": 9000}, "mend": "add"}, "pitch must"),
        ({"selection": {"kind": "box", "start": 1, "stop": 1.7, "low": 330, "high": 330}, "mend": "add"}, "already"),
    ],
)
def test_a_mend_that_cannot_be_made_changes_nothing(decomposition, step, words):
    mixdown = mixed(decomposition, step)
    assert words in str(mixdown.last_step_error)
    assert np.array_equal(spans(mixdown), spans(mixed(decomposition)))


def divided(stems, parts):
    """The decomposition of a sound whose stems and notes are given."""
    stems = np.float32(stems)[..., None]
    arrays = pack_stems(stems, []) | analyze_stems(stems, RATE, ["lead", "rest"], parts, has_accompaniment=True)
    return unpack_decomposition(ArrayRecording(stems.sum(axis=0), RATE), ["lead", "rest"], arrays)


def places(*notes):
    return {"kind": "notes", "notes": [dict(zip(("source", "time", "frequency"), note, strict=True)) for note in notes]}


def test_pieces_of_a_note_in_two_sources_join_and_then_move_as_one():
    note = np.pad(voice(330, 2, RATE), (0, RATE // 2))
    early = note * np.interp(np.arange(len(note)) / RATE, [0.7, 0.8], [1, 0])
    found = divided([early, note - early], [[Note(0, np.full(round(0.75 / FRAME_SECONDS), 330.0))]])
    join = {"selection": places(("lead", 0.4, 330), ("rest", 1.4, 330)), "mend": "join"}
    whole = places(("lead", 0.4, 330))
    assert len(spans(mixed(found))) == 2 and len(spans(mixed(found, join))) == 1
    muted = mixed(found, join, {"selection": whole, "gain_db": "mute"})
    assert not muted.errors and np.abs(muted.stems(0, len(note))).max() < 0.05 * note.max()
    split = {"selection": whole, "mend": "split", "times": [1.2]}
    moved = mixed(found, join, {"selection": whole, "semitones": 2}, split).render(0, len(note))[:, 0]
    assert keys_heard(moved, 0.2, 1.8) == pytest.approx(midi_of(330) + 2, abs=0.6)


def test_the_notes_of_a_chord_are_not_joined():
    chord = voice(262, 2, RATE) + voice(392, 2, RATE)
    found = divided([0 * chord, chord], [[]])
    join = {"selection": places(("rest", 1, 262), ("rest", 1, 392)), "mend": "join"}
    assert "sound together" in str(mixed(found, join).last_step_error)


def test_a_join_keeps_a_piece_in_the_source_that_it_was_given_to():
    note = np.pad(voice(330, 2, RATE), (0, RATE // 2))
    early = note * np.interp(np.arange(len(note)) / RATE, [0.7, 0.8], [1, 0])
    found = divided([early, note - early], [[Note(0, np.full(round(0.75 / FRAME_SECONDS), 330.0))]])
    given = {"selection": places(("lead", 0.4, 330)), "to": "rest"}
    joined = mixed(found, given, {"selection": places(("lead", 0.4, 330), ("rest", 1.4, 330)), "mend": "join"})
    assert not joined.errors and np.abs(joined.stems(0, len(note))[0]).max() < 0.05 * note.max()


def test_the_key_of_an_edited_note_is_not_corrected(decomposition):
    muted = {"selection": location(1.4), "gain_db": "mute"}
    mixdown = mixed(decomposition, muted, {"selection": location(1.4), "mend": "key", "keys": -1})
    assert "would undo an edit" in str(mixdown.last_step_error)
    assert np.array_equal(mixdown.render(0, len(LINE))[:, 0], sound(mixed(decomposition, muted)))
