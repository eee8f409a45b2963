"""The alignment of a score's times to a recording, by dynamic time warping (DTW) in linear memory.

Both are turned into piano rolls, and each slice into a feature vector of length at most 1. The *similarity* of two
slices is the dot product of their features, and DTW finds the path with the least sum of 1 - similarity. Where both
sound, the similarity is the mean of two Pearson correlations: that of their keys, and that of their pitch classes.

A long pair is aligned at half the resolution first, and then in short segments along that coarse path. Afterwards each
part's notes can be moved to their own onsets.

Compare Ewert and Müller, "Refinement strategies for music synchronization".
"""

from typing import NamedTuple

import numpy as np

from ...dsp.dtw import warping_path
from .piano_roll import (
    ACTIVE_THRESHOLD,
    END,
    KEY,
    KEYS,
    SCORE_EXPONENT,
    SLICE_SECONDS,
    START,
    TIMES,
    activity,
    chroma,
    key_weights,
    score_roll,
    standardize,
)

MAX_MATRIX_SLICES = 1200  # A pair of rolls is halved if its cost matrix has more cells than a square with this side.
# A roll with fewer slices has too little detail to be halved. Its matrix is a thin strip, which needs little memory.
_MIN_SLICES_TO_HALVE = 8
# A coarse path is refined in segments of `MAX_MATRIX_SLICES` / 8 points. One DTW covers two segments, and a point
# advances by up to two slices, so it needs half of `MAX_MATRIX_SLICES`. The other half is for a fine path that lags.
_SEGMENT_LENGTH_DIVISOR = 8

_PADDING_SLICES = 4  # This much silence is put around both rolls, so that either may begin or end before the other.
_MIN_WARPING_GAIN = 0.04  # Warping always fits a little better, so it must raise the similarity by this much.
_SILENCE_FEATURE = -1  # This is the index of the feature that marks silence, which is sqrt(1 - activity).
_MIN_SCORE_ACTIVITY = 0.75  # A slice of the score counts toward the mean similarity if its activity is higher.
_MAX_SCORE_SILENCE = np.sqrt(1 - _MIN_SCORE_ACTIVITY)  # This is the same threshold, on the feature for silence.

# These two arrays are for the moves of a path: the diagonal one, and then the two along one roll alone.
_MOVE_WEIGHTS = np.array([1.5, 1, 1])  # A diagonal move costs less than two straight ones, which keeps the tempo even.
_EXCERPT_MOVE_COSTS = np.array([0, 0.1, 0.1])  # Without these added costs, an excerpt would shrink to one chord.
_EXCERPT_LENGTH_RATIO = 1.15  # If the score is this many times longer, the recording may be an excerpt of it.
_EXCERPT_PENALTY = 0.05  # This is taken from an excerpt's similarity, since a free choice always fits a little better.

# A note's start moves to a weighted mean of the slices around it, with
#     weight = (1 + onset strength / floor) ^ _ONSET_EXPONENT * Gaussian(distance from the start).
_ONSET_SEARCH_SLICES = 6  # This many slices are searched on each side.
_ONSET_EXPONENT = 3
_ONSET_FLOOR_FRACTION = 0.3  # The floor is this fraction of the part's median onset. A weaker onset moves little.
_MAX_ONSET_SIGMA_SECONDS = 0.09  # The Gaussian's standard deviation is the likely error of a warped start.
_ONSET_SIGMA_GAP_FRACTION = 0.2  # It is at most this fraction of the time to the part's nearest other start.


class Alignment(NamedTuple):
    """A map from a score's times to a recording's, which is linear between the given pairs."""

    similarity: float  # This is the mean over the slices in which the score has notes. It is at most 1.
    score_seconds: np.ndarray
    recording_seconds: np.ndarray
    is_warped: bool

    def apply(self, notes: np.ndarray) -> np.ndarray:
        """Return a score's notes with their times in the recording."""
        times = np.interp(notes[:, TIMES], self.score_seconds, self.recording_seconds).clip(0)
        return np.column_stack([times, notes[:, KEY]])


