import math
import pickle

import numpy as np
import pytest
from signals import DATA, RATE, band_db, clock, level_db, noise, snr, string, tone, voice

import additive
from additive import InputError, Model, Note, Partial, analyze
from additive.io.scores.formats import read_score
from additive.model.pitch_units import hz_of, midi_of


def keys(notes):
    return sorted(round(float(midi_of(note.pitch))) for note in notes)


def steady(hz, start=0.0, stop=1.0, amplitude=0.1):
    return Partial([start, stop], [hz, hz], [amplitude, amplitude])


def harmonics(hz, numbers, start=0.0, stop=1.0):
    return [steady(hz * number, start, stop, 0.2 / number) for number in numbers]


@pytest.mark.parametrize("chord", [(48, 52, 55), (57, 60, 64), (45, 52), (60, 64, 67, 70), (28, 55, 59, 74)])
def test_a_struck_chord(chord):
    audio = sum(string(hz_of(key), 0.2, 1.2, 1.5, stiffness=2e-4) for key in chord)
    notes = analyze(audio + 1e-4 * noise(len(audio)), RATE).notes()
    assert keys(notes) == list(chord)
    assert [(note.start, note.end) for note in notes] == [pytest.approx((0.2, 1.2), abs=0.06)] * len(chord)
    owned = np.concatenate([note.partials for note in notes])
    assert len(owned) == len(set(owned))


@pytest.mark.parametrize("lowest", [2, 3, 4])
@pytest.mark.parametrize("hz", [55, 196])
def test_a_missing_fundamental(hz, lowest):
    (note,) = Model.from_partials(harmonics(hz, range(lowest, 11)), RATE).notes()
    assert note.pitch == pytest.approx(hz, rel=1e-3)
    assert note.harmonics.tolist() == list(range(lowest, 11))


@pytest.mark.parametrize(("hz", "stiffness"), [(41.2, 1e-4), (110, 4e-4), (220, 1e-3), (523, 4e-3)])
def test_a_stiff_string(hz, stiffness):
    (note,) = analyze(string(hz, 0.1, 1, 1.2, stiffness, range(1, 21)), RATE).notes()
    assert note.pitch == pytest.approx(hz, rel=1e-3)
    assert note.inharmonicity == pytest.approx(stiffness, rel=0.05)
    assert set(note.harmonics) >= set(range(1, 21))


@pytest.mark.parametrize(
    "upper",
    [string(220, 0.4, 1, 1, decay=3), string(221.8, 0, 1, 1, decay=3), voice(220, vibrato_cents=30)],
    ids=["onset", "tuning", "vibrato"],
)
def test_an_octave_is_told_by_its(upper):
    assert keys(analyze(string(110, 0, 1, 1, decay=3) + upper, RATE).notes()) == [45, 57]


@pytest.mark.parametrize("numbers", [[1], range(1, 40), range(1, 16, 2)], ids=["sine", "sawtooth", "square"])
def test_one_note_is_not_several(numbers):
    (note,) = Model.from_partials(harmonics(98, numbers), RATE).notes()
    assert note.harmonics.tolist() == list(numbers)


def test_a_shared_harmonic_goes_with_the_curve_that_it_follows():
    t = np.arange(0, 1, 0.005)
    sung = 330 * (1 + 0.01 * np.sin(2 * np.pi * 5 * t))
    partials = harmonics(220, (1, 2, 4, 5)) + [Partial(t, number * sung, 0 * t + 0.1) for number in (1, 2, 3)]
    low, high = Model.from_partials(partials, RATE).notes()
    assert (low.partials.tolist(), high.partials.tolist()) == ([0, 1, 2, 3], [4, 5, 6])
    assert high.frequencies == pytest.approx(np.interp(high.times, t, sung), rel=0.002)


def test_repeated_and_quick_notes():
    played = [60, 60, 60, 64, 67, 65, 65, 72]
    audio = sum(string(hz_of(key), 0.1 + 0.2 * i, 0.3 + 0.2 * i, 2, decay=0.1) for i, key in enumerate(played))
    notes = analyze(audio, RATE).notes()
    assert [keys([note])[0] for note in notes] == played
    assert [note.start for note in notes] == pytest.approx(0.1 + 0.2 * np.arange(8), abs=0.03)


