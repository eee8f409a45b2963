"""Cutting tracks where their notes end: at attacks, at releases, and at steps from one pitch to another.

Every frame of a track gets a score, which is over 1 where there is evidence of a boundary. The track is cut at each
local maximum of that score. An attack or a release is a large ratio of power. A step in pitch is a place where two held
pitches fit the track much better than one straight glide does.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, I64, U64, inlined, kernel
from .pieces import Piece, cut_at

_ATTACK_POWER_RATIO = 8.0  # of the power just after a frame, over the greatest shortly before it
_NEW_LEVEL_POWER_RATIO = 3.0  # the same, over the greatest in a longer past; a beat only comes back to its old level
_ONSET_POWER_SHARE = 0.12  # an attack's onset is where the power passes this share of the power after the attack
_RELEASE_POWER_RATIO = 1000.0  # of the power shortly before a frame, over the greatest shortly after it
_MIN_STEP_CENTS = 75  # less may be a singer's scoop, or two partials taking turns
# The most squared error that two held pitches may leave, as a share of what one glide leaves.
_MAX_BRIEF_ERROR_SHARE = 0.35
_MAX_LONG_ERROR_SHARE = 0.45
# A swing of vibrato can look like a step between two brief notes, but it averages out over a whole cycle. So the step
# is measured again over such a cycle on each side, and must keep this share of its size.
_MIN_LASTING_SHARE = 0.55
_ERROR_FLOOR = 1  # cents squared for each frame of a held pitch, so that a perfect fit does not divide by zero
# Where several kinds of boundary lie close together, the highest score places the cut. So the scores rank the kinds by
# how exactly they are placed: the onset of an attack, the rest of an attack, a step in pitch, and a release. A step's
# score starts at 1 and has no upper limit, so a large and clean step can outrank an attack.
_ONSET_SCORE = 2e3
_ONSET_TIE_BREAK_SCORE = 1e3  # times the next frame's share of power, so the last frame before an onset wins
_ATTACK_SCORE = 1e3
_RELEASE_SCORE = 1.001
_LOG_OFFSET_HZ = F32(1)  # is added to each frequency, so that 0 Hz has a finite logarithm
_SKIPPED_AT_START, _SKIPPED_AT_END = 3, 2  # frames, in which a track's own fades would pass for boundaries

# The lengths of time that are the fields of `_Lengths`.
_ATTACK_SECONDS = 0.02
_RELEASE_ATTACKS = 3  # a release takes as long as this many attacks
_HALF_TRANSITION_SECONDS = 0.012
_BRIEF_NOTE_SECONDS = 0.046
_FAST_VIBRATO_SECONDS = 0.135
_LONG_NOTE_SECONDS = 0.19
_BEAT_NULL_SECONDS = 0.19
_MIN_DISTANCE_SECONDS = 0.035

# The columns of a track's running sums.
_CENTS, _SQUARED_CENTS, _CENTS_TIMES_FRAME = range(3)


class _Lengths(NamedTuple):
    """Lengths of time, in frames."""

    attack: int
    release: int
    half_transition: int  # half the time that the pitch takes to move from one note to the next
    brief_note: int  # a pitch that is held this long makes a quick note
    fast_vibrato: int  # one cycle of it
    long_note: int  # a pitch that is held this long outlasts a cycle of slow vibrato
    beat_null: int  # how long two beating partials may stay faint, before they come back to their level
    min_distance: int  # between two cuts

    @classmethod
    def of(cls, hop: float) -> "_Lengths":
        attack, brief_note = math.ceil(_ATTACK_SECONDS / hop), max(round(_BRIEF_NOTE_SECONDS / hop), 3)
        return cls(
            attack=attack,
            release=_RELEASE_ATTACKS * attack,
            half_transition=round(_HALF_TRANSITION_SECONDS / hop),
            brief_note=brief_note,
            fast_vibrato=max(round(_FAST_VIBRATO_SECONDS / hop), brief_note),
            long_note=max(round(_LONG_NOTE_SECONDS / hop), brief_note),
            beat_null=max(round(_BEAT_NULL_SECONDS / hop), brief_note),
            min_distance=max(round(_MIN_DISTANCE_SECONDS / hop), 2),
        )


def context_frames(hop: float) -> int:
    """Return the frames on each side that bear on a cut."""
    lengths = _Lengths.of(hop)
    return (
        max(lengths.long_note, lengths.beat_null) + lengths.half_transition + lengths.min_distance + _SKIPPED_AT_START
    )


def cut_at_note_boundaries(piece: Piece, min_hops: int, hop: float) -> Piece:
    """Cut each track of a piece where a note ends, and drop the parts that are shorter than `min_hops`."""
    longest = np.diff(piece.offsets).max(initial=0)
    powers = np.einsum("ij,ij->i", piece.amplitudes, piece.amplitudes)
    # Running sums of whole cents are exact, and so are the same wherever a block begins.
    cents = (1200 * np.log2(piece.frequencies + _LOG_OFFSET_HZ)).astype(np.int32)
    sums, scores = np.zeros((longest + 1, 3), np.int64), np.empty(longest, np.float32)
    rows = np.empty(len(cents), np.int64)
    count = _find_boundaries(piece.offsets, cents, powers, _Lengths.of(hop), sums, scores, rows)
    return cut_at(piece, rows[:count], min_hops, hop)


@inlined
def _greatest(values: np.ndarray, start: int, stop: int) -> float:
    """Return the greatest of the values from `start` up to `stop` that exist, or 0."""
    greatest = F32(0)
    for i in range(U64(max(start, 0)), U64(min(stop, len(values)))):
        greatest = max(greatest, values[i])
    return greatest


@inlined
def _level_score(powers: np.ndarray, at: int, lengths: _Lengths) -> float:
    """Return the score of an attack or a release at a frame, or 0. Each test begins with a cheap part of itself."""
    after = powers[U64(min(at + lengths.attack, len(powers) - 2))]
    before = powers[U64(max(at - lengths.release, 1))]
    if (
        after > _ATTACK_POWER_RATIO * powers[U64(at - 1)]
        and after > _ATTACK_POWER_RATIO * _greatest(powers, at - lengths.release, at)
        and after > _NEW_LEVEL_POWER_RATIO * _greatest(powers, at - lengths.beat_null, at)
    ):
        if powers[at] >= _ONSET_POWER_SHARE * after:
            return _ATTACK_SCORE
        # This frame lies before the onset. The power is rising, so the last such frame gets the highest score.
        return _ONSET_SCORE + _ONSET_TIE_BREAK_SCORE * powers[at + 1] / after
    if before > _RELEASE_POWER_RATIO * powers[U64(at)] and before > _RELEASE_POWER_RATIO * _greatest(
        powers, at, at + lengths.release
    ):
        return _RELEASE_SCORE
    return 0.0


@inlined
def _sum(sums: np.ndarray, column: int, start: int, count: int) -> int:
    """Return the sum of one column over `count` frames from `start`."""
    return sums[U64(start + count), column] - sums[U64(start), column]


@inlined
def _step_cents(sums: np.ndarray, at: int, gap: int, length: int) -> float:
    """Return the mean pitch over up to `length` frames after `at`, less that before it. `gap` frames are left out."""
    before, after = min(length, at - gap), min(length, len(sums) - 1 - at - gap)
    return _sum(sums, _CENTS, at + gap, after) / after - _sum(sums, _CENTS, at - gap - before, before) / before


@inlined
def _step_evidence(sums: np.ndarray, at: int, gap: int, length: int) -> float:
    """Return the squared error of one straight glide around `at`, over that of two held pitches.

    Both are fitted to `length` frames on each side, beyond a `gap`. The result is 0 if the pitches are too close.
    """
    left, right = at - gap - length, at + gap
    if left < 0 or right + length >= len(sums):
        return 0.0
    before, after = _sum(sums, _CENTS, left, length), _sum(sums, _CENTS, right, length)
    if abs(after - before) < _MIN_STEP_CENTS * length:
        return 0.0
    squares = _sum(sums, _SQUARED_CENTS, left, length) + _sum(sums, _SQUARED_CENTS, right, length)
    held_error = (length * squares - before * before - after * after) / length
    # The glide is a linear regression of cents on t = 2 frame - (2 at - 1), which has the mean 0.
    first_moment = _sum(sums, _CENTS_TIMES_FRAME, left, length) + _sum(sums, _CENTS_TIMES_FRAME, right, length)
    sum_t_cents = np.float64(2 * first_moment - (2 * at - 1) * (before + after))
    # On each side, t has the mean 2 gap + length, and the variance (length^2 - 1) / 3.
    sum_t_squared = 2 * length * ((2 * gap + length) ** 2 + (length * length - 1) / 3)
    error_about_mean = (2 * length * squares - (before + after) ** 2) / (2 * length)
    glide_error = error_about_mean - sum_t_cents**2 / sum_t_squared
    return glide_error / (held_error + _ERROR_FLOOR * length)


@inlined
def _pitch_score(sums: np.ndarray, at: int, lengths: _Lengths) -> float:
    """Return the score of a step in pitch at a frame, between two brief notes or between two long ones.

    It exceeds 1 where two held pitches leave less than the allowed share of a glide's error.
    """
    brief = _MAX_BRIEF_ERROR_SHARE * _step_evidence(sums, at, lengths.half_transition, lengths.brief_note)
    if brief > 1:
        lasting = _step_cents(sums, at, lengths.half_transition, lengths.fast_vibrato)
        if lasting / _step_cents(sums, at, lengths.half_transition, lengths.brief_note) <= _MIN_LASTING_SHARE:
            brief = 0.0
    return max(brief, _MAX_LONG_ERROR_SHARE * _step_evidence(sums, at, lengths.half_transition, lengths.long_note))


@inlined
def _fill_running_sums(cents: np.ndarray, sums: np.ndarray) -> None:
    """Make `sums[i]` the sums over a track's first `i` frames."""
    plain = squared = first_moment = 0
    for i in range(len(cents)):
        pitch = I64(cents[i])
        plain, squared, first_moment = plain + pitch, squared + pitch * pitch, first_moment + pitch * i
        sums[i + 1, _CENTS], sums[i + 1, _SQUARED_CENTS], sums[i + 1, _CENTS_TIMES_FRAME] = plain, squared, first_moment


@kernel
def _find_boundaries(
    offsets: np.ndarray,
    cents: np.ndarray,
    powers: np.ndarray,
    lengths: _Lengths,
    sums_room: np.ndarray,
    scores_room: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write the rows at which a new partial begins into `found`, and return their count."""
    count = 0
    for track in range(len(offsets) - 1):
        start, stop = offsets[track], offsets[track + 1]
        if stop - start < 2 * lengths.attack:
            continue
        own_powers, sums, scores = powers[start:stop], sums_room[: stop - start + 1], scores_room[: stop - start]
        _fill_running_sums(cents[start:stop], sums)
        for i in range(len(scores)):
            inside = _SKIPPED_AT_START <= i < len(scores) - _SKIPPED_AT_END
            scores[i] = max(_level_score(own_powers, i, lengths), _pitch_score(sums, i, lengths)) if inside else 0.0
        for i in range(len(scores)):
            if (
                scores[i] > 1
                and scores[i] > _greatest(scores, i - lengths.min_distance, i)
                and scores[i] >= _greatest(scores, i, i + lengths.min_distance + 1)
            ):
                found[count] = start + i
                count += 1
    return count
