"""This module looks quickly for clipping and wow in a few excerpts, and warns with the option that repairs them."""

import numpy as np

from ..errors import advice, warn
from ..runtime.recording import Passage, Recording, Rendered
from .clipping.rails import find_rails
from .clipping.rebuilding import clipping_signs, is_clipped_music
from .clipping.wrapping import find_wraps
from .wow.curve import FRAME_RATE
from .wow.finding import MIN_SECONDS, find_wow
from .wow.partials import estimate_frequency_changes
from .wow.passages import read_mono

_CLIPPING_EXCERPT_COUNT = 16
_CLIPPING_EXCERPT_SECONDS = 0.5
_MIN_CLIPPED_SHARE = 0.0005  # Clipping is taken to be audible if it affects more than this share of the samples.

_WOW_EXCERPT_SECONDS = 15  # This much of the middle is measured in full, if its first seconds suggest wow.
_WOW_WINDOW_SAMPLES = 256  # This is 32 ms at the rate at which wow is measured, and short enough to follow flutter.
_MIN_DIRECTION_AGREEMENT = 0.35  # A higher `_direction_agreement` suggests wow. Steady music stays under 0.3.


def warn_of_clipping(recording: Recording) -> None:
    """Warn if excerpts from all over the recording show audible clipping that could be repaired."""
    size = min(round(_CLIPPING_EXCERPT_SECONDS * recording.rate), recording.length)
    starts = recording.excerpt_starts(min(_CLIPPING_EXCERPT_COUNT, recording.length // size), size)
    end_to_end = np.concatenate([recording.read(start, start + size) for start in starts])
    excerpts = Rendered(recording, lambda start, stop: end_to_end[start:stop], len(end_to_end))
    for samples, rails, wraps in zip(end_to_end.T, find_rails(excerpts), find_wraps(excerpts), strict=True):
        clipped_share = np.mean(clipping_signs(samples, rails) != 0)
        if wraps or (clipped_share > _MIN_CLIPPED_SHARE and is_clipped_music(samples, rails)):
            remedy = "rebuild its peaks with repair --clipping (clipping=True)"
            warn(advice("the sound seems to be clipped", "clipping", remedy))
            return


def warn_of_wow(recording: Recording) -> None:
    """Warn if the middle of the recording has wow. The slow measurement runs only if a quick test suggests it."""
    size = min(_WOW_EXCERPT_SECONDS * recording.rate, recording.length)
    if size < MIN_SECONDS * recording.rate:
        return
    middle = Passage(recording, (recording.length - size) // 2, (recording.length + size) // 2)
    if _direction_agreement(middle) > _MIN_DIRECTION_AGREEMENT and find_wow(middle).is_found:
        warn(advice("the speed seems to waver", "wow", "steady it with repair --wow (wow=True)"))


def _direction_agreement(recording: Recording) -> float:
    """Return how far the loudest note and all other partials rise and fall together in the first seconds.

    The result is near 1 if their frequencies always move the same way, as under wow, and near 0 if they are unrelated.
    """
    changes = estimate_frequency_changes(read_mono(recording, 0, MIN_SECONDS * FRAME_RATE), _WOW_WINDOW_SAMPLES)
    precisions = changes.combine().precisions
    weights = precisions / (precisions + np.median(precisions))
    agreements = np.sign(changes.loudest_note.changes) * np.sign(changes.other_partials.changes)
    return float(np.average(agreements, weights=weights))