@pytest.mark.parametrize("gap", [0.25, 0.5])
@pytest.mark.parametrize("numbers", [range(1, 9), [1, 4]], ids=["string", "bar"])
def test_each_strike_of_a_note_that_still_rings(numbers, gap):
    starts = 0.1 + gap * np.arange(6)
    notes = analyze(sum(string(523.3, start, 3.4, 3.5, 0, numbers, decay=0.5) for start in starts), RATE).notes()
    assert keys(notes) == [72] * 6
    assert [note.start for note in notes] == pytest.approx(starts, abs=0.05)


def test_soft_and_quick_notes_under_the_pedal():
    played = [(43, 0.2), (59, 0.03), (62, 0.03), (69, 0.03), (73, 0.05), (76, 0.03), (80, 0.02), (85, 0.02)]
    audio = sum(string(hz_of(k), 0.1 + 0.09 * i, 1.9, 2, 3e-4, amplitude=level) for i, (k, level) in enumerate(played))
    assert [keys([note])[0] for note in analyze(audio, RATE).notes()] == [key for key, _ in played]


@pytest.mark.parametrize("cents", [50, 100])
def test_a_wide_vibrato_is_one_note(cents):
    (note,) = analyze(voice(440, 2, vibrato_cents=cents), RATE).notes()
    assert note.pitch == pytest.approx(440, rel=0.01)
    assert np.ptp(1200 * np.log2(note.frequencies[20:-20])) == pytest.approx(2 * cents, rel=0.2)


def test_a_sliding_voice_has_no_false_high_notes():
    curve = np.interp(clock(2), [0, 0.4, 0.5, 0.56, 0.62, 1, 1.3, 2], [57, 57, 60, 62, 60, 60, 55, 55])
    notes = analyze(voice(hz_of(curve), 2, harmonics=20, vibrato_cents=20, slope=0.5), RATE).notes()
    assert {55, 57, 60} <= set(keys(notes)) <= set(range(55, 63))


def test_keys_are_counted_from_the_tuning():
    scale, slips = [60, 62, 64, 65, 67], [0.08, -0.08, 0.06, -0.1, 0.04]
    played = [
        harmonics(hz_of(k - 0.45 + s), range(1, 7), i, i + 0.8)
        for i, (k, s) in enumerate(zip(scale, slips, strict=True))
    ]
    notes = Model.from_partials(sum(played, []), RATE).notes()
    assert notes.tuning == pytest.approx(-45, abs=2)
    assert notes.table()["note"].tolist() == ["C4", "D4", "E4", "F4", "G4"]
    assert notes[:1].tuning == 0  # one note shows no tuning


def test_a_xylophone_is_not_a_drum():
    played = [72, 76, 79, 83, 74]
    taps = [string(hz_of(key), 0.4 * i, 0.4 * i + 0.4, 2, 0, [1], decay=0.1) for i, key in enumerate(played)]
    assert keys(analyze(sum(taps), RATE).notes()) == sorted(played)


