"""Any two sounds morph, and the ends of a morph are the sounds themselves."""

import itertools
from functools import cache

import numpy as np
import pytest
from signals import RATE, band_db, between, cents_from, clock, compact, level_db, noise, snr, string, voice

import additive
from additive import InputError
from additive.transform.pairing import pair_attacks

BELLS = np.array([[310, 745, 1290, 2110], [370, 930, 1530, 2620]])


def bell(frequencies):
    times = clock(1.5)
    return sum(
        0.2 / n**0.5 * np.exp(-n * times) * np.sin(2 * np.pi * hz * times) for n, hz in enumerate(frequencies, 1)
    )


def knocked(start, seconds):
    times = clock(seconds) - start
    knock = 0.3 * noise(len(times)) * np.exp(-np.abs(times) / 0.004) * (times >= 0)
    return string(220, start, seconds, seconds) + knock


@cache
def sounds():
    times = clock(0.6)
    return {
        "voice": compact(voice(200, 1.2) + 0.003 * noise(round(1.2 * RATE))),
        "melody": compact(string(262, 0.1, 0.6, 1.5) + string(392, 0.6, 1.4, 1.5)),
        "bell": compact(bell(BELLS[0])),
        "bird": compact(0.2 * np.hanning(len(times)) * np.sin(2 * np.pi * 5000 * times + 30 * np.sin(120 * times))),
        "noise": compact(0.05 * noise(RATE)),
        "default": additive.analyze(knocked(0.2, 0.8), RATE),
        "silence": compact(np.zeros(RATE // 2)),
    }


@pytest.mark.parametrize(("first", "second"), itertools.combinations(sounds(), 2))
def test_a_morph_leaves_one_sound_and_reaches_the_other(first, second):
    one, other = sounds()[first], sounds()[second]
    assert np.array_equal(one.morph(other, 0).synthesize(), one.synthesize())
    assert np.array_equal(one.morph(other, 1).synthesize(), other.synthesize())
    assert (
        snr(
            one.synthesize(noise=False) + 1e-3, one.morph(other, 1e-5, pitch=0, length=0).synthesize(noise=False) + 1e-3
        )
        > 25
    )
    halfway = one.morph(other)
    assert halfway.duration == pytest.approx((one.duration + other.duration) / 2, abs=1e-4)
    wanted = (one.synthesize().std() + other.synthesize().std()) / 2
    assert 20 * np.log10(halfway.synthesize().std() / wanted) == pytest.approx(0, abs=4.5)


@pytest.mark.parametrize("amount", [0.25, 0.5, 0.9])
@pytest.mark.parametrize("ratio", [0.6, 1, 1.7])
def test_the_modes_of_two_bells_meet(amount, ratio):
    first, second = BELLS[0], ratio * BELLS[1]
    morphed = compact(bell(first)).morph(compact(bell(second)), amount).select(level_db=(-45, None))
    assert np.sort(morphed.partials.table()["frequency"]) == pytest.approx(
        first ** (1 - amount) * second**amount, rel=0.003
    )


def test_only_the_timbre_moves():
    hollow = compact(string(440, 0, 2, 2, harmonics=[1, 3, 5], decay=99))
    morphed = compact(voice(330, 1, vibrato_cents=40)).morph(hollow, 1, pitch=0, length=0)
    sound = between(morphed.synthesize(), 0.2, 0.8)
    assert morphed.duration == 1
    assert (cents_from(sound, 330).mean(), cents_from(sound, 330).std()) == pytest.approx((0, 28), abs=6)
    assert band_db(sound, 620, 700) < band_db(sound, 950, 1030) - 30


def test_harmonics_follow_their_numbers_through_a_melody():
    sound = sounds()["melody"].morph(compact(voice(131, 1.5, vibrato_cents=0)), 0.5, length=0).synthesize()
    for pitch, start in ((262, 0.25), (392, 0.9)):
        part, hz = between(sound, start, start + 0.25), (131 * pitch) ** 0.5
        on_harmonics = [band_db(part, n * hz - 15, n * hz + 15) for n in (1, 2, 3)]
        assert min(on_harmonics) > max(band_db(part, (n + 0.2) * hz, (n + 0.8) * hz) for n in (1, 2, 3)) + 20


@pytest.mark.parametrize("length", [0, 0.5, 1])
def test_attacks_line_up(length):
    one, other = compact(knocked(0.1, 1)), compact(knocked(0.7, 2) + 1e-4 * noise(2 * RATE, 1))
    morphed, start = one.morph(other, 0.5, length=length), 0.1 + 0.6 * length
    assert [transient.time for transient in morphed.transients] == pytest.approx([start, start], abs=0.002)
    sound = morphed.synthesize()
    assert level_db(between(sound, start, start + 0.02)) > level_db(between(sound, start - 0.05, start - 0.01)) + 35


def test_later_attacks_are_paired_in_order_and_an_extra_one_is_left():
    pairs = pair_attacks(np.array([0, 1, 2, 3, 4.0]), np.array([0.5, 2.1, 3.4, 4.9, 6.3, 8.5]))
    assert pairs.tolist() == [[0, 0.5], [1, 2.1], [2, 4.9], [3, 6.3], [4, 8.5]]


def test_noise_morphs():
    quiet, loud = (compact(voice(220, vibrato_cents=0) + level * noise(RATE)) for level in (0.002, 0.02))
    levels = [quiet.morph(loud, amount).synthesize(sines=False).std() for amount in (0, 0.5, 1)]
    assert levels == pytest.approx([0.002, 0.011, 0.02], rel=0.2)


def test_a_mono_sound_morphs_with_a_stereo_one_at_another_rate():
    left = compact(voice(220, rate=22050)[:, None] * [1, 0], 22050)
    for amount, right_gain in ((0, 1), (1, 0)):
        sound = sounds()["voice"].morph(left, amount).synthesize()
        assert sound[:, 1].std() == pytest.approx(right_gain * sound[:, 0].std(), abs=1e-3)
    assert sounds()["voice"].morph(left).synthesize().shape == (round(1.1 * RATE), 2)


def test_an_empty_model_morphs():
    assert compact(np.zeros(1)).morph(sounds()["bell"]).duration == pytest.approx(0.75, abs=0.001)


@pytest.mark.parametrize(("arguments", "words"), [({"pitch": 2}, "pitch"), ({"length": (0, 1)}, "length")])
def test_bad_amounts(arguments, words):
    with pytest.raises(InputError, match=words):
        sounds()["voice"].morph(sounds()["bell"], **arguments)


def test_the_flags(cli):
    sounds()["voice"].save("a.npz")
    sounds()["bell"].save("b.npz")
    cli(
        "convert",
        "a.npz",
        "c.npz",
        "--morph",
        "b.npz",
        "--morph-amount",
        "0:1",
        "--morph-pitch",
        0,
        "--morph-length",
        0,
    )
    expected = sounds()["voice"].morph(sounds()["bell"], (0, 1), pitch=0, length=0).synthesize()
    assert snr(expected, additive.load("c.npz").synthesize()) > 80
