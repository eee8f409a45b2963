"""A time map takes each time in the input of a stretch to a time in its output.

To keep an attack sharp, a map can be changed so that a short "preserved" interval around the attack is moved but not
stretched. On each side of that interval lies a transition, in which the map returns to its original course.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..dsp.onsets import MIN_RISE_DB, Attacks
from ..errors import InputError, check_number
from ..model.breakpoints import MAX_SECONDS

Stretch = float | Sequence[tuple[float, float]]

_MIN_FACTOR = 0.001
_MAX_FACTOR = 1000
# This much is preserved before a strong attack. It is half of the phase vocoder's shortest window.
PRESERVED_BEFORE_SECONDS = 0.012
# This much is preserved after a strong attack, to hold the start of its decay.
_PRESERVED_AFTER_SECONDS = 0.03
# The map returns to its course at this many times the preserved time from the attack.
_REJOIN_FACTOR = 3.0
# The preserved time takes at most this share of the time from the attack to where the map returns to its course.
_MAX_PRESERVED_SHARE = 0.7


class TimeMap(NamedTuple):
    """A piecewise-linear map of seconds, whose corners are the pairs (`input_times[i]`, `output_times[i]`).

    Both arrays rise, and they reach past the ends of any sound.
    """

    input_times: np.ndarray
    output_times: np.ndarray

    @classmethod
    def of(cls, stretch: Stretch) -> "TimeMap":
        """Make a map from a factor, or from (input, output) pairs. Beyond the last pair, nothing is stretched."""
        if not _is_map(stretch):
            input_times = np.array([-MAX_SECONDS, 0, MAX_SECONDS])
            return cls(input_times, input_times * check_number("the stretch", stretch, _MIN_FACTOR, _MAX_FACTOR))
        pairs = _check_pairs(stretch)
        if not np.diff(pairs[:, 0]).all():
            raise InputError(
                f"the time map is {stretch}; the vocoder needs both times rising, and only a model can hold a moment"
            )
        return cls.through(pairs)

    @classmethod
    def through(cls, pairs: np.ndarray) -> "TimeMap":
        """Make a map from rising rows of (input, output) seconds. Outside them, nothing is stretched."""
        return cls(_extend_far(pairs[:, 0]), _extend_far(pairs[:, 1]))

    @property
    def changes_nothing(self) -> bool:
        return np.array_equal(self.input_times, self.output_times)

    def forward(self, times: np.ndarray) -> np.ndarray:
        """Map input times to output times."""
        return np.interp(times, self.input_times, self.output_times)

    def backward(self, times: np.ndarray) -> np.ndarray:
        """Map output times to input times."""
        return np.interp(times, self.output_times, self.input_times)

    def output_time(self, time: float) -> float:
        """Map one input time to its output time."""
        return float(np.interp(time, self.input_times, self.output_times))

    def restricted_to(self, duration: float) -> "TimeMap":
        """Return a map that equals this one from 0 to `duration`, and does not stretch the silence outside that."""
        inside = self.input_times[(self.input_times > 0) & (self.input_times < duration)]
        input_times = np.array([0, *inside, duration])
        return TimeMap(_extend_far(input_times), _extend_far(self.forward(input_times)))

    def slopes(self) -> np.ndarray:
        """Return the stretch factor between each two corners."""
        return np.diff(self.output_times) / np.diff(self.input_times)

    def preserving_attacks(self, attacks: Attacks, rate: int, duration: float) -> "TimeMap":
        """Return this map, changed so that each attack is moved but not stretched.

        The preserved time is zero for an attack that only just reaches the detector's threshold, MIN_RISE_DB, and is
        full from twice that rise. So a doubtful attack matters little.
        """
        relative_rises = attacks.rises_db / MIN_RISE_DB
        strengths = np.minimum(relative_rises - 1, 1)
        # The bounds lie far outside the sound, so that an attack at either end has room for its transitions too.
        bounds = -duration, 2 * duration
        return self.unstretched_around(
            attacks.samples / rate, strengths, PRESERVED_BEFORE_SECONDS, _PRESERVED_AFTER_SECONDS, bounds
        )

    def unstretched_around(
        self,
        times: np.ndarray,
        strengths: np.ndarray | float,
        seconds_before: np.ndarray | float,
        seconds_after: np.ndarray | float,
        bounds: tuple[float, float],
    ) -> "TimeMap":
        """Return this map, changed so that it has slope 1 around each of some times.

        Args:
            times: The rising times of the attacks, in seconds. Each still maps to the same new time.
            strengths: For each attack, a factor from 0 to 1 on the preserved time.
            seconds_before: The time that is preserved before an attack of strength 1.
            seconds_after: The time that is preserved after it.
            bounds: The earliest and the latest time at which the map may change.
        """
        if not len(times):
            return self
        # The change around one attack must end halfway to the next.
        limits = np.array([bounds[0], *(times[1:] + times[:-1]) / 2, bounds[1]])
        starts, preserved_before = self._transitions(times, strengths, -1, seconds_before, limits[:-1])
        stops, preserved_after = self._transitions(times, strengths, 1, seconds_after, limits[1:])

        # An old corner is kept if it lies in no changed interval: as many have ended before it as have started.
        kept = np.searchsorted(starts, self.input_times) == np.searchsorted(stops, self.input_times)
        new_times = self.forward(times)
        corners = [
            (starts, self.forward(starts)),
            (times - preserved_before, new_times - preserved_before),
            (stops, self.forward(stops)),
            (times + preserved_after, new_times + preserved_after),
            (self.input_times[kept], self.output_times[kept]),
        ]
        input_times, output_times = np.concatenate(corners, axis=1)
        input_times, first_occurrences = np.unique(input_times, return_index=True)
        return TimeMap(input_times, output_times[first_occurrences])

    def _transitions(
        self,
        times: np.ndarray,
        strengths: np.ndarray | float,
        direction: int,
        seconds: np.ndarray | float,
        limits: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, for one side of each attack, the time at which the map returns to its course, and the preserved time.

        `direction` is -1 for the side before the attacks, and 1 for the side after. `seconds` is the time to preserve
        at full strength. The map must be back on its course by the times `limits`.
        """
        new_times = self.forward(times)
        slopes = np.abs(self.forward(times + direction * seconds) - new_times) / seconds
        # The distance is wanted in input or output time, whichever is shorter. Where the sound is sped up (slope < 1)
        # that is output time, and dividing by the slope converts it to input time. So the inverse map gets the same
        # intervals, and stretching back undoes the stretch.
        wanted_distances = _REJOIN_FACTOR * seconds * strengths / np.minimum(slopes, 1)
        distances = np.minimum(wanted_distances, np.abs(limits - times))
        rejoin_times = times + direction * distances
        available = np.minimum(distances, np.abs(self.forward(rejoin_times) - new_times))
        return rejoin_times, np.minimum(seconds * strengths, _MAX_PRESERVED_SHARE * available)


