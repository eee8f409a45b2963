"""The search for the pitch at which a score, and each of its parts, really sounds. A *shift* is in semitones.

The whole score's shift is the one at which its histogram of pitch classes correlates best with the recording's.

A single part may differ from that, as a transposing instrument's does, or may not be played at all. Each part is tested
at every shift by a *partial correlation*: in each slice, what the other parts explain is projected out of both piano
rolls, and the remainders are correlated. So a soft part correlates as well as a loud one. A true part mostly reaches
0.3 to 0.6, and a wrong one stays under 0.15.
"""

import math

import numpy as np

from ...model.note import Score
from .alignment import Alignment, align_notes
from .piano_roll import (
    ACTIVE_THRESHOLD,
    END,
    KEY,
    KEYS,
    SCORE_EXPONENT,
    START,
    activity,
    chroma,
    key_weights,
    score_roll,
    standardize,
    transpose,
)

# The whole score
SMALL_SHIFTS = (0, -1, 1, -2, 2)  # These come from old pitch standards, and from tapes at the wrong speed.
_PITCH_CLASS_SHIFTS = range(-9, 3)  # These cover the octave, and go mostly down, as instruments transpose.
_SHIFT_PENALTY = 0.1  # This is taken from the histograms' correlation at any shift but 0.
MIN_SIMILARITY = 0.65  # If an alignment's similarity is lower, the score is probably of another piece.

# A single part
_PART_SHIFTS = np.arange(-24, 25)  # These reach from a baritone saxophone's transposition to a glockenspiel's.
_UNSHIFTED = len(_PART_SHIFTS) // 2  # This is the index of the shift 0.
_ZERO_AND_OCTAVE_SHIFTS = np.array([0, -12, 12, -24, 24])
_MAX_COMPARED_SLICES = 1500  # A longer roll is thinned to this length.
_UPWARD_WEIGHT = 0.85  # An upward shift counts less: a weak fundamental favours it, and few instruments sound higher.

_DOUBTFUL_CORRELATION = 0.35  # A part with less is also tested on an alignment that is made without it.
# A part is shifted only if its correlation there passes all of these. A z-score is against the other shifts.
_MIN_SHIFT_CORRELATION = 0.22
_MIN_SHIFT_Z_SCORE = 4.2
_MIN_SHIFT_RATIO = 1.5  # This is its ratio to the correlation as written.
_MIN_OCTAVE_SHIFT_RATIO = 1.2  # An octave needs less, since the written pitch then always fits in part.
# A part is kept as written if it passes `_MIN_SHIFT_CORRELATION`, or else both of these.
_MIN_PRESENT_CORRELATION = 0.12
_MIN_PRESENT_Z_SCORE = 3.2
# A part is audible if the recording's roll has at least this mean along its notes. The roll holds square roots, so this
# stands for a salience of about 0.45.
_MIN_AUDIBLE_ROLL_MEAN = 0.65


def find_score_shift(roll: np.ndarray, score: Score, warp: bool) -> tuple[int, Alignment]:
    """Return the shift of the whole score, and its alignment to the recording's piano `roll` at that shift.

    A shift that is not one of `SMALL_SHIFTS` is tried only if the best of those aligns poorly.
    """
    notes = np.concatenate(list(score.values()))
    correlations = {
        shift: _histogram_correlation(roll, notes, shift) - (_SHIFT_PENALTY if shift else 0)
        for shift in _PITCH_CLASS_SHIFTS
    }
    small_shift = max(SMALL_SHIFTS, key=lambda shift: correlations[shift])
    best_shift = max(correlations, key=lambda shift: correlations[shift])
    alignment = align_notes(roll, transpose(notes, small_shift), warp)
    if alignment.similarity < MIN_SIMILARITY and best_shift != small_shift:
        other = align_notes(roll, transpose(notes, best_shift), warp)
        if other.similarity > MIN_SIMILARITY:
            return best_shift, other
    return small_shift, alignment


def find_part_shifts(roll: np.ndarray, score: Score, alignment: Alignment, warp: bool) -> dict[str, int | None]:
    """Return, by each part's name, the further shift that it needs, or None if it is not in the recording."""
    parts = list(score.values())
    aligned_parts = [alignment.apply(part) for part in parts]

    # In the usual case every part fits well as written, which a few shifts show much more quickly than all.
    octave_correlations = _partial_correlations(roll, aligned_parts, _ZERO_AND_OCTAVE_SHIFTS)
    as_written, at_best_octave = octave_correlations[:, 0], octave_correlations[:, 1:].max(axis=1)
    if (as_written > np.maximum(_DOUBTFUL_CORRELATION, at_best_octave)).all():
        return dict.fromkeys(score, 0)

    correlations = _partial_correlations(roll, aligned_parts, _PART_SHIFTS)
    is_tested = correlations.any(axis=1)
    as_written = np.where(is_tested, correlations[:, _UNSHIFTED], np.inf)
    if warp and len(parts) > 1 and as_written.min() < _DOUBTFUL_CORRELATION:
        # A wrong part bends the alignment toward itself, so the test is repeated on one made without the worst part.
        worst = int(as_written.argmin())
        realignment = align_notes(roll, np.concatenate(parts[:worst] + parts[worst + 1 :]), warp)
        repeated = _partial_correlations(roll, [realignment.apply(part) for part in parts], _PART_SHIFTS)
        if repeated.max(axis=1).sum() > correlations.max(axis=1).sum():
            correlations = repeated

    shifts: dict[str, int | None] = {}
    for name, notes, part_correlations in zip(score, aligned_parts, correlations, strict=True):
        best_shift = _best_shift(part_correlations)  # This is None if the part seems absent.
        # A part in unison with another has no partial correlation, so it may seem absent or shifted. Audible written
        # notes therefore overrule both findings. An absent part has no other shift to be compared with.
        rival_shift = 0 if best_shift is None else best_shift
        shifts[name] = 0 if _is_audible_as_written(roll, notes, rival_shift) else best_shift
    return shifts


