"""One open recording: its edits and their history, and the analysis that runs in the background."""

import json
import threading
from pathlib import Path
from typing import Any

from ..edits.document import Edits, read_edits, write_edits
from ..edits.mixdown import Mixdown, export, hiss_of
from ..edits.parts import Parts
from ..errors import InputError, explain, warnings_to
from ..io.audio.reading import AudioFile
from ..io.audio.writing import Encoding
from ..runtime.blocks import calling_it, running

_KEPT_ANALYSES = 2  # so that undoing a change of sources is instant


class _Abandoned(Exception):
    """The analysis under way is no longer wanted."""


class Session:
    def __init__(self, name: str, file: AudioFile, edits_path: Path, output: Path, encoding: Encoding) -> None:
        self.file, self._name, self._edits_path, self._output, self._encoding = file, name, edits_path, output, encoding
        self._saved = read_edits(edits_path, file) if edits_path.exists() else Edits()
        self._history, self._position = [self._saved], 0
        self._lock, self._closed = threading.RLock(), False
        self._parts: dict[str, Parts] = {}
        self._hiss: Any = None
        self._mixdown: Mixdown | None = None
        self._worker: threading.Thread | None = None
        self._progress: dict[str, Any] | None = None
        self._messages: list[str] = []
        self._touched: list[tuple[float, float]] = []  # each stretch of time whose sound has changed, in order
        self._refresh()

    @property
    def edits(self) -> Edits:
        return self._history[self._position]

    @property
    def unsaved(self) -> bool:
        return self.edits != self._saved

    @property
    def mixdown(self) -> Mixdown:
        if (mixdown := self._mixdown) is None:
            raise InputError("the recording is still being analysed")
        return mixdown

    def state(self) -> dict[str, Any]:
        with self._lock:
            return {
                "name": self._name,
                "rate": self.file.rate,
                "length": self.file.length,
                "channels": self.file.channels,
                "edits": self.edits.document,
                "names": self.edits.names,
                "summary": self._mixdown and self._mixdown.parts.summary,
                "ready": self._mixdown is not None,
                "progress": self._progress,
                "touched": self._touched[:],
                "messages": self._messages[:],
                "unsaved": self.unsaved,
                "can_undo": self._position > 0,
                "can_redo": self._position < len(self._history) - 1,
            }

    def change(self, document: dict[str, Any]) -> None:
        edits = Edits(document)  # refuses a bad document before anything is changed
        with self._lock:
            if edits != self.edits:
                self._history[self._position + 1 :] = [edits]
                self.step(1)

    def step(self, direction: int) -> None:
        """Undo with -1, and redo with 1."""
        with self._lock:
            self._position = min(max(self._position + direction, 0), len(self._history) - 1)
            self._refresh()

    def save(self) -> None:
        with self._lock:
            write_edits(self.edits, self.file, self._edits_path)
            self._saved = self.edits
            self._messages.append(f"Saved the edits to {self._edits_path}")

    def export(self) -> None:
        with self._lock:
            if self._progress:
                raise InputError(f"still {self._progress['stage']}; export when that has finished")
            mixdown, heard = self.mixdown, [f"Exported to {self._output}"]
        with warnings_to(heard.append):
            export(mixdown, self.file, self._output, self._encoding)
        self._messages.append(". ".join(heard))

    def close(self) -> None:
        self._closed = True
        if worker := self._worker:
            worker.join()

    def _key(self) -> str:
        return json.dumps(self.edits.sources, sort_keys=True)

    def _missing(self) -> bool:
        return self._key() not in self._parts or (self.edits.denoise_db > 0 and self._hiss is None)

    def _refresh(self) -> None:
        """Bring the mixdown up to the edits, and start whatever analysis they still need."""
        before, parts = self._mixdown, self._parts.get(self._key())
        self._mixdown = Mixdown(parts, self.edits, self._hiss) if parts else None
        if not (before and self._mixdown and before.parts is parts):
            self._touched.append((0, self.file.length / self.file.rate))
        elif changed := self._mixdown.changed_since(before):
            self._touched.append(changed)
        if self._missing() and self._worker is None:
            self._progress = {"stage": "starting", "share": 0}
            self._worker = threading.Thread(target=self._analyse, daemon=True)
            self._worker.start()

    def _analyse(self) -> None:
        while True:
            with self._lock:
                key, edits = self._key(), self.edits
                if self._closed or not self._missing():
                    self._worker = self._progress = None
                    return
            try:
                self._prepare(key, edits)
            except _Abandoned:
                continue
            except Exception as error:  # the page must hear of it, and the edits must live on
                with self._lock:
                    self._messages.append(f"The analysis failed: {explain(error)}")
                    self._worker = self._progress = None
                return

    def _prepare(self, key: str, edits: Edits) -> None:
        def progress(stage: str, share: float) -> None:
            if self._closed or key != self._key():
                raise _Abandoned
            self._progress = {"stage": stage, "share": share}

        with running(progress=progress), warnings_to(self._messages.append):
            if key in self._parts:
                with calling_it("finding the hiss"):
                    self._hiss = hiss_of(self.file)
                parts = self._parts[key]
            else:
                parts = Parts(self.file, edits.naming)
        with self._lock:
            self._parts = dict([*self._parts.items(), (key, parts)][-_KEPT_ANALYSES:])
            self._mixdown = None  # so that all of the sound counts as changed
            self._refresh()
