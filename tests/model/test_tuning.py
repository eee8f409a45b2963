import numpy as np
import pytest

from additive.model.note import Note
from additive.model.pitch_units import hz_of, midi_of
from additive.model.tuning import tuning_of

TUNE = np.array([60, 62, 64, 65, 67, 69, 67, 64, 65, 62, 71, 72])


def notes_at(keys):
    return [Note(50 * index, np.full(45, hz_of(key))) for index, key in enumerate(keys)]


@pytest.mark.parametrize("count", [5, 8, 12])
@pytest.mark.parametrize("cents", [25, 30, 35, 40])
def test_a_melody_that_is_out_of_tune_both_ways_stays_at_a440(count, cents):
    assert abs(tuning_of(notes_at(TUNE[:count] + cents / 100 * (-1) ** np.arange(count)))) < 0.1


@pytest.mark.parametrize("tuning", [-0.45, -0.3, 0.15, 0.32, 0.48])
def test_a_steady_offset_is_the_recordings_tuning(tuning):
    errors = np.random.default_rng(0).normal(0, 0.08, len(TUNE))
    assert tuning_of(notes_at(TUNE + tuning + errors - errors.mean())) == pytest.approx(tuning, abs=0.02)


@pytest.mark.parametrize("frames", [60, 77, 120, 250])
def test_neither_vibrato_nor_a_slide_moves_a_notes_pitch(frames):
    times = 0.008 * np.arange(frames)
    keys = 69 + 0.6 * np.sin(2 * np.pi * 5.5 * times) - 3 * np.exp(-times / 0.02)
    assert midi_of(Note(0, hz_of(keys)).pitch) == pytest.approx(69, abs=0.08)
