"""A compact model is a Model: every method, command and format works on it."""

import json

import numpy as np
import pytest
import soundfile
from signals import RATE, band_db, clock, compact, followed, level_db, noise, snr, string, voice

import additive
from additive.edits.document import Edits
from additive.edits.edited_model import mixdown_to_model
from additive.edits.mixdown import make_mixdown
from additive.edits.model_sound import ModelSound
from additive.edits.restoring import run_restoration
from additive.plot import model_figure

PARTS = "sines", "transients", "noise"


def phrase():
    """Two struck notes, A3 and E4, under hiss."""
    times = clock(1.5)
    knocks = sum(np.exp(-(times - at).clip(0) / 0.004) * (times >= at) for at in (0.2, 0.8))
    return string(220, 0.2, 0.75, 1.5) + string(330, 0.8, 1.4, 1.5) + (0.2 * knocks + 0.001) * noise(len(times))


@pytest.fixture(scope="module")
def model():
    return compact(phrase())


def alone(model, part):
    return model.synthesize(**{name: name == part for name in PARTS})


@pytest.mark.parametrize("part", PARTS)
def test_each_part_can_be_played_kept_or_turned_up_alone(model, part):
    whole, own = model.synthesize(), alone(model, part)
    assert own.any() and snr(whole, sum(alone(model, name) for name in PARTS)) > 100
    assert snr(own, model.select(part=part).synthesize()) > 100
    assert snr(whole + own, model.select(part=part, gain_db=20 * np.log10(2)).synthesize()) > 70
    assert snr(whole - own, model.select(part=part, gain_db=-np.inf).synthesize()) > 100


def test_selecting_a_time_and_a_band_reaches_every_part(model):
    late = model.select(time=(0.8, None))
    assert [round(transient.time, 2) for transient in late.transients] == [0.8]
    assert not late.synthesize()[: round(0.7 * RATE)].any()
    dull = model.select(frequency=(None, 2000))
    assert all(band_db(alone(dull, p), 4000, 20000) < band_db(alone(model, p), 4000, 20000) - 20 for p in PARTS[1:])


def test_a_part_that_is_unknown_or_absent_is_named():
    plain = additive.analyze(voice(), RATE)
    with pytest.raises(additive.InputError, match="'drums'; choose one of sines, transients, noise"):
        plain.select(part="drums")
    with pytest.warns(additive.AdditiveWarning, match="holds no transients"):
        assert snr(plain.synthesize(), plain.select(part="transients", gain_db=6).synthesize()) > 100


def test_notes_and_harmonics(model):
    notes = model.notes()
    assert [round(note.pitch) for note in notes] == [220, 330]
    second = model.select(notes=notes[1]).synthesize()
    assert level_db(second[: round(0.75 * RATE)]) < -100
    assert snr(alone(model, "sines")[RATE:], second[RATE:]) > 20
    pitch, amplitudes = model.harmonics([0.5], count=3)
    assert pitch == pytest.approx(220, abs=1)
    assert amplitudes[0] == pytest.approx(0.2 * np.exp(-0.3) / np.arange(1, 4), rel=0.08)
    assert np.count_nonzero(model.at([0.5]).amplitudes) == 8


def test_the_residual_is_what_the_partials_leave(model):
    assert np.allclose(model.residual(phrase()), phrase() - alone(model, "sines"))


@pytest.mark.parametrize(("factor", "semitones"), [(8, 0), (0.5, 0), (1, 7), (3, -12)])
def test_a_voice_keeps_its_pitch_curve_and_its_waveform(factor, semitones):
    times = clock(1)
    pitch = 220 * 2 ** (50 / 1200 * np.sin(2 * np.pi * 6 * times))
    phase, fade = 2 * np.pi * np.cumsum(pitch) / RATE, np.clip(np.minimum(times, 1 - times) / 0.05, 0, 1)
    # Each harmonic sets in later than the one before, so they stay in step only if they are aligned.
    pulses = fade * sum(0.05 * np.cos(h * phase) * np.clip((times - 0.03 * h) / 0.05, 0, 1) for h in range(1, 9))
    changed = compact(pulses + 1e-4 * noise(RATE)).stretch(factor).transpose(semitones)
    assert followed(changed, factor * times, pitch * 2 ** (semitones / 12), 0.15 * factor, 0.9 * factor) < 5
    middle = changed.synthesize()[round(0.4 * factor * RATE) : round(0.9 * factor * RATE)]
    assert min(part.max() for part in np.array_split(middle, 10)) > 0.85 * 8 * 0.05


def test_formants_stay_in_place():
    times = clock(1)
    vowel = sum(0.1 / (1 + ((150 * h - 1200) / 300) ** 2) * np.sin(2 * np.pi * 150 * h * times) for h in range(1, 25))
    raised = compact(vowel + 1e-4 * noise(RATE)).transpose(5, keep_formants=True)
    assert np.median(max(raised.partials, key=lambda p: p.amplitudes.max()).frequencies) == pytest.approx(1200, abs=60)


