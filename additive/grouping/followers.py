"""This module finds every partial that lies on a note's harmonics, for changes that must take the note whole.

A note owns only the partials that are surely its own. Faint and brief ones are left to no note, and one that runs
through several notes has only one owner.
"""

from collections.abc import Iterator

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.note import Note, PartialSpan, spans_of, with_members
from ..model.sampling import sample_partials
from ..pitch.stiff_string import partial_numbers

# A partial follows a note if it stays this close to one harmonic, as a share of their spacing. Unrelated sound lies
# 0.25 away on average.
_MAX_DEVIATION = 0.12
_MAX_OVERLAP_SECONDS = 0.1  # A note that overlaps another for longer sounds with it, and keeps its partials.


def with_followers(points: Breakpoints, notes: list[Note], chosen: list[Note] | None = None) -> Iterator[Note]:
    """Yield each of a model's `notes`, or the `chosen` ones, with all the partials that follow its harmonics."""
    starts, ends, fingerprint = points.starts(), points.ends(), points.fingerprint()
    owner_starts, owner_ends = np.full((2, len(starts)), np.nan)
    for note in notes:
        owner_starts[note.partials], owner_ends[note.partials] = note.start, note.end
    for note in notes if chosen is None else chosen:
        sounding = np.setdiff1d(np.flatnonzero((starts < note.end) & (ends > note.start)), note.partials)
        overlaps = np.minimum(owner_ends[sounding], note.end) - np.maximum(owner_starts[sounding], note.start)
        candidates = sounding[~(overlaps > _MAX_OVERLAP_SECONDS)]  # A partial with no owner has NaN.
        numbers = harmonic_numbers(points.select_partials(candidates), note.times, note.frequencies, note.inharmonicity)
        followers, spans = candidates[numbers > 0], list(spans_of(note))
        owned_elsewhere = np.setdiff1d(followers[~np.isnan(owner_starts[followers])], [span.partial for span in spans])
        spans += [PartialSpan(partial, note.start, note.end) for partial in owned_elsewhere]
        harmonics = np.append(note.harmonics, numbers[numbers > 0])
        yield with_members(note, np.append(note.partials, followers), harmonics, spans, fingerprint)


def harmonic_numbers(
    points: Breakpoints, times: np.ndarray, pitches: np.ndarray, inharmonicity: float, max_error: float = np.inf
) -> np.ndarray:
    """Return the harmonic of a pitch curve that each partial follows during `times`, or 0 if it follows none.

    `max_error` also limits the distance as a share of the harmonic's frequency, which matters for the low ones.
    """
    sampled, count = sample_partials(points, times), len(points.offsets) - 1
    exact_numbers = partial_numbers(sampled.frequencies / pitches[sampled.frames], inharmonicity)
    powers = np.sum(sampled.amplitudes**2, axis=1)
    totals = np.bincount(sampled.partials, powers, count) + 1e-300
    numbers = np.rint(np.bincount(sampled.partials, powers * exact_numbers, count) / totals)
    deviations = np.bincount(sampled.partials, powers * np.abs(exact_numbers - numbers[sampled.partials]), count)
    follows = deviations / totals < np.minimum(_MAX_DEVIATION, max_error * np.maximum(numbers, 1))
    return (numbers * follows).astype(np.int64)
