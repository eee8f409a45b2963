"""A soft mask divides a bin or a harmonic between one source and the others."""

import numpy as np


def softmask(target: np.ndarray, others: np.ndarray | float, floor: float = 1e-30) -> np.ndarray:
    """Return the ratio mask target / (target + others + floor). Given powers, this is a Wiener gain.

    `floor` makes the mask 0 where both inputs are much smaller than it.
    """
    return target / (target + others + np.float32(floor))
