"""Maps from the time before a stretch to the time after it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dsp.onsets import MIN_RISE_DB, Attacks
from ..errors import InputError, check_number
from ..model.breakpoints import MAX_SECONDS

Stretch = float | Sequence[tuple[float, float]]

_SPARED_BEFORE, _SPARED_AFTER = 0.012, 0.03  # seconds of a strong attack: half the shortest window, and its first ring
_CATCH_UP = 3.0  # times as long as the spared time, within which the map is met again
_MAX_SPARED_SHARE = 0.7  # of the time to the next attack's reach


class TimeMap(NamedTuple):
    """Straight lines between pairs of rising times in seconds, which reach past any sound's ends."""

    before: np.ndarray
    after: np.ndarray

    @classmethod
    def of(cls, stretch: Stretch) -> "TimeMap":
        """From a factor, or from (before, after) pairs. Beyond the last pair, time runs as it did."""
        if not isinstance(stretch, Sequence | np.ndarray) or isinstance(stretch, str):
            before = np.array([-MAX_SECONDS, 0, MAX_SECONDS])
            return cls(before, before * check_number("the stretch", stretch, 0.001, 1000))
        try:
            pairs = np.array(stretch, float).reshape(len(stretch), 2)
            pairs = pairs if pairs[0, 0] == 0 else np.vstack([[0, 0], pairs])
            if not ((np.diff(pairs, axis=0) > 0).all() and pairs.min() >= 0 and pairs.max() <= MAX_SECONDS):
                raise ValueError
        except (TypeError, ValueError, IndexError):
            raise InputError(f"the time map is {stretch}; give (before, after) pairs of seconds, both rising") from None
        pairs = np.vstack([pairs[0] - MAX_SECONDS, pairs, pairs[-1] + MAX_SECONDS])
        return cls(pairs[:, 0], pairs[:, 1])

    @property
    def changes_nothing(self) -> bool:
        return np.array_equal(self.before, self.after)

    def forward(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.before, self.after)

    def backward(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.after, self.before)

    def moved(self, time: float) -> float:
        return float(np.interp(time, self.before, self.after))

    def within(self, duration: float) -> "TimeMap":
        """The same over a sound's `duration`, with no stretch of the silence around it."""
        before = np.array([0, *self.before[(self.before > 0) & (self.before < duration)], duration])
        around = np.array([-MAX_SECONDS, *np.zeros(len(before)), MAX_SECONDS])
        return TimeMap(np.pad(before, 1, "edge") + around, np.pad(self.forward(before), 1, "edge") + around)

    def slopes(self) -> np.ndarray:
        return np.diff(self.after) / np.diff(self.before)

    def sparing(self, attacks: Attacks, rate: int, duration: float) -> "TimeMap":
        """The same but around each attack, which keeps its own pace at its new time.

        The spared time grows from nothing with an attack's strength, so a doubtful one matters little. The sizes are
        the same seen from either side of the map, so stretching back undoes it.
        """
        strengths = np.minimum(attacks.rises_db / MIN_RISE_DB - 1, 1)
        return self.unstretched_around(attacks.samples / rate, strengths, _SPARED_AFTER, (-duration, 2 * duration))

    def unstretched_around(
        self, times: np.ndarray, strengths: np.ndarray | float, seconds: float, bounds: tuple[float, float]
    ) -> "TimeMap":
        """Return the same map, but at the original pace from just before each of the rising `times` for `seconds`.

        It meets this map again halfway to the next of those times, and at the `bounds`.
        """
        if not len(times):
            return self
        landed = self.forward(times)
        halfway = np.array([bounds[0], *(times[1:] + times[:-1]) / 2, bounds[1]])
        pairs, edges = [], []
        for side, wanted, limits in ((-1, _SPARED_BEFORE, halfway[:-1]), (1, seconds, halfway[1:])):
            slopes = np.abs(self.forward(times + side * wanted) - landed) / wanted
            reach = np.minimum(_CATCH_UP * wanted * strengths / np.minimum(slopes, 1), np.abs(limits - times))
            edge = times + side * reach
            room = np.minimum(reach, np.abs(self.forward(edge) - landed))
            spared = side * np.minimum(wanted * strengths, _MAX_SPARED_SHARE * room)
            pairs += [(edge, self.forward(edge)), (times + spared, landed + spared)]
            edges.append(edge)
        outside = np.searchsorted(edges[0], self.before) == np.searchsorted(edges[1], self.before)
        before, after = np.concatenate([*pairs, (self.before[outside], self.after[outside])], axis=1)
        before, firsts = np.unique(before, return_index=True)
        return TimeMap(before, after[firsts])
