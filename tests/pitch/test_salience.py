import numpy as np
import pytest
from numpy.testing import assert_allclose
from signals import RATE, noise, string, voice

from additive import Model, Partial, analyze
from additive.model.pitch_units import hz_of
from additive.pitch import partial_spectrum, salience
from additive.pitch.grid import COLUMN_KEYS
from additive.pitch.melody import Contour
from additive.pitch.salience_network import NOTE, ONSET, convolve
from additive.pitch.segmentation import note_spans


def sample_model(model):
    return partial_spectrum.sample_at_steps(model.breakpoints)


def test_a_layer_reads_its_two_neighbours():
    rows, matrix, bias = noise((20, 3)), noise((9, 4), 1), noise(4, 2)
    padded = np.pad(rows, ((2, 2), (0, 0)))
    assert_allclose(
        convolve(rows, matrix, bias, 2), (np.hstack([padded[:-4], rows, padded[4:]]) @ matrix + bias).clip(0)
    )


def test_a_partial_is_drawn_at_its_key_with_its_cues():
    gliding = Partial([0.5, 0.6, 1], hz_of([60, 60, 62]), [[0.1, 0]] * 3)
    planes = partial_spectrum.PartialSpectrum(sample_model(Model.from_partials([gliding], RATE))).planes(0, 80)
    column = np.abs(COLUMN_KEYS - 60).argmin()
    assert not planes[:31].any() and not planes[63:].any()
    assert planes[32, column] == pytest.approx([1, 1, 0, 1], abs=0.01)  # loud, new, steady and at one side
    assert planes[36, column, partial_spectrum.RISE] == pytest.approx(0, abs=0.01)
    assert planes[50, :, partial_spectrum.GLIDE].max() > 0.1


def test_a_note_and_its_onset():
    found = salience.salience_of(sample_model(analyze(string(220, 0.48, 1.2, 1.5), RATE)), range(90))
    assert COLUMN_KEYS[found[50, :, NOTE].argmax()] == 57
    assert found[..., ONSET].max(axis=1).argmax() == pytest.approx(30, abs=1)
    assert found[:20].max() < 0.1 < 0.7 < found[50, :, NOTE].max()


def test_parts_of_the_salience_equal_the_whole():
    sampled = sample_model(analyze(voice(330, 2) + string(110, 0.5, 1.5, 2), RATE))
    parts = [salience.salience_of(sampled, range(start, min(start + 40, 125))) for start in range(0, 125, 40)]
    assert_allclose(np.concatenate(parts), salience.salience_of(sampled, range(125)), atol=0.01)


def test_blocks_leave_no_seam():
    times = np.arange(0, 16, 0.1)
    pitch = 220 * 2 ** (np.sin(times * 3) / 6)
    harmonics = [Partial(times, n * pitch, np.full(len(times), 0.2 / n)) for n in range(1, 6)]
    sampled = sample_model(Model.from_partials(harmonics, RATE))
    first, second, *_ = salience.map_salience_blocks(sampled, range(1000), lambda block: block)
    across_seam = salience.salience_of(sampled, range(len(first) - 20, len(first) + 20))
    assert across_seam[..., NOTE].max() > 0.5
    assert_allclose(np.concatenate([first[-20:], second[:20]]), across_seam, atol=0.01)


def test_a_line_is_cut_at_onsets_and_rests():
    probabilities, onsets = np.repeat([0.0, 0.9, 0, 0.9, 0, 0.9, 0], [5, 40, 20, 30, 20, 4, 5]), np.zeros(124)
    onsets[[5, 25]] = 0.8
    assert note_spans(Contour(np.full(124, 60), probabilities, onsets)) == [(5, 25), (25, 45), (65, 95)]
