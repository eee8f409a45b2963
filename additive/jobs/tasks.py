"""One file's work, as data that can be sent to another process."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

from ..errors import explain, warnings_to


class Job(Enum):
    """Each has a function from a source, an output and keywords to a report."""

    RESYNTH = auto()
    STRETCH = auto()
    ANALYZE = auto()
    SYNTH = auto()
    CONVERT = auto()
    PLOT = auto()
    NOTES = auto()
    DENOISE = auto()
    REPAIR = auto()
    REMIX = auto()
    SEPARATE = auto()
    RETOUCH = auto()


def _function_of(job: Job) -> Callable[..., Mapping[str, Any]]:
    """Imported only now: a batch's parent needs none of them, and a worker only one."""
    match job:
        case Job.RESYNTH:
            from .modelling import resynth_file

            return resynth_file
        case Job.STRETCH:
            from .stretching import stretch_file

            return stretch_file
        case Job.ANALYZE:
            from .modelling import analyze_file

            return analyze_file
        case Job.SYNTH:
            from .modelling import synth_file

            return synth_file
        case Job.CONVERT:
            from .modelling import convert_file

            return convert_file
        case Job.PLOT:
            from .modelling import plot_file

            return plot_file
        case Job.NOTES:
            from .notes import notes_file

            return notes_file
        case Job.DENOISE:
            from .restoring import denoise_file

            return denoise_file
        case Job.REPAIR:
            from .restoring import repair_file

            return repair_file
        case Job.REMIX:
            from .mixing import remix_file

            return remix_file
        case Job.SEPARATE:
            from .mixing import separate_file

            return separate_file
        case Job.RETOUCH:
            from .retouching import retouch_file

            return retouch_file


@dataclass(frozen=True)
class Task:
    job: Job
    source: Path
    output: Path | None  # a lone job may only report
    arguments: dict[str, Any]

    def finished(self) -> bool:
        """Outputs appear whole, and of a separation's files the rest comes last."""
        rest = "rest" + self.arguments.get("suffix", ".wav")
        return self.output is not None and (self.output / rest if self.job is Job.SEPARATE else self.output).is_file()


@dataclass(frozen=True)
class Outcome:
    task: Task
    report: dict[str, Any] | None  # None if it failed
    error: str = ""
    warnings: tuple[str, ...] = ()


def perform(task: Task, threads: int | None, memory: int | None = None) -> dict[str, Any]:
    from ..runtime.blocks import running  # the command imports this module, and its help must not wait for numpy

    function = _function_of(task.job)
    started = time.perf_counter()
    with running(threads=threads, memory=memory):
        report = function(task.source, task.output, **task.arguments)
    return {**report, "seconds": time.perf_counter() - started}


def attempt(task: Task, threads: int, memory: int | None = None) -> Outcome:
    """Like `perform`, but whatever goes wrong is returned, so that the other files go on."""
    heard: list[str] = []

    def named(message: str) -> str:
        return message if message.startswith((str(task.source), str(task.output))) else f"{task.source}: {message}"

    try:
        with warnings_to(lambda message: heard.append(named(message))):
            report = perform(task, threads, memory)
    except Exception as error:
        return Outcome(task, None, named(explain(error)), tuple(heard))
    return Outcome(task, report, "", tuple(heard))
