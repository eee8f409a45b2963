"""The search for a bass and for drums anywhere in a recording.

The decision is made once for the whole recording, so that no gain comes and goes with it. The search starts in the
middle, and ends when all that it looks for is found. In a song, that is mostly after one excerpt.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...runtime.blocks import ordered_map, report, spans
from ...runtime.recording import Recording
from ..masking.bands import HOP_SECONDS
from ..masking.masks import BYTES_PER_SECOND, part_presence

_MAX_EXCERPT_SECONDS = 12
# A part is there if its mean probability passes this, in some stretch of this length or in the whole of a shorter clip.
_MIN_PROBABILITY = 0.6
_STRETCH_SECONDS = 5
_MIN_CLIP_SECONDS = 1  # A shorter clip counts as if silence followed it, since a lone click is no evidence.


def parts_that_play(recording: Recording, parts: list[int], max_excerpts: int | None = None) -> list[int]:
    """Return those of the mask network's `parts` that play. `max_excerpts` limits the search, to save time."""
    if not parts:
        return []
    excerpt_count = math.ceil(recording.length / recording.rate / _MAX_EXCERPT_SECONDS)
    excerpts = spans(recording.length, math.ceil(recording.length / excerpt_count))
    # Steps of the golden ratio spread any number of first excerpts evenly.
    excerpts = [excerpts[index] for index in np.argsort((0.618 * (np.arange(excerpt_count) - excerpt_count // 2)) % 1)]
    excerpts = excerpts[:max_excerpts]

    def highest_probabilities(span: tuple[int, int]) -> np.ndarray:
        presence = part_presence(recording.read_planar(*span), recording.rate)
        presence = np.pad(presence, ((0, 0), (0, max(round(_MIN_CLIP_SECONDS / HOP_SECONDS) - presence.shape[1], 0))))
        frames = min(round(_STRETCH_SECONDS / HOP_SECONDS), presence.shape[1])
        return np.asarray(sliding_window_view(presence, frames, axis=1).mean(axis=2).max(axis=1))

    is_found = highest_probabilities(excerpts[0])[parts] > _MIN_PROBABILITY
    if not is_found.all():
        results = ordered_map(highest_probabilities, excerpts[1:], footprint=_MAX_EXCERPT_SECONDS * BYTES_PER_SECOND)
        for done, probabilities in enumerate(results, 2):
            report("looking for bass and drums", done, len(excerpts))
            is_found |= probabilities[parts] > _MIN_PROBABILITY
            if is_found.all():
                break
    return [part for part, found in zip(parts, is_found, strict=True) if found]
