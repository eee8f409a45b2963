"""All pitch contours that might hold notes are found by linking the peaks of the salience from step to step.

The linking is done by the partial tracker, to which each peak of the salience is given as a spectral peak.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.pitch_units import hz_of
from ..peaks.frame_peaks import FramePeaks
from ..tracking.links import Tolerance
from ..tracking.tracker import Tracker
from .grid import STEP_SECONDS
from .melody import Contour
from .partial_spectrum import SampledPartials
from .salience import interpolate_keys, map_salience_blocks, peak_probabilities
from .salience_network import NOTE, ONSET

_MIN_PEAK_PROBABILITY = 0.07  # A lower maximum of the salience is not a peak.
_MAX_PEAKS_PER_STEP = 32
# A contour is kept if it has this many peaks, and if one of them passes this probability.
_MIN_CONTOUR_PEAKS = 3
_MIN_CONTOUR_PROBABILITY = 0.25

# A contour may leave its predicted frequency by this share a second. In one step that is 4.8%, or about 80 cents.
_MAX_RELATIVE_GLIDE_PER_SECOND = 3.0
# The salience has no FFT bins, so the tracker's tolerance in bins is 0, and so is its cap as a share of the frequency.
# Only the glide limits a link. A contour may bridge a gap of one step for each peak that it has had.
_TOLERANCE = Tolerance(bins=0.0, max_deviation_share=0.0, gap_per_peak=1.0, glide=_MAX_RELATIVE_GLIDE_PER_SECOND)
_MATCHER = "compiled"  # The tracker pairs peaks with contours by its own fast solver, and not by networkx.

# Two contours are joined across a gap of so many steps, where a negative one is an overlap. Their ends, which are this
# many steps long, must be near in pitch, and probable.
_JOINED_GAPS = range(-2, 3)
_END_STEPS = 3
_MAX_JOINED_SEMITONES = 2.2
_MIN_JOINED_PROBABILITY = 0.45
_MAX_JOINED_ONSET = 0.25


class _BlockPeaks(NamedTuple):
    """The peaks in one block of the salience, in order of step and then of pitch."""

    step_count: int  # the length of the block
    steps: np.ndarray  # each peak's step within the block
    slots: np.ndarray  # each peak's index among those of its step
    values: Contour  # each peak's key and probabilities


def find_contours(sampled: SampledPartials) -> Iterator[tuple[int, Contour]]:
    """Yield the first step and the values of each contour in the salience of these partials."""
    contour_ids, steps, values = _track_peaks(sampled)
    probable = np.maximum(values.probabilities, values.onsets) > _MIN_CONTOUR_PROBABILITY
    has_probable_peak = np.bincount(contour_ids, probable) > 0
    is_long_enough = np.bincount(contour_ids) >= _MIN_CONTOUR_PEAKS
    kept = np.flatnonzero((has_probable_peak & is_long_enough)[contour_ids])
    kept = kept[np.argsort(contour_ids[kept], kind="stable")]
    contour_starts = np.flatnonzero(np.diff(contour_ids[kept], prepend=-1))
    for peaks in np.split(kept, contour_starts)[1:]:
        # Interpolation fills the steps at which the tracker bridged a gap.
        all_steps = np.arange(steps[peaks[0]], steps[peaks[-1]] + 1)
        yield int(all_steps[0]), Contour(*(np.interp(all_steps, steps[peaks], field[peaks]) for field in values))


def join_broken_contours(contours: Iterable[tuple[int, Contour]]) -> list[tuple[int, Contour]]:
    """Join each contour to the one that ends where it begins, unless it begins with an onset.

    A wide vibrato or a slide turns faster than the tracker follows, and so breaks a contour that sounds on.
    """
    joined: list[tuple[int, Contour]] = []
    by_stop: defaultdict[int, list[int]] = defaultdict(list)  # These are indices into `joined`.
    for first, contour in sorted(contours, key=lambda each: each[0]):
        earlier = [index for gap in _JOINED_GAPS for index in by_stop[first - gap]]
        earlier = [index for index in earlier if joined[index][0] < first and _continues(joined[index][1], contour)]
        if earlier:
            index = min(earlier, key=lambda index: abs(joined[index][1].keys[-1] - contour.keys[0]))
            start, before = joined[index]
            by_stop[start + len(before.keys)].remove(index)
            joined[index] = start, _concatenate(before, first - start, contour)
        else:
            index = len(joined)
            joined.append((first, contour))
        by_stop[joined[index][0] + len(joined[index][1].keys)].append(index)
    return joined


def _continues(before: Contour, after: Contour) -> bool:
    """Return whether one contour breaks off at full strength, near where another sets in with no onset."""
    is_near = abs(before.keys[-1] - after.keys[0]) < _MAX_JOINED_SEMITONES
    strength = min(before.probabilities[-_END_STEPS:].max(), after.probabilities[:_END_STEPS].max())
    return bool(is_near and strength > _MIN_JOINED_PROBABILITY and after.onsets[:_END_STEPS].max() < _MAX_JOINED_ONSET)


def _concatenate(before: Contour, offset: int, after: Contour) -> Contour:
    """Return two contours as one, of which the second begins `offset` steps after the first. A gap is interpolated."""
    kept = min(len(before.keys), offset)
    steps = np.append(np.arange(kept), offset + np.arange(len(after.keys)))
    fields = (np.append(earlier[:kept], later) for earlier, later in zip(before, after, strict=True))
    return Contour(*(np.interp(np.arange(steps[-1] + 1), steps, values) for values in fields))


def _track_peaks(sampled: SampledPartials) -> tuple[np.ndarray, np.ndarray, Contour]:
    """Link the peaks of the whole salience. Return each peak's contour number, its step, and its values."""
    tracker = Tracker(_MAX_PEAKS_PER_STEP, STEP_SECONDS, matcher=_MATCHER, tolerance=_TOLERANCE)
    contour_ids, steps, values = [], [], []
    block_start = 0
    for block in map_salience_blocks(sampled, range(sampled.steps.max(initial=0) + 1), _pick_peaks):
        contour_ids.append(tracker.follow(_as_spectral_peaks(block))[block.steps, block.slots])
        steps.append(block_start + block.steps)
        values.append(block.values)
        block_start += block.step_count
    return np.concatenate(contour_ids), np.concatenate(steps), Contour(*map(np.concatenate, zip(*values, strict=True)))


