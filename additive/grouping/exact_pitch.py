"""A note's exact pitch, its power and its inharmonicity are measured on the partials at its harmonics.

The inharmonicity is B in f_n = n f_0 sqrt(1 + B n^2). Compare Rigaud, David and Daudet, "A parametric model and
estimation techniques for the inharmonicity and tuning of the piano" (2013).
"""

import numpy as np

from ..model.pitch_units import CENTS_PER_LOG_RATIO
from ..pitch.stiff_string import partial_ratios
from .partial_grid import PartialGrid, nearest_points

# The pitch and the power are measured on these low harmonics, which inharmonicity has hardly moved.
_LOW_HARMONICS = np.arange(1, 8)
_TOLERANCES_CENTS = 50.0, 30.0  # The pitch is refined in two rounds, from the partials this close to its harmonics.
# Inharmonicity raises harmonic n by a share of about B n^2 / 2. A pitch that is measured on several low harmonics is
# therefore a little above f_0. The first guess of f_0 / pitch is 1 - B n^2 / 2, with this n.
_TYPICAL_LOW_HARMONIC = 2

# The inharmonicity is measured on this many harmonics.
_HARMONIC_COUNT = 24
# It is measured at these fractions of a note's duration. The last quarter is left out, where a string has grown dull.
_PROBE_FRACTIONS = np.array([1, 3, 5, 7, 9]) / 12
# The fit starts from each of these priors: exact harmonics, and then a piano's strings from its middle to its top.
_PRIOR_INHARMONICITIES = np.array([0.0, 2e-4, 1.5e-3, 5e-3])
# B comes from the slope of a straight line in n^2, which `fit_inharmonicities` fits to the harmonics. This ridge
# penalty pulls that slope towards the prior. The harmonics outweigh it once their weighted sum of (n^2 - mean n^2)^2
# is greater. With a weight of 1 each, that takes the first five.
_RIDGE_WEIGHT = 300.0
_MAX_INHARMONICITY = 0.02
_MIN_SQUARED_SCALE = 0.5  # This keeps a wild fit from making (f_0 / pitch)^2 zero or negative.
# A partial is matched to a predicted harmonic within these cents, or this share of the spacing, whichever is less.
_MATCH_CENTS = 15.0
_MATCH_SHARE_OF_SPACING = 0.17
_LOUDNESS_OFFSET = 0.1  # This is added to each partial's loudness, since the high, faint ones show inharmonicity best.
_EXACT_HARMONICS_BONUS = 1.1  # Stretched harmonics must match this many times more weight than exact ones do.


