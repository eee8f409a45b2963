"""A quick decomposition of the passage in view, which the user can edit while the whole sound is being analysed.

A step names a place in time and frequency, so one that was made on a preview applies to the whole analysis too.
"""

import numpy as np

from ..errors import warnings_to
from ..model.breakpoints import no_partials
from ..model.note import FRAME_SECONDS
from ..runtime.recording import Passage, Recording
from ..runtime.scratch import Arrays
from ..sources.finding.specification import SourceSpecification
from .decomposition import Decomposition, analyze_stems, decompose, pack_notes, pack_stems, unpack_decomposition
from .partials import pack_partials


def empty_preview(recording: Recording, names: list[str]) -> Decomposition:
    """Return a preview in which nothing has been analysed. It can only be played."""
    no_indices = np.zeros(0, int)
    arrays = (
        pack_stems(np.zeros((len(names), 0, recording.channels), np.float32), summary=[])
        | pack_partials(no_partials(recording.channels), no_indices)
        | pack_notes([], no_indices, no_indices)
    )
    return unpack_decomposition(recording, names, arrays)._replace(preview_start=0)


def preview_passage(
    recording: Recording, names: list[str], specification: SourceSpecification, start: int, stop: int
) -> Decomposition:
    """Return a preview of the passage from `start` to `stop`, which are whole seconds."""
    passage = Passage(recording, start * recording.rate, stop * recording.rate)
    with warnings_to(lambda _: None):  # What is missing from a passage may well be in the whole.
        is_separable = specification.is_band or specification.count
        arrays = decompose(passage, specification) if is_separable else _analyze_unseparated(passage, names)
    arrays["times"] = arrays["times"] + start
    arrays["note_first_frames"] = arrays["note_first_frames"] + round(start / FRAME_SECONDS)
    return unpack_decomposition(recording, names, arrays)._replace(preview_start=passage.start)


def _analyze_unseparated(passage: Recording, names: list[str]) -> Arrays:
    """Analyse a passage as the residual source. A score or a guide can be aligned only to the whole recording."""
    stems = np.zeros((len(names), passage.length, passage.channels), np.float32)
    stems[-1] = passage.read(0, passage.length)
    analysis = analyze_stems(stems, passage.rate, names, [[] for _ in names[:-1]], has_accompaniment=True)
    return pack_stems(stems, summary=[]) | analysis
