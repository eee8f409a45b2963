"""These tests compare each stage of the filter with the filter without it."""

import numpy as np
from scipy.signal import butter, sosfilt
from signals import DATA, RATE, clock, gain_from, hiss, noise, snr, voice

from additive import denoise, read_audio
from additive.noise import wiener


def test_a_second_iteration_improves_on_the_first():
    clean = voice(seconds=3)
    assert gain_from(lambda: snr(clean, denoise(clean + hiss(clean, 15), RATE)), wiener, ITERATIONS=1) > 0.2


def test_gusts_of_rumble_go():
    gusts = sosfilt(butter(4, 15, fs=RATE, output="sos"), noise(5 * RATE, 3)) * (1 + 0.9 * np.sin(4.4 * clock(5)))
    clean, (added, sample) = (
        voice(seconds=3),
        np.split(0.05 * gusts / gusts.std() + 0.002 * noise(5 * RATE), [3 * RATE]),
    )
    for stage in ({"RUMBLE_GUST_RATIO": 1}, {"BASS_HZ": 0}):
        assert gain_from(lambda: snr(clean, denoise(clean + added, RATE, sample)), wiener, **stage) > 8


def test_breath_too_faint_for_any_one_bin_is_kept():
    clean, sample = voice(seconds=3), 0.004 * noise(RATE, 2)
    breath = 0.008 * sosfilt(butter(2, (2000, 6000), "band", fs=RATE, output="sos"), noise(3 * RATE, 8))

    def kept():
        return (denoise(clean + breath + 0.004 * noise(3 * RATE), RATE, sample) - clean) @ breath / (breath @ breath)

    assert gain_from(kept, wiener, faint_sound_gain=lambda power, *_: 0 * power) > 0.1


def test_what_lies_beside_a_partial_is_spared():
    clean, rate = read_audio(DATA / "piano.flac")
    assert gain_from(lambda: snr(clean, denoise(clean, rate, hiss(clean, 25))), wiener, NEAR_SOUND_GAIN=0) > 0.7