def _as_spectral_peaks(block: _BlockPeaks) -> FramePeaks:
    """Return the peaks in the tracker's form. Their amplitudes are equal, so that only pitch decides a link."""
    peaks = FramePeaks.empty(block.step_count, _MAX_PEAKS_PER_STEP, 1)
    peaks.counts[:] = np.bincount(block.steps, minlength=block.step_count)
    peaks.bin_widths[:] = 0
    peaks.amplitudes[:] = 1
    peaks.frequencies[block.steps, block.slots] = hz_of(block.values.keys)
    return peaks


def _pick_peaks(salience: np.ndarray) -> _BlockPeaks:
    """Return the maxima along pitch of the probability of a note or an onset, whichever is higher.

    If a step has too many, those with the lowest pitches are kept.
    """
    notes, onsets = salience[..., NOTE], salience[..., ONSET]
    either = np.maximum(notes, onsets)
    padded = np.pad(either, ((0, 0), (1, 1)))
    below, above = padded[:, :-2], padded[:, 2:]
    steps, columns = np.nonzero((either > np.maximum(below, _MIN_PEAK_PROBABILITY)) & (either >= above))
    first_peak_of_step = np.searchsorted(steps, steps)
    slots = np.arange(len(steps)) - first_peak_of_step
    kept = slots < _MAX_PEAKS_PER_STEP
    steps, columns, slots = steps[kept], columns[kept], slots[kept]
    values = Contour(
        interpolate_keys(either, steps, columns),
        peak_probabilities(notes, steps, columns),
        peak_probabilities(onsets, steps, columns),
    )
    return _BlockPeaks(len(salience), steps, slots, values)
