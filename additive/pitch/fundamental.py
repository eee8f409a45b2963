"""The fundamental of a set of peaks is found by trying strong peaks, the anchors, as each of its low harmonics.

There are two estimators. `estimate_pitch` fits one set of peaks with care, inharmonicity included, and always answers.
`frame_pitch` runs on every frame of a sound. So it is compiled, uses only the loudest peaks, assumes exact harmonics,
and may find that there is no pitch.

Compare Maher and Beauchamp, "Frequency tracking of solo and duet passages using a harmonic two-way mismatch procedure"
(1992).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.jit import inlined, kernel
from .stiff_string import partial_numbers, partial_ratios

# These constants belong to the careful estimator.
_MAX_DEVIATION = 0.08  # A peak is a harmonic if it lies within this share of the fundamental from one.
_MAX_INHARMONICITY = 0.03
_MIN_HARMONICS_FOR_INHARMONICITY = 4
# The search starts from each of the strongest peaks, as each harmonic number, with each inharmonicity.
_ANCHOR_COUNT = 5
_ANCHOR_NUMBERS = range(1, 17)
_INITIAL_INHARMONICITIES = 0, 3e-4, 3e-3  # These suit exact harmonics, a piano's middle, and its treble.
# A fit runs in rounds, each of which matches the peaks up to a higher harmonic number than the round before.
_FIRST_ROUND_EXTRA_HARMONICS = 3  # The first round goes this many harmonics above the anchor.
_GROWTH_PER_ROUND = 1.5  # The highest harmonic number is then multiplied by this.
_MAX_HARMONIC_NUMBER = 200  # The round that passes this harmonic is the last.
# A fit's score is multiplied by the share of its harmonics that are present, raised to this exponent.
_COVERAGE_EXPONENT = 0.4

# These constants belong to the estimator for every frame.
MAX_PITCH_PEAKS = 12  # A frame's pitch is found from at most this many of its loudest peaks.
_FRAME_ANCHOR_COUNT = 2
_FRAME_MAX_ANCHOR_NUMBER = 12
_FRAME_MIN_PITCH_HZ = 45.0
_FRAME_MAX_DEVIATION = 0.12  # At this share of the pitch from a harmonic, a peak stops counting as one.
_FRAME_MIN_EXPLAINED_SHARE = 0.5  # A pitch must explain this share of the peaks' summed amplitude.
# A score is multiplied by the pitch raised to this exponent, so that the octave below must explain 9% more to win.
_HIGH_PITCH_EXPONENT = 0.12


class Pitch(NamedTuple):
    """The fundamental and the inharmonicity that fit a set of peaks, as a named tuple.

    Attributes:
        fundamental: f_0, in Hz.
        inharmonicity: The stiffness B, in f_n = n f_0 sqrt(1 + B n^2).
        harmonics: Each peak's number, or 0 where it is no harmonic.
    """

    fundamental: float
    inharmonicity: float
    harmonics: np.ndarray


def estimate_pitch(frequencies: ArrayLike, amplitudes: ArrayLike | None = None, *, stiff: bool = True) -> Pitch:
    """Explain peaks as the harmonics of one note, whose fundamental need not be among them.

    Args:
        frequencies: Of the peaks, in Hz.
        amplitudes: Linear, as (peaks,) or (peaks, channels). By default all are equal.
        stiff: Whether the harmonics may be stretched like a string's, which takes at least four of them.

    Returns:
        A `Pitch`.

    Example:
        >>> round(additive.estimate_pitch([600, 800, 1000]).fundamental, 6)
        200.0
    """
    hz = np.asarray(frequencies, float).reshape(-1)
    levels = np.ones(len(hz)) if amplitudes is None else np.abs(np.asarray(amplitudes, float))
    if levels.shape[:1] != hz.shape or not np.isfinite([hz.sum(), levels.sum()]).all():
        raise InputError("frequencies and amplitudes must be finite numbers, one amplitude for each frequency")
    if levels.ndim == 2:
        levels = np.linalg.norm(levels, axis=1)
    weights = np.sqrt(levels) * (hz > 0)  # The square root lets faint peaks count too.
    if not weights.any():
        raise InputError("a pitch needs at least one peak with a frequency and an amplitude above 0")
    anchors = np.lexsort((hz, -weights))[: min(_ANCHOR_COUNT, np.count_nonzero(weights))]
    candidates = (
        _fit_from_anchor(np.abs(hz), weights, anchor, number, inharmonicity, stiff)
        for anchor in anchors
        for number in _ANCHOR_NUMBERS
        for inharmonicity in (_INITIAL_INHARMONICITIES if stiff else (0,))
    )
    return max(candidates, key=lambda pitch: _score(pitch, hz, weights))


def _fit_from_anchor(
    hz: np.ndarray, weights: np.ndarray, anchor: int, anchor_number: int, inharmonicity: float, stiff: bool
) -> Pitch:
    """Fit a pitch to the peaks, starting from the guess that peak `anchor` is harmonic `anchor_number`.

    At first only the low harmonics can be predicted. So each round matches peaks up to a higher number, and fits again.
    The given `inharmonicity` is a first guess, and is fitted only if `stiff` is true.
    """
    fundamental = hz[anchor] / partial_ratios(anchor_number, inharmonicity)
    max_number: float = anchor_number + _FIRST_ROUND_EXTRA_HARMONICS
    last_round = False
    while not last_round:
        exact_numbers = partial_numbers(hz / fundamental, inharmonicity)
        harmonics = _match_harmonics(exact_numbers, weights, max_number)
        last_round = max_number > min(exact_numbers.max(), _MAX_HARMONIC_NUMBER)
        matched = harmonics > 0
        if not matched.any():
            break
        n = harmonics[matched]
        fit_weights = weights[matched] * n  # A higher harmonic gives the fundamental more precisely.
        if stiff and len(n) >= _MIN_HARMONICS_FOR_INHARMONICITY:
            # (f_n / n)^2 = f_0^2 + f_0^2 B n^2 is a straight line in n^2.
            slope, intercept = np.polyfit(n**2, (hz[matched] / n) ** 2, 1, w=np.sqrt(fit_weights))
            inharmonicity = float(np.clip(slope / intercept, 0, _MAX_INHARMONICITY))
        elif last_round:
            inharmonicity = 0.0
        implied_fundamentals = hz[matched] / partial_ratios(n, inharmonicity)
        fundamental = float(np.sqrt(np.average(implied_fundamentals**2, weights=fit_weights)))
        max_number *= _GROWTH_PER_ROUND
    return Pitch(fundamental, inharmonicity, harmonics)


def _match_harmonics(exact_numbers: np.ndarray, weights: np.ndarray, max_number: float) -> np.ndarray:
    """Round each peak's fractional harmonic number, or give it 0 if it is no harmonic up to `max_number`.

    Of two peaks at one harmonic, only the stronger is matched.
    """
    numbers = np.rint(exact_numbers).astype(int)
    numbers[(np.abs(exact_numbers - numbers) > _MAX_DEVIATION) | (numbers > max_number) | (weights == 0)] = 0
    strongest_first = np.argsort(-weights, kind="stable")
    _, first_of_each_number = np.unique(numbers[strongest_first], return_index=True)
    winners = strongest_first[first_of_each_number]
    harmonics = np.zeros_like(numbers)
    harmonics[winners] = numbers[winners]
    return harmonics


def _score(pitch: Pitch, hz: np.ndarray, weights: np.ndarray) -> float:
    """Return how well a pitch explains the peaks: the weight of those that it matches, less for each deviation."""
    matched = pitch.harmonics > 0
    if not matched.any():
        return 0.0
    n = pitch.harmonics[matched]
    deviations = (partial_numbers(hz[matched] / pitch.fundamental, pitch.inharmonicity) - n) / _MAX_DEVIATION
    # A subharmonic explains the same peaks, but most of its harmonics are missing. The coverage measures that: for
    # each matched peak, it is the share of the harmonics up to that one which are present.
    present_up_to_n = np.searchsorted(np.sort(n), n, "right")
    coverage = np.average(present_up_to_n / n, weights=weights[matched])
    return float(weights[matched] @ np.exp(-(deviations**2)) * coverage**_COVERAGE_EXPONENT)


@inlined
def harmonic_fit(ratio: float) -> float:
    """Return how well a frequency ratio fits a harmonic: 1 at a whole number, falling as a parabola to 0 beside it."""
    return max(1 - ((ratio - max(np.rint(ratio), 1)) / _FRAME_MAX_DEVIATION) ** 2, 0.0)


def frame_pitches(hz: np.ndarray, levels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the pitch of each frame in Hz, or 0 where it has none.

    The peaks of frame `i` are entries `offsets[i]` to `offsets[i + 1]` of `hz` and of their linear amplitudes `levels`,
    with the loudest first.
    """
    pitches = np.empty(len(offsets) - 1)
    _fill_pitches(hz, levels, offsets, pitches)
    return pitches