def _histogram_correlation(roll: np.ndarray, notes: np.ndarray, shift: int) -> float:
    """Return the correlation between the recording's and the shifted score's total time in each pitch class."""
    keys, key_of_note = np.unique(np.rint(notes[:, KEY]) + shift, return_inverse=True)
    seconds_by_key = np.bincount(key_of_note, notes[:, END] - notes[:, START])
    score_totals = seconds_by_key @ key_weights(keys, KEYS)
    recording_totals = roll.sum(axis=0)
    return float(np.sum(standardize(chroma(recording_totals[None])) * standardize(chroma(score_totals[None]))))


def _partial_correlations(roll: np.ndarray, parts: list[np.ndarray], shifts: np.ndarray) -> np.ndarray:
    """Return each aligned part's mean partial correlation with the recording at each shift, as (parts, shifts).

    A part that has no notes while the recording sounds gets zeros.
    """
    compared = slice(None, None, math.ceil(len(roll) / _MAX_COMPARED_SLICES))
    recording = standardize(roll[compared])
    is_active = activity(roll)[compared, 0] > ACTIVE_THRESHOLD

    # The parts are drawn on a wider keyboard, so that a shift is only another choice of its columns.
    margin = int(np.abs(shifts).max())
    wide_keys = np.arange(KEYS[0] - margin, KEYS[-1] + 1 + margin)
    wide_rolls = [score_roll(part, len(roll), wide_keys)[compared] for part in parts]

    def at_shift(wide_roll: np.ndarray, shift: int) -> np.ndarray:
        return wide_roll[:, margin - shift : margin - shift + len(KEYS)]

    all_parts = at_shift(np.asarray(sum(wide_rolls)), 0)
    correlations = np.zeros((len(parts), len(shifts)))
    for part_index, wide_roll in enumerate(wide_rolls):
        plays = wide_roll.any(axis=1) & is_active
        if not plays.any():
            continue
        part = wide_roll[plays]
        others = np.maximum(all_parts[plays] - at_shift(part, 0), 0)
        directions = standardize(others**SCORE_EXPONENT)
        recording_remainder = standardize(_project_out(recording[plays], directions))
        for shift_index, shift in enumerate(shifts):
            shifted_score = (others + at_shift(part, shift)) ** SCORE_EXPONENT
            score_remainder = standardize(_project_out(shifted_score, directions))
            correlations[part_index, shift_index] = np.vdot(recording_remainder, score_remainder) / len(part)
    return correlations


def _project_out(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return each row of `vectors` without its component along the same row of `directions`, which has norm 1."""
    return vectors - directions * np.sum(vectors * directions, axis=1, keepdims=True)


def _best_shift(correlations: np.ndarray) -> int | None:
    """Return the shift that a part's correlations at `_PART_SHIFTS` call for, or None if it fits at none."""
    if not correlations.any():  # The part does not play in this excerpt, so nothing speaks against it.
        return 0

    def is_significant(shift: int, min_correlation: float, min_z_score: float) -> bool:
        correlation = correlations[_UNSHIFTED + shift]
        other_pitch_classes = correlations[(_PART_SHIFTS - shift) % 12 != 0]
        threshold = np.median(other_pitch_classes) + min_z_score * other_pitch_classes.std()
        return bool(correlation > min_correlation and correlation > threshold)

    weighted = correlations * np.where(_PART_SHIFTS > 0, _UPWARD_WEIGHT, 1)
    best = int(_PART_SHIFTS[weighted.argmax()])
    as_written = correlations[_UNSHIFTED]
    min_ratio = _MIN_OCTAVE_SHIFT_RATIO if best % 12 == 0 else _MIN_SHIFT_RATIO
    if weighted.max() > min_ratio * as_written and is_significant(best, _MIN_SHIFT_CORRELATION, _MIN_SHIFT_Z_SCORE):
        return best
    if as_written > _MIN_SHIFT_CORRELATION or is_significant(0, _MIN_PRESENT_CORRELATION, _MIN_PRESENT_Z_SCORE):
        return 0
    return None


def _is_audible_as_written(roll: np.ndarray, notes: np.ndarray, proposed_shift: int) -> bool:
    """Return whether the recording sounds along a part's aligned notes, and no less than at the proposed shift."""

    def mean_along_notes(shift: int) -> float:
        part_roll = score_roll(transpose(notes, shift), len(roll))
        return np.vdot(part_roll, roll) / (part_roll.sum() + 1e-9)

    as_written = mean_along_notes(0)
    return bool(as_written > _MIN_AUDIBLE_ROLL_MEAN and as_written >= mean_along_notes(proposed_shift))
