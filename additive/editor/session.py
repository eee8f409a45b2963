"""One open sound: its edits, their history, and the draft that keeps them safe."""

import itertools
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numba.core import event

from ..edits.document import Edits, read_edits, write_edits
from ..edits.mixdown import Mixdown
from ..edits.models import ModelSound
from ..errors import InputError
from ..io.audio.description import Sound
from ..io.audio.writing import Encoding
from ..sources.finding.naming import Naming
from .cache import digest_of
from .damage import Waveform, findings
from .drafts import Draft
from .exports import Conflict, Destination, Export
from .preparing import Preparation
from .remedies import for_the_page
from .worker import Compiling

_SHORTEST_SAMPLE = 0.1  # seconds of noise


class Session:
    def __init__(
        self,
        name: str,
        file: Sound,
        edits_path: Path,
        output: Path,
        encoding: Encoding,
        *,
        sources: dict[str, Any] | None = None,
        by_guides: Naming | None = None,
        inputs: Sequence[Path] = (),
    ) -> None:
        """`sources` are those that the command asked for, as the edits would name them.

        `inputs`, of which the sound's own file is the first, are never replaced.
        """
        self.file, self._name, self._edits_path, self._by_guides = file, name, edits_path, by_guides
        self._destination = Destination(output, encoding, [edits_path, *inputs], Path(name).suffix.lower())
        self._given = file.names if isinstance(file, ModelSound) else by_guides and by_guides.names
        sources = {"given": self._given} if self._given is not None else sources
        self._saved = (
            read_edits(edits_path, file) if edits_path.exists() else Edits({"sources": sources} if sources else {})
        )
        self._history, self._draft, self.messages = [self._saved], Draft(edits_path, file), list[str]()
        if (draft := self._draft.read()) and draft != self._saved:
            self._history.append(draft)
            self.messages.append("Your unsaved edits are back. Undo returns to the saved ones.")
        if sources is not None and sources != (last := self._history[-1]).sources:
            self._history.append(Edits(last.document | {"sources": sources, "steps": [], "faders": {}}))
            self.messages.append("These are other sources than the edits had, so they start afresh. Undo goes back.")
        self._position = len(self._history) - 1
        self._check(self.edits)
        self._lock, self._revision, self._compiling = threading.RLock(), 0, Compiling()
        self._serials = itertools.count()  # by which the page tells an overtaken answer
        event.register("numba:compile", self._compiling)
        digest = digest_of(file, [*inputs[:1], *(by_guides.files if by_guides else ())])
        self.waveform = Waveform(file, digest)
        self.preparation = Preparation(file, digest, by_guides, self.edits, self._lock, self._tell)

    @property
    def edits(self) -> Edits:
        return self._history[self._position]

    @property
    def unsaved(self) -> bool:
        return self.edits != self._saved

    @property
    def at_risk(self) -> bool:
        """Whether stopping now would lose edits."""
        return self.unsaved and self._draft.failure is not None

    @property
    def mixdown(self) -> Mixdown:
        return self.preparation.mixdown

    def state(self) -> dict[str, Any]:
        with self._lock:
            preparation, mixdown = self.preparation, self.mixdown
            return {
                "name": self._name,
                "rate": self.file.rate,
                "length": mixdown.length,
                "channels": self.file.channels,
                "is_model": isinstance(self.file, ModelSound),
                "given": self._given,
                "format": self._destination.output.suffix.lower(),
                "partials_format": self._destination.partials_format,
                "edits_name": self._edits_path.name,
                "edits": self.edits.document,
                "serial": next(self._serials),
                "revision": self._revision,
                "names": self.edits.names,
                "summary": mixdown.parts.summary if preparation.ready else None,
                "objections": {number: str(error) for number, error in mixdown.objections.items()},
                "tuning": mixdown.table.tuning,
                "findings": findings(mixdown),
                "ready": preparation.ready,
                "failed": not (preparation.complete or preparation.progress),
                "can_export": preparation.mix_complete or not preparation.progress,
                "progress": preparation.progress,
                "looking": preparation.looking,
                "compiled": self._compiling.count,
                "pictures": preparation.pictures,
                "touched": preparation.touched[:],
                "messages": self.messages[:],
                "unsaved": self.unsaved,
                "at_risk": self.at_risk,
                "draft_failure": self._draft.failure if self.at_risk else None,
                "can_undo": self._position > 0,
                "can_redo": self._position < len(self._history) - 1,
            }

    def change(self, request: dict[str, Any]) -> None:
        """`request` is a whole document, and may hold the "revision" that it was made from."""
        edits = Edits({key: value for key, value in request.items() if key != "revision"})  # refuses a bad document
        self._check_revision(request)
        self._check(edits)
        sample, duration = edits.hiss.sample, self.file.length / self.file.rate
        if sample and not sample[0] + _SHORTEST_SAMPLE <= sample[1] <= duration:
            raise InputError(f"a noise sample must last {_SHORTEST_SAMPLE} s or more, within the recording")
        # Outside the lock, since a mend may have to measure a pitch.
        adds_a_step = edits.sources == self.edits.sources and len(edits.steps) > len(self.edits.steps)
        if adds_a_step and self.preparation.ready and (objection := self.preparation.tried(edits).objection):
            raise objection
        with self._lock:
            self._check_revision(request)
            if edits != self.edits:
                self._history[self._position + 1 :] = [edits]
                self.step(1)

    def step(self, direction: int, request: dict[str, Any] | None = None) -> None:
        """Undo with -1, and redo with 1."""
        with self._lock:
            self._check_revision(request or {})
            position = min(max(self._position + direction, 0), len(self._history) - 1)
            self._check(self._history[position])
            self._position, self._revision = position, self._revision + 1
            self._draft.keep(self.edits if self.unsaved else None)
            self.preparation.follow(self.preparation.tried(self.edits))

    def save(self) -> None:
        with self._lock:
            write_edits(self.edits, self.file, self._edits_path)
            self._saved = self.edits
            self._draft.keep(None)
            self.messages.append(f"Saved the edits to {self._edits_path}")

    def exporting(self, request: dict[str, Any]) -> Export:
        with self._lock:
            if not (self.preparation.mix_complete if request.get("what") == "mix" else self.preparation.complete):
                self.retry()
                stage = (self.preparation.progress or {}).get("stage", "starting")
                raise InputError(f"still {stage}; export when that has finished")
            return Export(self.mixdown, self.file, self._destination, request)

    def export(self, request: dict[str, Any] | None = None) -> None:
        self.messages.append(self.exporting(request or {}).write())

    def retry(self) -> None:
        """Start again any analysis that has failed."""
        with self._lock:
            self.preparation.follow(self.mixdown)

    def close(self) -> None:
        self.preparation.close()
        event.unregister("numba:compile", self._compiling)

    def _tell(self, message: str) -> None:
        self.messages.append(for_the_page(message))

    def _check_revision(self, request: dict[str, Any]) -> None:
        if request.get("revision", self._revision) != self._revision:
            raise Conflict("The edits were changed in another tab.")

    def _check(self, edits: Edits) -> None:
        if isinstance(self.file, ModelSound):
            self.file.check(edits)
        else:
            edits.naming_with(self._by_guides)
            edits.check_for(self.file)