def align_notes(roll: np.ndarray, notes: np.ndarray, warp: bool) -> Alignment:
    """Return the alignment of a score's `notes` to a recording's piano `roll`.

    It keeps the written times, unless `warp` is true and warping fits clearly better.
    """
    as_written = _written_alignment(roll, notes)
    if not warp:
        return as_written
    warped = _warped_alignment(roll, notes)
    return warped if warped.similarity > as_written.similarity + _MIN_WARPING_GAIN else as_written


def refine_onsets(onset_roll: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """Return one part's aligned notes, with each start moved to where its own key has an onset.

    One alignment serves all parts, but players are never quite together. The notes of a chord move as one.
    """
    starts, start_of_note = np.unique(notes[:, START], return_inverse=True)
    lags = np.arange(-_ONSET_SEARCH_SLICES, _ONSET_SEARCH_SLICES + 1)
    slices = np.rint(notes[:, START, None] / SLICE_SECONDS).astype(int) + lags
    nearby_onsets = onset_roll.take(slices, 0, mode="clip")  # (notes, lags, keys)
    note_strengths = np.einsum("nlk,nk->nl", nearby_onsets, key_weights(notes[:, KEY], KEYS))
    strengths = np.zeros((len(starts), len(lags)))
    np.add.at(strengths, start_of_note, note_strengths)

    times = (np.rint(starts[:, None] / SLICE_SECONDS) + lags) * SLICE_SECONDS
    gaps = np.diff(starts, prepend=-np.inf, append=np.inf)
    nearest_gaps = np.minimum(gaps[:-1], gaps[1:])
    sigmas = np.clip(_ONSET_SIGMA_GAP_FRACTION * nearest_gaps, SLICE_SECONDS / 2, _MAX_ONSET_SIGMA_SECONDS)
    gaussians = np.exp(-0.5 * ((times - starts[:, None]) / sigmas[:, None]) ** 2)
    floor = _ONSET_FLOOR_FRACTION * np.median(strengths.max(axis=1)) + 1e-20
    weights = ((strengths + floor) / floor) ** _ONSET_EXPONENT * gaussians

    # The running maximum keeps the starts in their order.
    new_starts = np.maximum.accumulate(np.average(times, axis=1, weights=weights)).clip(0)
    shifts = np.interp(notes[:, TIMES], starts, new_starts - starts)
    return np.column_stack([notes[:, TIMES] + shifts, notes[:, KEY]])


def _features(roll: np.ndarray) -> np.ndarray:
    """Return each slice's feature vector: its keys, its pitch classes, and a last value that is 1 in silence."""
    activities = activity(roll)
    pitch_features = np.hstack([standardize(roll), standardize(chroma(roll))]) * np.sqrt(activities / 2)
    return np.hstack([pitch_features, np.sqrt(1 - activities)]).astype(np.float32)


def _score_features(notes: np.ndarray, slice_count: int) -> np.ndarray:
    return _features(score_roll(notes, slice_count) ** SCORE_EXPONENT)


def _mean_similarity(recording_features: np.ndarray, score_features: np.ndarray) -> float:
    """Return the mean similarity of two equally long runs of features, over the slices in which the score has notes."""
    has_notes = score_features[:, _SILENCE_FEATURE] < _MAX_SCORE_SILENCE
    if not has_notes.any():
        return 0.0
    return float(np.sum(recording_features * score_features, axis=1)[has_notes].mean())


def _written_alignment(roll: np.ndarray, notes: np.ndarray) -> Alignment:
    """Return the alignment that changes no time."""
    times = np.array([0, notes[:, END].max() + 1])
    similarity = _mean_similarity(_features(roll), _score_features(notes, len(roll)))
    return Alignment(similarity, times, times, is_warped=False)


def _warped_alignment(roll: np.ndarray, notes: np.ndarray) -> Alignment:
    """Return the better of two alignments: as the whole piece at any tempo, or as an excerpt at the written one."""
    padding = np.zeros((_PADDING_SLICES, len(KEYS)), np.float32)
    padding_seconds = _PADDING_SLICES * SLICE_SECONDS
    recording_features = _features(np.vstack([padding, roll, padding]))
    score_start = notes[:, START].min()
    score_duration = notes[:, END].max() - score_start + SLICE_SECONDS
    played_duration = np.count_nonzero(activity(roll) > ACTIVE_THRESHOLD) * SLICE_SECONDS + SLICE_SECONDS

    def warp(time_scale: float, is_excerpt: bool) -> Alignment:
        """Align the score after its times have been multiplied by `time_scale`."""
        scaled_times = (notes[:, TIMES] - score_start) * time_scale + padding_seconds
        slice_count = round(score_duration * time_scale / SLICE_SECONDS) + 2 * _PADDING_SLICES
        score_features = _score_features(np.column_stack([scaled_times, notes[:, KEY]]), slice_count)
        recording_slices, score_slices = _find_path(recording_features, score_features, is_excerpt).T
        similarity = _mean_similarity(recording_features[recording_slices], score_features[score_slices])
        if is_excerpt:
            similarity -= _EXCERPT_PENALTY

        # Each slice of the score maps to the start of the recording's slice in which the path first reaches it. A slice
        # is centred on its time, so it starts half a slice earlier.
        reached_slices, first_visits = np.unique(score_slices, return_index=True)
        score_seconds = (reached_slices * SLICE_SECONDS - padding_seconds) / time_scale + score_start
        recording_seconds = recording_slices[first_visits] * SLICE_SECONDS - padding_seconds - SLICE_SECONDS / 2
        return Alignment(similarity, score_seconds, recording_seconds, is_warped=True)

    candidates = [warp(played_duration / score_duration, is_excerpt=False)]
    if score_duration > _EXCERPT_LENGTH_RATIO * played_duration:
        candidates.append(warp(1.0, is_excerpt=True))
    return max(candidates, key=lambda alignment: alignment.similarity)


def _find_path(recording: np.ndarray, score: np.ndarray, is_excerpt: bool = False) -> np.ndarray:
    """Return the DTW path between two runs of features, as rows of (recording's slice, score's slice).

    For an excerpt, the path may begin and end anywhere in the score.
    """
    fits_in_memory = len(recording) * len(score) <= MAX_MATRIX_SLICES**2
    if fits_in_memory or min(len(recording), len(score)) < _MIN_SLICES_TO_HALVE:
        costs = 1 - recording @ score.T
        if is_excerpt:
            return warping_path(costs, added_costs=_EXCERPT_MOVE_COSTS, subsequence=True)
        return warping_path(costs, weights=_MOVE_WEIGHTS)
    last_cell = [len(recording) - 1, len(score) - 1]
    coarse_path = np.minimum(2 * _find_path(_downsample(recording), _downsample(score), is_excerpt), last_cell)
    if not is_excerpt:
        coarse_path[-1] = last_cell
    return _refine_path(recording, score, coarse_path)


def _refine_path(recording: np.ndarray, score: np.ndarray, coarse_path: np.ndarray) -> np.ndarray:
    """Return the path at full resolution, found one segment of `coarse_path` at a time.

    Each DTW runs over two segments, and only the first is kept: the second is bent toward an end that is just a guess.
    """
    segment_length = MAX_MATRIX_SLICES // _SEGMENT_LENGTH_DIVISOR
    last = len(coarse_path) - 1
    pieces, start = [coarse_path[:1]], coarse_path[0]
    for segment_start in range(0, last, segment_length):
        segment_end = min(segment_start + segment_length, last)
        end = np.maximum(coarse_path[min(segment_end + segment_length, last)], start)
        piece = start + _find_path(recording[start[0] : end[0] + 1], score[start[1] : end[1] + 1])
        if segment_end < last:
            # The sum of a cell's two slices grows with every move, so it measures the progress along any path.
            progress_limit = max(coarse_path[segment_end].sum(), start.sum())
            piece = piece[piece.sum(axis=1) <= progress_limit]
        pieces.append(piece[1:])
        start = piece[-1]
    return np.concatenate(pieces)


def _downsample(features: np.ndarray) -> np.ndarray:
    """Return the mean of each pair of slices."""
    return np.add.reduceat(features, np.arange(0, len(features), 2)) / 2
