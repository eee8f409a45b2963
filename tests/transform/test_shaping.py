"""Curves of pitch, vibrato, holds, reversal and harmonics, on each kind of model."""

import itertools
import struct
from functools import cache

import numpy as np
import pytest
import soundfile
from signals import RATE, band_db, between, cents_from, clock, compact, level_db, noise, snr, string, voice

import additive
from additive import AdditiveWarning, InputError, Model, Partial


def breathy(pitch=220.0, cents=40, seconds=2.0, rate=RATE):
    return voice(pitch, seconds, rate, vibrato_cents=cents) + 0.002 * noise(round(seconds * rate))


@cache
def struck():
    """A string that is struck at 0.5 s, with a knock."""
    times = clock(2) - 0.5
    return compact(string(220, 0.5, 2, 2) + 0.3 * noise(len(times)) * np.exp(-np.abs(times) / 0.004) * (times >= 0))


def sparse(sound):
    return Model.from_partials([Partial([0, 2], [220 * n] * 2, [0.2 / n] * 2) for n in (1, 2, 3)], RATE)


KINDS = [compact, lambda sound: additive.analyze(sound, RATE), sparse]


@pytest.mark.parametrize("model_of", KINDS)
@pytest.mark.parametrize("keep_formants", [False, True])
def test_pitch_follows_a_curve(model_of, keep_formants):
    curve = [(0.4, 0), (1.2, 12), (1.6, 6)]
    sound = model_of(breathy(cents=0)).transpose(curve, keep_formants=keep_formants).synthesize()
    for time, semitones in ((0.2, 0), (0.8, 6), (1.4, 9), (1.8, 6)):
        cents = cents_from(between(sound, time - 0.08, time + 0.08), 220 * 2 ** (semitones / 12))
        assert abs(cents.mean()) < 6


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ([(1, 0), (1, 4)], "must rise, but 1 s follows 1 s"),
        ([(1, 0), (0.5, 4)], "must rise"),
        ([], "pairs"),
        ([1, 2], "pairs"),
        ([(0, 0), (1, 500)], "120"),
        ([(np.nan, 0)], "time"),
    ],
)
def test_bad_curves(curve, words):
    with pytest.raises(InputError, match=words):
        struck().transpose(curve)


@pytest.mark.parametrize(("pitch", "rate", "cents"), [(110, 16000, 25), (262, 44100, 50), (880, 48000, 80)])
@pytest.mark.parametrize("is_compact", [True, False])
def test_vibrato_is_scaled_in_every_harmonic(pitch, rate, cents, is_compact):
    model = additive.analyze(breathy(pitch, cents, rate=rate), rate, compact=is_compact)
    for depth in (0, 0.5, 1.5):
        sound = between(model.vibrato(depth).synthesize(), 0.3, 1.7, rate)
        for harmonic in (1, 3):
            found = cents_from(sound, harmonic * pitch, rate, width_hz=pitch / 2)
            model_error = 500 / (harmonic * pitch)  # The model's own frequencies are 0.3 Hz out.
            assert found.std() == pytest.approx(depth * cents / 2**0.5, abs=0.1 * cents + model_error)
            assert abs(found.mean()) < 5


def test_a_sway_of_level_goes_with_its_vibrato():
    times = clock(2)
    sway = np.sin(2 * np.pi * 5 * times)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** (20 / 1200 * sway)) / RATE
    sound = compact(sum(0.2 / n * np.exp(0.3 * sway) * np.cos(n * phase) for n in (1, 2, 3))).vibrato(0).synthesize()
    assert np.ptp([level_db(between(sound, at, at + 0.025)) for at in np.arange(0.4, 1.6, 0.025)]) < 1.5  # It was 5.


def test_a_sound_with_no_vibrato_is_left_alone():
    with pytest.warns(AdditiveWarning, match="no note has a vibrato"):
        assert struck().vibrato(3) is struck()
    with pytest.raises(InputError, match="depth"):
        struck().vibrato(-1)


