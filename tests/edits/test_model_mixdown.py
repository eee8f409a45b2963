import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from signals import RATE, band_db, snr, strongest, voice

import additive
from additive.edits.document import Edits
from additive.edits.edited_model import mixdown_to_model
from additive.edits.exporting import edited_notes
from additive.edits.mixdown import make_mixdown
from additive.edits.model_sound import ModelSound
from additive.edits.restoring import run_restoration
from additive.model.breakpoints import Labels

TIMES = np.linspace(0.5, 1.5, 101)
MODEL = additive.Model.from_partials(
    [additive.Partial(TIMES, np.full(101, hz), 0.1 * np.hanning(101)) for hz in (200, 1000)], RATE
)


def box(start=0, stop=2, low=900, high=1100):
    return {"kind": "box", "start": start, "stop": stop, "low": low, "high": high, "as_moved": True}


def mixed(*steps, model=MODEL):
    sound = ModelSound(model)
    edits = Edits({"sources": {"given": sound.names}, "steps": list(steps)})
    return make_mixdown(sound.decomposition(sound.find_notes()), edits, run_restoration(sound, edits))


def places(mixdown):
    assert mixdown.last_step_error is None
    return np.array(sorted((p.frequencies[0], p.times[0], p.times[-1]) for p in mixdown_to_model(mixdown).partials))


def test_a_selection_is_transposed_shifted_and_stretched_past_the_end():
    mixdown = mixed(*({"selection": box()} | move for move in ({"semitones": 12}, {"delay": 3}, {"stretch": 2})))
    assert places(mixdown) == pytest.approx(np.array([(200, 0.5, 1.5), (2000, 3.5, 5.5)]))
    model, sound = mixdown_to_model(mixdown), mixdown.render(0, mixdown.length)[:, 0]
    assert model.duration == pytest.approx(5.5, abs=1e-4) and snr(model.synthesize(), sound) > 60
    assert band_db(sound, 1990, 2010) > band_db(sound, 2020, 4000) + 50  # its phases fit its new length


def test_a_new_box_takes_partials_where_they_now_lie():
    moved = {"selection": box(), "semitones": 12, "delay": 3}
    assert places(mixed(moved, {"selection": box(3, 5, 1900, 2100), "gain_db": "mute"}))[:, 0] == pytest.approx([200])
    assert len(places(mixed(moved, {"selection": box(stop=2.1), "gain_db": "mute"}))) == 2
    as_in_version_2 = box(stop=2.1) | {"as_moved": False}
    assert len(places(mixed(moved, {"selection": as_in_version_2, "gain_db": "mute"}))) == 1


def test_a_box_cuts_the_partials_that_run_out_of_it():
    expected = [(200, 0.5, 1.5), (1000, 0.5, 0.99), (2000, 1, 1.5)]
    assert places(mixed({"selection": box(0.995), "semitones": 12})) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"delay": -1}, "before the start"),
        ({"delay": 1800}, "30 minutes"),
        ({"selection": box(5, 6), "delay": 1}, "nothing"),
    ],
)
def test_a_move_out_of_bounds_is_not_made(step, words):
    mixdown = mixed({"selection": box()} | step)
    assert (
        words in str(mixdown.last_step_error) and snr(MODEL.synthesize(), mixdown_to_model(mixdown).synthesize()) > 100
    )


def test_notes_follow_their_partials_and_lose_their_vibrato():
    model, note = (
        additive.analyze(voice(226, 1), RATE),
        {"kind": "note", "source": "partials", "time": 0.5, "frequency": 226},
    )
    [[moved], _] = edited_notes(mixed({"selection": box(0, 1, 1, 9000), "delay": 1, "stretch": 2}, model=model))
    assert (moved.start, moved.end) == pytest.approx((1, 3), abs=0.1)
    [lowest] = strongest(mixdown_to_model(mixed({"selection": note, "vibrato": 0, "tune": 1}, model=model)))
    assert lowest.frequencies[(lowest.times > 0.2) & (lowest.times < 0.8)] == pytest.approx(220, abs=1.5)


def test_convert_and_synth_apply_an_edits_file(cli):
    MODEL.save("m.npz")
    steps, recording = [{"selection": box(), "stretch": 3}], {"rate": RATE, "length": MODEL.length, "channels": 1}
    document = {"additive_edits": 3, "recording": recording, "sources": {"given": ["partials"]}, "steps": steps}
    Path("e.json").write_text(json.dumps(document))
    cli("convert", "m.npz", "out.sdif", "--edits", "e.json")
    cli("synth", "m.npz", "-o", "out.wav", "--edits", "e.json", "--bits", "float")
    expected = mixdown_to_model(mixed(*steps)).synthesize()
    assert snr(expected, additive.load("out.sdif").synthesize()) > 60 < snr(expected, additive.read_audio("out.wav")[0])
    Path("e.json").write_text(json.dumps(document | {"repair": {"clicks": True}}))
    assert "cannot be repaired" in cli("convert", "m.npz", "out.sdif", "--edits", "e.json", status=1).stderr


@pytest.mark.parametrize("labels", [[None, None], ["partials", "bell"], [None, "bell"]])
def test_labels_are_kept_even_if_one_is_the_name_for_no_label(labels):
    model = mixdown_to_model(mixed(model=replace(MODEL, labels=Labels.of(labels))))
    assert [partial.source for partial in model.partials] == labels
