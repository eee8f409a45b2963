"""The editor's session for one open sound: its edits, their undo history, and the state that the page polls."""

import itertools
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import event

from ..edits.document import MAX_BYTES, Edits, read_edits, write_edits
from ..edits.mixdown import Mixdown
from ..edits.model_sound import ModelSound
from ..edits.steps import Step, note_locations
from ..errors import InputError
from ..io.audio.description import DescribedRecording
from ..io.audio.writing import SampleEncoding
from ..sources.finding.specification import SourceSpecification
from .cache import sound_digest
from .compile_counter import CompileCounter
from .damage import Waveform, findings
from .drafts import Draft
from .exports import Conflict, Destination, Export, depths_by_format
from .preparing import Preparation
from .remedies import reword_for_page

_MIN_NOISE_SAMPLE_SECONDS = 0.1


class Session:
    """One open recording or model, with its edits. Its methods may be called from any thread.

    Every change of the edits raises the revision by one. A request may name the revision that it was made from, and is
    refused with `Conflict` if another tab has changed the edits since.

    Attributes:
        sound: The recording or the model.
        messages: All messages for the user so far, oldest first.
        waveform: The function that returns the waveform for the Restore tab.
        preparation: The background work, and the current mixdown.
    """

    def __init__(
        self,
        name: str,
        sound: DescribedRecording,
        edits_path: Path,
        output: Path,
        encoding: SampleEncoding,
        *,
        sources: dict[str, Any] | None = None,
        a4: float | None = None,
        guide_specification: SourceSpecification | None = None,
        inputs: Sequence[Path] = (),
    ) -> None:
        """Open a sound with its saved or unsaved edits, and start analysing it.

        Args:
            name: The name of the sound's file, which the page shows.
            sound: The recording or the model.
            edits_path: The edits file, which is read if it exists, and written by `save`.
            output: The file that an export writes by default.
            encoding: The default bit depth and gain of an export.
            sources: The "sources" entry of an edits document, if the command line gave --sources or a score.
            a4: The reference pitch in Hz, if the command line gave one.
            guide_specification: The specification of the guide stems, if the user supplied any.
            inputs: The files that no export may replace. The first is the sound's own.
        """
        self.sound = sound
        self.messages: list[str] = []
        self._name = name
        self._edits_path = edits_path
        self._guide_specification = guide_specification
        original = inputs[0] if inputs else None
        self._destination = Destination(output, encoding, [edits_path, *inputs], Path(name).suffix.lower(), original)

        # A model's labels or the guide stems fix the sources, so the page cannot choose others.
        self._fixed_source_names = (
            sound.names if isinstance(sound, ModelSound) else guide_specification and guide_specification.names
        )
        if self._fixed_source_names is not None:
            sources = {"given": self._fixed_source_names}  # An edits file holds such names under this key.

        self._saved_bytes = _contents(edits_path)  # If the file no longer holds these, someone else has saved it.
        if edits_path.exists():
            self._saved_edits = read_edits(edits_path, sound)
        else:
            self._saved_edits = Edits({"sources": sources} if sources else {})
        self._draft = Draft(edits_path, sound, sources, self._check_edits)
        self._history = self._opening_history(sources)
        if a4 is not None and a4 != self._history[-1].document.get("a4"):
            self._history.append(Edits(self._history[-1].document | {"a4": a4}))
        self._position = len(self._history) - 1
        try:
            self._check_edits(self.edits)
        except InputError:
            self._draft.close()
            raise

        self._lock = threading.RLock()
        self._revision = 0
        # Each state gets the next serial number, so that the page can ignore a response that arrives out of order.
        self._serials = itertools.count()
        self._compile_counter = CompileCounter()
        event.register("numba:compile", self._compile_counter)
        digest = sound_digest(sound, [*inputs[:1], *(guide_specification.files if guide_specification else ())])
        self.waveform = Waveform(sound, digest)
        self.preparation = Preparation(sound, digest, guide_specification, self.edits, self._lock, self._notify)

    def _opening_history(self, sources: dict[str, Any] | None) -> list[Edits]:
        """Return the first undo history: the saved edits, then any draft, or a fresh start if the sources differ."""
        saved, draft = self._saved_edits, self._draft
        if draft.has_rival:
            self.messages.append("Another editor has these edits open. Save will ask before it replaces its work.")
        if draft.is_one_left:
            self.messages.append("Other unsaved edits are kept too. To get them, run the command that made them.")
        if draft.recovered and draft.recovered != saved:
            self.messages.append("Your unsaved edits are back. Undo returns to the saved ones.")
            if draft.is_older_than(self._edits_path):
                self._saved_bytes = None
            return [saved, draft.recovered]
        draft.delete()
        if sources is not None and sources != saved.sources:
            self.messages.append("These are other sources than the edits had, so they start afresh. Undo goes back.")
            return [saved, Edits(saved.document | {"sources": sources, "steps": [], "faders": {}})]
        return [saved]

    @property
    def edits(self) -> Edits:
        return self._history[self._position]

    @property
    def unsaved(self) -> bool:
        return self.edits != self._saved_edits

    @property
    def at_risk(self) -> bool:
        """Whether stopping would lose edits, because they are unsaved and their draft could not be written."""
        return self.unsaved and self._draft.failure is not None

    @property
    def mixdown(self) -> Mixdown:
        return self.preparation.mixdown

    def state(self) -> dict[str, Any]:
        """Return all that the page needs to know about the session, as a JSON object.

        Its keys are a public interface. These ones are not plain from their names:

            given: The sources' names if guide stems or a model's labels fix them, or else None.
            ready: Whether the whole sound has been separated, so that the faders act.
            editable: Whether notes and partials can be changed, if only in a preview of the passage in view.
            objections: The error of each step of the edits that cannot be applied in full, by the step's index.
            progress: The "stage" of the work that an export must wait for, and the fraction done as "share"; or None.
            looking: The progress of restoration and of the scan for damage, in the same form.
            compiled: The number of kernels compiled so far, or None unless numba is compiling.
            pictures: A counter that rises whenever the page must draw again.
            touched: Every span of time whose sound has changed, so that the page must fetch it again.
        """
        with self._lock:
            preparation, mixdown = self.preparation, self.mixdown
            errors = mixdown.errors if preparation.has_sources else {}  # A preview lacks most of the notes.
            return {
                "name": self._name,
                "rate": self.sound.rate,
                "length": mixdown.length,
                "channels": self.sound.channels,
                "is_model": isinstance(self.sound, ModelSound),
                "given": self._fixed_source_names,
                "format": self._destination.output.suffix.lower(),
                "partials_format": self._destination.partials_format,
                "depths": depths_by_format(),
                "edits_name": self._edits_path.name,
                "edits": self.edits.document,
                "serial": next(self._serials),
                "revision": self._revision,
                "names": self.edits.names,
                "summary": mixdown.decomposition.summary if preparation.has_sources else None,
                "objections": {index: str(error) for index, error in errors.items()},
                "tuning": mixdown.tuning,
                "findings": findings(mixdown),
                "ready": preparation.has_sources,
                "editable": mixdown.decomposition.is_editable,
                # Work that is neither done nor running has failed. Export is then offered too, since it retries.
                "failed": not (preparation.can_export_all or preparation.progress),
                "can_export": preparation.can_export_mix or not preparation.progress,
                "progress": preparation.progress,
                "looking": preparation.restoration_progress,
                "compiled": self._compile_counter.count,
                "pictures": preparation.redraw_count,
                "touched": preparation.changed_spans[:],
                "messages": self.messages[:],
                "unsaved": self.unsaved,
                "at_risk": self.at_risk,
                "draft_failure": self._draft.failure if self.at_risk else None,
                "can_undo": self._position > 0,
                "can_redo": self._position < len(self._history) - 1,
            }

    def change(self, request: dict[str, Any]) -> None:
        """Replace the edits by the whole document in `request`, or raise `InputError` and keep the old ones."""
        edits = Edits({key: value for key, value in request.items() if key != "revision"})
        self._check_revision(request)
        self._check_edits(edits)
        self._check_noise_sample(edits)
        # A new step is tried outside the lock, since correcting a note may have to measure its pitch, which is slow.
        self._check_new_step(edits)
        with self._lock:
            self._check_revision(request)
            if edits != self.edits:
                self._history[self._position + 1 :] = [edits]
                self._go_to(self._position + 1)

    def undo(self, request: dict[str, Any]) -> None:
        with self._lock:
            self._check_revision(request)
            self._go_to(max(self._position - 1, 0))

    def redo(self, request: dict[str, Any]) -> None:
        with self._lock:
            self._check_revision(request)
            self._go_to(min(self._position + 1, len(self._history) - 1))

    def _go_to(self, position: int) -> None:
        """Make the edits at a position in the history the current ones. The caller holds the lock."""
        self._check_edits(self._history[position])
        self._position = position
        self._revision += 1
        if self.unsaved:
            self._draft.write(self.edits)
        else:
            self._draft.delete()
        self.preparation.set_mixdown(self.preparation.candidate_mixdown(self.edits))

    def save(self, *, overwrite: bool = False) -> None:
        """Write the edits file, and delete the draft. Only with `overwrite` is another editor's work replaced."""
        with self._lock:
            if not overwrite and _contents(self._edits_path) not in (None, self._saved_bytes):
                raise Conflict(f"{self._edits_path} was saved by another editor, whose edits would be lost.")
            write_edits(self.edits, self.sound, self._edits_path)
            self._saved_bytes = _contents(self._edits_path)
            self._saved_edits = self.edits
            self._draft.delete()
            self.messages.append(f"Saved the edits to {self._edits_path}")

    def plan_export(self, request: dict[str, Any]) -> Export:
        """Return the export that a request asks for, or raise `InputError` if the work that it needs is not done."""
        with self._lock:
            preparation = self.preparation
            can_export = preparation.can_export_mix if request.get("what") == "mix" else preparation.can_export_all
            if not can_export:
                self.retry()
                stage = (preparation.progress or {}).get("stage", "starting")
                raise InputError(f"still {stage}; export when that has finished")
            return Export(self.mixdown, self.sound, self._destination, request)

    def export(self, request: dict[str, Any] | None = None) -> None:
        """Write the export that a request asks for beside the output, and add a message that says so."""
        self.messages.append(self.plan_export(request or {}).write())

    def retry(self) -> None:
        """Start any background work that has failed again."""
        with self._lock:
            self.preparation.set_mixdown(self.mixdown)

    def close(self) -> None:
        self.preparation.close()
        self._draft.close()
        event.unregister("numba:compile", self._compile_counter)

    def _notify(self, message: str) -> None:
        self.messages.append(reword_for_page(message))

    def _check_revision(self, request: dict[str, Any]) -> None:
        if request.get("revision", self._revision) != self._revision:
            raise Conflict("The edits were changed in another tab.")

    def _check_edits(self, edits: Edits) -> None:
        """Raise `InputError` if the edits do not suit this sound, or need guide stems that were not supplied."""
        if isinstance(self.sound, ModelSound):
            self.sound.check_edits(edits)
        else:
            edits.resolve_specification(self._guide_specification)
            edits.check_for_recording(self.sound)

    def _check_noise_sample(self, edits: Edits) -> None:
        if edits.noise_options.sample is None or edits.noise_options.sample == self.edits.noise_options.sample:
            return
        start, stop = edits.noise_options.sample
        if round(stop - start, 9) < _MIN_NOISE_SAMPLE_SECONDS or stop > self.sound.length / self.sound.rate:
            raise InputError(f"a noise sample must last {_MIN_NOISE_SAMPLE_SECONDS} s or more, within the recording")

    def _check_new_step(self, edits: Edits) -> None:
        """Raise the error of the last step, if the edits add a step that cannot be applied in full."""
        adds_a_step = edits.sources == self.edits.sources and len(edits.steps) > len(self.edits.steps)
        if not adds_a_step or not (self.preparation.has_sources or self._is_in_preview(edits.steps[-1])):
            return
        if error := self.preparation.candidate_mixdown(edits).last_step_error:
            raise error

    def _is_in_preview(self, step: Step) -> bool:
        """Return whether a step is for notes that the preview has, so that it can be checked already."""
        table = self.mixdown.note_table
        locations = note_locations(step.selection)
        return bool(locations) and all(table.note_at(location) is not None for location in locations)


def _contents(path: Path) -> bytes | None:
    """Return what an edits file holds, or None if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(MAX_BYTES)
    return None
