"""Three checks remove the false notes that the salience suggests.

They look for weak notes with no confident note before them, for virtual pitches under a chord, for overtones of a lower
note. A note's probability is the mean over its steps. `restrikes.py` then removes false onsets within a note.
"""

from typing import NamedTuple

import numpy as np

from ..model.pitch_units import hz_of
from ..pitch.grid import STEP_SECONDS
from ..pitch.melody import Contour
from ..pitch.segmentation import MIN_ONSET_PROBABILITY
from .partial_grid import PartialGrid, nearest_points

# A note or an onset with this probability is confident. Drums and noise can look like notes, but never so clearly.
_CONFIDENT_PROBABILITY = 0.7
_LASTING_STEPS = 24  # A note that lasts this long, which is 0.4 s, is confident at this lower probability.
_LASTING_PROBABILITY = 0.62
# Any other note must begin within these times of a confident one. It may come only just before it, so that what is
# found does not depend on what follows.
_MAX_STEPS_AFTER_CONFIDENT = round(4 / STEP_SECONDS)
_MAX_STEPS_BEFORE_CONFIDENT = round(0.5 / STEP_SECONDS)
_PROBE_COUNT = 5  # The partials of a note are inspected at this many evenly spaced steps inside it.
_HARMONIC_TOLERANCE_CENTS = 30  # A note or a partial this close to a harmonic lies on it.

# A note is a virtual pitch if it has no partial this close to its fundamental, and other notes lie on its harmonics.
_FUNDAMENTAL_TOLERANCE_CENTS = 60
_CHORD_HARMONICS = 2, 3, 4, 5
_MIN_CHORD_NOTES = 2

# These constants belong to the check for overtones.
_MAX_OVERTONE_PROBABILITY = 0.8  # A more probable note is never taken for an overtone.
_MAX_OVERTONE_NUMBER = 12
_COMMON_ONSET_STEPS = 3  # A note with an onset later than this after the lower note's was played separately.
# An overtone may be this much stronger than the lower notes' smooth spectra predict. A stronger one is a real note.
_MAX_OVERTONE_EXCESS_DB = 1.0


class Candidate(NamedTuple):
    """A possible note, which is a part of a contour of the salience."""

    first_step: int
    contour: Contour

    @property
    def stop_step(self) -> int:
        """The step after its last."""
        return self.first_step + len(self.contour.keys)

    @property
    def onset_probability(self) -> float:
        return self.contour.onsets[0]

    def probe_steps(self) -> np.ndarray:
        """Return the few steps at which its partials are inspected. They leave out both ends."""
        with_ends = np.linspace(self.first_step, self.stop_step, _PROBE_COUNT + 2)
        return np.rint(with_ends[1:-1]).astype(int)


class _Summary(NamedTuple):
    """A list of candidates as arrays, with one entry for each."""

    starts: np.ndarray  # the first step
    stops: np.ndarray  # the step after the last
    keys: np.ndarray  # the median pitch, as a MIDI note number
    probabilities: np.ndarray


def _summarise(candidates: list[Candidate]) -> _Summary:
    return _Summary(
        starts=np.array([each.first_step for each in candidates]),
        stops=np.array([each.stop_step for each in candidates]),
        keys=np.array([np.median(each.contour.keys) for each in candidates], float),
        probabilities=np.array([each.contour.probabilities.mean() for each in candidates], float),
    )


def remove_isolated_weak_notes(candidates: list[Candidate]) -> list[Candidate]:
    """Keep only the candidates that are confident, or have a confident onset, or begin near in time to such a one."""
    near_confident = np.zeros(max((each.stop_step for each in candidates), default=0), bool)
    for each in candidates:
        if _is_confident(each):
            first = max(each.first_step - _MAX_STEPS_BEFORE_CONFIDENT, 0)
            near_confident[first : each.stop_step + _MAX_STEPS_AFTER_CONFIDENT] = True
    return [each for each in candidates if near_confident[each.first_step : each.stop_step].any()]


def _is_confident(candidate: Candidate) -> bool:
    """Return whether a candidate is a note by its own evidence."""
    probabilities = candidate.contour.probabilities
    best_lasting = np.convolve(probabilities, np.ones(_LASTING_STEPS)).max() / _LASTING_STEPS
    best = max(probabilities.mean(), candidate.onset_probability)
    return bool(best > _CONFIDENT_PROBABILITY or best_lasting > _LASTING_PROBABILITY)


