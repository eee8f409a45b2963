"""Whether the partials are the true ones, on synthetic music: a low bass, a triad and a melody with vibrato."""

from collections.abc import Iterator

import numpy as np
from material import RATE, Material

import additive

TIMES = np.arange(2 * RATE) / RATE
MIDDLE = slice(RATE // 4, -RATE // 4, RATE // 100)
PIECES = 20
PEER_WINDOWS = (2048, 4096, 8192)
FOLLOWED_CENTS = 20

Track = tuple[np.ndarray, np.ndarray]  # times, and Hz


def _curves(rng: np.random.Generator) -> list[np.ndarray]:
    """The frequencies of one piece's partials, six a note."""
    root = rng.integers(48, 60)
    keys = [rng.integers(21, 41), root, root + rng.integers(3, 5), root + 7, rng.integers(69, 82)]
    vibrato = rng.uniform(0.2, 0.8) * np.sin(2 * np.pi * rng.uniform(5, 7) * TIMES)
    pitches = [key + rng.uniform(-0.1, 0.1) + vibrato * (key == keys[-1]) for key in keys]
    return [number * 440 * 2 ** ((pitch - 69) / 12) for pitch in pitches for number in range(1, 7)]


def _piece(rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    """A sound, and the frequencies of those of its partials that no other comes near."""
    curves = _curves(rng)
    waves = (np.cos(2 * np.pi * (np.cumsum(hz) / RATE + rng.random())) for hz in curves)
    sound = sum(0.1 / (1 + index % 6) * wave for index, wave in enumerate(waves)) + rng.normal(0, 1e-4, len(TIMES))
    return sound, [hz for hz in curves if sum(np.abs(hz - other).min() < 20 for other in curves) == 1]


def _errors(tracks: list[Track], curves: list[np.ndarray]) -> np.ndarray:
    """For each curve, in cents rms, of the best track that spans the piece's middle."""
    times = TIMES[MIDDLE]
    whole = [np.interp(times, at, hz).clip(1) for at, hz in tracks if at[0] <= times[0] and at[-1] >= times[-1]]
    cents = 1200 * np.log2(np.reshape(whole, (-1, 1, len(times))) / [hz[MIDDLE] for hz in curves])
    return np.sqrt(np.mean(cents**2, axis=2)).min(axis=0, initial=np.inf)


def _figures(errors_by_piece: list[np.ndarray]) -> tuple[float, float]:
    errors = np.concatenate(errors_by_piece)
    return float(100 * np.mean(errors < FOLLOWED_CENTS)), float(np.mean(errors, where=errors < FOLLOWED_CENTS))


def _tracks_in(rows: np.ndarray) -> list[Track]:
    return [(track[:, 1], track[:, 2]) for track in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)]


def partials(material: Material) -> Iterator[tuple]:
    yield "", "Followed by one partial (%)", "Their error (cents)"
    rng = np.random.default_rng(0)
    pieces = [_piece(rng) for _ in range(PIECES)]
    for name, options in (
        ("", {}),
        (", compact", {"compact": True}),
        (", one window of 46 ms", {"window_duration": 0.046}),
        (", one window of 140 ms", {"window_duration": 0.14}),
    ):
        errors = []
        for sound, curves in pieces:
            model = additive.analyze(sound, RATE, **options)
            errors.append(_errors([(partial.times, partial.frequencies) for partial in model.partials], curves))
        yield f"additive{name}", *_figures(errors)
    for name, tool in (("Loris", "loristrck_tracks"), ("sms-tools", "smstools_tracks")):
        errors = []
        for sound, curves in pieces:
            results = material.peer(tool, *([sound, size] for size in PEER_WINDOWS))
            tried = [_errors(_tracks_in(rows), curves) for rows, _ in results]
            errors += sorted(tried, key=lambda found: np.sum(found < FOLLOWED_CENTS))[-1:]
        if errors:
            yield name, *_figures(errors)
