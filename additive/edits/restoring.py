"""This module ties an edits document to the chain of restoration in `restoration/chain.py`.

The editor runs the chain one stage at a time. Each run is a `Task`, whose result is cached, so a change of settings
repeats only the stages that it affects. Rejecting a repair puts its samples back, and repeats no stage.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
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
from .document import Edits, Rejection

_REPAIR_STAGES: tuple[StageName, ...] = ("clipping", "clicks", "gaps")  # Their repairs are marked one by one.
# The editor's scan for damage runs these stages even while they are off, to show what could be repaired.
_SCAN_STAGES = ("clipping", "clicks", "wow")
_FULL_REDUCTION_DB = 200  # All of the noise is stored, and the document's reduction is applied when it is read.
_ROUNDING = 1e-3  # An overlap of less than this many samples is a rounding error.


class Task(NamedTuple):
    """One run of the chain. It holds all that the result depends on, so it is the result's key in the cache."""

    stage: StageName  # This is the last of the stages that `options` chooses.
    options: Options
    earlier_tasks: tuple["Task", ...]  # The input is the recording without what these tasks remove.


class _Request(NamedTuple):
    """What an edits document says about one stage."""

    is_on: bool
    options: Options


def _requests_of(edits: Edits) -> dict[StageName, _Request]:
    """Return the document's request for each stage that the editor offers."""
    repairs, noise = edits.repair_options, edits.noise_options
    # If hum removal is off, the hiss's task also looks for hum, only to warn of it.
    hiss_stages: tuple[StageName, ...] = ("hints", "hiss") if noise.hum else ("hints", "hum", "hiss")
    denoise_options = Options(hiss_stages, noise=noise.sample, reduction_db=_FULL_REDUCTION_DB)
    return {
        "clipping": _Request(repairs.clipping, Options(("clipping",))),
        # Unlike `repair`, this stage is not given the gaps. So marking a gap does not repeat the search for clicks.
        "clicks": _Request(repairs.clicks, Options(("clicks",), sensitivity=repairs.sensitivity)),
        "gaps": _Request(bool(repairs.gaps), Options(("gaps",), gaps=repairs.gaps)),
        "hum": _Request(noise.hum, Options(("hum",), subtract_hum=True)),
        "hiss": _Request(edits.denoise_db > 0, denoise_options),
        "wow": _Request(repairs.wow, Options(("wow",))),
    }


_PROGRESS_LABELS = {
    "clipping": "looking for clipping",
    "clicks": "looking for clicks",
    "gaps": "filling the gaps",
    "hum": "finding the hum",
    "hiss": "finding the hiss",
    "wow": "measuring the speed",
}


