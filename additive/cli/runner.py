"""The runner that the commands share. It runs a job on one file or as a batch, and prints the results."""

import json
import os
import sys
import time
from contextlib import closing, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from ..errors import InputError, check_whole
from ..io.paths import check_outputs, is_standard_stream
from ..jobs.tasks import Job, Task, run_task
from . import console, options
from .console import Summary

# These keyword arguments of the jobs name files that are written besides the main output. Any other path is an input.
_EXTRA_OUTPUTS = ("residual", "removed", "plot", "midi", "model", "speed_curve")
_MAX_CORES = 1024


@dataclass(frozen=True)
class _BatchOptions:
    """The values of the options in `options.BATCH`."""

    suffix: str | None  # This is --format as a file suffix, such as ".flac".
    cores: int | None
    skip_existing: bool
    scheduler: str | None


def run(job: Job, inputs: list[Path], output: str, arguments: dict[str, Any], summary: Summary, as_json: bool) -> None:
    """Run a job on its inputs and print the results.

    A single file is done in this process. A batch is done by worker processes or by a cluster. It is a batch if there
    are several inputs, if the input or the output is a folder, or with --skip-existing or --scheduler.

    Args:
        job: What to do with each file.
        inputs: Files, or folders of them.
        output: The output as it was typed, since a closing slash marks a folder.
        arguments: The job's keyword arguments and the batch options. None stands for an option that was not given.
        summary: The function that words one file's report.
        as_json: Whether to print JSON instead of words.
    """
    batch = _pop_batch_options(arguments)
    arguments = options.omit_unset(**arguments)
    if job is Job.SEPARATE and batch.suffix:
        arguments["suffix"] = batch.suffix
    into_folder = _writes_into_folder(job, inputs, output)
    is_batch = into_folder or batch.skip_existing or batch.scheduler is not None

    with console.reporting_to_terminal(compiles=False):
        if is_batch and any(is_standard_stream(path) for path in [*inputs, output]):
            raise InputError("a batch works on files, and not on standard input or output")
        if into_folder:
            _refuse_single_file_outputs(arguments)
        elif batch.suffix and job is not Job.SEPARATE:
            raise InputError(
                f"--format is for writing into a folder; give -o a name that ends in {batch.suffix} instead"
            )
    if not is_batch:
        run_one(job, inputs[0], Path(output), arguments, summary, as_json, batch.cores)
        return

    with console.reporting_to_terminal(compiles=False):
        from ..jobs.planning import plan

        if into_folder:
            tasks = plan(job, inputs, Path(output), batch.suffix, arguments, _other_inputs(arguments))
        else:
            _check_overwrites(Path(output), arguments)
            tasks = [Task(job, inputs[0], Path(output), arguments)]
        failure_count = _run_batch(tasks, batch, summary, as_json)
    raise typer.Exit(1 if failure_count else 0)


def run_one(
    job: Job,
    source: Path,
    output: Path | None,
    arguments: dict[str, Any],
    summary: Summary,
    as_json: bool,
    cores: int | None = None,
) -> None:
    """Run a job on one file in this process, and print its report. By default it uses all `cores`."""
    with console.reporting_to_terminal(cores=cores):
        _check_overwrites(output, arguments)
        report = run_task(Task(job, source, output, arguments), threads=cores)
    # If a file goes to standard output, the report must not be mixed into it.
    stdout_is_taken = any(is_standard_stream(path) for path in _all_outputs(output, arguments))
    with redirect_stdout(sys.stderr if stdout_is_taken else sys.stdout):
        console.show_report(report, summary, as_json)


def check_cores(cores: int | None) -> int | None:
    """Return the value of --jobs, or end the command with an error if it is out of range."""
    with console.reporting_to_terminal(compiles=False):
        return None if cores is None else check_whole("--jobs", cores, 1, _MAX_CORES)