@pytest.mark.parametrize("model_of", KINDS[:2])
@pytest.mark.parametrize("moment", [0.6, 1.5])
def test_a_held_moment_is_steady_and_the_sound_goes_on(model_of, moment):
    sound = string(220, 0.5, 2, 2, decay=2)
    held = model_of(sound).stretch([(moment, moment), (moment, moment + 3)]).synthesize()
    assert len(held) == 5 * RATE
    wanted = level_db(between(sound, moment - 0.02, moment + 0.02))
    for at in moment + np.array([0.1, 1.5, 2.8]):
        assert level_db(between(held, at, at + 0.1)) == pytest.approx(wanted, abs=1)
    assert level_db(between(held, 4.7, 4.9)) == pytest.approx(level_db(between(sound, 1.7, 1.9)), abs=1)


def test_held_noise_keeps_its_level_and_an_attack_waits():
    model = compact(breathy(cents=0))
    breath = model.stretch([(1, 1), (1, 4)]).synthesize(sines=False)
    assert level_db(between(breath, 2, 3)) == pytest.approx(level_db(model.synthesize(sines=False)), abs=1.5)
    assert struck().stretch([(0.3, 0.3), (0.3, 1.3)]).transients[0].time == pytest.approx(1.5, abs=0.002)
    assert struck().stretch([(0.51, 0.51), (0.51, 2)]).transients[0].time == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize(
    ("pairs", "seconds"),
    [([(0, 0), (0, 1)], 3), ([(2, 2), (2, 5)], 5), ([(1, 2), (1, 3), (1, 4), (1.5, 4.1), (1.5, 5)], 5.5)],
)
def test_holds_at_the_ends_and_among_stretches(pairs, seconds):
    assert struck().stretch(pairs).duration == pytest.approx(seconds)


def test_a_hold_past_the_end_is_warned_of():
    with pytest.warns(AdditiveWarning, match="nothing to hold at 5 s"):
        assert struck().stretch([(5, 5), (5, 8)]).duration == 2


def test_only_a_model_holds():
    with pytest.raises(InputError, match="only a model can hold"):
        additive.resynth(voice(), RATE, stretch=[(0.5, 0.5), (0.5, 2)])
    with pytest.raises(InputError, match="rising"):
        struck().stretch([(1, 1), (0.5, 2)])


def test_a_reversed_model_plays_its_samples_backwards(tmp_path):
    model = struck()
    assert snr(model.synthesize(noise=False)[::-1], model.reverse().synthesize(noise=False)) > 50
    assert (
        snr(model.synthesize(sines=False, noise=False)[::-1], model.reverse().synthesize(sines=False, noise=False)) > 35
    )
    assert snr(model.synthesize(), model.reverse().reverse().synthesize()) > 40
    model.reverse().save(tmp_path / "a.npz")
    assert np.array_equal(additive.load(tmp_path / "a.npz").synthesize(), model.reverse().synthesize())


def test_reversed_noise_starts_where_it_ended():
    short = compact(0.1 * noise(RATE)).merge(sparse(None))
    sound = short.reverse().synthesize(sines=False)
    assert not between(sound, 0, 0.9).any()
    assert level_db(between(sound, 1.1, 1.9)) == pytest.approx(level_db(0.1 * noise(RATE)), abs=1)


@pytest.mark.parametrize("factor", [0.4, 6])
def test_a_reversed_attack_stays_sharp_when_stretched(factor):
    sound = struck().reverse().stretch(factor).synthesize()
    end = 1.5 * factor
    assert level_db(between(sound, end - 0.01, end)) > level_db(between(sound, end + 0.006, end + 0.02)) + 25


def test_changes_combine_in_any_order():
    changes = [
        lambda model: model.transpose([(0, 3), (9, 3)]),
        lambda model: model.vibrato(0),
        lambda model: model.stretch([(1, 1), (1, 2)]),
        lambda model: model.reverse(),
        lambda model: model.select(harmonics=2, gain_db=-40),
    ]
    start, pitch = compact(breathy()), 220 * 2**0.25
    for order in list(itertools.permutations(changes))[::13]:
        model = start
        for change in order:
            model = change(model)
        sound = between(model.synthesize(), 0.3, 0.9)
        assert model.duration == 3
        assert cents_from(sound, pitch).std() < 9  # It was 28.
        assert band_db(sound, 1.9 * pitch, 2.1 * pitch) < band_db(sound, 2.9 * pitch, 3.1 * pitch) - 25
        assert level_db(model.synthesize(sines=False)) == pytest.approx(
            level_db(start.synthesize(sines=False)), abs=1.5
        )


