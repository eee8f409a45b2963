import numpy as np
import pytest
from signals import RATE, clock, noise, strongest, tone, voice

import additive


def test_vibrato_harmonics_stay_whole():
    for harmonic, partial in enumerate(strongest(additive.analyze(voice(), RATE), 10), 1):
        inner = (partial.times > 0.1) & (partial.times < 0.9)
        cents = 1200 * np.log2(partial.frequencies[inner] / (220 * harmonic))
        assert partial.duration > 0.95
        assert np.std(cents - 50 * np.sin(2 * np.pi * 6 * partial.times[inner])) < 3


@pytest.mark.parametrize(("speed", "weaker"), [(500, 0.2), (900, 0.1), (1500, 0.28)])
def test_crossing_partials_keep_their_direction(speed, weaker):
    t = clock(2)
    bend = speed * (t - 1) ** 2 / 2
    audio = 0.3 * np.cos(2 * np.pi * (3000 * t + bend)) + weaker * np.cos(2 * np.pi * (3000 * t - bend) + 1)
    travel = [
        np.diff(np.interp([0.2, 1.8], p.times, p.frequencies))[0] for p in strongest(additive.analyze(audio, RATE), 2)
    ]
    assert sorted(travel) == pytest.approx([-1.6 * speed, 1.6 * speed], abs=20)


@pytest.mark.parametrize(("gap", "pieces"), [(0.03, 1), (0.2, 2)])
def test_only_short_gaps_are_bridged(gap, pieces):
    t = clock(1)
    audio = tone(880, 1) * np.clip((np.abs(t - 0.5) - gap / 2) / 0.01, 0, 1)
    model = additive.analyze(audio, RATE, window_duration=0.0145, min_duration=0.2, floor_db=-20)
    assert len(model.partials) == pieces


def test_partials_are_born_and_die_at_zero():
    inner = [p for p in additive.analyze(noise(RATE // 2), RATE).partials if p.times[0] > 0 and p.times[-1] < 0.49]
    assert inner
    assert all(p.amplitudes[0] == p.amplitudes[-1] == 0 for p in inner)
