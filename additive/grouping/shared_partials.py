"""A partial that runs on through several notes, as in a slide, is divided between them in time.

The partial still has one owner, which lists it. But each note that shares it gets a span of it, so that selecting any
one of those notes gives that note's sound.
"""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from ..model.note import Note, PartialSpan

_MAX_OVERLAP_SHARE = 0.3  # Two notes follow each other if they overlap for less than this share of the shorter one.


def divide_shared_partials(
    notes: list[Note], match_notes: np.ndarray, match_partials: np.ndarray, powers: np.ndarray, winners: np.ndarray
) -> list[list[PartialSpan]]:
    """Return, for each note, its spans of the partials that it shares with earlier or later notes.

    Args:
        notes: All notes.
        match_notes, match_partials: The note and the partial of each match. A match is a partial that lies on one of a
            note's harmonics for some time.
        powers: The power that the partial has during each match.
        winners: The index of each partial's best match, whose note is the partial's owner.
    """
    starts, ends = np.array([(note.start, note.end) for note in notes]).T

    def follow_each_other(one: np.ndarray | int, other: np.ndarray | int) -> np.ndarray:
        overlap = np.minimum(ends[one], ends[other]) - np.maximum(starts[one], starts[other])
        return overlap < _MAX_OVERLAP_SHARE * np.minimum(ends[one] - starts[one], ends[other] - starts[other])

    owner_of_partial = np.zeros(match_partials.max(initial=0) + 1, np.int64)
    owner_of_partial[match_partials[winners]] = match_notes[winners]
    # In these matches, the partial is owned by a note that sounds before or after the match's own note. Only they can
    # become claims, since a partial cannot be divided in time between two notes that sound together.
    claimable = np.flatnonzero(follow_each_other(match_notes, owner_of_partial[match_partials]))
    # Sharing is meant for a note whose sound lies mostly in other notes' partials, as in a slide. So a note makes its
    # claims only if they hold more power than the partials that it owns.
    owned_power = np.bincount(match_notes[winners], powers[winners], len(notes))
    claimable_power = np.bincount(match_notes[claimable], powers[claimable], len(notes))
    may_claim = claimable_power > owned_power
    claims = claimable[may_claim[match_notes[claimable]]]

    # The strongest claims are granted first. A claim is refused if its note overlaps one that shares the partial.
    sharing_notes: dict[int, list[int]] = defaultdict(list)
    for claim in claims[np.argsort(-powers[claims], kind="stable")]:
        granted = sharing_notes[int(match_partials[claim])]
        if follow_each_other(match_notes[claim], np.array(granted, int)).all():
            granted.append(match_notes[claim])

    # Two spans of a partial meet halfway between the end of one note and the start of the next.
    spans: list[list[PartialSpan]] = [[] for _ in notes]
    for partial, granted in sharing_notes.items():
        in_order = sorted([owner_of_partial[partial], *granted], key=lambda note: starts[note])
        borders = [(ends[earlier] + starts[later]) / 2 for earlier, later in pairwise(in_order)]
        for note, (start, stop) in zip(in_order, pairwise([-math.inf, *borders, math.inf]), strict=True):
            spans[note].append(PartialSpan(partial, start, stop))
    return spans
