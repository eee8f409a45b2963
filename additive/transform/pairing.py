"""This module pairs the attacks and the partials of two sounds, each by a minimum-cost matching."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..model.breakpoints import Breakpoints
from .outline import harmonic_chains

# A chain is the indices of partials that follow each other and count as one, such as the pieces of a harmonic.
Chain = list[int]

_BLOCK_ITEMS = 2000  # This many items are matched at a time, which bounds the matrix of costs.
# Two attacks can be paired if they lie within this share of the sounds' length, and this many seconds.
_MAX_ATTACK_SHARE = 0.2
_MAX_ATTACK_SECONDS = 0.75
_MAX_PACE_RATIO = 3.0  # Lining up two attacks may stretch one sound this much more than the other.
# Either of these differences alone is too much for two partials to be paired.
_MAX_OCTAVES = 0.6
_MAX_LEVEL_DB = 50.0
_MAX_HARMONIC_OCTAVES = 0.12  # Between two voices, a harmonic that moved further would sound out of tune.
_OVERLAP_WEIGHT = 0.8  # This is the cost of two partials that hardly overlap in time, where 1 is too much.
_LOUDNESS_EXPONENT = 0.3  # Loudness grows as this power of energy. Loud partials get their best partners first.


class _Chains(NamedTuple):
    """The features of some chains, with an entry for each."""

    starts: np.ndarray
    ends: np.ndarray
    octaves: np.ndarray  # log2 of the mean frequency
    energy_shares: np.ndarray
    is_harmonic: np.ndarray


def _match(
    first: np.ndarray, second: np.ndarray, savings_of: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Iterator[tuple[int, int]]:
    """Yield the pairs of indices that save the most cost, among items that lie at the times `first` and `second`.

    `savings_of` takes a column of indices into the first and a row of indices into the second. It gives what pairing
    each two would save over leaving both alone.
    """
    borders = np.sort(np.concatenate([first, second]))[_BLOCK_ITEMS::_BLOCK_ITEMS]
    for start, stop in pairwise([-np.inf, *borders, np.inf]):
        rows, columns = (np.flatnonzero((times >= start) & (times < stop)) for times in (first, second))
        savings = np.maximum(savings_of(rows[:, None], columns), 0)
        for row, column in zip(*linear_sum_assignment(savings, maximize=True), strict=True):
            if savings[row, column] > 0:
                yield int(rows[row]), int(columns[column])


def pair_attacks(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return rising rows of times that belong together. Each sound gives its onset, any other attacks, and its end."""
    lengths = np.array([first[-1] - first[0], second[-1] - second[0]])
    one, other = (first[1:-1] - first[0]) / lengths[0], (second[1:-1] - second[0]) / lengths[1]
    reach = min(_MAX_ATTACK_SHARE, _MAX_ATTACK_SECONDS / lengths.mean())
    pairs, ends = [np.array([first[0], second[0]])], np.array([first[-1], second[-1]])
    for row, column in _match(one, other, lambda rows, columns: reach**2 - (one[rows] - other[columns]) ** 2):
        pair = np.array([first[row + 1], second[column + 1]])
        paces = np.array([pair - pairs[-1], ends - pair]) / lengths
        if (paces.max(axis=1) < _MAX_PACE_RATIO * paces.min(axis=1)).all():
            pairs.append(pair)
    return np.array([*pairs, ends])


def pair_partials(
    first: Breakpoints, first_harmonics: np.ndarray, second: Breakpoints, second_harmonics: np.ndarray
) -> list[tuple[Chain, Chain]]:
    """Pair the partials of two sounds that have one time scale and one pitch.

    Harmonics of the same number are paired. The rest are matched by frequency, level and overlap in time, but never
    two harmonics. The `harmonics` give each partial's number, or 0.
    """
    numbered = harmonic_chains(first, first_harmonics), harmonic_chains(second, second_harmonics)
    shared = sorted(numbered[0].keys() & numbered[1].keys())
    first_chains, one = _other_chains(first, numbered[0], shared)
    second_chains, other = _other_chains(second, numbered[1], shared)

    def savings_of(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        a, b = _Chains(*(values[rows] for values in one)), _Chains(*(values[columns] for values in other))
        together = np.minimum(a.ends, b.ends) - np.maximum(a.starts, b.starts)
        overlap = together / (np.sqrt((a.ends - a.starts) * (b.ends - b.starts)) + 1e-300)
        max_octaves = np.where((a.is_harmonic | b.is_harmonic) & bool(shared), _MAX_HARMONIC_OCTAVES, _MAX_OCTAVES)
        costs = ((a.octaves - b.octaves) / max_octaves) ** 2 + _OVERLAP_WEIGHT * (1 - overlap.clip(0)) ** 2
        costs += (10 * np.log10(a.energy_shares / b.energy_shares) / _MAX_LEVEL_DB) ** 2
        loudness = np.sqrt(a.energy_shares * b.energy_shares) ** _LOUDNESS_EXPONENT
        return np.asarray(loudness * (1 - costs) * (together > 0) * ~(a.is_harmonic & b.is_harmonic))

    by_number = [(numbered[0][number], numbered[1][number]) for number in shared]
    return by_number + [(first_chains[i], second_chains[j]) for i, j in _match(one.starts, other.starts, savings_of)]


def _other_chains(points: Breakpoints, numbered: dict[int, Chain], paired: list[int]) -> tuple[list[Chain], _Chains]:
    """Return the harmonics that are not `paired`, and then each other partial as a chain, with their features."""
    starts, ends, energies = points.starts(), points.ends(), points.per_partial(points.energies()) + 1e-100
    octaves = np.log2(np.maximum(points.mean_frequencies(), 1))
    harmonics = [chain for number, chain in numbered.items() if number not in paired]
    singles = np.setdiff1d(np.arange(len(starts)), [partial for chain in numbered.values() for partial in chain])
    features = _Chains(
        np.append([starts[chain[0]] for chain in harmonics], starts[singles]),
        np.append([ends[chain[-1]] for chain in harmonics], ends[singles]),
        np.append([np.average(octaves[chain], weights=energies[chain]) for chain in harmonics], octaves[singles]),
        np.append([energies[chain].sum() for chain in harmonics], energies[singles]) / (energies.sum() + 1e-300),
        np.arange(len(harmonics) + len(singles)) < len(harmonics),
    )
    return [*harmonics, *([partial] for partial in singles.tolist())], features