def refine_pitches(grid: PartialGrid, steps: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Move the rough pitch `hz` at each of the `steps` by the mean deviation of the partials from its low harmonics."""
    for tolerance_cents in _TOLERANCES_CENTS:
        _, correction = _match_partials(grid, steps[:, None], hz[:, None] * _LOW_HARMONICS, tolerance_cents)
        hz = hz * correction
    return hz


def harmonic_powers(grid: PartialGrid, steps: np.ndarray, hz: np.ndarray) -> np.ndarray:
    """Return the summed power of the partials on the low harmonics of the pitch `hz`, at each of the `steps`."""
    points, cents = nearest_points(grid, steps[:, None], hz[:, None] * _LOW_HARMONICS)
    return np.sum(grid.powers[points] * (np.abs(cents) < _TOLERANCES_CENTS[-1]), axis=1)


def fit_inharmonicities(
    grid: PartialGrid, steps: np.ndarray, hz: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each note's inharmonicity B, and its scale s, which is f_0 over the measured pitch.

    Note `i` has the entries of `steps` and of the pitch `hz` from `offsets[i]` up to `offsets[i + 1]`.

    With x = n^2 and y = (f_n / (n pitch))^2 - 1, the harmonics lie on the straight line y = (s^2 - 1) + s^2 B x.
    Each harmonic in turn is predicted from the line so far, matched to the partials, and added to the regression.
    This runs from every prior at once, in arrays of (priors, notes). The prior that matches the most weight wins.
    """
    probes = offsets[:-1, None] + (np.diff(offsets)[:, None] * _PROBE_FRACTIONS).astype(int)
    note_count = len(probes)
    priors = _PRIOR_INHARMONICITIES[:, None]
    is_stretched = priors > 0  # The prior of exact harmonics is never refitted.
    inharmonicity = priors * np.ones(note_count)
    scale = 1 - inharmonicity * _TYPICAL_LOW_HARMONIC**2 / 2
    regression = _RunningRegression(inharmonicity.shape)
    for n in range(1, _HARMONIC_COUNT + 1):
        predicted_ratio = scale * partial_ratios(n, inharmonicity)
        predicted_hz = hz[probes] * predicted_ratio[..., None]
        tolerance_cents = min(_MATCH_CENTS, CENTS_PER_LOG_RATIO * _MATCH_SHARE_OF_SPACING / n)
        weight, correction = _match_partials(grid, steps[probes], predicted_hz, tolerance_cents, _LOUDNESS_OFFSET)
        regression.add(weight, x=n * n, y=(predicted_ratio * correction / n) ** 2 - 1)
        slope, intercept = regression.solve(prior_slope=priors, ridge_weight=_RIDGE_WEIGHT)
        squared_scale = np.maximum(1 + intercept, _MIN_SQUARED_SCALE)
        refitted = is_stretched & (weight > 0)
        inharmonicity = np.where(refitted, np.clip(slope / squared_scale, 0, _MAX_INHARMONICITY), inharmonicity)
        scale = np.where(refitted, np.sqrt(squared_scale), scale)
    best_priors = np.argmax(regression.total_weight * np.where(is_stretched, 1, _EXACT_HARMONICS_BONUS), axis=0)
    notes = np.arange(note_count)
    return inharmonicity[best_priors, notes], scale[best_priors, notes]


class _RunningRegression:
    """An array of weighted least-squares lines y = intercept + slope x, to which data are added one x at a time."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        # The sums start just above 0, so that a line with no data has no division by zero.
        self.total_weight, self._sum_x, self._sum_xx, self._sum_y, self._sum_xy = np.full((5, *shape), 1e-30)

    def add(self, weight: np.ndarray, x: float, y: np.ndarray) -> None:
        """Add one weighted observation to each line."""
        self.total_weight += weight
        self._sum_x += weight * x
        self._sum_xx += weight * x * x
        self._sum_y += weight * y
        self._sum_xy += weight * x * y

    def solve(self, prior_slope: np.ndarray, ridge_weight: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes and the intercepts, with a ridge penalty that pulls each slope towards its prior."""
        centred_xy = self._sum_xy - self._sum_x * self._sum_y / self.total_weight
        centred_xx = self._sum_xx - self._sum_x**2 / self.total_weight
        slope = (centred_xy + ridge_weight * prior_slope) / (centred_xx + ridge_weight)
        return slope, (self._sum_y - slope * self._sum_x) / self.total_weight


def _match_partials(
    grid: PartialGrid, steps: np.ndarray, hz: np.ndarray, tolerance_cents: float, loudness_offset: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Match predicted frequencies `hz` to the nearest partials at their `steps`, and pool the last axis.

    A match is weighted by the partial's loudness, and by a parabola that falls to 0 at the tolerance. Returns the
    summed weight, and the weighted mean ratio of the partials' frequencies to the predicted ones.
    """
    points, cents = nearest_points(grid, steps, hz)
    closeness = np.maximum(1 - (cents / tolerance_cents) ** 2, 0)
    weights = closeness * np.maximum(grid.loudness[points] + loudness_offset, 0)
    total_weight = weights.sum(axis=-1)
    mean_cents = np.sum(weights * cents, axis=-1) / (total_weight + 1e-30)
    return total_weight, 1 + mean_cents / CENTS_PER_LOG_RATIO