class Holds(NamedTuple):
    """The moments of the input at which a stretch stands still, and how long it does so at each."""

    times: np.ndarray
    seconds: np.ndarray


def split_holds(stretch: Stretch) -> tuple[TimeMap, Holds]:
    """Split a factor or a list of pairs into a map with no flat steps, and the moments that those steps hold."""
    if not _is_map(stretch):
        return TimeMap.of(stretch), Holds(np.empty(0), np.empty(0))
    pairs = _check_pairs(stretch)
    input_steps, output_steps = np.diff(pairs, axis=0, prepend=pairs[:1] - 1).T
    is_held = input_steps == 0
    pairs[:, 1] -= np.cumsum(output_steps * is_held)
    return TimeMap.through(pairs[~is_held]), Holds(pairs[is_held, 0], output_steps[is_held])


def _is_map(stretch: Stretch) -> bool:
    return isinstance(stretch, Sequence | np.ndarray) and not isinstance(stretch, str)


def _check_pairs(stretch: Any) -> np.ndarray:
    """Return a time map's pairs as rows, from input time 0 on. An input time may be repeated, but may not fall."""
    try:
        pairs = np.array(stretch, float).reshape(len(stretch), 2)
        pairs = pairs if pairs[0, 0] == 0 else np.vstack([[0, 0], pairs])
        input_steps, output_steps = np.diff(pairs, axis=0).T
        if (input_steps >= 0).all() and (output_steps > 0).all() and pairs.min() >= 0 and pairs.max() <= MAX_SECONDS:
            return pairs
    except (TypeError, ValueError, IndexError):
        pass
    raise InputError(f"the time map is {stretch}; give (before, after) pairs of seconds, both rising")


def _extend_far(times: np.ndarray) -> np.ndarray:
    """Add one time MAX_SECONDS before the first, and one as far after the last."""
    return np.concatenate([[times[0] - MAX_SECONDS], times, [times[-1] + MAX_SECONDS]])
