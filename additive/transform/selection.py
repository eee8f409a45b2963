"""Choosing parts of a model, to keep them or to change their level."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Range, check_choice, check_number, check_range, warn
from ..model import Model, Note
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import amplified, with_frames_at
from ..model.note import origin_of, rows_in, turn_times
from ..model.sampling import with_breakpoints_at
from ..model.transient import amplified_transient, band_frequencies

PARTS = "sines", "transients", "noise"
EDGE = 0.005  # seconds over which a selection in time fades in and out


def _among(values: np.ndarray, name: str, limits: Range) -> np.ndarray:
    low, high = check_range(name, limits)
    return (values >= low) & (values <= high)


def _of_sources(model: Model, source: str | Iterable[str]) -> np.ndarray:
    wanted = [source] if isinstance(source, str) else list(source)
    if (labels := model.labels) is None:
        raise InputError("this model's partials have no sources; make one that has with `additive separate --model`")
    if unknown := [name for name in wanted if name not in model.sources]:
        raise InputError(f"there is no source {unknown[0]!r}; the sources are {', '.join(model.sources)}")
    return np.isin(labels.indices, [model.sources.index(name) for name in wanted])


def _own_notes(notes: Note | Iterable[Note], fingerprint: int) -> list[Note]:
    """Return one or several notes as a list, after checking that they come from the model with this fingerprint."""
    notes = list(notes) if isinstance(notes, Iterable) else [notes]
    for note in notes:
        if not isinstance(note, Note):
            raise InputError(f"notes holds a {type(note).__name__}; give some of the notes from this model's notes()")
        if origin_of(note) != fingerprint:
            origin = "a source, and names no partials" if origin_of(note) is None else "another model"
            raise InputError(f"{note} comes from {origin}; take the notes from this model's notes()")
    return notes


def _corners(edges: list[float]) -> np.ndarray:
    """Return the rising times at which the fades around some edges begin and end."""
    return np.unique(np.add.outer(edges, [-EDGE / 2, EDGE / 2]))


def _during(times: np.ndarray, start: float, stop: float) -> np.ndarray:
    inside = np.minimum(times - start if start > 0 else np.inf, stop - times)
    return np.clip(inside / EDGE + 0.5, 0, 1).round(6)


class Selection(NamedTuple):
    """The conditions of `Model.select`. One that is None holds for everything."""

    time: Range = None
    frequency: Range = None
    level_db: Range = None
    duration: Range = None
    source: str | Iterable[str] | None = None
    notes: Note | Iterable[Note] | None = None
    part: str | Iterable[str] | None = None

    def parts(self) -> set[str]:
        """Return the parts that it reaches. Only partials have a level, a duration, a source or a note."""
        named = PARTS if self.part is None else self.part
        named = [named] if isinstance(named, str) or not isinstance(named, Iterable) else named
        parts = {check_choice("the part", name, PARTS) for name in named}
        return parts if self.level_db is self.duration is self.source is self.notes is None else parts & {"sines"}


def select(model: Model, selection: Selection, gain_db: float | None) -> Model:
    """Keep the selection alone, or with a gain, keep everything and change the selection's level."""
    outside, inside = 0.0, 1.0
    if gain_db is not None:
        outside, inside = 1.0, 0.0 if gain_db == -math.inf else 10 ** (check_number("the gain", gain_db, high=200) / 20)
    parts = selection.parts()
    start, stop = check_range("time", selection.time)

    def gains_of(shares: np.ndarray, part: str) -> np.ndarray:
        return outside + (inside - outside) * shares * (part in parts)

    points, shares = _selected_rows(model, selection)
    if inside != outside and (absent := _absent(model, selection, parts, shares)):
        warn(f"the selection holds no {absent}")
    points, left = _scaled(points, gains_of(shares, "sines"))
    labels = model.labels and model.labels._replace(indices=model.labels.indices[left])

    if noise := model.noise:
        noise = with_frames_at(noise, _corners([start, stop])) if selection.time else noise
        bands = _among((noise.edges[1:] + noise.edges[:-1]) / 2, "frequency", selection.frequency)
        gains = gains_of(_during(noise.times, start, stop)[:, None, None] * bands, "noise")
        noise = amplified(noise, gains) if gains.any() else None

    transients = []
    for transient in model.transients:
        bands = _among(band_frequencies(transient), "frequency", selection.frequency)
        during = start <= transient.time + EDGE < stop  # it starts just ahead of the attack that a user would name
        if (gains := gains_of(bands * during, "transients")).any():
            transients.append(amplified_transient(transient, gains))
    return replace(model, breakpoints=points, labels=labels, noise=noise, transients=tuple(transients))


def _selected_rows(model: Model, selection: Selection) -> tuple[Breakpoints, np.ndarray]:
    """Return the partials with breakpoints at the selection's edges, and how far each breakpoint lies within it."""
    points = original = model.breakpoints
    peaks_db = 20 * np.log10(points.per_partial(points.levels(), np.maximum) + 1e-300)
    chosen = _among(points.mean_frequencies(), "frequency", selection.frequency)
    chosen &= _among(peaks_db, "level", selection.level_db)
    chosen &= _among(points.ends() - points.starts(), "duration", selection.duration)
    if selection.source is not None:
        chosen &= _of_sources(model, selection.source)
    start, stop = check_range("time", selection.time)
    if selection.time:
        points = with_breakpoints_at(points, _corners([start, stop]))
    notes = None if selection.notes is None else _own_notes(selection.notes, original.fingerprint())
    if notes and model.compact:  # a shared partial may have no breakpoint near where its notes change
        changes = [time for note in notes for time in turn_times(note)]
        points = with_breakpoints_at(points, _corners(changes))
    chosen = chosen[points.owners()]
    if notes is not None:
        in_notes = np.zeros(len(chosen), bool)
        for note in notes:
            in_notes[rows_in(points, note)] = True
        chosen &= in_notes
    return points, chosen * _during(points.times, start, stop)


def _absent(model: Model, selection: Selection, parts: set[str], shares: np.ndarray) -> str | None:
    """Name what was asked for and is not there, if that is so. `shares` are those of the partials' breakpoints."""
    if selection.part is None or parts == {"sines"}:
        return "partials" if len(shares) and not shares.any() else None
    present = {"sines": shares.any(), "transients": model.transients, "noise": model.noise}
    return None if any(present[part] for part in parts) else " or ".join(sorted(parts)) or "partials"


def _scaled(points: Breakpoints, gains: np.ndarray) -> tuple[Breakpoints, np.ndarray]:
    """Scale each breakpoint, and drop those that fall silent but for the ends of fades. Also flag the partials left."""
    heard, joined = gains > 0, np.diff(points.owners()) == 0
    kept = heard.copy()
    kept[:-1] |= heard[1:] & joined
    kept[1:] |= heard[:-1] & joined
    return points._replace(amplitudes=points.amplitudes * gains[:, None].astype(points.amplitudes.dtype)).rows(kept)
