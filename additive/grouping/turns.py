"""Partials that run on through several notes, as in a slide. One note owns each, but the others take their turns."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from ..model.note import Note, Turn

_MAX_OVERLAP = 0.3  # of the shorter of two notes that follow each other


def turns_of(
    notes: list[Note], owners: np.ndarray, partials: np.ndarray, powers: np.ndarray, owned: np.ndarray
) -> list[list[Turn]]:
    """Each note's turns. Partial `partials[i]` has `powers[i]` on note `owners[i]`, which owns it for `i` in `owned`.

    Only a note that would otherwise lack most of its sound takes turns.
    """
    starts, ends = np.array([(note.start, note.end) for note in notes]).T

    def apart(one: np.ndarray | int, other: np.ndarray | int) -> np.ndarray:
        overlap = np.minimum(ends[one], ends[other]) - np.maximum(starts[one], starts[other])
        return overlap < _MAX_OVERLAP * np.minimum(ends[one] - starts[one], ends[other] - starts[other])

    owner = np.zeros(partials.max(initial=0) + 1, np.int64)
    owner[partials[owned]] = owners[owned]
    passing = np.flatnonzero(apart(owners, owner[partials]))
    has, lacks = (np.bincount(owners[rows], powers[rows], len(notes)) for rows in (owned, passing))
    passing = passing[(lacks > has)[owners[passing]]]
    sharers: dict[int, list[int]] = defaultdict(list)
    for row in passing[np.argsort(-powers[passing], kind="stable")]:
        others = sharers[int(partials[row])]
        if apart(owners[row], np.array(others, int)).all():
            others.append(owners[row])
    turns: list[list[Turn]] = [[] for _ in notes]
    for partial, others in sharers.items():
        in_order = sorted([owner[partial], *others], key=starts.__getitem__)
        borders = [-math.inf, *((ends[one] + starts[other]) / 2 for one, other in pairwise(in_order)), math.inf]
        for index, (start, stop) in zip(in_order, pairwise(borders), strict=True):
            turns[index].append(Turn(partial, start, stop))
    return turns
