"""All pitch contours that might hold notes are found by linking the peaks of the salience from step to step.

The linking is done by the partial tracker, to which each peak of the salience is given as a spectral peak.
"""

from collections.abc import Iterator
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
