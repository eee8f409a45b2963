"""This module selects parts of a model, to keep them or to change their level.

The conditions give each breakpoint, and each band of the noise and the transients, a mask value. It is 1 inside the
selection and 0 outside it, with short fades at the edges in time. The mask then sets the gain.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, Range, check_choice, check_number, check_range, check_whole, warn
from ..limits import MAX_HARMONICS
from ..model import Model, Note
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import scale_noise, with_frames_at
from ..model.note import breakpoints_of_note, model_fingerprint, only_harmonics, span_edges
from ..model.sampling import with_breakpoints_at
from ..model.transient import band_frequencies, scale_transient

PARTS = "sines", "transients", "noise"
# A selection in time fades in and out over this long, centred on each of its edges.
_FADE_SECONDS = 0.005
# A transient starts up to about this long before the time that a user would give for its attack.
_TRANSIENT_LEAD_SECONDS = 0.005
_MAX_GAIN_DB = 200


class Selection(NamedTuple):
    """The conditions of `Model.select`. One that is None holds for everything."""

    time: Range = None
    frequency: Range = None
    level_db: Range = None
    duration: Range = None
    source: str | Iterable[str] | None = None
    notes: Note | Iterable[Note] | None = None
    harmonics: int | Iterable[int] | None = None
    part: str | Iterable[str] | None = None

    def parts(self) -> set[str]:
        """Return those of PARTS that can be selected. Only partials have a level, a duration, a source or a note."""
        named = PARTS if self.part is None else self.part
        named = [named] if isinstance(named, str) or not isinstance(named, Iterable) else named
        parts = {check_choice("the part", name, PARTS) for name in named}
        for_partials = self.level_db, self.duration, self.source, self.notes, self.harmonics
        if any(condition is not None for condition in for_partials):
            return parts & {"sines"}
        return parts


def select(model: Model, selection: Selection, gain_db: float | None) -> Model:
    """Keep only the selection. Or, given `gain_db`, keep everything and change the selection's level."""
    if gain_db is None:
        outside_gain, inside_gain = 0.0, 1.0
    elif gain_db == -math.inf:
        outside_gain, inside_gain = 1.0, 0.0
    else:
        outside_gain, inside_gain = 1.0, 10 ** (check_number("the gain", gain_db, high=_MAX_GAIN_DB) / 20)
    parts = selection.parts()
    start, stop = check_range("time", selection.time)

    def gains_of(mask: np.ndarray, part: str) -> np.ndarray:
        change = inside_gain - outside_gain if part in parts else 0.0
        return outside_gain + change * mask

    points, mask = _mask_partials(model, selection)
    if inside_gain != outside_gain and (missing := _missing_parts(model, selection, parts, mask)):
        warn(f"the selection holds no {missing}")
    points, remaining = _apply_gains(points, gains_of(mask, "sines"))
    labels = model.labels and model.labels._replace(indices=model.labels.indices[remaining])

    if noise := model.noise:
        noise = with_frames_at(noise, _fade_corners([start, stop])) if selection.time else noise
        band_mask = _in_range((noise.edges[1:] + noise.edges[:-1]) / 2, "frequency", selection.frequency)
        gains = gains_of(_time_mask(noise.times, start, stop)[:, None, None] * band_mask, "noise")
        noise = scale_noise(noise, gains) if gains.any() else None

    transients = []
    for transient in model.transients:
        band_mask = _in_range(band_frequencies(transient), "frequency", selection.frequency)
        in_time = start <= transient.time + _TRANSIENT_LEAD_SECONDS < stop
        if (gains := gains_of(band_mask & in_time, "transients")).any():
            transients.append(scale_transient(transient, gains))
    return replace(model, breakpoints=points, labels=labels, noise=noise, transients=tuple(transients))


def _mask_partials(model: Model, selection: Selection) -> tuple[Breakpoints, np.ndarray]:
    """Return the partials, with breakpoints added for the selection's fades, and the mask at each breakpoint."""
    points = model.breakpoints
    peaks_db = 20 * np.log10(points.per_partial(points.rms_amplitudes(), np.maximum) + 1e-300)
    chosen_partials = _in_range(points.mean_frequencies(), "frequency", selection.frequency)
    chosen_partials &= _in_range(peaks_db, "level", selection.level_db)
    chosen_partials &= _in_range(points.ends() - points.starts(), "duration", selection.duration)
    if selection.source is not None:
        chosen_partials &= _in_sources(model, selection.source)
    start, stop = check_range("time", selection.time)
    if selection.time:
        points = with_breakpoints_at(points, _fade_corners([start, stop]))
    notes = None if selection.notes is None else _check_notes(selection.notes, model.breakpoints.fingerprint())
    if selection.harmonics is not None:
        notes = _with_only_harmonics(model, notes, selection.harmonics)
    if notes and model.compact:
        # A partial that several notes share may have no breakpoint near where it passes from one to the next.
        edges = [time for note in notes for time in span_edges(note)]
        points = with_breakpoints_at(points, _fade_corners(edges))
    chosen = chosen_partials[points.owners()]
    if notes is not None:
        in_notes = np.zeros(len(chosen), bool)
        for note in notes:
            in_notes[breakpoints_of_note(points, note)] = True
        chosen &= in_notes
    return points, chosen * _time_mask(points.times, start, stop)


