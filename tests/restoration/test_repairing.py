import json

import numpy as np
import pytest
from scipy.signal import hilbert, lfilter, resample
from signals import DATA, RATE, band_db, clock, gain_from, level_db, noise, snr, string, tone, voice

import additive
from additive import InputError, repair
from additive.restoration import gaps as gap_filling
from additive.restoration import repairing
from additive.restoration.clicks import removal


def music(seconds=2.0, rate=RATE):
    return (
        voice(233, seconds, rate, vibrato_cents=20)
        + voice(352, seconds, rate, vibrato_cents=0)
        + 1e-4 * noise(round(seconds * rate))
    )


def crackle(length, count=40):
    rng, spikes = np.random.default_rng(1), np.zeros(length)
    spikes[rng.integers(length // 10, length * 9 // 10, count)] = rng.normal(0, 0.2, count)
    return lfilter([1, 0.5], [1, -0.9, 0.4], spikes)


def silenced(sound, *gaps):
    sound = sound.copy()
    for start, stop in gaps:
        sound[round(start * RATE) : round(stop * RATE)] = 0
    return sound


@pytest.mark.parametrize("rate", [16000, RATE, 96000])
def test_clicks_go_and_nothing_else_changes(rate):
    clean = music(rate=rate)[:, None] * [1, 0.7]
    damaged = clean + crackle(len(clean))[:, None] * [1, 0]
    mended = repair(damaged, rate)
    assert snr(clean, mended) > snr(clean, damaged) + 15
    assert np.array_equal(mended[:, 1], clean[:, 1])
    assert np.mean(mended[:, 0] != damaged[:, 0]) < 0.08


def test_sensitivity():
    sound = music() + 0.003 * noise(2 * RATE) + 0.2 * crackle(2 * RATE)
    counts = [np.count_nonzero(repair(sound, RATE, sensitivity=value) != sound) for value in (0.3, 1, 2)]
    assert counts[0] < counts[1] < counts[2]


def pulses():
    cycles = np.cumsum(70 * 2 ** (0.03 * np.sin(2 * np.pi * 5 * clock(2)))) / RATE
    return sum(0.01 * np.cos(2 * np.pi * h * cycles) for h in range(1, 200)) * np.hanning(2 * RATE)


def drums():
    age = clock(2) % 0.25
    return noise(2 * RATE) * (1e-4 + 0.3 * np.exp(-age / 0.01))


@pytest.mark.parametrize(
    "make", [pulses, drums, lambda: string(110, 0.5, 1.9, 2, harmonics=range(1, 60)), lambda: noise(RATE)]
)
def test_music_is_no_click(make):
    sound = make()
    assert snr(sound, repair(sound, RATE)) > 40


def synthesizer(pitches, step=1):
    waves = (np.sin(2 * np.pi * h * hz * clock(2)) / h for hz in pitches for h in range(1, int(16000 / hz), step))
    return 0.1 * sum(waves) * np.hanning(2 * RATE) ** 0.2 + 1e-4 * noise(2 * RATE)


@pytest.mark.parametrize(("pitches", "step"), [([55], 1), ([147, 185, 220], 1), ([98], 2)])
def test_sawtooth_and_square_waves_stay_on_a_crackling_disc_too(pitches, step):
    clean = synthesizer(pitches, step)
    assert np.array_equal(repair(clean, RATE), clean)
    damaged = clean + crackle(len(clean))
    assert snr(clean, repair(damaged, RATE)) > snr(clean, damaged) + 3


@pytest.mark.parametrize(("low", "high"), [(16000, 48000), (RATE, 96000)])
def test_clicks_in_upsampled_sound(low, high):
    clicks = np.zeros(2 * low)
    clicks[low // 5 : -low // 5 : low // 6] = 0.3
    clean, clicks = (resample(each, 2 * high) for each in (music(rate=low), clicks))
    mended = repair(clean + clicks, high)
    assert snr(clean, mended) > snr(clean, clean + clicks) + 15
    assert np.mean(mended != clean + clicks) < 0.1


def test_the_thump_of_a_scratch_goes():
    clean, age = music(), (clock(2) - 0.1) % 0.23
    scratches = 0.3 * np.exp(-age / 0.001) * np.cos(2 * np.pi * 400 * age) * (np.abs(clock(2) - 1) < 0.8)
    assert snr(clean, repair(clean + scratches, RATE)) > snr(clean, clean + scratches) + 5


@pytest.mark.parametrize("ramp", [0.001, 0.003])
def test_gated_rests_are_no_dropouts(ramp):
    age = clock(2) % 0.25
    gated = music() * np.clip(np.minimum(age, 0.18 - age) / ramp, 0, 1)
    assert snr(gated, repair(gated, RATE)) > 40


def test_a_gap_in_a_wide_vibrato():
    clean, gaps = voice(330, 3, vibrato_cents=70) + 1e-4 * noise(3 * RATE), [(0.5, 0.53), (1.3, 1.34), (2.11, 2.16)]
    damaged = silenced(clean, *gaps)
    assert snr(clean[damaged == 0], repair(damaged, RATE, clicks=False, gaps=gaps)[damaged == 0]) > 15


def test_blocks_change_nothing(monkeypatch):
    sound = music() + crackle(2 * RATE, 100)
    whole = repair(sound, RATE)
    monkeypatch.setattr(repairing, "BLOCK_HOPS", 25)
    assert snr(whole, repair(sound, RATE)) > 90


def test_dropouts_are_found_and_pauses_left():
    clean = np.column_stack([music(), music()[::-1]])
    damaged = silenced(clean, (0.5, 0.503), (1.2, 1.25))
    damaged[70000:70400, 1] = 0
    assert snr(clean, repair(damaged, RATE)) > snr(clean, damaged) + 12
    phrases = np.concatenate([voice(), np.zeros(4000), voice(), np.zeros(RATE), tone(300), np.zeros(20000), tone(300)])
    assert not repair(phrases, RATE)[phrases == 0].any()


@pytest.mark.parametrize("gaps", [[(1, 1.02)], [(1, 1.03), (1.02, 1.05), (1.055, 1.06)], [(0, 0.02), (1.98, 2)]])
def test_short_gaps(gaps):
    clean = tone(233, 2, 0.2) + tone(352, 2, 0.2) + 1e-4 * noise(2 * RATE)
    damaged = silenced(clean, *gaps)
    mended = repair(damaged, RATE, clicks=False, gaps=gaps)
    assert snr(clean[damaged == 0], mended[damaged == 0]) > 25
    assert np.array_equal(mended[damaged != 0], clean[damaged != 0])


@pytest.mark.parametrize("gap", [(1, 2), (0, 0.6), (2.5, 3)])
def test_a_long_gap_keeps_level_vibrato_and_noise(gap):
    clean = voice(300, 4, harmonics=5, vibrato_cents=40)[RATE // 2 : -RATE // 2, None] * [1, -0.5] + 0.003 * noise(
        (3 * RATE, 2)
    )
    inside = slice(round(gap[0] * RATE), round(gap[1] * RATE))
    cough = clean.copy()
    cough[inside] += noise(cough[inside].shape, 3)
    mended = repair(cough, RATE, clicks=False, gaps=[gap])
    fill, true = mended[inside, 0], clean[inside, 0]
    assert level_db(fill) == pytest.approx(level_db(true), abs=1.5)
    assert band_db(fill, 4000, 16000) == pytest.approx(band_db(true, 4000, 16000), abs=2)
    assert snr(mended[inside, 1], -0.5 * fill) > 15
    assert np.abs(np.diff(mended[:, 0], 2)).max() < 1.5 * np.abs(np.diff(clean[:, 0], 2)).max()
    first = np.fft.irfft(np.fft.rfft(mended[:, 0]) * (np.abs(np.fft.rfftfreq(3 * RATE, 1 / RATE) - 300) < 60))
    hz = np.diff(np.unwrap(np.angle(hilbert(first)))[inside][3000:-3000:441]) * 100 / (2 * np.pi)
    assert np.std(1200 * np.log2(hz / 300)) == pytest.approx(40 / np.sqrt(2), rel=0.4)


@pytest.mark.parametrize(
    ("gaps", "words"),
    [
        ([(0.2, 1.5)], "too long"),
        ([(0.2, 1), (0.9, 1.5)], "0.2:1.5 is too long"),
        ([(1, 0.9)], "reversed"),
        ([(1.9, 2.5)], "outside the recording"),
        ([(-0.1, 0.1)], "outside the recording"),
        ((1, 1.1), "pairs of seconds"),
    ],
)
def test_bad_gaps(gaps, words):
    with pytest.raises(InputError, match=words):
        repair(music(), RATE, gaps=gaps)


@pytest.mark.parametrize("sound", [np.zeros(9000), np.ones(9000), 1e-30 * noise(9000), 1e12 * noise(9000)])
def test_odd_input(sound):
    assert np.abs(repair(sound, 8000, gaps=[(0.1, 0.15), (0.5, 0.8)])).max() <= 3 * np.abs(sound).max()


def test_the_commands(cli):
    clean = music()
    additive.write_audio("in.wav", silenced(clean + crackle(len(clean), 5), (0.1, 0.11)), RATE)
    report = json.loads(
        cli("repair", "in.wav", "-o", "a.wav", "--gap", "1.9:1.92", "--removed", "r.wav", "--json").stdout
    )
    assert {row["kind"] for row in report["repairs"]} == {"click", "dropout", "gap"}
    damaged, mended, removed = (additive.read_audio(f"{name}.wav")[0] for name in ("in", "a", "r"))
    assert snr(damaged, mended + removed) > 100
    listed = np.zeros(len(clean), bool)
    for row in report["repairs"]:
        listed[round(row["start"] * RATE) : round(row["stop"] * RATE)] = True
    assert not removed[~listed].any()
    cli("denoise", "in.wav", "-o", "b.wav", "--clicks", "--removed", "r.wav")
    cleaned, removed = (additive.read_audio(f"{name}.wav")[0] for name in "br")
    assert snr(clean, cleaned) > snr(clean, damaged) + 10
    assert snr(damaged, cleaned + removed) > 100
    assert "START:STOP" in cli("repair", "in.wav", "-o", "a.wav", "--gap", "1", status=2).stderr


@pytest.mark.filterwarnings("error:.*hum")
@pytest.mark.parametrize("path", sorted(DATA.glob("stems/*.flac")), ids=lambda path: path.stem)
def test_clean_music_gets_no_hum_warning(path):
    audio, rate = additive.read_audio(path)
    assert snr(audio, additive.denoise(audio, rate)) > 40


def test_the_stroke_of_a_drum_is_no_thump():
    age = clock(3) % 0.25
    kicks = 0.4 * np.cos(2 * np.pi * 90 * age) * np.exp(-age / 0.05) + 1e-3 * noise(3 * RATE)
    assert (
        gain_from(
            lambda: snr(kicks, repair(kicks + crackle(len(kicks), 150), RATE)), removal, STROKE_LEVEL_RATIO=np.inf
        )
        > 4
    )


def test_among_many_doubtful_ticks_none_is_taken():
    rng, taps, age = np.random.default_rng(1), np.zeros(2 * RATE), clock(0.02)
    taps[rng.integers(len(taps), size=30)] = rng.lognormal(-4, 0.7, 30)
    ring = np.exp(-age / 0.005) * (np.sin(2 * np.pi * 3000 * age) + 0.5 * noise(len(age), 3))
    sound = voice(seconds=2) + 3e-4 * noise(2 * RATE) + np.convolve(taps, ring, "same")
    assert gain_from(lambda: snr(sound, repair(sound, RATE)), removal, POSSIBLE_CLICK_COUNT_SLOPE=0) > 20


@pytest.mark.parametrize("stage", [{"AR_MODEL_SIZES": gap_filling.AR_MODEL_SIZES[:1]}, {"MIN_REFIT_ORDER": np.inf}])
def test_gaps_gain_by_a_second_predictor_and_by_refitting(stage):
    clean, rate = additive.read_audio(DATA / "piano.flac")
    gaps = [(start, start + 0.02) for start in (0.5, 1.1, 1.7)]
    assert gain_from(lambda: snr(clean, repair(clean, rate, clicks=False, gaps=gaps)), gap_filling, **stage) > 0.7
