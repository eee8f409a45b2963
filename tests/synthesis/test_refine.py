import numpy as np
import pytest
from signals import DATA, RATE, level_db, noise, snr, tone

import additive


@pytest.mark.parametrize("seed", range(12))
def test_refinement_never_makes_the_error_worse(seed):
    rng = np.random.default_rng(seed)
    audio = noise((rng.integers(300, 9000), rng.integers(1, 3)), seed) * rng.choice([0.001, 0.3])
    audio[rng.integers(300)] += 1
    audio += sum(tone(hz)[: len(audio), None] for hz in rng.choice([3, 30, 500, 520, 22000], 3))
    options = {"window_duration": rng.choice([0.005, 0.03, 0.2]), "hop_duration": rng.choice([0.001, 0.006, 0.03])}
    plain, refined = (additive.analyze(audio, RATE, refine=r, **options).synthesize() for r in (False, True))
    assert snr(audio, refined) >= snr(audio, plain)


def test_refinement_gains_without_partials_growing_to_cancel():
    audio, rate = additive.read_audio(DATA / "quartet.flac")
    plain, refined = (additive.analyze(audio, rate, window_duration=0.1, refine=r) for r in (False, True))
    assert snr(audio, refined.synthesize()) > snr(audio, plain.synthesize()) + 8
    assert level_db(refined.synthesize(interpolation="linear")) == pytest.approx(level_db(audio), abs=0.5)