def remove_virtual_pitches(grid: PartialGrid, candidates: list[Candidate]) -> list[Candidate]:
    """Remove each candidate that has no fundamental, and whose low harmonics are confident notes.

    An open chord, such as a fifth, suggests a root below it that nobody plays.
    """
    starts, stops, keys, probabilities = _summarise(candidates)

    def is_virtual(index: int) -> bool:
        steps = candidates[index].probe_steps()
        _, cents_from_fundamental = nearest_points(grid, steps, np.full(len(steps), hz_of(keys[index])))
        if np.median(np.abs(cents_from_fundamental)) < _FUNDAMENTAL_TOLERANCE_CENTS:
            return False
        middle = steps[len(steps) // 2]
        confident_at_middle = (starts <= middle) & (stops > middle) & (probabilities > _CONFIDENT_PROBABILITY)
        semitones_above = keys[confident_at_middle] - keys[index]
        semitones_from_harmonics = np.abs(semitones_above[:, None] - 12 * np.log2(_CHORD_HARMONICS))
        return bool(np.sum(semitones_from_harmonics < _HARMONIC_TOLERANCE_CENTS / 100) >= _MIN_CHORD_NOTES)

    return [each for index, each in enumerate(candidates) if not is_virtual(index)]


def remove_overtones(grid: PartialGrid, candidates: list[Candidate]) -> list[Candidate]:
    """Remove each doubtful candidate that is only a harmonic of a lower, more probable note.

    The test is spectral smoothness: a harmonic that is no stronger than its two neighbours needs no note of its own.
    """
    starts, stops, keys, probabilities = _summarise(candidates)
    by_start = np.argsort(starts)
    sorted_starts = starts[by_start]
    latest_stops_so_far = np.maximum.accumulate(stops[by_start])

    def sounding_throughout(first_step: int, last_step: int) -> np.ndarray:
        """Return the candidates that cover these steps. Two binary searches spare a scan of all candidates."""
        earliest = np.searchsorted(latest_stops_so_far, last_step)  # All before this one have stopped too soon.
        too_late = np.searchsorted(sorted_starts, first_step, "right")
        possible = by_start[earliest:too_late]
        return possible[stops[possible] >= last_step]

    def is_overtone(index: int) -> bool:
        steps = candidates[index].probe_steps()
        others = sounding_throughout(steps[0], steps[-1])
        ratios = 2 ** ((keys[index] - keys[others]) / 12)
        numbers = np.rint(ratios).clip(2, _MAX_OVERTONE_NUMBER)
        on_harmonic = np.abs(1200 * np.log2(ratios / numbers)) < _HARMONIC_TOLERANCE_CENTS
        may_explain = on_harmonic & (probabilities[others] > probabilities[index])
        if candidates[index].onset_probability > MIN_ONSET_PROBABILITY:
            may_explain &= starts[index] - starts[others] <= _COMMON_ONSET_STEPS
        return bool(may_explain.any()) and _fits_smooth_spectra(grid, steps, hz_of(keys[index]), numbers[may_explain])

    return [
        each
        for index, each in enumerate(candidates)
        if probabilities[index] > _MAX_OVERTONE_PROBABILITY or not is_overtone(index)
    ]


def _fits_smooth_spectra(grid: PartialGrid, steps: np.ndarray, hz: float | np.ndarray, numbers: np.ndarray) -> bool:
    """Return whether some lower notes explain the power at `hz`, which is harmonic `numbers[i]` of note `i`.

    Each note is expected to give the geometric mean of its next lower and next higher harmonic, and these powers add.
    """

    def median_powers(frequencies: np.ndarray) -> np.ndarray:
        points, cents = nearest_points(grid, steps[:, None], frequencies)
        return np.median(grid.powers[points] * (np.abs(cents) < _HARMONIC_TOLERANCE_CENTS), axis=0)

    (measured,) = median_powers(np.array([hz]))
    below, above = median_powers(hz * (1 - 1 / numbers)), median_powers(hz * (1 + 1 / numbers))
    expected = np.sqrt(below * above).sum()
    return bool(measured <= expected * 10 ** (_MAX_OVERTONE_EXCESS_DB / 10))
