"""The partials of a stiff string lie at f_n = n f_0 sqrt(1 + B n^2), where B is its inharmonicity coefficient."""

from typing import Any

import numpy as np

from ..runtime.jit import F32, jitable


@jitable
def partial_ratios(numbers: Any, inharmonicity: Any) -> Any:
    """Return f_n / f_0 for the partial numbers n."""
    return numbers * np.sqrt(1 + inharmonicity * numbers * numbers)


@jitable
def partial_numbers(ratios: Any, inharmonicity: Any) -> Any:
    """Return the partial number n for each ratio r = f / f_0. It is a whole number only where f lies on a partial.

    This is the inverse of `partial_ratios`: n = r sqrt(2 / (1 + sqrt(1 + 4 B r^2))).
    """
    return ratios * np.sqrt(F32(2) / (F32(1) + np.sqrt(F32(1) + F32(4) * (inharmonicity * ratios * ratios))))


def harmonic_deviation(ratios: np.ndarray, inharmonicity: float = 0.0) -> np.ndarray:
    """Return how far each ratio f / f_0 lies from the nearest partial, as a share of the partials' spacing."""
    numbers = partial_numbers(ratios, inharmonicity) if inharmonicity else ratios
    return np.abs(numbers - np.maximum(np.rint(numbers), 1))
