"""All that is worked out in the background for a set of edits, and the best mixdown that it allows so far."""

import json
import math
import threading
import time
from collections.abc import Callable
from functools import partial

from ..edits.document import Edits
from ..edits.mixdown import Mixdown
from ..edits.model_mixdown import ModelMixdown
from ..edits.models import ModelSound
from ..edits.parts import Parts, Sketch, parts_of, sketch_of, sketched, take_apart
from ..edits.restoring import Restoration, Task
from ..edits.scratch import Arrays
from ..io.audio.description import Sound
from ..model import Note
from ..runtime.blocks import calling_it, report, running, watching
from ..sources.finding.naming import Naming
from .cache import remembered
from .worker import Job, Worker

_KEPT_ANALYSES, _KEPT_STAGES = 2, 8  # so that undoing is instant
_SKETCH_SECONDS = 8
_WIDEST_SKETCHED = 60  # seconds in view; sketching more would only hold the analysis up
_OPENING_VIEW = 0.0, 16.0
_HEAD_START = 10  # tenths of a second


def _key(edits: Edits) -> str:
    return json.dumps(edits.sources, sort_keys=True)


def _let_the_page_draw() -> None:
    """Loading the kernels holds the interpreter's lock, which would slow the page's requests."""
    for _ in range(_HEAD_START):
        report("starting", 0, 1)
        time.sleep(0.1)


