"""The modes of struck sounds, and what maximum likelihood and the table of partials make of a decay."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter
from signals import RATE, clock, compact, noise, snr, tone

import additive
from additive import AdditiveWarning, InputError, estimate_modes


def ringing(hz, amplitudes, t60s, seconds, rate=RATE, seed=0, hiss=1e-4):
    times, phases = clock(seconds, rate)[:, None], np.random.default_rng(seed).uniform(0, 7, len(hz))
    modes = np.array(amplitudes) * 1e-3 ** (times / t60s) * np.cos(2 * np.pi * np.array(hz) * times + phases)
    return modes.sum(axis=1) + hiss * noise(len(times), seed)


def bell(seed):
    rng = np.random.default_rng(seed)
    hz = rng.uniform(100, 900) * np.array([0.5, 1, 1, 1.2, 2, 2, 2.7]) + [0, 0, rng.uniform(0.8, 4), 0, 0, 2, 0]
    return hz, rng.uniform(0.02, 0.1, 7), rng.uniform(1.5, 10, 7)


@pytest.mark.parametrize("seed", range(12))
def test_bells_with_beating_pairs(seed):
    (hz, amplitudes, t60s), rate, gain = bell(seed), (8000, 44100, 96000)[seed % 3], 10.0 ** -(seed % 4)
    modes = estimate_modes(gain * ringing(hz, amplitudes, t60s, 2 + seed % 5, rate, seed), rate)
    assert modes.frequencies == pytest.approx(hz, abs=0.02)
    assert modes.amplitudes == pytest.approx(gain * amplitudes, rel=0.03)
    assert modes.t60s == pytest.approx(t60s, rel=0.03)


@pytest.mark.parametrize("seconds", [0.3, 5])
def test_a_block_that_dies_at_once(seconds):
    hz, amplitudes, t60s = [620, 1710, 3350, 9100], [0.3, 0.2, 0.1, 0.05], [0.25, 0.1, 0.05, 0.03]
    modes = estimate_modes(ringing(hz, amplitudes, t60s, seconds), RATE)
    assert modes.frequencies == pytest.approx(hz, abs=1)
    assert modes.t60s == pytest.approx(t60s, rel=0.05)


def test_a_late_strike_in_stereo_makes_the_same_model():
    left, right = (ringing(*bell(1), 2, seed=seed, hiss=0) for seed in (0, 1))
    sound = np.pad(np.column_stack([left, 0.3 * right]), ((RATE // 2, 0), (0, 0)))
    modes = estimate_modes(sound + 0.01, RATE)
    assert (modes.start, modes.amplitudes.shape) == (pytest.approx(0.5, abs=0.002), (7, 2))
    assert snr(sound[RATE // 2 + 100 :], modes.to_model().synthesize()[RATE // 2 + 100 :]) > 45
    assert modes.to_model(6).synthesize()[3 * RATE :].any()


def test_a_steady_tone_does_not_decay_and_faint_modes_can_be_left_out():
    assert estimate_modes(tone(440, 1), RATE).t60s[0] > 1000
    sound = ringing([300, 700], [0.5, 0.002], [2, 2], 1, hiss=1e-6)
    assert [len(estimate_modes(sound, RATE, floor_db=db)) for db in (-60, -30)] == [2, 1]


@pytest.mark.parametrize("length", [600, 20_000, 200_000])
@pytest.mark.parametrize("kind", ["white", "brown", "burst", "silence"])
def test_noise_has_no_modes(kind, length):
    white = noise(length, length)
    sounds = {"white": white, "brown": lfilter([1], [1, -0.999], white), "burst": white * 0.9997 ** np.arange(length)}
    with pytest.warns(AdditiveWarning, match="no mode"):
        modes = estimate_modes(sounds.get(kind, 0 * white), RATE)
    assert len(modes) == len(modes.to_model().partials) == 0


def test_a_second_strike_is_warned_of():
    first, second = ringing([500], [0.2], [1], 3), ringing([810], [0.4], [1], 1.5)
    with pytest.warns(AdditiveWarning, match="one strike"):
        estimate_modes(first + np.pad(second, (len(first) - len(second), 0)), RATE)


def test_too_few_samples():
    with pytest.raises(InputError, match="too few"):
        estimate_modes(np.ones(100), RATE)


def test_the_command(cli):
    hz, amplitudes, t60s = bell(0)
    sound = ringing(hz, amplitudes, t60s, 2)
    additive.write_audio("bell.wav", np.concatenate([tone(1000, 0.5), np.zeros(RATE), sound]), RATE)
    report = json.loads(cli("measure", "bell.wav", "--modes", "--at", 1, "--json", "--model", "bell.npz").stdout)
    assert report["time"] == pytest.approx(1.5, abs=0.002)
    assert [mode["t60"] for mode in report["modes"]] == pytest.approx(t60s, rel=0.03)
    assert additive.load("bell.npz").partials.table()["t60"] == pytest.approx(t60s, rel=0.03)
    assert "1000.000" in cli("measure", "bell.wav", "--modes", "--duration", 0.4).stdout
    cli("measure", "bell.wav", "--modes", "--count", 3, status=2)
    cli("measure", "bell.wav", "--model", "a.npz", status=2)


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
@pytest.mark.parametrize("count", [2, 3, 5, None])
@pytest.mark.parametrize(("t60", "hiss"), [(0.4, 1e-4), (2, 1e-3), (20, 1e-4), (3, 0)])
def test_maximum_likelihood_does_not_imitate_a_decay_by_cancelling(count, t60, hiss):
    sound = ringing([440], [0.5], [t60], 0.25, 8000, hiss=hiss)
    assert additive.estimate_sinusoids(sound, 8000, count, "ml").amplitudes.max() < 0.55


def test_maximum_likelihood_keeps_true_tones_that_cancel():
    times = clock(0.25, 8000) - 0.125
    sound = 0.4 * (np.cos(2 * np.pi * 440 * times) - np.cos(2 * np.pi * 441 * times)) + 1e-5 * noise(len(times))
    assert additive.estimate_sinusoids(sound, 8000, 2, "ml").amplitudes == pytest.approx([0.4, 0.4], rel=0.05)


@pytest.mark.parametrize("model_of", [compact, lambda sound: additive.analyze(sound, RATE)])
def test_the_table_of_partials_has_decay_times(model_of):
    sound = ringing([300, 820, 1500], [0.2, 0.2, 0.2], [np.inf, 4, 0.7], 2)
    table = model_of(sound).select(level_db=(-20, None), duration=(0.2, None)).partials.table()
    assert table["t60"][np.argsort(table["frequency"])] == pytest.approx([np.inf, 4, 0.7], rel=0.1)
