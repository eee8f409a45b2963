"""Whether the partials are the true ones, on synthetic music: a low bass, a triad and a melody with vibrato."""

from collections.abc import Iterator

import numpy as np
from material import RATE, Material

import additive

TIMES = np.arange(2 * RATE) / RATE
MIDDLE = slice(RATE // 4, -RATE // 4, RATE // 100)
PIECES = 20


def _curves(rng: np.random.Generator) -> list[np.ndarray]:
    """The frequencies of one piece's partials, six a note."""
    root = rng.integers(48, 60)
    keys = [rng.integers(21, 41), root, root + rng.integers(3, 5), root + 7, rng.integers(69, 82)]
    vibrato = rng.uniform(0.2, 0.8) * np.sin(2 * np.pi * rng.uniform(5, 7) * TIMES)
    pitches = [key + rng.uniform(-0.1, 0.1) + vibrato * (key == keys[-1]) for key in keys]
    return [number * 440 * 2 ** ((pitch - 69) / 12) for pitch in pitches for number in range(1, 7)]


def _error(model: additive.Model, hz: np.ndarray) -> float:
    """In cents rms, of the best partial that spans the piece's middle."""
    times = TIMES[MIDDLE]
    whole = [p for p in model.partials if p.times[0] <= times[0] and p.times[-1] >= times[-1]]
    cents = [1200 * np.log2(np.interp(times, p.times, p.frequencies).clip(1) / hz[MIDDLE]) for p in whole]
    return min((float(np.sqrt(np.mean(errors**2))) for errors in cents), default=np.inf)


def partials(_: Material) -> Iterator[tuple]:
    yield "", "Followed by one partial (%)", "Their error (cents)"
    for name, duration in (("Default", None), ("One window of 46 ms", 0.046), ("One window of 140 ms", 0.14)):
        rng, errors = np.random.default_rng(0), []
        for _piece in range(PIECES):
            curves = _curves(rng)
            waves = (np.cos(2 * np.pi * (np.cumsum(hz) / RATE + rng.random())) for hz in curves)
            sound = sum(0.1 / (1 + index % 6) * wave for index, wave in enumerate(waves))
            model = additive.analyze(sound + rng.normal(0, 1e-4, len(TIMES)), RATE, window_duration=duration)
            clear = [hz for hz in curves if sum(np.abs(hz - other).min() < 20 for other in curves) == 1]
            errors += [_error(model, hz) for hz in clear]
        followed = np.array(errors) < 20
        yield name, float(100 * followed.mean()), float(np.mean(errors, where=followed))
