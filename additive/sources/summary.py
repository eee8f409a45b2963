"""The summary of a separated source for reports: when it plays, its range of pitch, and its level."""

import math
from typing import Literal, TypedDict

import numpy as np

from ..dsp.runs import merge_spans
from ..model.note import FRAME_SECONDS, Note, first_frame, stop_frame

LeadKind = Literal["voice", "instrument"]

_MIN_PAUSE_SECONDS = 2.0  # A silence of at least this length ends a passage.


class SourceSummary(TypedDict):
    """One source of a mix.

    Attributes:
        name: Such as "lead".
        kind: Whether the lead that was found is a "voice" or an "instrument". Other sources have None.
        notes: The number of its notes.
        passages: The start and stop, in seconds, of each stretch in which it is never silent for 2 s.
        seconds_active: The time for which any of its notes sounds.
        lowest_hz, highest_hz: The range of its notes' pitches, or None.
        level_db: Its rms level against full scale, or None if it is silent.
    """

    name: str
    kind: LeadKind | None
    notes: int
    passages: list[list[float]]
    seconds_active: float
    lowest_hz: float | None
    highest_hz: float | None
    level_db: float | None


def summarize(name: str, kind: LeadKind | None, notes: list[Note], mean_square: float) -> SourceSummary:
    """Return the summary of a source, from its notes and the mean square of its samples."""
    pitches = [note.pitch for note in notes]
    return {
        "name": name,
        "kind": kind,
        "notes": len(notes),
        "passages": _passages(notes),
        "seconds_active": FRAME_SECONDS * int(np.isfinite(highest_pitches(notes)).sum()),
        "lowest_hz": min(pitches, default=None),
        "highest_hz": max(pitches, default=None),
        "level_db": 10 * math.log10(mean_square) if mean_square else None,
    }


def _passages(notes: list[Note]) -> list[list[float]]:
    """Return the start and stop, in seconds, of each stretch in which the notes follow each other with no pause."""
    max_gap_frames = round(_MIN_PAUSE_SECONDS / FRAME_SECONDS) - 1
    spans = merge_spans([(first_frame(note), stop_frame(note)) for note in notes], max_gap_frames)
    return [[round(frame * FRAME_SECONDS, 3) for frame in span] for span in spans]


def highest_pitches(notes: list[Note]) -> np.ndarray:
    """Return the highest fundamental in Hz in each frame up to the last note's end, or NaN where no note sounds."""
    hz = np.full(max(map(stop_frame, notes), default=0), np.nan)
    for note in notes:
        frames = slice(first_frame(note), stop_frame(note))
        hz[frames] = np.fmax(hz[frames], note.frequencies)
    return hz
