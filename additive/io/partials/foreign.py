"""What the readers of other programs' files share: loose rows in, checked partials out."""

from pathlib import Path

import numpy as np

from ...errors import warn
from ...model.breakpoints import Breakpoints
from ...model.disagreement import phases_disagree

DEFAULT_RATE = 44100


def gather(
    tracks: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray | None = None,
    frames: np.ndarray | None = None,
) -> tuple[Breakpoints, np.ndarray]:
    """Sort rows into partials by track and time. Also returns each partial's first row.

    With `frames`, a track that misses a frame ends there. A negative amplitude is a turn of phase.
    """
    in_order = (times[1:] >= times[:-1]).all()
    order = np.argsort(tracks, kind="stable") if in_order else np.lexsort((times, tracks))
    sorted_tracks = tracks[order]
    begins = sorted_tracks[1:] != sorted_tracks[:-1]
    if frames is not None:
        begins |= np.diff(frames[order]) > 1
    offsets = np.concatenate([[0], 1 + np.flatnonzero(begins), [len(order)] * bool(len(order))]).astype(np.int64)
    amplitudes = amplitudes.take(order, axis=0)
    phases = np.full_like(amplitudes, np.nan) if phases is None else phases.take(order, axis=0)
    if amplitudes.min(initial=0) < 0:
        amplitudes, phases = np.abs(amplitudes), np.where(amplitudes < 0, phases + np.pi, phases)
    points = Breakpoints(offsets, times[order], frequencies[order], amplitudes, phases)
    points.check()
    if (unknown := np.isnan(phases)).any():  # a partial has all of its phases or none
        phases[points.per_partial(unknown.any(axis=1), np.logical_or)[points.owners()]] = np.nan
    return points, order[offsets[:-1]]


def without_false_phases(points: Breakpoints, path: Path) -> Breakpoints:
    """Some writers only fill the column of phases. To meet those, an oscillator would have to leave its pitch."""
    if not phases_disagree(points):
        return points
    warn(f"{path}: its phases contradict its frequencies, so they are ignored and the frequencies are played")
    return points._replace(phases=np.full_like(points.phases, np.nan))
