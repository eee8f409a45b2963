"""How a set of edits sounds. Any stretch of time can be rendered alone.

An edit of partials adds (gain - 1) times those partials, so all else passes untouched. Notes come after that: each is
extracted from its source's stem and changed as `retouch` does it. What restoration removes is taken from the rest.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model import Note
from ..model.breakpoints import Breakpoints
from ..model.note import FRAME, delayed, first_frame, powers_of, with_powers
from ..retouching.extracted_notes import Change, ExtractedNotes, NoteBatch, surroundings
from ..retouching.intonation import has_vibrato, way_to_tune
from ..retouching.note_edit import MAX_DELAY, MAX_SEMITONES, NoteEdit
from ..retouching.targets import check_move
from ..runtime.recording import Rendered
from ..sources.extraction.priors import IN_A_STEM
from ..sources.extraction.single_notes import Clip, reach_of
from ..synthesis.oscillator import FADE_SECONDS, play
from .document import Edits
from .mending import Mender
from .parts import Parts
from .restoring import Restoration
from .steps import Box, Mend, Notes, Selection, Spot, Step, note_spots

MAX_GAIN = 1e3
HOP_SECONDS = 0.02  # the most by which a breakpoint's sound reaches past its time
_KEPT_BATCHES = 100
_BATCH_SECONDS = 4  # notes of one step and source that start within this are extracted together, which is far quicker


class Shown(NamedTuple):
    """What the steps do to some rows."""

    gains: np.ndarray
    owners: np.ndarray
    semitones: np.ndarray
    delays: np.ndarray
    ways: np.ndarray  # (rows, any): a partial is cut between rows that differ in these


class Mixdown:
    def __init__(self, parts: Parts, edits: Edits, restoration: Restoration, before: "Mixdown | None" = None) -> None:
        """`before` is an earlier mixdown, whose mended and extracted notes are used again."""
        self.parts, self.edits, self.restoration, self.table = parts, edits, restoration, parts.notes
        self.length, lengths = parts.recording.length, np.diff(parts.partials.points.offsets)
        # Each row's gain, and the source whose fader it answers to, before any change to its note.
        self.gains = np.ones(lengths.sum(), np.float32)
        self.owners = np.repeat(parts.partials.sources.astype(np.int16), lengths)
        self._changes: dict[int, Change] = {}
        self._first_steps: dict[int, int] = {}  # the step that first changed each note
        self._edited = np.zeros(len(lengths), bool)
        self._timed_steps: list[tuple[float, float, Step]] = []
        before = before if before and before.parts is parts else None
        self._mender: Mender = before._mender if before else Mender(parts)  # noqa: SLF001
        fresh = lru_cache(_KEPT_BATCHES)(ExtractedNotes)
        self._extracted: Callable[[NoteBatch], ExtractedNotes] = before._extracted if before else fresh  # noqa: SLF001
        # A new step that draws an objection is refused. A saved one does what it can, so that its file still opens.
        self.objections: dict[int, InputError] = {}
        for number, step in enumerate(edits.steps if parts.stems is not None else ()):
            self._step_number: int = number
            try:
                if step.mend:
                    self._mend(step.selection, step.mend)
                else:
                    self._apply(step)
            except InputError as error:
                self.objections[number] = error

    @property
    def objection(self) -> InputError | None:
        """To the last step."""
        return self.objections.get(len(self.edits.steps) - 1)

    def notes_in(self, selection: Selection) -> list[int]:
        found = map(self.table.note_at, note_spots(selection))
        return list(dict.fromkeys(index for index in found if index is not None))

    def rows_in(self, selection: Selection) -> np.ndarray:
        if isinstance(selection, Notes):
            return np.unique(np.concatenate([np.empty(0, int), *map(self.rows_in, selection.spots)]))
        notes = self.notes_in(selection)
        return self.table.rows_of(notes[0]) if notes else self.parts.partials.selected(selection)

    def _mend(self, selection: Selection, mend: Mend) -> None:
        """The new notes inherit what was done to the earliest of the old."""
        old, table = sorted(self.notes_in(selection), key=lambda index: self.table.times[index, 0]), self.table
        box, sources = selection if isinstance(selection, Box) else None, frozenset(table.sources[old].tolist())
        new, source = self._mender.mended(mend, box, tuple(table.notes[index] for index in old), sources)
        if box and table.covered(new[0]).mean() > 0.5:
            raise InputError("there is a note there already; resize or split it instead")
        changes = [self._changes.get(index) or Change(int(table.sources[index])) for index in old]
        kept = changes[:1] * len(old) if new else [Change(int(table.sources[index])) for index in old]
        if not all(map(Change.is_like, changes, kept)):
            raise InputError(f"to {mend.kind} would undo an edit of a note; take that back first")
        self.table = table.to_mend()
        indices = self.table.replace(old, new, source)
        steps = [self._first_steps[index] for index in old if index in self._changes]
        self._changes = {index: change for index, change in self._changes.items() if index not in old}
        if steps:
            self._changes |= dict.fromkeys(indices, changes[0])
            self._first_steps |= dict.fromkeys(indices, steps[0])

    def _apply(self, step: Step) -> None:
        notes, spots = self.notes_in(step.selection), note_spots(step.selection)
        others: list[Spot | Box | Notes] = [spot for spot in spots if self.table.note_at(spot) is None]
        for selection in others if spots else [step.selection]:
            rows = self.rows_in(selection)
            self._change_rows(rows, step)
            if len(times := self.parts.partials.points.times[rows]):
                self._timed_steps.append((times.min(), times.max(), step._replace(selection=selection)))
        for index in notes:
            self._change_note(index, step, singled_out=len(notes) == 1)
        if others and (step.moves or step.needs_notes):
            raise InputError("no note was found there, so there is nothing to move")

    def _change_rows(self, rows: np.ndarray, step: Step) -> None:
        self.gains[rows] = np.minimum(self.gains[rows] * step.gain, MAX_GAIN)
        if step.to is not None:
            self.owners[rows] = self.parts.names.index(step.to)
        self._edited[self.parts.partials.of_rows(rows)] = True

    def _change_note(self, index: int, step: Step, *, singled_out: bool) -> None:
        old, note, recording = self.change_of(index), self.table.notes[index], self.parts.recording
        semitones, delay = old.semitones + step.semitones, old.delay + step.delay
        if step.tune:
            semitones += step.tune * way_to_tune(note, semitones, self.table.tuning, singled_out=singled_out)
        try:
            if step.moves:
                edit = NoteEdit(note.start, self.table.pitches[index], semitones, 0, delay)
                check_move(note, edit, recording.length / recording.rate)
        except InputError as error:
            self.objections[self._step_number] = error
        new = Change(
            old.owner if step.to is None else self.parts.names.index(step.to),
            min(old.gain * step.gain, MAX_GAIN),
            min(max(semitones, -MAX_SEMITONES), MAX_SEMITONES),
            min(max(delay, -MAX_DELAY), MAX_DELAY),
            old.vibrato if step.vibrato is None or not (singled_out or has_vibrato(note)) else step.vibrato,
        )
        if new != old:
            self._changes[index] = new
            self._first_steps.setdefault(index, self._step_number)

    def change_of(self, index: int) -> Change:
        return self._changes.get(index) or Change(int(self.table.sources[index]))

    def shown(self, rows: np.ndarray) -> Shown:
        """With what is done to each one's note."""
        notes, inverse = np.unique(self.table.row_notes[rows], return_inverse=True)
        table = np.array([self._changes.get(note, Change(-1))[:4] for note in notes.tolist()]).reshape(-1, 4)[inverse]
        owners = np.where(table[:, 0] < 0, self.owners[rows], table[:, 0]).astype(int)
        return Shown(self.gains[rows] * table[:, 1], owners, table[:, 2], table[:, 3], table[:, 2:])

    @cached_property
    def reach(self) -> np.ndarray:
        """(partials, 4): the least and the most that each may be delayed, and the same of its semitones."""
        moves = np.array([(0, 0), *((change.delay, change.semitones) for change in self._changes.values())])
        return np.broadcast_to(np.column_stack([moves.min(0), moves.max(0)]).ravel(), (len(self._edited), 4))

    def notes(self) -> list[list[Note]]:
        """Each source's notes as they now sound."""
        parts: list[list[Note]] = [[] for _ in self.parts.names]
        for index in self.table.during().tolist():
            note, change = self.table.notes[index], self.change_of(index)
            if change.gain:
                frames = np.arange(0, len(note.frequencies), 1 / change.stretch).astype(int)
                frames = frames.clip(0, len(note.frequencies) - 1)
                moved = delayed(note, max(round(change.delay / FRAME), -first_frame(note)))
                moved = replace(moved, frequencies=note.frequencies[frames] * 2 ** (change.semitones / 12))
                parts[change.owner].append(with_powers(moved, powers_of(note)[frames] * change.gain**2))
        return parts

    @cached_property
    def _batches(self) -> dict[int, NoteBatch]:
        """For each note that is changed."""
        batches: defaultdict[tuple[int, int, float], list[int]] = defaultdict(list)
        for index in self._changes:
            window = self.table.times[index, 0] // _BATCH_SECONDS
            batches[self._first_steps[index], self.table.sources[index], window].append(index)
        return {index: batch for own in batches.values() for batch in [self._batch_of(own)] for index in own}

    def _batch_of(self, indices: list[int]) -> NoteBatch:
        table, notes = self.table, tuple(self.table.notes[index] for index in indices)
        start, stop = surroundings(notes)
        neighbours = tuple(table.sounding(table.sources[indices[0]], start, stop))
        return NoteBatch(notes, neighbours, tuple(step for a, b, step in self._timed_steps if a < stop and b > start))

    def changed_since(self, other: "Mixdown") -> list[tuple[float, float]]:
        """The times in which the stems differ from those of another mixdown of the same parts."""
        times = self.parts.partials.points.times[(self.gains != other.gains) | (self.owners != other.owners)]
        spans = [(float(times.min()) - HOP_SECONDS, float(times.max()) + HOP_SECONDS)] if len(times) else []
        ours, theirs = (
            {(each.table.notes[index], each.change_of(index), batch) for index, batch in each._batches.items()}  # noqa: SLF001
            for each in (self, other)
        )
        return spans + [_span(note, change) for note, change, _ in ours ^ theirs]

    def _seconds(self, start: int, stop: int) -> tuple[float, float]:
        return start / self.parts.recording.rate - 2 * FADE_SECONDS, stop / self.parts.recording.rate + 2 * FADE_SECONDS

    def _played(self, points: Breakpoints, start: int, stop: int, partials: np.ndarray | None = None) -> np.ndarray:
        """With nothing to play, it does not wait for the oscillator to compile."""
        if not len(points.times if partials is None else partials):
            return np.zeros((stop - start, self.parts.recording.channels), np.float32)
        return play(points, self.parts.recording.rate, start, stop, partials).T

    def _with_partials_edited(self, start: int, stop: int) -> np.ndarray:
        every, seconds = self.parts.partials, self._seconds(start, stop)
        stems, partials = self.parts.read(start, stop), every.during(*seconds)
        partials = partials[self._edited[partials]]
        points, rows = every.excerpt(partials, *seconds)
        origins, owners = every.sources[partials][points.owners()], self.owners[rows]
        for source in np.union1d(origins, owners):
            change = self.gains[rows] * (owners == source) - (origins == source)
            stems[source] += self._played(points._replace(amplitudes=points.amplitudes * change[:, None]), start, stop)
        return stems

    def _note_sounds(self, index: int) -> tuple[Clip, Clip]:
        source, batch = self.table.sources[index], self._batches.get(index) or self._batch_of([index])
        stem = Rendered(self.parts.recording, lambda start, stop: self._with_partials_edited(start, stop)[source])
        return self._extracted(batch).sounds(stem, self.table.notes[index], self.change_of(index))

    def extract_ahead(self, selection: Selection) -> None:
        """Extract a single note ahead, since it is likely to be changed."""
        if len(notes := self.notes_in(selection)) == 1 and self.parts.stems is not None:
            self._note_sounds(notes[0])

    def _reaches(self, index: int, start: int, stop: int) -> bool:
        (first, last), (low, high) = _span(self.table.notes[index], self.change_of(index)), self._seconds(start, stop)
        return first < high and last > low

    def stems(self, start: int, stop: int) -> np.ndarray:
        """Each source (sources, samples, channels) with the selections' edits, before restoration and its fader."""
        stems = self._with_partials_edited(start, stop)
        for index, change in self._changes.items():
            if change != Change(self.table.sources[index]) and self._reaches(index, start, stop):
                old, new = self._note_sounds(index)
                Clip(old.start, -old.samples).add_to(stems[self.table.sources[index]], start)
                new.add_to(stems[change.owner], start)
        return stems

    def alone(self, selection: Selection, start: int, stop: int) -> np.ndarray:
        """The selection's own sound, as it is now."""
        if notes := self.notes_in(selection):
            sound = np.zeros((stop - start, self.parts.recording.channels), np.float32)
            for index in notes:
                if self._reaches(index, start, stop):
                    self._note_sounds(index)[1].add_to(sound, start)
            return sound
        every, seconds = self.parts.partials, self._seconds(start, stop)
        points, rows = every.excerpt(every.during(*seconds), *seconds)
        gains = self.gains[rows] * np.isin(rows, self.rows_in(selection))
        return self._played(points._replace(amplitudes=points.amplitudes * gains[:, None]), start, stop)

    def residual(self, start: int, stop: int) -> np.ndarray:
        """What the partials leave of the recording. Sketched ones are not played."""
        parts = self.parts
        partials = parts.partials.during(*self._seconds(start, stop)) if parts.stems is not None else np.empty(0, int)
        return parts.recording.read(start, stop) - self._played(parts.partials.points, start, stop, partials)

    def removed(self, start: int, stop: int) -> np.ndarray:
        return self.restoration.repaired(start, stop) + self.restoration.denoised(start, stop)

    def render(self, start: int, stop: int) -> np.ndarray:
        """The edited sound, at the speed of the recording."""
        gains = np.array(self.edits.gains)
        before = np.tensordot(np.ones(len(gains)), self.parts.read(start, stop), 1)
        changes = np.tensordot(gains, self.stems(start, stop), 1) - before
        return self.parts.recording.read(start, stop) + changes - gains[-1] * self.removed(start, stop)


def _span(note: Note, change: Change) -> tuple[float, float]:
    start, stop = reach_of(note, IN_A_STEM)
    return start + min(change.delay, 0), stop + max(change.delay, 0)
