"""This module ties an edits document to the chain of restoration in `restoration/chain.py`.

The editor runs the chain one stage at a time. Each run is a `Task`, whose result is cached, so a change of settings
repeats only the stages that it affects. Rejecting a repair puts its samples back, and repeats no stage.

Denoising is the exception: its one task runs the stages for hints, hum and hiss, and is named for the last, "hiss".
In this module, "noise" is all that this task removes: the hiss, and on request the hum.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..restoration import stored
from ..restoration.chain import STAGES, Chain
from ..restoration.repairs import KINDS
from ..restoration.stages import Options, StageName
from ..restoration.wow.finding import Wow
from ..restoration.wow.steadying import correct_speed_of_tracks
from ..runtime.blocks import reporting_as
from ..runtime.recording import Recording, Rendered
from ..runtime.scratch import Arrays, scratch
from .document import Edits

_REPAIR_STAGES: tuple[StageName, ...] = ("clipping", "clicks", "gaps")  # Their repairs are marked one by one.
# The editor's scan for damage runs these stages even while they are off, to show what could be repaired.
_SCAN_STAGES = ("clipping", "clicks", "wow")
_FULL_REDUCTION_DB = 200  # All of the noise is stored, and the document's reduction is applied when it is read.


class Task(NamedTuple):
    """One run of the chain. It holds all that the result depends on, so it is the result's key in the cache."""

    stage: StageName  # This is the last of the stages that `options` chooses.
    options: Options
    earlier_tasks: tuple["Task", ...]  # The input is the recording with the repairs of these tasks.


class _Request(NamedTuple):
    """What an edits document says about one stage."""

    is_on: bool
    options: Options


def _requests_of(edits: Edits) -> dict[StageName, _Request]:
    """Return the document's request for each stage that the editor offers."""
    repairs, noise = edits.repair_options, edits.noise_options
    # The hum and the hiss are stored together, because one reduction applies to both.
    denoise_options = Options(
        ("hints", "hum", "hiss"), subtract_hum=noise.hum, noise=noise.sample, reduction_db=_FULL_REDUCTION_DB
    )
    return {
        "clipping": _Request(repairs.clipping, Options(("clipping",))),
        # Unlike `repair`, this stage is not given the gaps. So marking a gap does not repeat the search for clicks.
        "clicks": _Request(repairs.clicks, Options(("clicks",), sensitivity=repairs.sensitivity)),
        "gaps": _Request(bool(repairs.gaps), Options(("gaps",), gaps=repairs.gaps)),
        "hiss": _Request(edits.denoise_db > 0, denoise_options),
        "wow": _Request(repairs.wow, Options(("wow",))),
    }


_PROGRESS_LABELS = {
    "clipping": "looking for clipping",
    "clicks": "looking for clicks",
    "gaps": "filling the gaps",
    "hiss": "finding the hiss",
    "wow": "measuring the speed",
}