def _in_range(values: np.ndarray, name: str, limits: Range) -> np.ndarray:
    """Flag the `values` that lie within `limits`. `name` is the range's name in an error message."""
    low, high = check_range(name, limits)
    return (values >= low) & (values <= high)


def _in_sources(model: Model, source: str | Iterable[str]) -> np.ndarray:
    """Flag the partials that belong to one or several named sources."""
    wanted = [source] if isinstance(source, str) else list(source)
    if (labels := model.labels) is None:
        raise InputError("this model's partials have no sources; make one that has with `additive separate --model`")
    if unknown := [name for name in wanted if name not in model.sources]:
        raise InputError(f"there is no source {unknown[0]!r}; the sources are {', '.join(model.sources)}")
    return np.isin(labels.indices, [model.sources.index(name) for name in wanted])


def _check_notes(notes: Note | Iterable[Note], fingerprint: int) -> list[Note]:
    """Return one or several notes as a list, after checking that they come from the model with this fingerprint."""
    notes = list(notes) if isinstance(notes, Iterable) else [notes]
    for note in notes:
        if not isinstance(note, Note):
            raise InputError(f"notes holds a {type(note).__name__}; give some of the notes from this model's notes()")
        if model_fingerprint(note) != fingerprint:
            # A note from `find_sources` belongs to no model, so it has no fingerprint and no partials to select.
            origin = "a source, and names no partials" if model_fingerprint(note) is None else "another model"
            raise InputError(f"{note} comes from {origin}; take the notes from this model's notes()")
    return notes


def _with_only_harmonics(model: Model, notes: list[Note] | None, harmonics: int | Iterable[int]) -> list[Note]:
    """Return these notes, or all of the model's, with only the partials that lie on one or several harmonics."""
    from ..grouping.followers import with_followers  # The import is late, since it loads numba.

    given = harmonics if isinstance(harmonics, Iterable) and not isinstance(harmonics, str) else [harmonics]
    numbers = [check_whole("a harmonic's number", number, 1, MAX_HARMONICS) for number in given]
    return [only_harmonics(note, numbers) for note in with_followers(model.breakpoints, model.notes(), notes)]


def _fade_corners(edges: list[float]) -> np.ndarray:
    """Return the rising times at which the fades around some `edges` begin and end."""
    return np.unique(np.add.outer(edges, [-_FADE_SECONDS / 2, _FADE_SECONDS / 2]))


def _time_mask(times: np.ndarray, start: float, stop: float) -> np.ndarray:
    """Return a trapezoid at `times` that is 1 between `start` and `stop`, with a linear fade centred on each.

    A selection from the very beginning of the sound has no fade-in.
    """
    since_start = times - start if start > 0 else np.inf
    seconds_inside = np.minimum(since_start, stop - times)
    # Rounding makes the mask exactly 0 or 1 at the corners of the fades.
    return np.clip(seconds_inside / _FADE_SECONDS + 0.5, 0, 1).round(6)


def _missing_parts(model: Model, selection: Selection, parts: set[str], mask: np.ndarray) -> str | None:
    """Name what the selection asks for if the model has none of it, or return None. `mask` is that of the partials."""
    if selection.part is None or parts == {"sines"}:
        return "partials" if len(mask) and not mask.any() else None
    if not parts:  # No part was named that the other conditions allow.
        return "partials"
    present = {"sines": mask.any(), "transients": model.transients, "noise": model.noise}
    if any(present[part] for part in parts):
        return None
    return " or ".join(sorted(parts))


def _apply_gains(points: Breakpoints, gains: np.ndarray) -> tuple[Breakpoints, np.ndarray]:
    """Scale each breakpoint, and return the breakpoints that remain and a flag for each partial that still has any.

    A breakpoint whose gain is 0 is dropped, unless it is the end of a fade.
    """
    audible = gains > 0
    same_partial = np.diff(points.owners()) == 0
    kept = audible.copy()
    kept[:-1] |= audible[1:] & same_partial
    kept[1:] |= audible[:-1] & same_partial
    amplitudes = points.amplitudes * gains[:, None].astype(points.amplitudes.dtype)
    return points._replace(amplitudes=amplitudes).select_rows(kept)
