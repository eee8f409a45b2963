import numpy as np
import pytest
from scipy.signal import hilbert
from signals import DATA, RATE, band_db, clock, gain_from, level_db, noise, snr, string, tone, voice

import additive
from additive import InputError, read_audio
from additive.dsp.onsets import Attacks, find_attacks
from additive.dsp.stft import Stft
from additive.runtime.blocks import run_with
from additive.runtime.recording import ArrayRecording
from additive.transform.timing import TimeMap
from additive.vocoder import adaptive_frames
from additive.vocoder import engine as streaming

HITS = np.array([0.2, 0.55, 0.7, 1.3])


def drums():
    age = clock(1.6) - HITS[:, None]
    return noise(age.shape[1]) * (1e-4 + 0.3 * np.sum((age >= 0) * np.exp(-np.abs(age) / 0.02), axis=0))


def hz_of(sound, rate=RATE):
    middle = sound[len(sound) // 4 : -len(sound) // 8]
    return np.abs(np.fft.rfft(middle * np.hanning(len(middle)), 20 * rate)).argmax() / 20


@pytest.mark.parametrize(("stretch", "semitones"), [(1.5, 0), (0.6, 0), (1, 4), (0.1, -7), (40, 0), (2, 24), (1, -48)])
@pytest.mark.parametrize("rate", [8000, RATE, 96000])
def test_a_tone_has_its_new_length_and_pitch_and_its_old_level(rate, stretch, semitones):
    sound = tone(523, {0.1: 4, 40: 0.3}.get(stretch, 1), rate=rate)
    changed = additive.resynth(sound, rate, stretch=stretch, transpose=semitones)
    assert len(changed) == round(stretch * len(sound))
    assert hz_of(changed, rate) == pytest.approx(523 * 2 ** (semitones / 12), rel=0.001, abs=0.1)
    assert level_db(changed[len(changed) // 4 : -len(changed) // 4]) == pytest.approx(level_db(sound), abs=0.3)


def test_the_harmonics_of_a_low_note_stay_where_they_are():
    changed = additive.resynth(string(30.9, 0.1, 1.9, 2, decay=3), RATE, stretch=1.5)[RATE // 2 : 5 * RATE // 2]
    on_harmonics = np.array([band_db(changed, 30.9 * h - 2, 30.9 * h + 2) for h in range(1, 9)])
    assert 10 * np.log10(np.sum(10 ** (on_harmonics / 10))) > band_db(changed, 0, 1000) - 0.05


def test_attacks_are_found_and_nothing_else_is():
    assert find_attacks(ArrayRecording(drums(), RATE)).samples / RATE == pytest.approx(HITS, abs=0.003)
    for steady in (noise(5 * RATE), voice(60, 2, harmonics=100)):
        assert (find_attacks(ArrayRecording(steady, RATE)).samples < 0.06 * RATE).all()


@pytest.mark.parametrize("stretch", [0.5, 1.02, 2, [(0.55, 0.4), (1.3, 2)]])
def test_attacks_stay_sharp_and_single(stretch):
    sound = drums()
    changed = additive.resynth(sound, RATE, stretch=stretch)
    for old, new in zip(HITS * RATE, TimeMap.of(stretch).forward(HITS) * RATE, strict=True):
        old, new = round(old), round(new)
        assert level_db(changed[new - 900 : new - 130]) < level_db(sound[old : old + 440]) - 30
        assert level_db(changed[new : new + 440]) == pytest.approx(level_db(sound[old : old + 440]), abs=1.5)
        assert level_db(changed[new + 1000 : new + 1800]) < level_db(changed[new : new + 440]) - 5


@pytest.mark.parametrize("stretch", [0.75, 1.02, 3])
def test_a_click_keeps_its_peak(stretch):
    click = np.eye(1, RATE, 20000)[0] + 1e-4 * noise(RATE)
    assert additive.resynth(click, RATE, stretch=stretch).max() == pytest.approx(1, abs=0.05)


def test_preserving_attacks_keeps_time_rising():
    rng = np.random.default_rng(0)
    for _ in range(100):
        times = TimeMap.of(np.cumsum(rng.uniform(0.01, 0.5, (8, 2)) ** 2, axis=0)).restricted_to(1)
        samples = np.unique(rng.integers(0, 21, 12)) * RATE // 20
        spared = times.preserving_attacks(Attacks(samples, rng.uniform(4.01, 12, len(samples))), RATE, 1)
        assert (spared.slopes() >= 0).all()
        assert spared.forward(samples / RATE) == pytest.approx(times.forward(samples / RATE))


def test_noise_comes_along():
    hiss = 0.1 * noise(RATE)
    changed = additive.resynth(hiss, RATE, stretch=2)
    for low in (100, 1200, 3800, 15000):
        assert band_db(changed, low, low + 500) - 6 == pytest.approx(band_db(hiss, low, low + 500), abs=2)


def test_the_image_holds():
    left, right = voice(196), voice(1109, harmonics=1)
    changed = additive.resynth(np.column_stack([left - 0.2 * right, 0.5 * left + right]).T, RATE, stretch=1.4)
    assert changed.shape == (2, round(1.4 * RATE))
    assert band_db(changed[1] - 0.5 * changed[0], 100, 900) < band_db(changed[0], 100, 900) - 50
    assert band_db(changed[0] + 0.2 * changed[1], 1070, 1130) < band_db(changed[1], 1070, 1130) - 20


def test_close_tones_in_two_channels_keep_their_own_pitches():
    changed = additive.resynth(np.column_stack([tone(440, 2), tone(446, 2)]), RATE, stretch=2)
    assert [hz_of(channel) for channel in changed.T] == pytest.approx([440, 446], abs=0.1)


def test_a_voice_keeps_its_pulses():
    t = clock(1)
    phase = 2 * np.pi * np.cumsum(120 * 2 ** (0.5 * t)) / RATE
    sound = sum(0.02 * np.clip((t - 0.01 * h) / 0.1, 0, 1) * np.cos(h * phase) for h in range(1, 21))
    late = np.abs(hilbert(additive.resynth(sound, RATE, stretch=1.5)))[RATE : RATE + 4000]
    assert late.max() > 0.9 * 20 * 0.02


def test_formants_stay_when_asked():
    vowel = sum(tone(150 * h, 1, 0.1 / (1 + ((150 * h - 1000) / 200) ** 2), h * h) for h in range(1, 30))
    for keep, formant in ((True, 1000), (False, 1498)):
        assert hz_of(additive.resynth(vowel, RATE, transpose=7, keep_formants=keep)) == pytest.approx(formant, abs=130)


def test_blocks_and_threads_change_nothing(monkeypatch):
    sound = drums() + voice(seconds=1.6)
    whole = additive.resynth(sound, RATE, stretch=1.3, transpose=1)
    monkeypatch.setattr(streaming, "BLOCK_FRAMES", 33)
    with run_with(threads=1):
        assert snr(whole, additive.resynth(sound, RATE, stretch=1.3, transpose=1)) > 60


def test_no_change_returns_the_input_and_no_option_plays_the_partials():
    sound = voice() + 0.01 * noise(RATE)
    assert np.array_equal(additive.resynth(sound, RATE, stretch=1, transpose=0), sound)
    assert snr(additive.analyze(sound, RATE).synthesize(), additive.resynth(sound, RATE)) > 80


@pytest.mark.parametrize("sound", [np.zeros(5000), np.ones(1), 1e-30 * noise(3000), 1e12 * noise((300, 6))])
@pytest.mark.parametrize("rate", [1000, 22050])
def test_odd_input(sound, rate):
    changed = additive.resynth(sound, rate, stretch=2, transpose=-3, keep_formants=True)
    assert len(changed) == 2 * len(sound)
    assert np.abs(changed).max() <= 10 * np.abs(sound).max()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stretch": 0}, "the stretch is 0"),
        ({"stretch": [(1, 2), (2, 1)]}, "both rising"),
        ({"transpose": 60}, "-48 to 48"),
        ({"stretch": 2, "keep_formants": True}, "needs a transposition"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        additive.resynth(tone(440), RATE, **options)


@pytest.mark.parametrize("semitones", [-12, -7, 12])
def test_keeping_formants_adds_no_spike_to_a_struck_bar(semitones):
    age = clock(1)
    bar = 0.3 * np.exp(-2 * age) * np.sin(2 * np.pi * 1047 * age) + 0.002 * np.sin(2 * np.pi * 4150 * age)
    bar += 1e-4 * noise(len(age))
    assert np.abs(additive.resynth(bar, RATE, transpose=semitones, keep_formants=True)).max() < 1.5 * 0.3


def test_a_long_window_must_earn_its_place():
    flute, rate = read_audio(DATA / "flute.flac")
    flute = flute[: 2 * rate]

    def there_and_back():
        again = additive.resynth(additive.resynth(flute, rate, stretch=1.5), rate, stretch=2 / 3)
        return snr(*np.abs(Stft(1024).forward(np.float32([flute, again]))))

    assert gain_from(there_and_back, adaptive_frames, WINDOW_PENALTIES=(1, 1, 1, 1)) > 1