def _pop_batch_options(arguments: dict[str, Any]) -> _BatchOptions:
    """Remove the batch options from a command's arguments, and return them."""
    given = options.pop_group(arguments, options.BATCH)
    format_name = given.get("suffix")
    return _BatchOptions(
        suffix="." + format_name.lower().lstrip(".") if format_name else None,
        cores=check_cores(given.get("jobs")),
        skip_existing=bool(given.get("skip_existing")),
        scheduler=given.get("scheduler"),
    )


def _writes_into_folder(job: Job, inputs: list[Path], output: str) -> bool:
    """Return whether `output` is a folder in which each input gets an output that is named after it."""
    if len(inputs) > 1 or os.path.isdir(inputs[0]):
        return True
    if job is Job.SEPARATE:
        return False  # The folder is then the output of the one file, and holds its stems.
    return output.endswith(("/", os.sep)) or os.path.isdir(output)


def _refuse_single_file_outputs(arguments: dict[str, Any]) -> None:
    """Refuse an extra output that every file of a batch would overwrite. Only --removed can name a folder."""
    for name in _EXTRA_OUTPUTS:
        if name in arguments and name != "removed":
            flag = options.flag_of(name)
            raise InputError(f"{flag} names one file, so it cannot be used when writing many into a folder")


def _all_outputs(output: Path | None, arguments: dict[str, Any]) -> list[Path | None]:
    """Return the main output and each extra one, with None for those that were not requested."""
    return [output, *(arguments.get(name) for name in _EXTRA_OUTPUTS)]


def _other_inputs(arguments: dict[str, Any]) -> list[Path]:
    """Return the files that a job reads besides its source, such as a score or a model to merge."""
    paths = [value for name, value in arguments.items() if isinstance(value, Path) and name not in _EXTRA_OUTPUTS]
    if "transform" in arguments:
        paths += arguments["transform"].inputs
    return paths


def _check_overwrites(output: Path | None, arguments: dict[str, Any]) -> None:
    """Refuse an output that would overwrite one of the other inputs.

    A job checks the inputs that it knows of, but it cannot see the files that a transform reads.
    """
    check_outputs(_all_outputs(output, arguments), _other_inputs(arguments))


def _prepare_worker() -> None:
    """Make a worker process announce that it compiles, on a first run."""
    from .first_run import announce_in_worker  # This loads numba, which the parent process does not need.

    announce_in_worker()


def _run_batch(tasks: list[Task], batch: _BatchOptions, summary: Summary, as_json: bool) -> int:
    """Run the tasks, print a line for each and then the totals, and return how many failed."""
    from ..jobs import cluster, workers
    from ..runtime.blocks import report as report_progress

    def headline(report: dict[str, Any]) -> str:
        return summary(report).split("\n")[0]

    started = time.perf_counter()
    pending = [task for task in tasks if not (batch.skip_existing and task.is_finished())]
    if batch.scheduler is not None:
        outcomes = cluster.run_on_cluster(pending, batch.scheduler)
    else:
        outcomes = workers.run_locally(pending, batch.cores, _prepare_worker)

    done, failed = [], []
    with closing(outcomes):
        for outcome in outcomes:
            for message in outcome.warnings:
                console.print_problem("warning", message)
            if outcome.report is None:
                console.print_problem("error", outcome.error)
                failed.append({"input": str(outcome.task.source), "error": outcome.error})
            else:
                done.append(outcome.report)
                if not as_json:
                    console.show_report(outcome.report, headline, as_json=False)
            report_progress("files", len(done) + len(failed), len(pending))

    skipped = len(tasks) - len(pending)
    seconds = time.perf_counter() - started
    if as_json:
        print(json.dumps({"done": done, "skipped": skipped, "failed": failed, "seconds": seconds}))
    else:
        print(f"{len(done)} done, {skipped} skipped, {len(failed)} failed, in {seconds:.1f} s")
        for failure in failed:
            print(f"  failed: {console.printable(failure['input'])}")
    return len(failed)