class Restoration:
    """The restoration that an edits document asks for, as far as its tasks have been run.

    `results` holds the results of the tasks so far. A requested stage that has no result has no effect yet, and
    neither has any stage after it. Methods that return sound take a `start` and a `stop` in samples, and return the
    shape (samples, channels).

    Attributes:
        recording: The sound as it was recorded.
        tasks: The task of each stage, up to the first requested one that has no result.
    """

    def __init__(self, recording: Recording, edits: Edits, results: Mapping[Task, Arrays]) -> None:
        self.recording = recording
        self._results = dict(results)
        self._requests = _requests_of(edits)
        self._removed_shares: dict[StageName, float] = {
            "hum": 1 - 10 ** (-edits.noise_options.hum_db / 20),
            "hiss": 1 - 10 ** (-edits.denoise_db / 20),
        }
        self.tasks: dict[StageName, Task] = {}
        self._removing_tasks: list[Task] = []  # These are on, and have found something to remove.
        self._plan_tasks()
        self._marks = {stage: self._read_marks(stage, edits.repair_options.rejected) for stage in _REPAIR_STAGES}

    def _plan_tasks(self) -> None:
        """List the tasks in the chain's order, up to the first requested one that has no result."""
        for stage in STAGES:
            if stage not in self._requests:
                continue
            earlier_tasks = self._removing_tasks
            if stage == "wow":  # Hiss does no harm here, hum is a useful reference, and a filled gap is synthetic.
                earlier_tasks = [task for task in earlier_tasks if task.stage in ("clipping", "clicks")]
            request = self._requests[stage]
            task = self.tasks[stage] = Task(stage, request.options, tuple(earlier_tasks))
            if not request.is_on:
                continue
            if task not in self._results:
                break
            # A stage that removed nothing is not listed, so that switching it on does not repeat the later ones.
            if stage != "wow" and len(self._results[task]["spans" if stage in _REPAIR_STAGES else "noise"]):
                self._removing_tasks.append(task)

    def _read_marks(self, stage: StageName, rejections: Iterable[Rejection]) -> np.ndarray:
        """Return a stage's marks. One is rejected if it overlaps a rejection of its own kind and channel."""
        marks, rate = stored.read_marks(self.result(stage)), self.recording.rate
        if stage == "gaps":  # A gap cannot be rejected. The user who marked it removes it instead.
            return marks
        for kind, start, stop, channel in rejections:
            overlaps = (marks["start"] < stop * rate - _ROUNDING) & (marks["stop"] > start * rate + _ROUNDING)
            if channel is not None:
                overlaps &= marks["channel"] == channel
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
            removed = np.zeros((stop - start, self.recording.channels))
            for earlier_task in task.earlier_tasks:
                read = stored.read_patches if earlier_task.stage in _REPAIR_STAGES else stored.read_noise
                removed += read(self._results[earlier_task], start, stop)
            return self.recording.read(start, stop) - removed

        # This option changes only a warning. It is not part of the task, or switching it would repeat the stage.
        options = task.options._replace(wow_is_corrected_later=self._requests["wow"].is_on)
        with reporting_as(_PROGRESS_LABELS[task.stage]):
            chain = Chain(Rendered(self.recording, read_input), options)
            if task.stage in ("hum", "hiss"):
                return stored.store_noise(chain, scratch)
            if task.stage == "wow":
                return stored.store_wow(chain)
            return stored.store_repairs(chain, scratch)

    def result(self, stage: StageName) -> Arrays | None:
        """Return the result of a stage, whether or not the stage is on, or None if it has not run."""
        return self._results.get(self.tasks[stage]) if stage in self.tasks else None

    def _result_if_on(self, stage: StageName) -> Arrays | None:
        return self.result(stage) if self._requests[stage].is_on else None

    @cached_property
    def sound_key(self) -> Hashable:
        """A value that is equal for restorations that give the same sound, apart from the correction of wow."""
        stages = [task.stage for task in self._removing_tasks]
        shares = tuple(share for stage, share in self._removed_shares.items() if stage in stages)
        return tuple(self._removing_tasks), shares, tuple(sorted(self._rejected_marks()))

    @cached_property
    def sound(self) -> Recording:
        """The restored recording, at the speed at which it was recorded."""
        if not self._removing_tasks:
            return self.recording
        return Rendered(self.recording, lambda *span: self.recording.read(*span) - self.removed(*span))

    def changed_since(self, other: "Restoration") -> list[tuple[float, float]]:
        """Return the (start, stop) seconds in which the two restorations differ, apart from the hiss's reduction."""
        rate = self.recording.rate
        if self._whole_effects() != other._whole_effects():  # noqa: SLF001
            return [(0, self.recording.length / rate)]
        toggled = self._rejected_marks() ^ other._rejected_marks()  # noqa: SLF001
        return [(start / rate, stop / rate) for _, start, stop, *_ in toggled]

    def _whole_effects(self) -> object:
        """Return what acts on the whole recording, for comparison."""
        hum_share = self._removed_shares["hum"] if self._requests["hum"].is_on else 0
        return self._removing_tasks, hum_share, self._result_if_on("wow") and self.tasks["wow"]

    def _rejected_marks(self) -> set[tuple[int, int, int, int, bool]]:
        """Return the rejected marks of the stages that are on, each as a tuple."""
        marks = [self._marks[task.stage] for task in self._removing_tasks if task.stage in _REPAIR_STAGES]
        return {mark for stage_marks in marks for mark in stage_marks[stage_marks["rejected"]].tolist()}

    def marks(self) -> np.ndarray:
        """Return all the damage that has been found, as records of the type `stored.MARK`."""
        return np.concatenate(list(self._marks.values()))

    @property
    def wow(self) -> Wow | None:
        """Return the measurement of the speed, or None if it has not been made."""
        result = self.result("wow")
        return stored.read_wow(result) if result else None

    def removed_power(self, stage: StageName) -> float | None:
        """Return the mean square of the "hum" or the "hiss" that is removed, or None if that is off or has not run."""
        result = self._result_if_on(stage)
        return self._removed_shares[stage] ** 2 * float(result["power"]) if result else None

    def removed(self, start: int, stop: int) -> np.ndarray:
        """Return all that is removed: the damage, the hum and the hiss."""
        hiss = self._removed_shares["hiss"] * self.removable_noise("hiss", start, stop)
        return self.removed_before_hiss(start, stop) + hiss

    def removed_before_hiss(self, start: int, stop: int) -> np.ndarray:
        """Return the damage and the hum that are removed."""
        return self.removed_damage(start, stop) + self._removed_shares["hum"] * self.removable_noise("hum", start, stop)

    def removed_damage(self, start: int, stop: int) -> np.ndarray:
        """Return the damage that the repairs remove, without the repairs that are rejected."""
        channels = self.recording.channels
        total = np.zeros((stop - start, channels))
        for task in self._removing_tasks:
            if task.stage not in _REPAIR_STAGES:
                continue
            removed = stored.read_patches(self._results[task], start, stop)
            marks = self._marks[task.stage]
            is_rejected = stored.marked_samples(marks[marks["rejected"]], start, stop, channels)
            # A gap's patch replaces the sound as the earlier stages repaired it. So inside a gap their repairs are
            # applied even if they are rejected. Otherwise their damage would be added to the fill.
            accepted = np.concatenate([marks[~marks["rejected"]], self._marks["gaps"]])
            removed[is_rejected & ~stored.marked_samples(accepted, start, stop, channels)] = 0
            total += removed
        return total

    def removable_noise(self, stage: StageName, start: int, stop: int) -> np.ndarray:
        """Return all the "hum" or "hiss" that could be removed, or silence if that stage is off."""
        if result := self._result_if_on(stage):
            return stored.read_noise(result, start, stop)
        return np.zeros((stop - start, self.recording.channels), np.float32)

    def correct_speed(self, render: Callable[[int, int], np.ndarray], start: int, stop: int) -> np.ndarray:
        """Return the (tracks, samples, channels) that `render(start, stop)` gives, with the speed corrected if on."""
        wow = self.wow
        if self._requests["wow"].is_on and wow and wow.curve.any():
            return correct_speed_of_tracks(render, self.recording, wow.curve, start, stop)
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
