"""The editor's background work: decomposing and restoring the sound, while a usable mixdown is kept up to date.

*Decomposition* is the separation into sources, together with the sinusoidal analysis of each. Messages call it
"analysis". Until it is done, the mixdown uses a preview. That is made tile by tile, for the time that is in view.
"""

import json
import math
import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ..edits.decomposition import Decomposition, decompose, unpack_decomposition
from ..edits.document import Edits
from ..edits.mixdown import Mixdown, make_mixdown
from ..edits.model_sound import ModelSound
from ..edits.preview import PreviewTile, analyze_tile, preview_decomposition
from ..edits.rendering import TimeSpan
from ..edits.restoring import Restoration, Task
from ..io.audio.description import DescribedRecording
from ..model import Note
from ..runtime.blocks import report, reporting_as, run_with, watching
from ..runtime.scratch import Arrays
from ..sources.finding.specification import SourceSpecification
from .cache import cached
from .worker import Job, Worker

# This many results stay in memory, so that undoing a change of sources or of restoration is instant.
_KEPT_DECOMPOSITIONS = 2
_KEPT_RESTORATION_RESULTS = 8
# The page opens on this much of the sound. A shorter sound gets no preview, since its decomposition is as quick.
_OPENING_VIEW_SECONDS = 16.0
_PREVIEW_TILE_SECONDS = 8
# A wider view gets no preview, which would only delay the decomposition.
_MAX_PREVIEW_SECONDS = 60
# Background work waits this long for the page to load, and checks at this interval whether it was cancelled.
_PAGE_LOAD_SECONDS = 1.0
_POLL_SECONDS = 0.1
# The warm-up moves the note whose length is nearest to this: short, and so quick to extract.
_WARM_UP_NOTE_SECONDS = 0.3


def _sources_key(edits: Edits) -> str:
    """Return a string that is equal for edits that need the same decomposition."""
    return json.dumps(edits.sources, sort_keys=True)


def _wait_for_page_load() -> None:
    """Pause before loading kernels. That holds the interpreter's lock, and would slow the page's first requests."""
    for _ in range(round(_PAGE_LOAD_SECONDS / _POLL_SECONDS)):
        report("starting", 0, 1)
        time.sleep(_POLL_SECONDS)


