"""The interface that renders edited stems, and the functions that its two implementations share."""

from typing import Protocol

import numpy as np

from ..model.breakpoints import Breakpoints
from ..runtime.recording import Recording
from ..synthesis.oscillator import FADE_SECONDS, play
from .steps import Selection

# Changing a breakpoint changes the sound up to its neighbours, which lie at most this far away.
_BREAKPOINT_REACH_SECONDS = 0.02
# The oscillator fades a partial in and out outside its own time. Twice that fade is a safe margin.
_FADE_MARGIN_SECONDS = 2 * FADE_SECONDS

TimeSpan = tuple[float, float]  # a start and a stop, in seconds


class StemRenderer(Protocol):
    """The interface that renders the stems of a recording or a model with the steps applied.

    `start` and `stop` are sample indices. Any span can be rendered by itself, and from any thread.
    """

    def stems(self, start: int, stop: int) -> np.ndarray:
        """Return the edited stems as (sources, samples, channels), of the sound that was analysed."""

    def selection_sound(self, selection: Selection, start: int, stop: int) -> np.ndarray:
        """Return the edited sound of a selection alone, as (samples, channels)."""

    def prefetch(self, selection: Selection) -> None:
        """Do the slow work that an edit of this selection would need, since the user is likely to edit it."""

    def changed_spans(self, other: "StemRenderer") -> list[TimeSpan]:
        """Return the spans in which the stems may differ from those of another renderer of the same decomposition."""


def span_with_fades(recording: Recording, start: int, stop: int) -> TimeSpan:
    """Return the span in which a partial must lie to be heard between two samples."""
    return start / recording.rate - _FADE_MARGIN_SECONDS, stop / recording.rate + _FADE_MARGIN_SECONDS


def spans_affected_by(times: np.ndarray) -> list[TimeSpan]:
    """Return one span that holds all the sound of the breakpoints at these times, or no span if there are none."""
    if not len(times):
        return []
    return [(float(times.min()) - _BREAKPOINT_REACH_SECONDS, float(times.max()) + _BREAKPOINT_REACH_SECONDS)]


def play_partials(
    points: Breakpoints, recording: Recording, start: int, stop: int, partials: np.ndarray | None = None
) -> np.ndarray:
    """Return the sound of the chosen partials, or of all, as (samples, channels) at the recording's rate."""
    if not len(points.times if partials is None else partials):
        # Silence needs no oscillator, so the editor can play before that has been compiled.
        return np.zeros((stop - start, recording.channels), np.float32)
    return play(points, recording.rate, start, stop, partials).T
