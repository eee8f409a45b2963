"""The editor's background work: decomposing and restoring the sound, while a usable mixdown is kept up to date.

*Decomposition* is the separation into sources, together with the sinusoidal analysis of each. Messages call it
"analysis". It is made of the restored sound. Until it is done, the mixdown uses the decomposition from before the last
change of restoration, or else a preview of the passage in view.
"""

import json
import math
import threading
import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..edits.decomposition import Decomposition, decompose, unpack_decomposition
from ..edits.document import Edits
from ..edits.mixdown import Mixdown, make_mixdown
from ..edits.model_sound import ModelSound
from ..edits.preview import empty_preview, preview_passage
from ..edits.rendering import TimeSpan
from ..edits.restoring import Restoration, Task
from ..io.audio.description import DescribedRecording
from ..runtime.blocks import report, reporting_as, run_with, watching
from ..runtime.scratch import Arrays
from ..sources.finding.specification import SourceSpecification
from .cache import cached
from .worker import Job, Worker

# This many results stay in memory, so that undoing a change of sources or of restoration is instant.
_KEPT_DECOMPOSITIONS = 2
_KEPT_RESTORATION_RESULTS = 10
# The page opens on this much of the sound. A shorter sound gets no preview, since its decomposition is as quick.
_OPENING_VIEW_SECONDS = 16.0
# A preview reaches this far beyond the view, so that the notes at its edges are whole.
_PREVIEW_MARGIN_SECONDS = 2
# A wider view gets no preview, which would only delay the decomposition.
_MAX_PREVIEW_SECONDS = 60
# Background work waits this long for the page to load, and checks at this interval whether it was cancelled.
_PAGE_LOAD_SECONDS = 0.7
_POLL_SECONDS = 0.1
# The warm-up moves the note whose length is nearest to this: short, and so quick to extract.
_WARM_UP_NOTE_SECONDS = 0.3


class _Key(NamedTuple):
    """All that a decomposition depends on."""

    sources: str
    restoration: Hashable


