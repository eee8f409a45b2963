"""The compact model's partials are the sound's own: one for each true sinusoid, and no others."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt
from signals import DATA, RATE, clock, compact, followed, level_db, noise, same_breakpoints, snr, string, voice

import additive
from additive.runtime.blocks import run_with


def breathy(sound, level=0.001):
    return sound + level * noise(sound.shape)


def vibrato(pitch, times, cents=50):
    return pitch * 2 ** (cents / 1200 * np.sin(2 * np.pi * 6 * times))


def assert_harmonics(model, curve, count, start=0.1, stop=0.9, cents=6):
    times = np.linspace(0, model.duration, len(curve))
    assert max(followed(model, times, number * curve, start, stop) for number in range(1, count + 1)) < cents
    assert len(model.partials) <= 1.3 * count


@pytest.mark.parametrize("pitch", [41.2, 65.4, 110, 233, 523, 1047])
@pytest.mark.parametrize("cents", [0, 50])
def test_each_harmonic_is_one_partial(pitch, cents):
    model = compact(breathy(voice(pitch, vibrato_cents=cents)))
    assert_harmonics(model, vibrato(pitch, clock(1), cents), 10, cents=max(6, 1000 / pitch))


@pytest.mark.parametrize("rate", [8000, 22050, 48000, 96000])
def test_any_rate(rate):
    assert_harmonics(compact(breathy(voice(rate=rate)), rate), vibrato(220, clock(1, rate)), 10)


@pytest.mark.parametrize("gain", [1e-10, 1e-3, 1e6])
def test_any_level(gain):
    sound = gain * breathy(voice())
    model = compact(sound)
    assert_harmonics(model, vibrato(220, clock(1)), 10)
    assert snr(sound, model.synthesize(noise=False)) > 22


def test_high_harmonics_are_followed_through_a_wide_vibrato():
    model = compact(breathy(voice(196, harmonics=50, vibrato_cents=100), 2e-4))
    assert_harmonics(model, vibrato(196, clock(1), 100), 50)


@pytest.mark.parametrize(("start", "end"), [(90, 160), (260, 170)])
def test_the_glide_of_speech(start, end):
    pitch = np.geomspace(start, end, round(0.4 * RATE))
    assert_harmonics(compact(breathy(voice(pitch, 0.4, harmonics=20, vibrato_cents=0))), pitch, 20, 0.06, 0.34)


@pytest.mark.parametrize("pitch", [55, 131, 440])
def test_a_stiff_string_starts_at_its_attack(pitch):
    model = compact(breathy(string(pitch, 0.2, 1.1, 1.2, stiffness=4e-4, harmonics=range(1, 15)), 1e-4))
    true = pitch * np.arange(1, 15) * np.sqrt(1 + 4e-4 * np.arange(1, 15) ** 2)
    assert max(followed(model, clock(1.2), hz, 0.25, 1) for hz in true) < 5
    assert len(model.partials) <= 16 and min(partial.times[0] for partial in model.partials) > 0.2


@pytest.mark.parametrize("root", [131, 262, 523])
def test_a_chord_is_not_taken_for_one_voice(root):
    pitches = root * 2 ** (np.array([0, 4, 7]) / 12)
    model = compact(breathy(sum(voice(hz, harmonics=2, vibrato_cents=0) for hz in pitches)))
    assert max(followed(model, clock(1), hz, 0.15, 0.85) for hz in (*pitches, *2 * pitches)) < 3
    assert len(model.partials) <= 7


@pytest.mark.parametrize("strike", [290, 410])
def test_a_bell_whose_modes_are_nearly_harmonic(strike):
    modes = strike * np.array([0.5, 1, 1.19, 1.51, 2, 2.66])
    model = compact(breathy(sum(string(hz, 0.1, 2, 1.5, harmonics=[1], amplitude=0.1) for hz in modes), 1e-4))
    assert max(followed(model, clock(1.5), hz, 0.15, 1.4) for hz in modes) < 3 and len(model.partials) == 6


@pytest.mark.parametrize(("sweep", "trill"), [(2000, 0), (-600, 0), (1000, 45), (-2400, 60)])
def test_a_birds_call(sweep, trill):
    times = clock(0.5)
    hz = 4200 + sweep * (times - 0.25) / 0.15 + 250 * np.sin(2 * np.pi * trill * times)
    phase, shape = 2 * np.pi * np.cumsum(hz) / RATE, np.clip((0.075 - np.abs(times - 0.25)) / 0.012, 0, 1)
    model = compact(breathy(shape * (0.3 * np.cos(phase) + 0.02 * np.cos(2 * phase))))
    assert max(followed(model, times, number * hz, 0.19, 0.31) for number in (1, 2)) < 15
    assert len(model.partials) == 2


def test_two_close_high_tones_are_not_a_trill():
    tones = 3000, 3090
    model = compact(breathy(voice(tones[0], harmonics=1, vibrato_cents=0) + voice(tones[1], 1, RATE, 1, 0) / 5))
    assert max(followed(model, clock(1), hz, 0.15, 0.85) for hz in tones) < 2


def test_breakpoints_lie_where_the_curve_bends():
    times = clock(3)
    hz = 600 * 2 ** (0.05 * np.sin(2 * np.pi * 6 * times) * (times > 2))
    (partial,) = compact(breathy(0.3 * np.cos(2 * np.pi * np.cumsum(hz) / RATE), 1e-4)).partials
    assert np.sum(partial.times < 1.9) < 12 and 20 < np.sum(partial.times > 2) < 80


def test_partials_run_whole_through_the_blocks_of_a_long_sound_on_any_number_of_threads():
    sound = breathy(voice(seconds=30, rate=8000))
    model = compact(sound, 8000)
    assert_harmonics(model, vibrato(220, clock(30, 8000)), 10, stop=29.9)
    with run_with(threads=1):
        alone = compact(sound, 8000)
    assert same_breakpoints(model, alone) and np.array_equal(model.synthesize(), alone.synthesize())


@pytest.mark.parametrize("gains", [[1, 0.4], [1, -1], [0, 1], [1, 0.5, 0.2, -0.3, 0, 1]])
def test_partials_keep_their_place_among_the_channels(gains):
    sound = breathy(voice()[:, None] * gains, 1e-4)
    model = compact(sound)
    assert len(model.partials) <= 12 and snr(sound, model.synthesize(noise=False)) > 22


def filtered(edges, kind, seconds=6):
    return sosfilt(butter(4, edges, kind, fs=RATE, output="sos"), noise(seconds * RATE))


@pytest.mark.parametrize(
    "make",
    [
        lambda: noise(6 * RATE),
        lambda: noise((3 * RATE, 2)),
        lambda: np.cumsum(noise(6 * RATE)),
        lambda: filtered(300, "low"),
        lambda: filtered((900, 1400), "band"),
        lambda: filtered((5000, 6000), "band"),
        lambda: noise(3 * RATE) * np.exp(-(np.arange(3 * RATE) % 15000) / 2000),
        lambda: noise(3 * RATE) + 5,
    ],
    ids=["white", "stereo", "brown", "rumble", "band", "treble", "bursts", "offset"],
)
def test_noise_has_no_partials(make):
    assert not compact(0.05 * make()).partials


@pytest.mark.parametrize("sound", [np.zeros(RATE), np.zeros((5, 2)), np.full(RATE, 0.25)], ids=["mono", "tiny", "DC"])
def test_silence_gives_an_empty_model(sound):
    model = compact(sound)
    assert not model.partials and not model.transients and model.noise is None
    assert not model.stretch(2).transpose(3, keep_formants=True).synthesize().any()


@pytest.mark.parametrize("length", [1, 10, 441, 3000])
def test_a_very_short_sound(length):
    played = compact(voice()[9000 : 9000 + length]).synthesize()
    assert played.shape == (length,) and np.isfinite(played).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_excerpt_of_a_song_at_any_rate(seed):
    rng, song = np.random.default_rng(seed), additive.read_audio(DATA / "song.flac")[0]
    excerpt = song[rng.integers(len(song) - 30000) :][: rng.integers(100, 30000), : rng.integers(1, 3)]
    excerpt[-rng.integers(1, 100) :] += 0.5  # an attack at the very end
    model = compact(excerpt, int(rng.choice([1000, 7919, 11025, 32000, 44101, 192000])))
    played = model.synthesize()
    assert played.shape == excerpt.shape and level_db(played) < level_db(excerpt) + 3
    assert np.isfinite(model.stretch(3).transpose(4, keep_formants=True).synthesize()).all()


def test_it_takes_no_settings():
    with pytest.raises(additive.InputError, match="own settings; leave out max_partials, window"):
        additive.analyze(voice(), RATE, compact=True, max_partials=5, window="hamming")