class Preparation:
    """The slow results that a session's edits need, and the best mixdown that they allow so far.

    One thread decomposes the sound and another restores it, so that neither has to wait for the other.

    Attributes:
        mixdown: The mixdown of the current edits.
        changed_spans: Every span of time whose sound has changed, oldest first. The page fetches those again.
        redraw_count: How often a new result has arrived. The page draws again when this grows.
    """

    def __init__(
        self,
        sound: DescribedRecording,
        digest: bytes,
        guide_specification: SourceSpecification | None,
        edits: Edits,
        lock: threading.RLock,
        notify: Callable[[str], None],
    ) -> None:
        """Start the background work for `edits`.

        Args:
            sound: The recording or the model.
            digest: The sound's key in the disk cache.
            guide_specification: The specification of the guide stems, if the user supplied any.
            edits: The edits with which the session opens.
            lock: The session's lock, which guards the mixdown.
            notify: A function that shows a warning or a failure to the user.
        """
        self._sound = sound
        self._digest = digest
        self._guide_specification = guide_specification
        self._lock = lock

        # The keys of these three are from `_sources_key`.
        self._decompositions: dict[str, Decomposition] = {}
        self._previews: dict[str, Decomposition] = {}
        self._preview_notes: dict[str, list[list[Note]]] = {}  # These are shown while separation still runs.
        self._preview_tiles: dict[int, PreviewTile] = {}
        self._restoration_results: dict[Task, Arrays] = {}

        self._visible_span: TimeSpan = (0.0, _OPENING_VIEW_SECONDS)
        self._in_restore_tab = False
        self._scan_requested = False
        self._warmed_up = False

        self.changed_spans: list[TimeSpan] = []
        self.redraw_count = 0
        self.mixdown = self._make_mixdown(edits, previous=None)
        self._decomposition_worker = Worker("analysis", lock, self._next_decomposition_job, notify)
        self._restoration_worker = Worker("restoration", lock, self._next_restoration_job, notify)
        self.set_mixdown(self.mixdown)

    @property
    def is_decomposed(self) -> bool:
        """Whether the stems, partials and notes for the current sources are known."""
        return _sources_key(self.mixdown.edits) in self._decompositions

    @property
    def _is_restored(self) -> bool:
        """Whether every stage of restoration that the edits ask for has run."""
        return not self.mixdown.restoration.next_task()

    @property
    def can_export_all(self) -> bool:
        """Whether everything can be exported, including the stems and the notes."""
        return self.is_decomposed and self._is_restored

    @property
    def can_export_mix(self) -> bool:
        """Whether the mix can be exported. It needs the decomposition only if a note, partial or fader was changed."""
        edits = self.mixdown.edits
        changes_notes_or_partials = bool(edits.steps)  # Each step is one change to one selection of them.
        needs_sources = changes_notes_or_partials or any(gain != 1 for gain in edits.fader_gains)
        return (self.is_decomposed or not needs_sources) and self._is_restored

    @property
    def progress(self) -> dict[str, object] | None:
        """The progress of the work that an export must wait for, or None if no such work is running."""
        if not self._is_restored and (progress := self._restoration_worker.progress):
            return progress
        return None if self.is_decomposed else self._decomposition_worker.progress

    @property
    def restoration_progress(self) -> dict[str, object] | None:
        """The progress of restoration, including the scan for damage that the page shows but no export needs."""
        return self._restoration_worker.progress if self._next_restoration_task() else None

    def candidate_mixdown(self, edits: Edits) -> Mixdown:
        """Return the mixdown of these edits from the results so far, without making it the current one."""
        return self._make_mixdown(edits, previous=self.mixdown)

    def set_mixdown(self, mixdown: Mixdown) -> None:
        """Make a mixdown the current one, note where the sound changes, and start the work that its edits need."""
        with self._lock:
            previous, self.mixdown = self.mixdown, mixdown
            self.changed_spans += _spans_that_differ(previous, mixdown)
            self._decomposition_worker.wake()
            self._restoration_worker.wake()

    def set_visible_span(self, start: float, stop: float) -> None:
        """Record that the page shows the notes or partials of this span, in seconds."""
        self._visible_span = start, stop
        self._in_restore_tab = False

    def scan_for_damage(self) -> None:
        """Start looking for every kind of damage, as the Restore tab shows it. A model has none."""
        self._scan_requested = self._in_restore_tab = not isinstance(self._sound, ModelSound)
        self._restoration_worker.wake()

    def close(self) -> None:
        self._decomposition_worker.close()
        self._restoration_worker.close()

    def _make_mixdown(self, edits: Edits, previous: Mixdown | None) -> Mixdown:
        """Return the mixdown of these edits, on their decomposition if that is done, or else on a preview."""
        key = _sources_key(edits)
        if decomposition := self._decompositions.get(key):
            self._previews = {}
        else:
            decomposition = self._previews.get(key) or self._make_preview(edits)
            self._previews = {key: decomposition}
        restoration = Restoration(self._sound, edits, self._restoration_results)
        return make_mixdown(decomposition, edits, restoration, previous)

    def _make_preview(self, edits: Edits) -> Decomposition:
        """Return what is known before the decomposition is done. A model lacks only its notes."""
        if isinstance(self._sound, ModelSound):
            return self._sound.decomposition(None)
        notes_by_source = self._preview_notes.get(_sources_key(edits), [])
        return preview_decomposition(self._sound, edits.names, list(self._preview_tiles.values()), notes_by_source)

    def _publish_results(self) -> None:
        """Make the current mixdown again, so that it uses a result that has just arrived."""
        with self._lock:
            self._previews = {}
            self.redraw_count += 1
            self.set_mixdown(self.candidate_mixdown(self.mixdown.edits))

    def _next_decomposition_job(self) -> Job | None:
        edits = self.mixdown.edits
        if not self.is_decomposed:
            return Job(_sources_key(edits), partial(self._decompose, edits))
        return None if self._warmed_up else Job("warm-up", self._warm_up)

    def _decompose(self, edits: Edits) -> None:
        """Compute the decomposition for the edits' sources, or load it from the disk cache, and publish it."""
        sound, key = self._sound, _sources_key(edits)
        if isinstance(sound, ModelSound):
            # The notes refer to partials by their indices. The digest does not hash the partials, but only the sound
            # and the file's size and times, so the key must identify them.
            fingerprint = sound.model.breakpoints.fingerprint()
            with reporting_as("finding notes"):
                decomposition = sound.decomposition(cached(self._digest, fingerprint, sound.find_notes))
        else:
            arrays = cached(self._digest, key, partial(self._decompose_recording, edits))
            decomposition = unpack_decomposition(sound, edits.names, arrays)
        with self._lock:
            oldest_first = [*self._decompositions.items(), (key, decomposition)]
            self._decompositions = dict(oldest_first[-_KEPT_DECOMPOSITIONS:])
            self._publish_results()

    def _decompose_recording(self, edits: Edits) -> Arrays:
        """Run `decompose`, and let more urgent work interrupt it."""

        def publish_notes(notes_by_source: list[list[Note]]) -> None:
            self._preview_notes = {_sources_key(edits): notes_by_source}
            self._publish_results()

        if self._sound.length > _OPENING_VIEW_SECONDS * self._sound.rate:
            _wait_for_page_load()
        # `watching` calls a function at each report of progress, which is where the decomposition can be interrupted.
        with watching(self._preview_visible_tiles), watching(self._pause_for_restore_tab):
            report("finding notes", 0, 1)
            return decompose(self._sound, edits.resolve_specification(self._guide_specification), publish_notes)

    def _pause_for_restore_tab(self) -> None:
        """Leave the processor to restoration while the user waits for it in the Restore tab, which shows no notes."""
        self._decomposition_worker.pause_while(lambda: self._in_restore_tab and self.restoration_progress is not None)

    def _preview_visible_tiles(self) -> None:
        """Analyse and publish each tile in view that has no preview yet."""
        while (index := self._next_tile_index()) is not None:
            start = index * _PREVIEW_TILE_SECONDS
            # The tile's progress is discarded, since reporting it would call this method again.
            with run_with(progress=lambda *_: None):
                tile = analyze_tile(self._sound, start, start + _PREVIEW_TILE_SECONDS)
            # The dict is replaced and not changed, since another thread may be reading it.
            self._preview_tiles = self._preview_tiles | {index: tile}
            self._publish_results()

    def _next_tile_index(self) -> int | None:
        """Return the first tile in view that needs a preview, if there is one."""
        duration = self._sound.length / self._sound.rate
        start, stop = self._visible_span
        if duration <= _OPENING_VIEW_SECONDS or stop - start > _MAX_PREVIEW_SECONDS:
            return None
        first_tile = int(max(start, 0) // _PREVIEW_TILE_SECONDS)
        stop_tile = math.ceil(min(stop, duration) / _PREVIEW_TILE_SECONDS)
        return next((index for index in range(first_tile, stop_tile) if index not in self._preview_tiles), None)

    def _warm_up(self) -> None:
        """Transpose a note and discard the result, so that the kernels are ready for the user's first edit."""
        _wait_for_page_load()
        self._warmed_up = True
        decomposition = self.mixdown.decomposition
        table = decomposition.notes
        if not table.notes:
            return
        index = int(np.abs(table.ends - table.starts - _WARM_UP_NOTE_SECONDS).argmin())
        middle = (table.starts[index] + table.ends[index]) / 2
        source = decomposition.names[table.sources[index]]
        selection = {"kind": "note", "source": source, "time": middle, "frequency": table.pitches[index]}
        edits = Edits({"sources": self.mixdown.edits.sources, "steps": [{"selection": selection, "semitones": 1}]})
        mixdown = make_mixdown(decomposition, edits, self.mixdown.restoration)
        sample = round(middle * self._sound.rate)
        mixdown.renderer.stems(sample, sample + 1)
        mixdown.residual(sample, sample + 1)

    def _next_restoration_task(self) -> Task | None:
        """Return the next stage of restoration. Those that the edits ask for come before the scan for damage."""
        restoration = self.mixdown.restoration
        if task := restoration.next_task():
            return task
        # The scan runs the stages that the edits have not asked for, to show what they would repair.
        return restoration.next_task(include_scan=True) if self._scan_requested else None

    def _next_restoration_job(self) -> Job | None:
        task = self._next_restoration_task()
        return Job(task, partial(self._restore, self.mixdown.restoration, task)) if task else None

    def _restore(self, restoration: Restoration, task: Task) -> None:
        """Run one stage of restoration, or load its result from the disk cache, and publish it."""
        result = cached(self._digest, task, partial(restoration.run, task))
        with self._lock:
            # When there are too many results, the oldest that the current edits do not use are dropped first.
            current_tasks = self.mixdown.restoration.tasks.values()
            results = self._restoration_results.items()
            unused = [(old_task, arrays) for old_task, arrays in results if old_task not in current_tasks]
            used = [(old_task, arrays) for old_task, arrays in results if old_task in current_tasks]
            self._restoration_results = dict([*unused, *used, (task, result)][-_KEPT_RESTORATION_RESULTS:])
            self._publish_results()


def _spans_that_differ(old: Mixdown, new: Mixdown) -> list[TimeSpan]:
    """Return the spans of time in which two mixdowns of one sound may differ, apart from their faders."""
    rate = new.decomposition.recording.rate
    shorter_seconds, longer_seconds = sorted([old.length / rate, new.length / rate])
    both_are_previews = old.decomposition.is_preview and new.decomposition.is_preview
    if old.decomposition is new.decomposition:
        spans = new.changed_spans(old)
    elif both_are_previews and old.decomposition.names == new.decomposition.names:
        spans = []  # Previews differ only in what they show.
    else:
        spans = [(0, longer_seconds)]
    if old.length != new.length:
        spans.append((shorter_seconds, longer_seconds))
    return spans + new.restoration.changed_since(old.restoration)
