"""Fades have the shape of a raised cosine, so that a fade-in and its mirror image add up to 1."""

import numpy as np


def raised_cosine(progress: np.ndarray) -> np.ndarray:
    """Return sin(pi x / 2)^2 for each x in `progress`. The result is 0 below x = 0, and 1 above x = 1."""
    return np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2


def fade_in(count: int) -> np.ndarray:
    """Return `count` gains that rise from near 0 to near 1."""
    return raised_cosine((np.arange(count) + 0.5) / max(count, 1))


def fades(count: int, rise: int, fall: int) -> np.ndarray:
    """Return a window of `count` samples that fades in over `rise` samples and fades out over `fall` samples.

    It is 1 in between (a Tukey window). Where the two fades overlap, they are multiplied.
    """
    window = np.ones(count)
    window[:rise] = fade_in(rise)[:count]
    window[::-1][:fall] *= fade_in(fall)[:count]
    return window
