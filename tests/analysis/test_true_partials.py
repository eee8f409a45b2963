"""With default settings, the partials are the components that were put in."""

import numpy as np
import pytest
from signals import DATA, RATE, clock, followed, lasting, level_db, noise, snr, string, strongest, tone, voice

import additive
from additive import analyze


@pytest.mark.parametrize("rate", [8000, 44100, 48000, 96000])
def test_bass_chord_and_vibrato_are_resolved_at_once(rate):
    t = clock(1.5, rate)
    steady = [*(31.0 * np.arange(1, 7)), 247, 277, 311, 494, 554, 622]
    sung = 700 * 2 ** (60 / 1200 * np.sin(2 * np.pi * 6 * t))
    audio = sum(tone(hz, 1.5, 0.05, hz, rate) for hz in steady) + voice(700, 1.5, rate, harmonics=4, vibrato_cents=60)
    model = analyze(audio, rate)
    assert max(followed(model, t, hz, 0.2, 1.3) for hz in steady) < 0.5
    assert max(followed(model, t, h * sung, 0.2, 1.3) for h in range(1, 5)) < 2
    assert len(lasting(model)) == len(steady) + 4


@pytest.mark.parametrize("hz", [20, 27.5, 30.87])
def test_the_lowest_notes_move_as_they_should(hz):
    model = analyze(sum(tone(h * hz, 2, 0.3 / h, h) for h in range(1, 9)), RATE)
    for changed, ratio in ((model.stretch(1.5), 1), (model.transpose(3), 2**0.25)):
        found = additive.estimate_sinusoids(changed.synthesize()[RATE // 4 : -RATE // 4], RATE, floor_db=-30)
        assert found.frequencies == pytest.approx(ratio * hz * np.arange(1, 9), rel=0.001)


@pytest.mark.parametrize("edge", [2200, 4400])
def test_nothing_is_doubled_or_lost_at_the_edge_of_a_band(edge):
    t = clock(2)
    for hz in edge + np.array([-6, -1, 0, 2, 7]):
        (partial,) = lasting(analyze(tone(hz, 1), RATE, refine=False))
        assert partial.amplitudes[20:-20] == pytest.approx(0.5, rel=0.01)
    drifting = edge - 6 + 6 * t
    model = analyze(0.5 * np.cos(2 * np.pi * np.cumsum(drifting) / RATE), RATE)
    assert len(lasting(model)) == 1
    assert followed(model, t, drifting, 0.1, 1.9) < 0.5


def test_no_vibrato_is_taken_for_its_sidebands_or_for_steps():
    rng, t, whole = np.random.default_rng(3), clock(1), []
    for pitch, cents, speed in rng.uniform((200, 30, 4.5), (600, 120, 7.5), (12, 3)):
        hz = pitch * 2 ** (cents / 1200 * np.sin(2 * np.pi * speed * t))
        model = analyze(voice(hz, harmonics=6, vibrato_cents=0), RATE, refine=False)
        whole += [followed(model, t, h * hz, 0.15, 0.85) < 5 for h in range(1, 7)]
    assert np.mean(whole) > 0.97


def test_refinement_leaves_frequencies_alone():
    audio, rate = additive.read_audio(DATA / "quartet.flac")
    plain, refined = (analyze(audio, rate, refine=refine) for refine in (False, True))
    assert np.array_equal(plain.breakpoints.frequencies, refined.breakpoints.frequencies)
    assert snr(audio, refined.synthesize()) > snr(audio, plain.synthesize()) + 5


def test_struck_notes_are_steady_and_keep_to_themselves():
    starts, pitches = (0.2, 0.6, 1.0, 1.4), (220, 233.1, 233.1, 110)
    audio = sum(string(hz, at, at + 0.4, 2, decay=0.15) for at, hz in zip(starts, pitches, strict=True))
    model = analyze(audio + 1e-5 * noise(len(audio)), RATE)
    for partial in lasting(model, -30):
        power = partial.amplitudes**2
        loud = power > 1e-3 * power.max()
        assert np.ptp(np.log2(partial.frequencies[loud])) * 1200 < 20
        start = max(at for at in starts if at < np.average(partial.times, weights=power))
        assert start - 0.04 < partial.times[loud][0] and partial.times[loud][-1] < start + 0.45


@pytest.mark.parametrize(("seconds", "pieces"), [(0.02, 2), (0.6, 1)])
def test_a_step_ends_a_partial_and_a_glide_does_not(seconds, pieces):
    hz = 440 * 2 ** (np.clip((clock(1.6) - 0.8) / seconds + 0.5, 0, 1) / 12)
    audio = voice(hz, 1.6, harmonics=3, vibrato_cents=0)
    model = analyze(audio, RATE)
    assert len(lasting(model)) == 3 * pieces
    assert snr(audio, model.synthesize()) > 35


def test_an_explicit_window_is_the_only_one():
    audio = tone(100, 1) + tone(125, 1)
    assert [round(np.median(p.frequencies)) for p in strongest(analyze(audio, RATE), 2)] == [100, 125]
    blurred = analyze(audio, RATE, window_duration=0.02, refine=False)
    assert followed(blurred, clock(1), 100, 0.2, 0.8) > 50


@pytest.mark.parametrize(
    ("rate", "hop"), [(1000, 0.0058), (11025, 0.0005), (44100, 0.01), (44100, 0.04), (44100, 0.25)]
)
@pytest.mark.parametrize("window", ["hann", "rectangular", "blackmanharris"])
def test_other_hops_rates_and_windows(rate, hop, window):
    audio = tone(60, 2, rate=rate) + tone(390, 2, 0.2, rate=rate)
    model = analyze(audio, rate, hop_duration=hop, window=window)
    assert [np.median(p.frequencies) for p in strongest(model, 2)] == pytest.approx([60, 390], abs=0.5)
    assert level_db(model.residual(audio)[rate // 2 : -rate // 2]) < -35


def test_a_release_ends_a_partial():
    t = clock(1.2)
    model = analyze(tone(440, 1.2) * np.interp(t, [0.6, 0.61], [1, 0.01]), RATE)
    assert followed(model, t, 440, 0.2, 0.5) < 1 and followed(model, t, 440, 0.5, 0.8) == np.inf


def test_what_subtraction_leaves_of_a_struck_chord_makes_few_partials():
    assert len(analyze(sum(string(hz, 0.2, 1.1, 1.2) for hz in (131, 165, 196)), RATE).partials) < 180


def test_a_masked_partial_yields_its_place_to_a_fainter_one_that_is_heard():
    model = analyze(tone(1000, 1.2) + tone(1090, 1.2, 0.1) + tone(3000, 1.2, 0.02), RATE, max_partials=2)
    assert sorted(np.median(p.frequencies) for p in lasting(model)) == pytest.approx([1000, 3000], abs=2)


def test_two_close_tones_in_a_short_burst():
    burst = (tone(440, 1.2) + tone(490, 1.2)) * np.exp(-(((clock(1.2) - 0.611) / 0.03) ** 2))
    assert snr(burst, analyze(burst, RATE, refine=False).synthesize()) > 18