class Restoration:
    """The restoration that an edits document asks for, as far as its tasks have been run.

    `results` holds the results of the tasks so far. A requested stage that has no result has no effect yet, and
    neither has any stage after it. Methods that return sound take a `start` and a `stop` in samples, and return the
    shape (samples, channels).
    """

    def __init__(self, recording: Recording, edits: Edits, results: Mapping[Task, Arrays]) -> None:
        self._recording = recording
        self._results = dict(results)
        self._requests = _requests_of(edits)
        self._removed_noise_share = 1 - 10 ** (-edits.denoise_db / 20)
        self.tasks: dict[StageName, Task] = {}
        self._applied_repair_tasks: list[Task] = []
        self._plan_tasks()
        self._marks = {stage: self._read_marks(stage, edits.repair_options.rejected) for stage in _REPAIR_STAGES}

    def _plan_tasks(self) -> None:
        """List the tasks in the chain's order, up to the first requested one that has no result."""
        for stage in STAGES:
            if stage not in self._requests:
                continue
            earlier_tasks = self._applied_repair_tasks
            if stage == "wow":  # The sound that fills a gap is made up, so it says nothing about the speed.
                earlier_tasks = [task for task in earlier_tasks if task.stage != "gaps"]
            request = self._requests[stage]
            task = self.tasks[stage] = Task(stage, request.options, tuple(earlier_tasks))
            if not request.is_on:
                continue
            if task not in self._results:
                break
            # A stage that repaired nothing is not listed, so that switching it on does not repeat the later ones.
            if stage in _REPAIR_STAGES and len(self._results[task]["spans"]):
                self._applied_repair_tasks.append(task)

    def _read_marks(self, stage: StageName, rejections: Iterable[tuple[str, float, float]]) -> np.ndarray:
        """Return a stage's marks. One is rejected if it overlaps a (kind, start, stop) of its kind, in seconds."""
        marks, rate = stored.read_marks(self.result(stage)), self._recording.rate
        if stage == "gaps":  # A gap cannot be rejected. The user who marked it removes it instead.
            return marks
        for kind, start, stop in rejections:
            overlaps = (marks["start"] < stop * rate) & (marks["stop"] > start * rate)
            marks["rejected"] |= overlaps & (marks["kind"] == KINDS.index(kind))
        return marks

    def next_task(self, *, include_scan: bool = False) -> Task | None:
        """Return the next task to run, if any. With `include_scan`, the tasks of the scan for damage count too."""
        for stage, task in self.tasks.items():
            is_wanted = self._requests[stage].is_on or (include_scan and stage in _SCAN_STAGES)
            if is_wanted and task not in self._results:
                return task
        return None

    def run(self, task: Task) -> Arrays:
        """Run a task through the chain, and return its result. Rejections are ignored, so the result fits any."""

        def read_input(start: int, stop: int) -> np.ndarray:
            removed = np.zeros((stop - start, self._recording.channels))
            for earlier_task in task.earlier_tasks:
                removed += stored.read_patches(self._results[earlier_task], start, stop)
            return self._recording.read(start, stop) - removed

        # This option changes only a warning. It is not part of the task, or switching it would repeat the stage.
        options = task.options._replace(wow_is_corrected_later=self._requests["wow"].is_on)
        with reporting_as(_PROGRESS_LABELS[task.stage]):
            chain = Chain(Rendered(self._recording, read_input), options)
            if task.stage == "hiss":
                return stored.store_hiss(chain, scratch)
            if task.stage == "wow":
                return stored.store_wow(chain)
            return stored.store_repairs(chain, scratch)

    def result(self, stage: StageName) -> Arrays | None:
        """Return the result of a stage, whether or not the stage is on, or None if it has not run."""
        return self._results.get(self.tasks[stage]) if stage in self.tasks else None

    def _result_if_on(self, stage: StageName) -> Arrays | None:
        return self.result(stage) if self._requests[stage].is_on else None

    def changed_since(self, other: "Restoration") -> list[tuple[float, float]]:
        """Return the (start, stop) seconds in which the two restorations differ, apart from the noise's reduction."""
        rate = self._recording.rate
        if self.tasks_in_effect() != other.tasks_in_effect():
            return [(0, self._recording.length / rate)]
        return [(start / rate, stop / rate) for start, stop in self.rejected_spans() ^ other.rejected_spans()]

    def tasks_in_effect(self) -> list[Task]:
        """Return the tasks whose results are applied to the sound."""
        others = [
            task for stage, task in self.tasks.items() if stage not in _REPAIR_STAGES and self._result_if_on(stage)
        ]
        return self._applied_repair_tasks + others

    def rejected_spans(self) -> set[tuple[int, int]]:
        """Return the (start, stop) samples of each rejected repair."""
        marks = self.marks()
        rejected = marks[marks["rejected"]]
        return set(zip(rejected["start"].tolist(), rejected["stop"].tolist(), strict=True))

    def marks(self) -> np.ndarray:
        """Return all the damage that has been found, as records of the type `stored.MARK`."""
        return np.concatenate(list(self._marks.values()))

    @property
    def wow(self) -> Wow | None:
        """Return the measurement of the speed, or None if it has not been made."""
        result = self.result("wow")
        return stored.read_wow(result) if result else None

    @property
    def removed_power(self) -> float | None:
        """Return the mean square of what denoising removes, or None if denoising is off or has not run."""
        result = self._result_if_on("hiss")
        return self._removed_noise_share**2 * float(result["power"]) if result else None

    def removed_damage(self, start: int, stop: int) -> np.ndarray:
        """Return the damage that the repairs remove, without the repairs that are rejected."""
        total = np.zeros((stop - start, self._recording.channels))
        for task in self._applied_repair_tasks:
            removed = stored.read_patches(self._results[task], start, stop)
            marks = self._marks[task.stage]
            is_rejected = stored.marked_samples(marks[marks["rejected"]], start, stop)
            # A gap's patch replaces the sound as the earlier stages repaired it. So inside a gap their repairs are
            # applied even if they are rejected. Otherwise their damage would be added to the fill.
            is_in_gap = stored.marked_samples(self._marks["gaps"], start, stop)
            removed[is_rejected & ~is_in_gap] = 0
            total += removed
        return total

    def removable_noise(self, start: int, stop: int) -> np.ndarray:
        """Return all the noise that denoising could remove, or silence if denoising is off."""
        noise = np.zeros((stop - start, self._recording.channels), np.float32)
        if result := self._result_if_on("hiss"):
            available = result["hiss"][start:stop]
            if len(available):
                noise[: len(available)] = available
        return noise

    def removed_noise(self, start: int, stop: int) -> np.ndarray:
        """Return the noise that is removed at the document's reduction."""
        return self._removed_noise_share * self.removable_noise(start, stop)

    def correct_speed(self, render: Callable[[int, int], np.ndarray], start: int, stop: int) -> np.ndarray:
        """Return the (tracks, samples, channels) that `render(start, stop)` gives, with the speed corrected if on."""
        wow = self.wow
        if self._requests["wow"].is_on and wow and wow.curve.any():
            return correct_speed_of_tracks(render, self._recording, wow.curve, start, stop)
        return render(start, stop)


def run_restoration(recording: Recording, edits: Edits) -> Restoration:
    """Run every stage that the edits ask for, and return the finished restoration."""
    results: dict[Task, Arrays] = {}
    while True:
        restoration = Restoration(recording, edits, results)
        task = restoration.next_task()
        if task is None:
            return restoration
        results[task] = restoration.run(task)
