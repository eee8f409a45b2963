"""The summary of a separated source for reports: when it plays, its range of pitch, and its level."""

import math
from typing import Literal, TypedDict

import numpy as np

from ..dsp.runs import merge_spans
from ..model.note import FRAME_SECONDS, Note, first_frame, stop_frame
from ..runtime.blocks import spans

LeadKind = Literal["voice", "instrument"]
FrameSpan = tuple[int, int]  # This is a first frame, and the frame after the last.

_MIN_PAUSE_SECONDS = 2.0  # A silence of at least this length ends a passage.
_MIN_AUDIBLE_SHARE = 0.003  # A stem with less of the mix's energy, which is 25 dB under it, holds only leakage.


class SourceSummary(TypedDict):
    """One source of a mix.

    Attributes:
        name: Such as "lead".
        kind: Whether the lead that was found is a "voice" or an "instrument". Other sources have None.
        notes: The number of its notes.
        passages: The start and stop, in seconds, of each stretch in which it is never silent for 2 s.
        seconds_active: The time for which any of its notes sounds. For drums, it is the seconds in which they play.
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


def summarize(
    name: str, kind: LeadKind | None, notes: list[Note], mean_square: float, sounding: list[FrameSpan] | None = None
) -> SourceSummary:
    """Return the summary of a source, from its notes and the mean square of its samples.

    It sounds while its notes do. For a source with no pitch, `sounding` says when it sounds.
    """
    pitches = [note.pitch for note in notes]
    if sounding is None:
        sounding = [(first_frame(note), stop_frame(note)) for note in notes]
    passages = merge_spans(sounding, round(_MIN_PAUSE_SECONDS / FRAME_SECONDS) - 1)
    return {
        "name": name,
        "kind": kind,
        "notes": len(notes),
        "passages": [[round(frame * FRAME_SECONDS, 3) for frame in passage] for passage in passages],
        "seconds_active": FRAME_SECONDS * sum(stop - first for first, stop in merge_spans(sounding)),
        "lowest_hz": min(pitches, default=None),
        "highest_hz": max(pitches, default=None),
        "level_db": 10 * math.log10(mean_square) if mean_square else None,
    }


def audible_spans(stem: np.ndarray, mix: np.ndarray, start: int, rate: int) -> list[FrameSpan]:
    """Return the seconds in which a stem is heard in the mix. Both are (samples, channels) from sample `start` on."""
    audible = []
    for first, stop in spans(len(mix), rate):
        stem_energy, energy = (np.square(sound[first:stop], dtype=float).sum() for sound in (stem, mix))
        if stem_energy > _MIN_AUDIBLE_SHARE * energy:
            first_seconds, stop_seconds = (start + first) / rate, (start + stop) / rate
            audible.append((round(first_seconds / FRAME_SECONDS), round(stop_seconds / FRAME_SECONDS)))
    return audible


def highest_pitches(notes: list[Note]) -> np.ndarray:
    """Return the highest fundamental in Hz in each frame up to the last note's end, or NaN where no note sounds."""
    hz = np.full(max(map(stop_frame, notes), default=0), np.nan)
    for note in notes:
        frames = slice(first_frame(note), stop_frame(note))
        hz[frames] = np.fmax(hz[frames], note.frequencies)
    return hz
