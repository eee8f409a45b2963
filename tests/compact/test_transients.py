"""Attacks are parts of their own, which a stretch moves and keeps sharp."""

import numpy as np
import pytest
from signals import RATE, clock, compact, level_db, noise, snr, string, voice


def knock(at, seconds, rate=RATE, decay=0.004):
    age = clock(seconds, rate) - at
    return 0.2 * noise(len(age), round(1000 * at)) * np.exp(-age.clip(0) / decay) * (age >= 0)


def struck(rate=RATE, floor=1e-5):
    notes = string(196, 0.2, 0.6, 1.2, rate=rate) + string(294, 0.7, 1.15, 1.2, rate=rate)
    return notes + knock(0.2, 1.2, rate) + knock(0.7, 1.2, rate) + floor * noise(len(notes))


def between(sound, start, stop, rate=RATE):
    return sound[round(start * rate) : round(stop * rate)]


@pytest.mark.parametrize("rate", [16000, RATE, 96000])
@pytest.mark.parametrize("factor", [0.5, 1, 8, 40])
def test_a_stretch_moves_an_attack_and_nothing_sounds_ahead_of_it(rate, factor):
    sound = struck(rate)
    model = compact(sound, rate).stretch(factor)
    assert [transient.time for transient in model.transients] == pytest.approx([0.2 * factor, 0.7 * factor], rel=0.006)
    played = np.diff(model.synthesize())
    for transient, time in zip(model.transients, (0.2, 0.7), strict=True):
        head = level_db(between(played, transient.time, transient.time + 0.01, rate))
        assert head == pytest.approx(level_db(between(np.diff(sound), time, time + 0.01, rate)), abs=2)
        assert level_db(between(played, transient.time - 0.02, transient.time - 0.001, rate)) < head - 45


def test_a_transient_holds_the_knock_and_not_the_note():
    model = compact(struck())
    alone = model.synthesize(sines=False, noise=False)
    assert snr(np.diff(knock(0.2, 1.2) + knock(0.7, 1.2)), np.diff(alone)) > 8
    first = model.transients[0]
    assert first.duration < 0.04 and first.rate == RATE
    assert np.allclose(alone[round(first.time * RATE) :][: len(first.samples)], first.samples, atol=1e-7)


def test_the_background_stays_in_the_noise():
    hiss = 0.003 * noise(round(1.2 * RATE), 5)
    model = compact(knock(0.5, 1.2, decay=0.001) + hiss)
    assert len(model.transients) == 1
    assert level_db(between(model.synthesize(noise=False), 0.515, 0.53)) < level_db(hiss) - 6
    assert level_db(between(model.synthesize(transients=False), 0.49, 0.54)) == pytest.approx(level_db(hiss), abs=2)


@pytest.mark.parametrize(
    "sound", [np.pad(voice(), 9000), 0.1 * noise(RATE), voice()[9000:]], ids=["swell", "hiss", "cut"]
)
def test_a_sound_with_no_attack_has_no_transient(sound):
    assert not compact(sound + 1e-4 * noise(len(sound), 3)).transients


def test_a_held_note_does_not_swell_ahead_of_a_click_that_it_passes_through():
    held = voice(330, vibrato_cents=0) / 30
    model = compact(held + 3 * knock(0.5, 1) + 1e-5 * noise(RATE))
    sines = model.synthesize(transients=False, noise=False)
    assert len(model.transients) == 1 and snr(between(held, 0.45, 0.495), between(sines, 0.45, 0.495)) > 12


def test_an_attack_near_the_end_leaves_no_gap_when_stretched():
    hiss = 0.003 * noise(RATE // 2, 5)
    played = compact(knock(0.42, 0.5) + hiss).stretch(8).synthesize()
    assert level_db(between(played, 3.85, 3.95)) == pytest.approx(level_db(hiss), abs=2)


def test_a_transient_keeps_its_pan_and_its_time_at_another_rate():
    model = compact(struck()[:, None] * [0.5, 1])
    left, right = model.synthesize(rate=32000, sines=False, noise=False).T
    assert level_db(right) - level_db(left) == pytest.approx(6, abs=0.7)
    assert np.flatnonzero(np.abs(right) > 0.02)[0] / 32000 == pytest.approx(0.2, abs=0.001)


@pytest.mark.parametrize("at", [0.012, 0.02, 0.027, 0.035])
@pytest.mark.parametrize("hz", [220, 440, 1760])
def test_a_tone_from_the_first_sample_sounds_through_an_early_knock(hz, at):
    tone = 0.2 * np.sin(2 * np.pi * hz * clock(0.5))
    played = compact(tone + 2 * knock(at, 0.5) + 1e-4 * noise(len(tone))).synthesize(noise=False, transients=False)
    assert snr(between(tone, 0, at), between(played, 0, at)) > 10


@pytest.mark.parametrize("at", [0.012, 0.025, 0.04])
def test_a_note_that_starts_early_does_not_sound_ahead_of_its_attack(at):
    sound = string(196, at, 0.45, 0.5) + knock(at, 0.5)
    model = compact(sound + 1e-4 * noise(len(sound)))
    assert min(partial.times[0] for partial in model.partials) > at - 0.001
