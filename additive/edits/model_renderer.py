"""Rendering a model's edited stems: each edited partial is subtracted from its stem, and its new version is added."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints
from ..transform.phase_adjustment import adjust_compact_phases, adjust_phases
from .model_changes import ModelChanges
from .rendering import StemRenderer, TimeSpan, play_partials, spans_affected_by
from .state import RowChanges
from .steps import Selection


class NewPartials(NamedTuple):
    """Partials as the steps have left them, with the source index of each."""

    points: Breakpoints
    sources: np.ndarray


class ModelRenderer:
    """The `StemRenderer` of a model. That interface describes the public methods."""

    def __init__(self, changes: ModelChanges, *, is_compact: bool) -> None:
        self._changes = changes
        self._decomposition = changes.state.decomposition
        # `adjust_phases` needs all partials to have their breakpoints at the same frame times. A compact model keeps
        # only a few breakpoints of each partial, at times of its own, so it needs another method.
        self._new_phases = adjust_compact_phases if is_compact else adjust_phases

    @cached_property
    def replacements(self) -> NewPartials:
        """The partials that take the place of all edited ones."""
        return self._build_partials(self._changes.rows_of_edited_partials)

    def stems(self, start: int, stop: int) -> np.ndarray:
        sound, partials, new = self._decomposition.recording, self._decomposition.partials, self.replacements
        stems = self._decomposition.read_stems(start, stop)
        edited = np.flatnonzero(self._changes.state.is_edited)
        old_sources = partials.sources[edited]
        # The stems end with the original model, so there is nothing to subtract past that end.
        original_samples = max(min(stop, sound.length) - start, 0)
        for source in np.union1d(old_sources, new.sources):
            old_sound = play_partials(partials.points, sound, start, stop, edited[old_sources == source])
            stems[source, :original_samples] -= old_sound[:original_samples]
            stems[source] += play_partials(new.points, sound, start, stop, np.flatnonzero(new.sources == source))
        return stems

    def selection_sound(self, selection: Selection, start: int, stop: int) -> np.ndarray:
        selected = self._build_partials(self._changes.selected_rows(selection))
        return play_partials(selected.points, self._decomposition.recording, start, stop)

    def prefetch(self, selection: Selection) -> None:
        """Do nothing, since a model's notes need no extraction."""

    def changed_spans(self, other: StemRenderer) -> list[TimeSpan]:
        """Return one span over all that either renderer has edited.

        A smaller one would not do: a change of phase runs on through a whole partial, and spreads to its harmonics.
        """
        assert isinstance(other, ModelRenderer)
        return spans_affected_by(np.concatenate([self._edited_times(), other._edited_times()]))  # noqa: SLF001

    def _edited_times(self) -> np.ndarray:
        """Return the times of all rows of the edited partials, both before and after the steps."""
        old_times = self._decomposition.partials.points.times[self._changes.rows_of_edited_partials]
        return np.concatenate([old_times, self.replacements.points.times])

    def _build_partials(self, rows: np.ndarray) -> NewPartials:
        """Return these rows as partials, with their new times, frequencies, amplitudes and phases."""
        changes = self._changes.row_changes(rows)
        piece_starts = self._piece_starts(rows, changes)
        old = self._decomposition.partials.copy_rows(rows, offsets=np.append(piece_starts, len(rows)))
        frequency_ratios = 2 ** (changes.semitones / 12)

        # The phase advance between two rows grows with both the frequency and the time between them. A partial whose
        # advances all stay the same keeps its measured phases.
        advance_ratios = frequency_ratios * self._changes.stretches[rows]
        needs_new_phases = old.per_partial(advance_ratios != 1, np.logical_or)[old.owners(), None]
        phases = old.phases
        if needs_new_phases.any():
            phases = np.where(needs_new_phases, self._new_phases(old, advance_ratios), phases)

        frequencies = (old.frequencies * frequency_ratios).astype(old.frequencies.dtype)
        amplitudes = (old.amplitudes * changes.gains[:, None]).astype(old.amplitudes.dtype)
        points = Breakpoints(old.offsets, self._changes.new_times(rows), frequencies, amplitudes, phases)
        return NewPartials(points, changes.sources[piece_starts])

    def _piece_starts(self, rows: np.ndarray, changes: RowChanges) -> np.ndarray:
        """Return the positions in `rows` at which a new partial starts.

        Two rows stay in one partial only if they were neighbours in one, have the same source, and moved together.
        """
        is_start = np.ones(len(rows), bool)
        is_start[1:] = (
            (np.diff(rows) != 1)
            | (np.diff(self._decomposition.partials.of_rows(rows)) != 0)
            | (np.diff(changes.sources) != 0)
            | np.diff(changes.move_parameters, axis=0).any(axis=1)
        )
        return np.flatnonzero(is_start)