@kernel
def _fill_pitches(hz: np.ndarray, levels: np.ndarray, offsets: np.ndarray, pitches: np.ndarray) -> None:
    for frame in range(len(pitches)):
        start, stop = offsets[frame], min(offsets[frame] + MAX_PITCH_PEAKS, offsets[frame + 1])
        pitches[frame] = frame_pitch(hz[start:stop], levels[start:stop], _FRAME_MIN_EXPLAINED_SHARE)


@inlined
def frame_pitch(hz: np.ndarray, levels: np.ndarray, min_share: float) -> float:
    """Return the pitch in Hz of one frame's peaks, or 0 if none explains over `min_share` of their summed amplitude.

    The peaks come with the loudest first. The candidates are the anchors' frequencies divided by whole numbers. The
    best is refined by weighted least squares over its harmonics n: f_0 = sum(w n f) / sum(w n^2).
    """
    best_score = best_pitch = 0.0
    for anchor in range(min(_FRAME_ANCHOR_COUNT, len(hz))):
        for anchor_number in range(1, min(int(hz[anchor] / _FRAME_MIN_PITCH_HZ), _FRAME_MAX_ANCHOR_NUMBER) + 1):
            candidate = hz[anchor] / anchor_number
            explained, total = 0.0, 1e-300
            numerator, denominator = 0.0, 1e-300
            for i in range(len(hz)):
                explained_level = levels[i] * harmonic_fit(hz[i] / candidate)
                n = max(np.rint(hz[i] / candidate), 1)
                explained += explained_level
                total += levels[i]
                weight = explained_level * levels[i]
                numerator += weight * n * hz[i]
                denominator += weight * n**2
            score = explained / total * candidate**_HIGH_PITCH_EXPONENT if explained > min_share * total else 0.0
            if score > best_score:
                best_score, best_pitch = score, numerator / denominator
    return best_pitch