class Preparation:
    """One thread takes the sound apart, and another restores it, so that neither waits for the other."""

    def __init__(
        self,
        file: Sound,
        digest: bytes,
        by_guides: Naming | None,
        edits: Edits,
        lock: threading.RLock,
        tell: Callable[[str], None],
    ) -> None:
        self._file, self._digest, self._by_guides, self._lock = file, digest, by_guides, lock
        self._parts: dict[str, Parts] = {}
        self._stages: dict[Task, Arrays] = {}
        self._sketches: dict[int, Sketch] = {}
        self._early_notes: dict[str, list[list[Note]]] = {}
        self._provisional: dict[str, Parts] = {}
        self._surveying = self._in_restore_view = self._warmed_up = False
        self._visible = _OPENING_VIEW
        self.touched: list[tuple[float, float]] = []  # each stretch of time whose sound has changed, in order
        self.pictures = 0  # how often there has been more to draw
        self.mixdown = self._mixdown_of(edits, None)
        self._analyser, self._restorer = Worker(lock, self._analysis, tell), Worker(lock, self._restoration, tell)
        self.follow(self.mixdown)

    @property
    def ready(self) -> bool:
        return _key(self.mixdown.edits) in self._parts

    @property
    def complete(self) -> bool:
        return self.ready and not self.mixdown.restoration.missing()

    @property
    def mix_complete(self) -> bool:
        """Restoration alone needs no sources."""
        edits = self.mixdown.edits
        return (self.ready or (not edits.steps and set(edits.gains) == {1})) and not self.mixdown.restoration.missing()

    @property
    def progress(self) -> dict[str, object] | None:
        """Of what an export must wait for."""
        restoring = self.mixdown.restoration.missing() and self._restorer.progress
        return restoring or (None if self.ready else self._analyser.progress) or None

    @property
    def looking(self) -> dict[str, object] | None:
        """And of anything else that the page will want to show."""
        return self._restorer.progress if self.mixdown.restoration.missing(unasked=self._surveying) else None

    def tried(self, edits: Edits) -> Mixdown:
        """The mixdown that they would have, which is not yet followed."""
        return self._mixdown_of(edits, self.mixdown)

    def _mixdown_of(self, edits: Edits, before: Mixdown | None) -> Mixdown:
        file, key = self._file, _key(edits)
        parts = self._parts.get(key) or self._provisional.get(key)
        if isinstance(file, ModelSound):
            parts = parts or file.parts(None)
        parts = parts or sketched(file, edits.names, list(self._sketches.values()), self._early_notes.get(key, []))
        self._provisional = {} if key in self._parts else {key: parts}
        kind = ModelMixdown if isinstance(file, ModelSound) else Mixdown
        return kind(parts, edits, Restoration(file, edits, self._stages), before)

    def follow(self, mixdown: Mixdown) -> None:
        """Take it up, and start whatever its edits still need."""
        with self._lock:
            before, self.mixdown = self.mixdown, mixdown
            if before.parts is mixdown.parts:
                self.touched += mixdown.changed_since(before)
            elif not (before.parts.stems is mixdown.parts.stems is None and before.parts.names == mixdown.parts.names):
                self.touched.append((0, max(before.length, mixdown.length) / self._file.rate))
            if before.length != mixdown.length:
                ends = sorted(each.length / self._file.rate for each in (before, mixdown))
                self.touched.append((ends[0], ends[1]))
            self.touched += mixdown.restoration.changed_since(before.restoration)
            self._analyser.wake()
            self._restorer.wake()

    def look_at(self, start: float, stop: float) -> None:
        """The user is at the notes or partials of this time."""
        self._visible, self._in_restore_view = (start, stop), False

    def survey(self) -> None:
        """Look for all damage, and not only for what is to be repaired."""
        self._surveying = self._in_restore_view = not isinstance(self._file, ModelSound)
        self._restorer.wake()

    def close(self) -> None:
        self._analyser.close()
        self._restorer.close()

    def _publish(self) -> None:
        with self._lock:
            self._provisional, self.pictures = {}, self.pictures + 1
            self.follow(self.tried(self.mixdown.edits))

    def _analysis(self) -> Job | None:
        edits = self.mixdown.edits
        if not self.ready:
            return Job(_key(edits), partial(self._analyse, edits))
        return None if self._warmed_up else Job("warm-up", self._warm_up)

    def _analyse(self, edits: Edits) -> None:
        file, key = self._file, _key(edits)

        def found(notes: list[list[Note]]) -> None:
            self._early_notes = {key: notes}
            self._publish()

        def analyse() -> Arrays:
            if file.length > _OPENING_VIEW[1] * file.rate:
                _let_the_page_draw()
            with watching(self._sketch_the_view), watching(lambda: self._analyser.wait_while(self._restoring_in_view)):
                report("finding notes", 0, 1)
                return take_apart(file, edits.naming_with(self._by_guides), found)

        if isinstance(file, ModelSound):
            curves = file.model.breakpoints.fingerprint()
            with calling_it("finding notes"):
                parts = file.parts(remembered(self._digest, curves, file.find_notes))
        else:
            parts = parts_of(file, edits.names, remembered(self._digest, key, analyse))
        with self._lock:
            self._parts = dict([*self._parts.items(), (key, parts)][-_KEPT_ANALYSES:])
            self._publish()

    def _restoring_in_view(self) -> bool:
        """Someone who has turned to restoration has no need of notes yet."""
        return self._in_restore_view and self.looking is not None

    def _sketch_the_view(self) -> None:
        """The analysis waits for this, so that the visible part comes first. A short recording is done as soon."""
        duration = self._file.length / self._file.rate
        while duration > _OPENING_VIEW[1] and (view := self._visible)[1] - view[0] <= _WIDEST_SKETCHED:
            seen = range(int(max(view[0], 0) // _SKETCH_SECONDS), math.ceil(min(view[1], duration) / _SKETCH_SECONDS))
            if (tile := next((tile for tile in seen if tile not in self._sketches), None)) is None:
                return
            with running(progress=lambda *_: None):
                sketch = sketch_of(self._file, tile * _SKETCH_SECONDS, (tile + 1) * _SKETCH_SECONDS)
            self._sketches = self._sketches | {tile: sketch}
            self._publish()

    def _warm_up(self) -> None:
        """Move a note in private, so that the user's first move finds its code compiled and loaded."""
        _let_the_page_draw()
        self._warmed_up, parts = True, self.mixdown.parts
        if len(parts.notes.notes):
            index = int((abs(parts.notes.times @ (-1, 1) - 0.3)).argmin())
            middle, pitch = parts.notes.times[index].mean(), parts.notes.pitches[index]
            spot = {
                "kind": "note",
                "source": parts.names[parts.notes.sources[index]],
                "time": middle,
                "frequency": pitch,
            }
            edits = Edits({"sources": self.mixdown.edits.sources, "steps": [{"selection": spot, "semitones": 1}]})
            mixdown = type(self.mixdown)(parts, edits, self.mixdown.restoration)
            span = round(middle * self._file.rate), round(middle * self._file.rate) + 1
            mixdown.stems(*span)
            mixdown.residual(*span)

    def _restoration(self) -> Job | None:
        restoration = self.mixdown.restoration
        task = restoration.missing() or restoration.missing(unasked=self._surveying)
        return Job(task, partial(self._restore, restoration, task)) if task else None

    def _restore(self, restoration: Restoration, task: Task) -> None:
        result = remembered(self._digest, task, partial(restoration.run, task))
        with self._lock:
            used = self.mixdown.restoration.tasks.values()
            stages = sorted(self._stages.items(), key=lambda stage: stage[0] in used)
            self._stages = dict([*stages, (task, result)][-_KEPT_STAGES:])
            self._publish()