def test_the_rendered_quartet_agrees_with_its_score():
    audio, rate = additive.read_audio(DATA / "quartet.flac")
    found = [(n.start, n.end, keys([n])[0]) for n in analyze(audio, rate).notes()]
    rolls = np.zeros((2, 100 * len(audio) // rate, 128), bool)
    for roll, notes in zip(
        rolls, (found, np.concatenate(list(read_score(DATA / "quartet.mid").values()))), strict=True
    ):
        for start, end, key in notes:
            roll[round(100 * start) : round(100 * end), int(key)] = True
    assert 2 * rolls.all(axis=0).sum() / rolls.sum() > 0.8
    assert found == sorted(found, key=lambda note: note[0])


def drums():
    age, rng = clock(4) % 0.5, np.random.default_rng(2)
    kick = np.exp(-15 * age) * np.sin(2 * np.pi * (50 * age + 3 * (1 - np.exp(-30 * age))))
    since = (clock(4) + 0.25) % 0.5
    skin = sum(np.exp(-14 * since) * np.sin(2 * np.pi * 190 * mode * since) / mode for mode in (1, 1.59, 2.14, 2.65))
    return 0.5 * kick + 0.2 * skin + 0.1 * np.exp(-20 * since) * rng.standard_normal(len(age))


@pytest.mark.parametrize(
    ("audio", "rate"),
    [(np.zeros(RATE), RATE), (np.ones(1), RATE), (noise(4 * RATE), RATE), (noise(40_000), 8000), (drums(), RATE)],
    ids=["silence", "one sample", "noise", "narrow noise", "drums"],
)
def test_no_notes_in(audio, rate):
    assert analyze(audio, rate).notes() == []


def test_noise_and_attacks_belong_to_no_note():
    clean, hiss = voice(330, 2, harmonics=8), 0.003 * noise(2 * RATE)
    model = analyze(clean + hiss, RATE)
    (note,) = model.notes()
    assert min(model.partials[index].duration for index in note.partials) > 0.05
    assert band_db(model.select(notes=note).synthesize(), 3500, 20000) < band_db(model.synthesize(), 3500, 20000) - 15


@pytest.fixture(scope="module")
def duet():
    parts = voice(233, vibrato_cents=0, harmonics=5), voice(523, vibrato_cents=30, harmonics=3)
    return analyze(sum(parts), RATE, noise_part=True), parts


def test_notes_are_kept_boosted_and_cut(duet):
    model, (low, high) = duet
    first, second = sorted(model.notes(), key=lambda note: note.pitch)
    assert snr(low, model.select(notes=[first]).synthesize()) > 25
    assert len(model.select(notes=[first]).partials) == len(first.partials)
    assert snr(low, model.select(notes=[second], gain_db=-math.inf).synthesize()) > 25
    changed = model.select(notes=first, gain_db=6.02).select(notes=second, gain_db=-6.02)
    assert snr(2 * low + high / 2, changed.synthesize()) > 25
    assert level_db(model.select(notes=first, time=(0.5, None)).synthesize()[: RATE // 3]) < -100


def test_a_partial_that_runs_on_is_shared_out_in_time():
    times, melody = [0, 0.5, 0.52, 1, 1.02, 1.5], np.repeat([262, 330, 294], 2)
    model = Model.from_partials([Partial(times, n * melody, [0.2 / n] * 6) for n in range(1, 5)], RATE)
    notes = model.notes()
    assert [round(note.pitch) for note in notes] == [262, 330, 294]
    assert sum(len(note.partials) for note in notes) == 4
    for index, note in enumerate(notes):
        thirds = model.select(notes=note).synthesize().reshape(3, -1)[:, 2000:-2000]
        assert [level_db(third) > -60 for third in thirds] == [place == index for place in range(3)]


def test_notes_outlive_saving(duet, tmp_path):
    model, _ = duet
    model.save(tmp_path / "a.npz")
    notes = pickle.loads(pickle.dumps(model.notes()))
    assert len(additive.load(tmp_path / "a.npz").select(notes=notes).partials) == sum(len(n.partials) for n in notes)


def test_other_notes_are_refused(duet):
    model, (low, _) = duet
    with pytest.raises(InputError, match="another model"):
        model.select(notes=analyze(low, RATE).notes())
    with pytest.raises(InputError, match="holds a int"):
        model.select(notes=[0])
    of_source = additive.find_sources(low, RATE)["lead"].notes
    assert type(of_source[0]) is type(model.notes()[0]) is Note
    with pytest.raises(InputError, match="a source"):
        model.select(notes=of_source)


def test_level_and_channels_do_not_matter():
    audio = tone(440, 1) + voice(262)
    assert keys(analyze(audio[:, None] * [1e-9, -1e-9], RATE).notes()) == keys(analyze(audio, RATE).notes()) == [60, 69]


def test_odd_models():
    odd = [steady(0), steady(1e17), steady(440, -5, -1), steady(300, amplitude=0), Partial([0.5], [99], [1])]
    assert Model.from_partials([], RATE).notes() == Model.from_partials(odd, RATE).notes() == []
    with pytest.raises(InputError, match="select a part"):
        Model.from_partials([steady(440, 0, 86_000)] * 50, RATE).notes()


@pytest.mark.parametrize("seed", range(12))
def test_noise_so_narrow_that_its_partials_last_has_no_notes(seed):
    assert len(analyze(0.1 * noise(33_075, seed), 11_025).notes()) == 0
