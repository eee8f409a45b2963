"""These tests check what is expected of a harmonic, a note or the background where the mix hides it."""

import numpy as np
import pytest
from signals import gain_from, noise

from additive.model import Note
from additive.pitch.grid import WORK_RATE
from additive.sources.extraction import pitch_refinement
from additive.sources.extraction.levels import PowerModel
from additive.sources.extraction.priors import ENSEMBLE
from additive.sources.extraction.spectra import estimate_background
from additive.sources.extraction.timbre import predict_levels, typical_shares
from additive.sources.extraction.treble import add_treble
from additive.synthesis.harmonic_bank import NUMBERS, Harmonics


def predicted_bump(pitches, bumps, harmonic):
    """Return the predicted log power of a hidden harmonic of the first note, over the median of its first eight."""
    plain, reliability = np.log(typical_shares(pitches)), np.ones(bumps.shape)
    reliability[0, harmonic - 1] = 0
    levels = predict_levels(plain + bumps * reliability, reliability, pitches) - plain
    return levels[0, harmonic - 1] - np.median(levels[0, :8])


def test_a_formant_is_learned_from_notes_at_other_pitches():
    pitches = np.array([250.0, 100, 125, 143, 167, 333, 500])
    assert predicted_bump(pitches, 3.0 * (np.abs(np.log2(pitches[:, None] * NUMBERS / 1000)) < 0.15), 4) > 1.3


def test_a_weak_harmonic_is_learned_from_notes_at_the_same_pitch():
    pitches = np.array([250.0, 250, 250, 100, 125, 167, 333, 500])
    assert predicted_bump(pitches, -3.0 * (pitches[:, None] == 250) * (NUMBERS == 4), 4) < -1.8


def test_a_hidden_note_is_expected_at_the_level_of_its_neighbours():
    table = Harmonics([Note(50 * index, np.full(40, 220.0)) for index in range(3)], 0)
    middle = (table.notes == 1)[:, None]
    observed = np.float32(typical_shares(table.fundamentals) * np.where(middle, 100, 1))[:, None]
    model = PowerModel(table, np.zeros(3, int), np.ones(120, np.float32), 1.0)
    for share, expected in ((1, 100), (0.1, 1)):
        powers = model.expected_powers(observed, np.float32(np.where(middle, share, 1) * np.ones(32)), observed)
        assert np.log10(powers[60].sum() / powers[20].sum()) == pytest.approx(np.log10(expected), abs=0.4)


def test_a_note_that_cannot_be_heard_keeps_near_its_given_pitch():
    def nearness():
        table = Harmonics([Note(40 * index, np.full(36, 200.0 + 7 * index)) for index in range(30)], 0)
        given = table.fundamentals
        pitch_refinement.refine_pitches(np.float32(noise((1, 10 * WORK_RATE))), table, max_cents=60)
        return -np.std(1200 * np.log2(table.fundamentals / given))

    assert gain_from(nearness, pitch_refinement, DEVIATION_PENALTY=0) > 5


def test_no_power_is_expected_before_an_attack():
    table = Harmonics([Note(0, np.full(40, 220.0))], 0)
    observed = np.float32(typical_shares(table.fundamentals) * np.where(np.arange(40) < 20, 1e-4, 1)[:, None])[:, None]
    model = PowerModel(table, np.zeros(1, int), np.ones(40, np.float32), 1.0)
    assert model.expected_powers(observed, np.ones((40, 32), np.float32), observed)[19].sum() < 1e-3


def test_the_background_follows_a_burst_and_is_filled_in_under_a_note():
    power, covered = np.ones((1, 100, 40), np.float32), np.zeros((1, 100, 40), np.float32)
    power[0, 50], power[0, :, 10], power[0, 18:24, 30], covered[0, 20:22, 30] = 101, 101, 101, 1
    estimate = estimate_background(power, covered, 0.032)[0]
    assert estimate[50, 20] > 40 and estimate[80, 10] > 90 and estimate[20, 30] > 30


@pytest.mark.parametrize(("tone_hz", "is_taken"), [(5000, True), (5062.5, False)])
def test_a_note_within_one_stft_frame_takes_only_its_own_high_harmonics(tone_hz, is_taken):
    rate = 16000
    mix = np.float32(np.cos(2 * np.pi * tone_hz * np.arange(rate) / rate))[None]
    table, stems = Harmonics([Note(60, np.full(2, 125.0))], 0), np.zeros((1, 1, rate), np.float32)
    add_treble(stems, mix, rate, table, np.ones(table.hz.shape), np.zeros(1, int), ENSEMBLE)
    assert (np.abs(stems).max() > 0.1) == is_taken
