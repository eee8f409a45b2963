"""This module turns rows of breakpoints from other programs' files into checked partials."""

from pathlib import Path

import numpy as np

from ...errors import warn
from ...model.breakpoints import Breakpoints
from ...model.phase_consistency import phases_disagree

DEFAULT_RATE = 44100  # A model gets this sample rate if its file gives none.


def gather_partials(
    tracks: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray | None = None,
    frames: np.ndarray | None = None,
) -> tuple[Breakpoints, np.ndarray]:
    """Sort rows into partials by track and time. Return the partials, and the index of each one's first row.

    Every argument has one entry for each row, and `amplitudes` and `phases` are (rows, channels). If each row's frame
    number is given in `frames`, a track is split wherever it misses a frame. A negative amplitude becomes a positive
    one with the opposite phase.
    """
    in_order = (times[1:] >= times[:-1]).all()
    order = np.argsort(tracks, kind="stable") if in_order else np.lexsort((times, tracks))
    sorted_tracks = tracks[order]
    starts_partial = np.ones(len(order), bool)
    starts_partial[1:] = sorted_tracks[1:] != sorted_tracks[:-1]
    if frames is not None:
        starts_partial[1:] |= np.diff(frames[order]) > 1
    offsets = np.append(np.flatnonzero(starts_partial), len(order)).astype(np.int64)
    amplitudes = amplitudes.take(order, axis=0)
    phases = np.full_like(amplitudes, np.nan) if phases is None else phases.take(order, axis=0)
    if amplitudes.min(initial=0) < 0:
        amplitudes, phases = np.abs(amplitudes), np.where(amplitudes < 0, phases + np.pi, phases)
    points = Breakpoints(offsets, times[order], frequencies[order], amplitudes, phases)
    points.check()
    if (unknown := np.isnan(phases)).any():  # A partial must have all of its phases or none.
        lacks_a_phase = points.per_partial(unknown.any(axis=1), np.logical_or)
        phases[lacks_a_phase[points.owners()]] = np.nan
    return points, order[offsets[:-1]]


def drop_inconsistent_phases(points: Breakpoints, path: Path) -> Breakpoints:
    """Return the partials without phases, and warn, if the phases contradict the frequencies.

    Some programs fill the column of phases with dummy values. An oscillator that followed those would be out of tune.
    """
    if not phases_disagree(points):
        return points
    warn(f"{path}: its phases contradict its frequencies, so they are ignored and the frequencies are played")
    return points._replace(phases=np.full_like(points.phases, np.nan))
