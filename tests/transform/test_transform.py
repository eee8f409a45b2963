import math

import numpy as np
import pytest
from scipy.signal import lfilter
from signals import DATA, RATE, band_db, clock, level_db, noise, snr, strongest, tone, voice

from additive import (
    AdditiveWarning,
    InputError,
    Model,
    Partial,
    analyze,
    estimate_pitch,
    estimate_sinusoids,
    read_audio,
)


def pitch_of(audio, start=0.3, rate=RATE):
    peaks = estimate_sinusoids(audio[round(start * rate) :][: rate // 4], rate, floor_db=-40)
    return estimate_pitch(peaks.frequencies, peaks.amplitudes, stiff=False).fundamental


@pytest.fixture(scope="module")
def note():
    return analyze(voice(vibrato_cents=0) + 0.001 * noise(RATE), RATE)


@pytest.mark.parametrize(("factor", "semitones"), [(1.5, 0), (0.7, 0), (4, 0), (1, -5), (1, 7), (2, 0.25)])
def test_pitch_and_level_hold(note, factor, semitones):
    audio = note.transpose(semitones).stretch(factor).synthesize()
    assert len(audio) == round(factor * RATE)
    assert 1200 * np.log2(pitch_of(audio) / 220) == pytest.approx(100 * semitones, abs=2)
    assert level_db(audio) == pytest.approx(level_db(note.synthesize()), abs=0.5)


@pytest.mark.parametrize("clip", ["flute", "piano", "quartet", "song"])
def test_level_holds_on_music(clip):
    audio, rate = read_audio(DATA / f"{clip}.flac")
    model = analyze(audio, rate)
    for changed in (model.stretch(1.5), model.transpose(-3), model.transpose(3, keep_formants=True)):
        assert level_db(changed.synthesize()) == pytest.approx(level_db(audio), abs=0.5)


def test_harmonics_born_at_different_times_stay_in_phase():
    t = clock(1.5)
    phase = 2 * np.pi * np.cumsum(140 * (1 + 0.02 * np.sin(2 * np.pi * 5 * t))) / RATE
    pulses = sum(0.1 / h**0.5 * np.clip((t - 0.03 * h) / 0.02, 0, 1) * np.cos(h * phase) for h in range(1, 21))
    model = analyze(pulses, RATE, floor_db=-40)

    def crest(audio):
        late = audio[int(0.6 * len(audio)) : int(0.9 * len(audio))]
        return np.mean(late**4) / np.mean(late**2) ** 2

    assert crest(model.stretch(1.7).synthesize()) == pytest.approx(crest(pulses), rel=0.1)
    assert crest(model.transpose(-4).synthesize()) == pytest.approx(crest(pulses), rel=0.1)
    unphased = Model.from_partials([Partial(p.times, p.frequencies, p.amplitudes) for p in model.partials], RATE)
    assert crest(unphased.synthesize()) < 0.8 * crest(pulses)


def test_the_image_survives():
    left, right = analyze(voice()[:, None] * [1, -0.5], RATE).stretch(1.3).transpose(2).synthesize().T
    assert snr(left, -2 * right) > 40


@pytest.mark.parametrize(("right", "level", "harmonics"), [(446, 1, 1), (442, 0.3, 1), (446, 1, 6), (451, 0.6, 6)])
def test_close_tones_in_different_channels_keep_their_own_pitches(right, level, harmonics):
    channels = [voice(hz, 2, harmonics=harmonics, vibrato_cents=0) for hz in (440, right)]
    model = analyze(np.column_stack(channels) * [1, level], RATE)
    for changed, ratio in ((model.stretch(1.5), 1), (model.stretch(0.6), 1), (model.transpose(7), 2 ** (7 / 12))):
        for sound, hz in zip(changed.synthesize().T, (440, right), strict=True):
            found = estimate_sinusoids(sound[RATE // 5 : RATE], RATE, floor_db=-30).frequencies
            assert found == pytest.approx(ratio * hz * np.arange(1, harmonics + 1), rel=2e-4)


def test_a_time_map():
    model = Model.from_partials([Partial([0.5, 1, 1.5, 3], [440] * 4, [1] * 4)], RATE).stretch([(1, 1), (2, 4)])
    assert model.partials[0].times.tolist() == [0.5, 1, 2.5, 4, 5]
    assert model.duration == 5


def test_formants_stay_or_move():
    partials = [Partial([0, 1], [110 * h] * 2, [0.1 / (1 + ((110 * h - 1000) / 150) ** 2)] * 2) for h in range(1, 30)]
    model = Model.from_partials(partials, RATE)
    kept, moved = (strongest(model.transpose(5, keep_formants=k))[0].frequencies[0] for k in (True, False))
    assert kept == pytest.approx(1000, abs=75)
    assert moved == pytest.approx(1335, abs=75)


def test_shift():
    model = analyze(tone(100) + tone(1000), RATE).shift(-300)
    assert estimate_sinusoids(model.synthesize()[5000:15000], RATE, floor_db=-40).frequencies == pytest.approx(
        [700], abs=0.05
    )


@pytest.fixture
def three():
    partials = [
        Partial([0, 2], [100, 100], [0.5, 0.5], source="bass"),
        Partial([0.5, 1], [1000, 1000], [0.01, 0.01], source="bell"),
        Partial([1, 1.1], [5000, 5000], [0.1, 0.1]),
    ]
    return Model.from_partials(partials, RATE)


@pytest.mark.parametrize(
    ("conditions", "hz"),
    [
        ({"frequency": (500, None)}, [1000, 5000]),
        ({"level_db": (-30, -10)}, [5000]),
        ({"duration": (0.3, None), "level_db": (None, -20)}, [1000]),
        ({"source": "bass"}, [100]),
        ({"source": ["bass", "bell"], "gain_db": -math.inf}, [5000]),
        ({"time": (1.5, None)}, [100]),
        ({"time": (8, 9)}, []),
    ],
)
@pytest.mark.filterwarnings("ignore:the selection holds no")
def test_selection(three, conditions, hz):
    chosen = three.select(**conditions)
    assert [p.frequencies[0] for p in chosen.partials] == hz
    assert [p.source for p in chosen.partials] == [{100: "bass", 1000: "bell"}.get(f) for f in hz]
    assert np.isfinite(chosen.stretch(2).transpose(1, keep_formants=True).select(time=(0, 1)).synthesize()).all()


def test_an_empty_selection_is_mentioned(three):
    with pytest.warns(AdditiveWarning, match="no partials"):
        three.select(level_db=(10, 20))


def test_a_gain_in_time_touches_only_that_time():
    model, t = analyze(voice(), RATE), clock(1)
    before, after = model.synthesize(), model.select(time=(0.3, 0.6), gain_db=20).synthesize()
    inside, outside = (t > 0.31) & (t < 0.59), (t < 0.29) | (t > 0.61)
    assert snr(10 * before[inside], after[inside]) > 80
    assert snr(before[outside], after[outside]) > 80


def test_merging(three):
    stereo = analyze(voice()[:, None] * [1, 0.5], RATE)
    merged = stereo.merge(three)
    expected = np.pad(stereo.synthesize(), ((0, RATE), (0, 0))) + three.synthesize()[:, None]
    assert snr(expected[: RATE - 10], merged.synthesize()[: RATE - 10]) > 80
    assert (merged.sources, merged.duration) == (("bass", "bell"), 2)


def test_morphing(note):
    bright = analyze(voice(440, 2, vibrato_cents=0, slope=0.2), RATE)
    halfway = note.morph(bright).synthesize()
    assert len(halfway) == 1.5 * RATE
    assert pitch_of(halfway) == pytest.approx(220 * 2**0.5, rel=0.001)
    tilts = [
        (p := strongest(note.morph(bright, a), 10))[7].amplitudes.max() / p[0].amplitudes.max() for a in (0, 0.5, 1)
    ]
    assert tilts[0] == pytest.approx(1 / 8, rel=0.1) and tilts[2] == pytest.approx(8**-0.2, rel=0.1)
    assert tilts[0] < tilts[1] < tilts[2]
    sweep = strongest(note.morph(bright, (0, 1)))[0].frequencies
    assert (sweep[0], sweep[-1]) == pytest.approx((220, 440), rel=0.03)


@pytest.mark.parametrize("amount", [(), (0, 1, 0)])
def test_a_morph_takes_one_amount_or_two(note, amount):
    with pytest.raises(InputError, match="pair"):
        note.morph(note, amount)


def test_the_noise_part_keeps_breath_through_a_stretch():
    breath = 0.01 * lfilter([1, -0.9], [1], noise(2 * RATE)) * (clock(2) > 1)
    audio = (voice(seconds=2) + breath)[:, None] * [1, 0.5]
    model = analyze(audio, RATE, max_partials=10, noise_part=True)
    changed = model.stretch(1.5).transpose(2)
    left, right = changed.synthesize().T
    for band in ((4000, 8000), (10000, 18000)):
        assert band_db(left[-RATE:], *band) == pytest.approx(band_db(breath[RATE:], *band), abs=1)
    assert band_db(left[RATE // 4 :][:RATE], 4000, 18000) < band_db(left[-RATE:], 4000, 18000) - 20
    assert band_db(changed.synthesize(noise=False)[-RATE:, 0], 4000, 18000) < band_db(left[-RATE:], 4000, 18000) - 30
    assert snr(left, 2 * right) > 40
    assert np.array_equal(changed.synthesize()[:, 0], left)
    assert not np.array_equal(changed.synthesize(seed=1)[:, 0], left)
    assert band_db(changed.merge(changed).synthesize()[-RATE:, 0], 4000, 8000) == pytest.approx(
        band_db(left[-RATE:], 4000, 8000) + 3, abs=0.3
    )


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.stretch(0), "stretch"),
        (lambda m: m.stretch([(1, 2), (2, 1)]), "both rising"),
        (lambda m: m.transpose(np.nan), "semitones"),
        (lambda m: m.select(frequency=(9, 1)), "frequency range"),
        (lambda m: m.select(source="flute"), "bass, bell"),
        (lambda m: m.merge("take.npz"), "additive.load"),
    ],
)
def test_bad_edits(three, edit, words):
    with pytest.raises(InputError, match=words):
        edit(three)
