"""How edits of a model sound. Its partials are the whole sound, so every step changes their rows directly."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..io.paths import FilePath, blaming
from ..model import Model
from ..model.breakpoints import Breakpoints, Labels, concatenated, rows_of
from ..model.noise_bands import amplified
from ..model.transient import amplified_transient
from ..retouching.extracted_notes import Change
from ..retouching.intonation import vibrato_bend, way_to_tune
from ..transform.coherence import rephased, rephased_sparse
from .document import Edits, read_edits
from .mixdown import HOP_SECONDS, Mixdown, Shown
from .models import UNLABELLED, ModelSound
from .parts import Parts
from .restoring import Restoration, restoration_of
from .steps import MAX_MINUTES, MAX_STRETCH, Box, Selection, Step

_MAX_SEMITONES = 120  # the range of hearing


class ModelMixdown(Mixdown):
    def __init__(self, parts: Parts, edits: Edits, restoration: Restoration, before: Mixdown | None = None) -> None:
        # A row's time is now its `stretches` times what it was, plus its `shifts`.
        count = len(parts.partials.levels)
        self._semitones, self._shifts, self._bends = np.zeros(count), np.zeros(count), np.zeros(count)
        self._stretches, self._depths = np.ones(count), np.ones(count, np.float32)
        self._boxed: dict[Box, np.ndarray] = {}
        super().__init__(parts, edits, restoration, before)
        moved = np.flatnonzero((self._shifts != 0) | (self._stretches != 1))
        self.length = max(self.length, math.ceil(self._times(moved).max(initial=0) * parts.recording.rate))

    @property
    def _is_compact(self) -> bool:
        sound = self.parts.recording
        return isinstance(sound, ModelSound) and sound.model.compact

    def _times(self, rows: np.ndarray | slice) -> np.ndarray:
        return self._stretches[rows] * self.parts.partials.points.times[rows] + self._shifts[rows]

    def rows_in(self, selection: Selection) -> np.ndarray:
        if not (isinstance(selection, Box) and selection.as_moved):
            return super().rows_in(selection)
        if selection not in self._boxed:
            self._boxed[selection] = self._now_in(selection)
        return self._boxed[selection]

    def _now_in(self, box: Box) -> np.ndarray:
        times, partials = self._times(slice(None)), self.parts.partials
        inside = (times >= box.start) & (times <= box.stop)
        if box.sources is not None:
            inside &= np.isin(self.owners, [partials.names.index(name) for name in box.sources])
        rows = np.flatnonzero(inside)
        points = partials.points.rows(inside)[0]
        points = points._replace(frequencies=points.frequencies * 2 ** (self._semitones[rows] / 12))
        hz = points.mean_frequencies()[points.owners()]
        return rows[(hz >= box.low) & (hz <= box.high)]

    def _apply(self, step: Step) -> None:
        rows, notes = self.rows_in(step.selection), self.notes_in(step.selection) if step.needs_notes else []
        if (step.moves and not len(rows)) or (step.needs_notes and not notes):
            raise InputError("nothing was found there, so there is nothing to move")
        if step.moves:
            self._move(rows, step)
        self._change_rows(rows, step)
        for index in notes:
            note, own = self.table.notes[index], self.table.rows_of(index)
            if step.tune and len(own):
                moved = self._semitones[own[self.parts.partials.levels[own].argmax()]]
                way = way_to_tune(note, moved, self.table.tuning, singled_out=len(notes) == 1)
                self._semitones[own] += step.tune * way
            if step.vibrato is not None:
                times = self.parts.partials.points.times[own]
                self._bends[own] = np.interp(times, note.times, vibrato_bend(note, step.vibrato))
                self._depths[own] = step.vibrato

    def _move(self, rows: np.ndarray, step: Step) -> None:
        """A stretch keeps the selection's start."""
        times, stretches = self._times(rows), self._stretches[rows] * step.stretch
        shift = times.min() * (1 - step.stretch) + step.delay
        starts = self.table.times[self.notes_in(step.selection), 0]  # a note's partials may begin before it
        early = max(starts.min() - self.parts.partials.points.times[rows].min(), 0) if len(starts) else 0
        if times.min() + early + step.delay < min(times.min(), 0) - 1e-6:
            raise InputError(f"that would move partials to {-times.min() - step.delay:.2f} s before the start")
        if times.max() * step.stretch + shift > 60 * MAX_MINUTES:
            raise InputError(f"that would make the model last over {MAX_MINUTES} minutes, the editor's limit")
        if np.abs(np.log(stretches)).max() > math.log(MAX_STRETCH) + 1e-9:
            raise InputError(f"partials can be made up to {MAX_STRETCH} times as long or as short, in all")
        if np.abs(self._semitones[rows] + step.semitones).max() > _MAX_SEMITONES:
            raise InputError(f"partials can be moved by up to {_MAX_SEMITONES} semitones, in all")
        self._semitones[rows] += step.semitones
        self._stretches[rows], self._shifts[rows] = stretches, self._shifts[rows] * step.stretch + shift

    def shown(self, rows: np.ndarray) -> Shown:
        ways = np.column_stack([self._semitones[rows], self._shifts[rows], self._stretches[rows]])
        delays = self._times(rows) - self.parts.partials.points.times[rows]
        return Shown(self.gains[rows], self.owners[rows], ways[:, 0] + self._bends[rows], delays, ways)

    @cached_property
    def reach(self) -> np.ndarray:
        points = self.parts.partials.points
        moves = self._times(slice(None)) - points.times, self._semitones
        return np.column_stack([points.per_partial(each, how) for each in moves for how in (np.minimum, np.maximum)])

    def change_of(self, index: int) -> Change:
        return self._followed.get(index) or Change(int(self.table.sources[index]))

    @cached_property
    def _followed(self) -> dict[int, Change]:
        """Each note that a step has reached goes where its loudest row has gone."""
        row_notes = self.table.row_notes
        notes = np.setdiff1d(row_notes[self._touched_rows], [-1])
        rows = np.flatnonzero(np.isin(row_notes, notes))
        places, before = np.searchsorted(notes, row_notes[rows]), self.parts.partials.levels[rows] ** 2 + 1e-60
        after = before * self.gains[rows] ** 2
        gains = np.sqrt(np.bincount(places, after) / np.bincount(places, before))
        loudest = rows[np.lexsort((after, places))][np.cumsum(np.bincount(places)) - 1]
        delays = (self._stretches[loudest] - 1) * self.table.times[notes, 0] + self._shifts[loudest]
        columns = self.owners[loudest], gains, self._semitones[loudest], delays
        values = (column.tolist() for column in (*columns, self._depths[loudest], self._stretches[loudest]))
        return dict(zip(notes.tolist(), map(Change, *values), strict=True))

    @cached_property
    def _touched_rows(self) -> np.ndarray:
        """All rows of each partial that a step has reached."""
        offsets, partials = self.parts.partials.points.offsets, np.flatnonzero(self._edited)
        return rows_of(offsets[partials], offsets[partials + 1] - offsets[partials])

    @cached_property
    def _replacements(self) -> tuple[Breakpoints, np.ndarray]:
        return self._as_edited(self._touched_rows)

    def _as_edited(self, rows: np.ndarray) -> tuple[Breakpoints, np.ndarray]:
        """Those rows as partials, and each one's source. A partial is cut where its rows go different ways."""
        partials, shown = self.parts.partials, self.shown(rows)
        ways = np.column_stack([partials.of_rows(rows), rows - np.arange(len(rows)), shown.owners, shown.ways])
        firsts = np.flatnonzero(np.diff(ways, axis=0, prepend=np.nan).any(axis=1))
        old = Breakpoints(np.append(firsts, len(rows)), *(values[rows] for values in partials.points[1:]))
        ratios = 2 ** (shown.semitones / 12)
        turns, phases = ratios * self._stretches[rows], old.phases
        if (turned := old.per_partial(turns != 1, np.logical_or)[old.owners(), None]).any():
            phases = np.where(turned, (rephased_sparse if self._is_compact else rephased)(old, turns), phases)
        hz = (old.frequencies * ratios).astype(old.frequencies.dtype)
        amplitudes = (old.amplitudes * shown.gains[:, None]).astype(old.amplitudes.dtype)
        return Breakpoints(old.offsets, self._times(rows), hz, amplitudes, phases), shown.owners[firsts]

    def changed_since(self, other: Mixdown) -> list[tuple[float, float]]:
        """A change of phase runs through whole partials, and from one to its harmonics."""
        assert isinstance(other, ModelMixdown)
        if self.edits.steps == other.edits.steps:
            return []
        times = np.concatenate([each._replacements[0].times for each in (self, other)])  # noqa: SLF001
        times = np.append(times, self.parts.partials.points.times[np.append(self._touched_rows, other._touched_rows)])  # noqa: SLF001
        return [(float(times.min()) - HOP_SECONDS, float(times.max()) + HOP_SECONDS)] if len(times) else []

    def stems(self, start: int, stop: int) -> np.ndarray:
        partials, (points, owners) = self.parts.partials, self._replacements
        stems, replaced = self.parts.read(start, stop), np.flatnonzero(self._edited)
        inside = max(min(stop, self.parts.recording.length) - start, 0)
        for source in np.union1d(partials.sources[replaced], owners):
            old = self._played(partials.points, start, stop, replaced[partials.sources[replaced] == source])
            stems[source, :inside] -= old[:inside]
            stems[source] += self._played(points, start, stop, np.flatnonzero(owners == source))
        return stems

    def extract_ahead(self, selection: Selection) -> None:
        """A model's notes need no extracting."""

    def alone(self, selection: Selection, start: int, stop: int) -> np.ndarray:
        return self._played(self._as_edited(self.rows_in(selection))[0], start, stop)

    def model(self) -> Model:
        """The edited partials, after their faders. Those that fell silent are left out."""
        sound, partials, (new, owners) = self.parts.recording, self.parts.partials, self._replacements
        assert isinstance(sound, ModelSound)
        kept = sound.stored_points.partials(np.flatnonzero(~self._edited))
        sources, gains = np.concatenate([partials.sources[~self._edited], owners]), np.array(self.edits.gains)
        points = concatenated([kept, new])
        points.amplitudes[:] *= gains[sources][points.owners(), None]
        points, sounding = points.rows((points.per_partial(points.levels()) > 0)[points.owners()])
        labels = Labels.of([None if (name := partials.names[s]) == UNLABELLED else name for s in sources[sounding]])
        model = sound.model
        noise = model.noise and amplified(model.noise, gains[-1])
        transients = tuple(amplified_transient(each, gains[-1]) for each in model.transients if gains[-1])
        return replace(model, length=self.length, breakpoints=points, labels=labels, noise=noise, transients=transients)


def edited_model(model: Model, path: FilePath) -> Model:
    """With the edits that are saved in a file."""
    sound = ModelSound(model)
    edits = read_edits(path, sound)
    with blaming(path):
        sound.check(edits)
    return ModelMixdown(sound.parts(sound.find_notes()), edits, restoration_of(sound, Edits())).model()
