"""A job on one file, described as data so that it can be sent to another process, and the ways to run it."""

import time
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from ..errors import describe_error, warnings_to


class Job(Enum):
    """A kind of job. Its value names a function `(source, output, **arguments) -> report` as "module:function".

    The function is imported only when it runs: a batch's parent process needs none of them, and a worker only one.
    """

    RESYNTH = "resynthesis:resynth_file"
    STRETCH = "stretching:stretch_file"
    ANALYZE = "analysis:analyze_file"
    SYNTH = "synthesis:synth_file"
    PLAY = "playing:play_file"
    CONVERT = "conversion:convert_file"
    PLOT = "plotting:plot_file"
    NOTES = "notes:notes_file"
    DENOISE = "restoring:denoise_file"
    REPAIR = "restoring:repair_file"
    REMIX = "mixing:remix_file"
    SEPARATE = "mixing:separate_file"
    RETOUCH = "retouching:retouch_file"


@dataclass(frozen=True)
class Task:
    """One job on one file, with the keyword arguments of the job's function."""

    job: Job
    source: Path
    output: Path | None  # It is None for a job that only reports, such as listing notes.
    arguments: dict[str, Any]

    def output_folders(self) -> set[Path]:
        """Return the folders that this task may write into."""
        paths = [path.resolve() for path in (self.output, *self.arguments.values()) if isinstance(path, Path)]
        return {folder for path in paths for folder in (path, path.parent)}

    def is_finished(self) -> bool:
        """Return whether an earlier run has already written this task's output.

        A file gets its name only when it is complete, so it is enough that the file exists. A separation writes a
        folder of stems, in which the stem called "rest" appears last, and after that any MIDI file, model and picture.
        """
        if self.output is None:
            return False
        if self.job is Job.SEPARATE:
            last_stem = "rest" + self.arguments.get("suffix", ".wav")
            later_files = [self.arguments[name] for name in ("midi", "model", "plot") if self.arguments.get(name)]
            return all(path.is_file() for path in [self.output / last_stem, *later_files])
        return self.output.is_file()


@dataclass(frozen=True)
class Outcome:
    """The result of a task in a batch: its report, or None and an error message, and any warnings."""

    task: Task
    report: dict[str, Any] | None
    error: str = ""
    warnings: tuple[str, ...] = ()


def run_task(task: Task, threads: int | None, memory: int | None = None) -> dict[str, Any]:
    """Run a task in this process, and return its report with the "seconds" that it took.

    `threads` and `memory` (in bytes) limit what each of its stages may use. None keeps the default limit.
    """
    # The command line imports this module, and its help must not wait for NumPy to load.
    from ..runtime.blocks import run_with

    function = resolve_name(f"{__package__}.{task.job.value}")
    started = time.perf_counter()
    with run_with(threads=threads, memory=memory):
        report = function(task.source, task.output, **task.arguments)
    return {**report, "seconds": time.perf_counter() - started}


def try_task(task: Task, threads: int, memory: int | None = None) -> Outcome:
    """Run a task as `run_task` does, but return its error and warnings, so that the rest of a batch goes on."""
    warnings: list[str] = []

    def with_file_name(message: str) -> str:
        names_a_file = message.startswith((str(task.source), str(task.output)))
        return message if names_a_file else f"{task.source}: {message}"

    try:
        with warnings_to(lambda message: warnings.append(with_file_name(message))):
            report = run_task(task, threads, memory)
    except Exception as error:
        return Outcome(task, report=None, error=with_file_name(describe_error(error)), warnings=tuple(warnings))
    return Outcome(task, report, warnings=tuple(warnings))