def _key_of(edits: Edits, restoration: Restoration) -> _Key:
    sources = json.dumps(edits.sources, sort_keys=True)
    # A model's partials are given, so no restoration changes them.
    return _Key(sources, None if isinstance(restoration.recording, ModelSound) else restoration.sound_key)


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

        self._decompositions: dict[_Key, Decomposition] = {}  # The one that was used last comes last.
        self._previews: dict[str, Decomposition] = {}  # This holds the one for the current sources.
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
    def _key(self) -> _Key:
        return _key_of(self.mixdown.edits, self.mixdown.restoration)

    @property
    def is_decomposed(self) -> bool:
        """Whether the stems, partials and notes for the current sources and restoration are known."""
        return self._key in self._decompositions

    @property
    def has_sources(self) -> bool:
        """Whether the whole sound has been separated into the current sources, if only before its restoration."""
        return self._key.sources in {key.sources for key in self._decompositions}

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
        return (self.is_decomposed or not self.mixdown.edits.needs_sources) and self._is_restored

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
            used_key = self._key
            if used := self._decompositions.get(used_key):  # It moves to the end, so that it is dropped last.
                others = {key: other for key, other in self._decompositions.items() if key != used_key}
                self._decompositions = others | {used_key: used}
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
        """Return the mixdown of these edits, on the best decomposition that there is so far."""
        restoration = Restoration(self._sound, edits, self._restoration_results)
        key = _key_of(edits, restoration)
        of_same_sources = [found for other, found in self._decompositions.items() if other.sources == key.sources]
        if of_same_sources:
            self._previews = {}
            decomposition = self._decompositions.get(key) or of_same_sources[-1]
        else:
            decomposition = self._previews.get(key.sources) or self._first_preview(edits)
            self._previews = {key.sources: decomposition}
        return make_mixdown(decomposition, edits, restoration, previous)

    def _first_preview(self, edits: Edits) -> Decomposition:
        """Return what is known before any analysis. A model lacks only its notes."""
        if isinstance(self._sound, ModelSound):
            return self._sound.decomposition(None)
        return empty_preview(self._sound, edits.names)

    def _publish_results(self) -> None:
        """Make the current mixdown again, so that it uses a result that has just arrived."""
        with self._lock:
            self.redraw_count += 1
            self.set_mixdown(self.candidate_mixdown(self.mixdown.edits))

    def _next_decomposition_job(self) -> Job | None:
        if not self.is_decomposed:
            return Job(self._key, partial(self._decompose, self.mixdown.edits, self.mixdown.restoration))
        return None if self._warmed_up else Job("warm-up", self._warm_up)

    def _decompose(self, edits: Edits, restoration: Restoration) -> None:
        """Compute the decomposition of the restored sound, or load it from the disk cache, and publish it."""
        sound, key = self._sound, _key_of(edits, restoration)
        if isinstance(sound, ModelSound):
            # The notes refer to partials by their indices. The digest does not hash the partials, but only the sound
            # and the file's size and times, so the key must identify them.
            fingerprint = sound.model.breakpoints.fingerprint()
            with reporting_as("finding notes"):
                decomposition = sound.decomposition(cached(self._digest, fingerprint, sound.find_notes))
        else:
            self._pause_for_restoration()
            report("starting", 0, 1)  # This cancels the job if restoration has changed the sound meanwhile.
            arrays = cached(self._digest, key, partial(self._decompose_recording, edits, restoration))
            decomposition = unpack_decomposition(restoration.sound, edits.names, arrays)
        with self._lock:
            oldest_first = [*self._decompositions.items(), (key, decomposition)]
            self._decompositions = dict(oldest_first[-_KEPT_DECOMPOSITIONS:])
            self._publish_results()

    def _decompose_recording(self, edits: Edits, restoration: Restoration) -> Arrays:
        """Run `decompose`, and let more urgent work interrupt it."""
        specification = edits.resolve_specification(self._guide_specification)

        def preview_the_view() -> None:
            if (span := self._span_to_preview()) is None:
                return
            # The preview's progress is discarded, since reporting it would call this function again.
            with run_with(progress=lambda *_: None):
                preview = preview_passage(restoration.sound, edits.names, specification, *span)
            with self._lock:
                self._previews[_key_of(edits, restoration).sources] = preview
                self._publish_results()

        if self._span_to_preview():
            _wait_for_page_load()
        # `watching` calls a function at each report of progress, which is where the decomposition can be interrupted.
        with watching(preview_the_view), watching(self._pause_for_restoration):
            report("finding notes", 0, 1)
            return decompose(restoration.sound, specification)

    def _pause_for_restoration(self) -> None:
        """Wait for restoration while it may still change the sound, or while the user watches it in its own tab."""
        self._decomposition_worker.pause_while(
            lambda: (self._in_restore_tab or not self._is_restored) and self.restoration_progress is not None
        )

    def _span_to_preview(self) -> tuple[int, int] | None:
        """Return the start and stop, in whole seconds, of a passage around the view, if that needs a preview."""
        decomposition, rate = self.mixdown.decomposition, self._sound.rate
        duration = self._sound.length / rate
        start, stop = np.clip(self._visible_span, 0, duration).tolist()
        if decomposition.preview_start is None or duration <= _OPENING_VIEW_SECONDS:
            return None
        preview_stop = decomposition.preview_start + decomposition.stems.shape[1]
        is_covered = decomposition.preview_start <= round(start * rate) and round(stop * rate) <= preview_stop
        if is_covered or stop - start > _MAX_PREVIEW_SECONDS:
            return None
        return max(int(start) - _PREVIEW_MARGIN_SECONDS, 0), math.ceil(stop) + _PREVIEW_MARGIN_SECONDS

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
    are_previews = old.decomposition.is_preview and new.decomposition.is_preview
    has_steps = bool(old.edits.steps or new.edits.steps)
    if old.decomposition is new.decomposition:
        spans = new.changed_spans(old)
    elif are_previews and not has_steps and old.decomposition.names == new.decomposition.names:
        spans = []  # The page applies no fader to a preview, so it plays the same mix.
    else:
        spans = [(0, longer_seconds)]
    if old.length != new.length:
        spans.append((shorter_seconds, longer_seconds))
    return spans + new.restoration.changed_since(old.restoration)
