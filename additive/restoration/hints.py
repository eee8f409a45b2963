"""A quick look at a few seconds for damage that was not asked about, to name the option that mends it."""

import numpy as np

from ..errors import advice, warn
from ..runtime.recording import Passage, Recording, Rendered
from .clipping.rails import find_rails
from .clipping.rebuilding import is_clipped_music, signs_of
from .wow.curve import FRAME_RATE
from .wow.finding import SHORTEST_SECONDS, find_wow, mono_at
from .wow.partials import witnesses

_EXCERPTS, _EXCERPT_SECONDS = 16, 0.5
_AUDIBLE_SHARE = 0.0005  # of the samples
_WOW_SECONDS = 15  # that are measured in full, once the first few have shown a sign
_WINDOW = 256
_AGREEMENT = 0.35  # between the loudest note's wavering and the rest's; steady music stays under 0.3


def mention_clipping(recording: Recording) -> None:
    size = min(round(_EXCERPT_SECONDS * recording.rate), recording.length)
    starts = recording.excerpt_starts(min(_EXCERPTS, recording.length // size), size)
    joined = np.concatenate([recording.read(start, start + size) for start in starts])
    excerpts = Rendered(recording, lambda start, stop: joined[start:stop], len(joined))
    for samples, rails in zip(joined.T, find_rails(excerpts), strict=True):
        if np.mean(signs_of(samples, rails) != 0) > _AUDIBLE_SHARE and is_clipped_music(samples, rails):
            remedy = "rebuild its peaks with repair --clipping (clipping=True)"
            return warn(advice("the sound seems to be clipped", "clipping", remedy))


def mention_wow(recording: Recording) -> None:
    size = min(_WOW_SECONDS * recording.rate, recording.length)
    if size < SHORTEST_SECONDS * recording.rate:
        return
    middle = Passage(recording, (recording.length - size) // 2, (recording.length + size) // 2)
    seen = witnesses(mono_at(middle, 0, SHORTEST_SECONDS * FRAME_RATE), _WINDOW)
    precisions = seen.measured().precisions
    weights = precisions / (precisions + np.median(precisions))
    agreement = np.average(np.sign(seen.changes).prod(axis=0), weights=weights)
    if agreement > _AGREEMENT and find_wow(middle).verdict == "steadied":
        warn(advice("the speed seems to waver", "wow", "steady it with repair --wow (wow=True)"))
