"""The mixer that `remix` and the editor share."""

import numpy as np
import pytest

from additive.sources.mixer import SourceGain, apply_gains

RATE = 1000
STEMS = np.random.default_rng(0).standard_normal((2, 3 * RATE, 1))
MIX = STEMS.sum(axis=0) + 0.1  # The stems do not explain all of the mix.


def test_what_the_stems_miss_passes_through():
    assert np.array_equal(apply_gains(MIX, STEMS, [SourceGain(0, 1.0)], 0, RATE), MIX)
    assert apply_gains(MIX, STEMS, [SourceGain(0, 0.0), SourceGain(1, 0.0)], 0, RATE) == pytest.approx(0.1)


def test_gains_multiply_where_they_overlap_and_are_halfway_at_an_end():
    output = apply_gains(MIX, STEMS, [SourceGain(1, 2.0), SourceGain(1, 3.0, start=1, stop=2)], 0, RATE)
    gains = 1 + (output - MIX)[:, 0] / STEMS[1, :, 0]
    assert gains[[0, 1000, 1500, 2000, 2999]] == pytest.approx([2, 4, 6, 4, 2])


def test_a_block_is_mixed_as_it_is_in_the_whole():
    gains, block = [SourceGain(0, 0.5, start=1, stop=2)], slice(990, 1200)
    whole = apply_gains(MIX, STEMS, gains, 0, RATE)
    assert np.array_equal(apply_gains(MIX[block], STEMS[:, block], gains, block.start, RATE), whole[block])


@pytest.mark.parametrize("gain", [0.0, 0.1, 2.0])
@pytest.mark.parametrize("second_start", [1.5, 1.5 - 1e-12, 1.5 + 1e-12])
def test_two_adjoining_ranges_sound_like_one(gain, second_start):
    halves = [SourceGain(0, gain, start=1, stop=1.5), SourceGain(0, gain, start=second_start, stop=2)]
    whole = apply_gains(MIX, STEMS, [SourceGain(0, gain, start=1, stop=2)], 0, RATE)
    assert apply_gains(MIX, STEMS, halves, 0, RATE) == pytest.approx(whole, abs=1e-8)
