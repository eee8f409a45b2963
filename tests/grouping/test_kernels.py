"""Each compiled kernel against a slow, plain reference."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from signals import noise, string

import additive
from additive.grouping import membership
from additive.grouping.partial_grid import nearest_points, partial_grid
from additive.model.pitch_units import CENTS_PER_LOG_RATIO
from additive.pitch.grid import STEP_SECONDS
from additive.pitch.partial_spectrum import sample_at_steps

RATE = 8000


@cache
def model():
    """Return the model of an octave, a third, and a note with no fundamental."""
    played = [(110, 0.05, 0.6, 3e-4, range(1, 15)), (220, 0.3, 0.9, 0, range(1, 7)), (277, 0.1, 0.5, 0, range(1, 6))]
    played += [(93, 0.65, 0.95, 0, range(2, 9))]
    sound = sum(string(hz, start, stop, 1, b, numbers, rate=RATE) for hz, start, stop, b, numbers in played)
    return additive.analyze(sound + 1e-3 * noise(RATE), RATE)


@pytest.fixture
def grid():
    points = model().breakpoints
    return partial_grid(points, sample_at_steps(points))


def test_sampling(grid):
    times = np.repeat(np.arange(len(grid.offsets) - 1), np.diff(grid.offsets)) * STEP_SECONDS
    partials, top = [model().partials[i] for i in grid.partials], max(p.amplitudes.max() for p in model().partials)
    hz, levels = np.transpose(
        [
            [np.interp(t, p.times, v) for v in (p.frequencies, p.amplitudes)]
            for t, p in zip(times, partials, strict=True)
        ]
    )
    assert_allclose(grid.frequencies, hz, rtol=1e-6)
    assert_allclose(grid.powers, (levels / top) ** 2, rtol=1e-4)


def test_the_nearest_point(grid):
    rng = np.random.default_rng(0)
    steps, hz = rng.integers(0, len(grid.offsets) - 1, 300), rng.uniform(200, 2000, 300)
    for step, wanted, point, deviation in zip(steps, hz, *nearest_points(grid, steps, hz), strict=True):
        own = np.arange(*grid.offsets[step : step + 2])
        if len(own) and np.abs(grid.frequencies[own] / wanted - 1).min() < 0.5:
            assert (
                point in own and abs(grid.frequencies[point] - wanted) == np.abs(grid.frequencies[own] - wanted).min()
            )
            assert deviation == pytest.approx(CENTS_PER_LOG_RATIO * (grid.frequencies[point] / wanted - 1))
        else:
            assert abs(deviation) > 800


def test_comparing_partials_with_notes(grid):
    firsts, pitches, numbers = np.array([4, 20]), np.repeat([110.0, 220.0], 30), np.arange(0, 60, 0.001)
    expected = defaultdict(lambda: np.zeros(3))
    for row, pitch in enumerate(pitches):
        note = row // 30
        for point in range(*grid.offsets[firsts[note] + row % 30 :][:2]):
            exact = np.interp(
                grid.frequencies[point] / pitch, numbers * np.sqrt(1 + (3e-4, 0)[note] * numbers**2), numbers
            )
            number = max(round(exact), 1)
            if abs(deviation := (exact - number) / min(number * 60 / CENTS_PER_LOG_RATIO, 0.25)) < 1:
                summed = grid.powers[point] * np.array([1, deviation, deviation**2])
                expected[note, grid.partials[point], number] += summed
    found = membership.match_partials_to_notes(
        grid, firsts, np.array([0, 30, 60]), pitches, np.array([3e-4, 0])
    ).tolist()
    assert [row[:3] for row in found] == list(expected)
    assert_allclose([row[3:] for row in found], list(expected.values()), rtol=1e-4, atol=1e-5)