@pytest.mark.parametrize("model_of", KINDS[:2])
def test_harmonics_are_counted_within_each_note(model_of):
    model = model_of(string(200, 0.1, 1, 2) + string(310, 1, 1.9, 2))
    sound, chosen = model.synthesize(), model.select(harmonics=[1, 3]).synthesize()
    for pitch, start in ((200, 0.3), (310, 1.2)):
        before, after = (between(each, start, start + 0.5) for each in (sound, chosen))
        changes = [
            band_db(after, n * pitch - 20, n * pitch + 20) - band_db(before, n * pitch - 20, n * pitch + 20)
            for n in (1, 2, 3, 4)
        ]
        assert np.abs(changes[::2]).max() < 0.5 and max(changes[1::2]) < -30
    second = model.select(harmonics=1, notes=model.notes()[-1]).synthesize()
    assert level_db(between(second, 0.3, 0.8)) < level_db(between(second, 1.2, 1.7)) - 40
    with pytest.raises(InputError, match="harmonic's number"):
        model.select(harmonics=[0])


def test_a_table_of_harmonics_has_a_limit():
    with pytest.raises(InputError, match="cells"):
        struck().harmonics(np.linspace(0, 1, 100_000), count=2000)


def test_the_flags_are_the_methods(cli):
    compact(breathy()).save("a.npz")
    flags = (
        "--select-harmonics",
        "odd,2-4",
        "--vibrato",
        0,
        "--transpose",
        "0:0,2:4",
        "--stretch",
        "1:1,1:2",
        "--reverse",
    )
    cli("synth", "a.npz", "-o", "a.wav", *flags)
    cli("convert", "a.npz", "-o", "b.npz", *flags)
    model = additive.load("a.npz").select(harmonics=[1, 2, 3, 4, 5, 7, 9, 11]).vibrato(0).transpose([(0, 0), (2, 4)])
    expected = model.stretch([(1, 1), (1, 2)]).reverse().synthesize()
    assert min(snr(expected, additive.read_audio("a.wav")[0]), snr(expected, additive.load("b.npz").synthesize())) > 60


@pytest.mark.parametrize(
    "flags", [("--reverse",), ("--vibrato", 0), ("--transpose", "0:0,1:2"), ("--stretch", "0.5:0.5,0.5:1")]
)
def test_resynth_takes_the_partials_for_what_the_vocoder_cannot_do(cli, flags):
    assert "engine: partials" in cli("resynth", "take.wav", "-o", "a.wav", *flags).stdout
    cli("resynth", "take.wav", "-o", "b.wav", *flags, "--engine", "vocoder", status=2)


def test_bad_flags(cli):
    assert "'5-2'" in cli("resynth", "take.wav", "-o", "a.wav", "--select-harmonics", "5-2", status=2).stderr
    assert "must rise" in cli("resynth", "take.wav", "-o", "a.wav", "--transpose", "1:0,0:2", status=1).stderr
    assert "--morph" in cli("resynth", "take.wav", "-o", "a.wav", "--morph-length", 0, status=2).stderr


def test_a_reversed_file_loses_its_cues_and_says_so(cli, folder):
    soundfile.write("cued.wav", voice(), RATE, "PCM_16")
    body = (folder / "cued.wav").read_bytes()[8:] + b"cue " + struct.pack("<IIII4sIII", 28, 1, 1, 99, b"data", 0, 0, 99)
    (folder / "cued.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert "cues and loops" in cli("resynth", "cued.wav", "-o", "a.wav", "--reverse").stderr
    assert b"cue " not in (folder / "a.wav").read_bytes()