def test_merging_keeps_all_parts_of_each(model):
    other = compact(np.column_stack([phrase(), 0 * phrase()])[::2], RATE // 2).stretch(1.3)
    merged = model.merge(other)
    assert [transient.time for transient in merged.transients] == pytest.approx([0.2, 0.26, 0.8, 1.04], abs=0.003)
    left, right = (level_db(side[: RATE // 8]) for side in alone(merged, "noise").T)
    assert (left, right) == pytest.approx((-57, -60), abs=1)
    assert snr(alone(model, "transients"), alone(merged, "transients")[: model.length, 1]) > 100


def test_shift_and_morph(model):
    assert model.shift(30).partials[0].frequencies == pytest.approx(model.partials[0].frequencies + 30)
    halfway = compact(voice(220, vibrato_cents=0)).morph(compact(voice(880, vibrato_cents=0)))
    assert np.median(halfway.partials[0].frequencies) == pytest.approx(440, abs=2)


@pytest.mark.parametrize("color", ["level", "note"])
def test_the_picture_shows_all_three_parts(model, color):
    ax = model_figure(model, color=color).axes[0]
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == [f"sines ({len(model.partials)})", "transients (2)", "noise"]
    mesh, attacks = ax.collections
    assert mesh.get_array().shape[0] == len(model.noise.edges) - 1
    assert [line[0, 0] for line in attacks.get_segments()] == [transient.time for transient in model.transients]
    assert min(np.nanmin(line.get_ydata()) for line in ax.lines) == pytest.approx(220, rel=0.1)


def edited(model, *steps):
    sound = ModelSound(model)
    edits = Edits({"sources": {"given": sound.names}, "steps": list(steps)})
    return make_mixdown(sound.decomposition(sound.find_notes()), edits, run_restoration(sound, edits))


def test_the_editor_plays_it_whole_and_gives_it_back_small(model):
    mixdown = edited(model)
    assert snr(model.synthesize(), mixdown.render(0, model.length)[:, 0]) > 60
    assert (
        repr(mixdown_to_model(mixdown)) == repr(model)
        and snr(model.synthesize(), mixdown_to_model(mixdown).synthesize()) > 100
    )


def test_the_editor_changes_just_what_a_box_holds_of_a_long_segment(model):
    box = {"kind": "box", "start": 0.4, "stop": 0.5, "low": 200, "high": 240}
    mixdown = edited(model, {"selection": box, "gain_db": "mute"})
    sound, before = mixdown_to_model(mixdown).synthesize(), model.synthesize()
    assert snr(sound, mixdown.render(0, model.length)[:, 0]) > 60
    inside, after = slice(round(0.41 * RATE), round(0.49 * RATE)), slice(round(0.52 * RATE), None)
    assert band_db(sound[inside], 190, 250) < band_db(before[inside], 190, 250) - 30
    assert snr(before[after], sound[after]) > 60


def test_the_editor_moves_a_note(model):
    note = {"kind": "note", "source": "partials", "time": 1.0, "frequency": 330}
    moved = mixdown_to_model(edited(model, {"selection": note, "semitones": 2}))
    assert [round(note.pitch) for note in moved.notes()] == [220, 370] and len(moved.transients) == 2


def test_the_commands(cli, model):
    soundfile.write("in.wav", phrase(), RATE, "DOUBLE")
    assert (
        f"{len(model.partials)} partials, 2 transients" in cli("analyze", "in.wav", "-o", "m.npz", "--compact").output
    )
    facts = json.loads(cli("info", "m.npz", "--json").stdout)
    assert (facts["compact"], facts["transients"], facts["has_noise_part"]) == (True, 2, True)
    cli("resynth", "in.wav", "-o", "slow.wav", "--compact", "--stretch", 8, "--bits", "float", "--residual", "r.wav")
    assert snr(model.stretch(8).synthesize(), soundfile.read("slow.wav")[0]) > 100
    assert snr(model.residual(phrase()), soundfile.read("r.wav")[0]) > 80
    cli("synth", "m.npz", "-o", "rest.wav", "--select-part", "noise", "--select-part", "transients", "--bits", "float")
    assert snr(model.synthesize(sines=False), soundfile.read("rest.wav")[0]) > 100
    assert "2 notes" in cli("notes", "m.npz").output


def test_the_file_job_stretches_and_transposes_the_model(folder, model):
    soundfile.write("in.wav", phrase(), RATE, "DOUBLE")
    report = additive.resynth_file("in.wav", "out.wav", compact=True, stretch=2, transpose=-3, bits="float")
    assert (report["partials"], report["transients"]) == (len(model.partials), 2)
    assert snr(model.transpose(-3).stretch(2).synthesize(), soundfile.read("out.wav")[0]) > 100
    with pytest.raises(additive.InputError, match="seamless loop"):
        additive.resynth_file("in.wav", "out.wav", compact=True, stretch=2, loop=True)


def test_hiss_can_be_left_out_of_the_noise_part():
    hissing = np.pad(voice(), RATE // 2) + 0.003 * noise(2 * RATE)
    kept, clean = (additive.analyze(hissing, RATE, compact=True, denoise=on) for on in (False, True))
    assert level_db(alone(clean, "noise")) < level_db(alone(kept, "noise")) - 8
    assert snr(np.pad(voice(), RATE // 2), alone(clean, "sines")) > 20
