"""Running a command's job on one file or on many, and reporting the result."""

import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Any

import typer

from ..errors import InputError, check_whole
from ..io.paths import check_outputs, is_standard
from ..jobs.tasks import Job, Task, perform
from . import console, options

Summary = Callable[[dict[str, Any]], str]
_SIDE_OUTPUTS = ("residual", "removed", "plot", "midi", "model", "speed_curve")


def _other_inputs(arguments: dict[str, Any]) -> list[Path]:
    paths = [value for name, value in arguments.items() if isinstance(value, Path) and name not in _SIDE_OUTPUTS]
    return paths + (arguments["transform"].inputs if "transform" in arguments else [])


def _check_lone_output(output: Path | None, arguments: dict[str, Any]) -> None:
    """A job guards its own inputs, but cannot see the files that a transform reads."""
    check_outputs([output, *map(arguments.get, _SIDE_OUTPUTS)], _other_inputs(arguments))


def run_one(
    job: Job,
    source: Path,
    output: Path | None,
    arguments: dict[str, Any],
    summary: Summary,
    as_json: bool,
    threads: int | None = None,
) -> None:
    with console.guarded(cores=threads):
        _check_lone_output(output, arguments)
        report = perform(Task(job, source, output, arguments), threads)
    piped = any(is_standard(path) for path in (output, *map(arguments.get, _SIDE_OUTPUTS)))
    with redirect_stdout(sys.stderr if piped else sys.stdout):
        console.show_report(report, summary, as_json)


def cores_in(batch: dict[str, Any]) -> int | None:
    with console.guarded(compiles=False):
        return None if batch.get("jobs") is None else check_whole("--jobs", batch["jobs"], 1, 1024)


def run(job: Job, inputs: list[Path], output: str, arguments: dict[str, Any], summary: Summary, as_json: bool) -> None:
    """Many inputs, a folder of them, or a folder to write one into, make a batch."""
    batch = options.take(arguments, options.BATCH)
    arguments, suffix = options.given(**arguments), batch.get("suffix") and "." + batch["suffix"].lower().lstrip(".")
    if job is Job.SEPARATE and suffix:
        arguments["suffix"] = suffix
    into_folder = job is not Job.SEPARATE and (output.endswith(("/", os.sep)) or os.path.isdir(output))
    mirrored = len(inputs) > 1 or os.path.isdir(inputs[0]) or into_folder
    cores = cores_in(batch)
    with console.guarded(compiles=False):
        if (mirrored or batch.get("skip_existing") or "scheduler" in batch) and any(
            map(is_standard, [*inputs, output])
        ):
            raise InputError("a batch works on files, and not on standard input or output")
        if suffix and not mirrored and job is not Job.SEPARATE:
            raise InputError(f"--format is for writing into a folder; give -o a name that ends in {suffix} instead")
        if mirrored and (sides := [name for name in _SIDE_OUTPUTS if name in arguments and name != "removed"]):
            flag = options.flag_of(sides[0])
            raise InputError(f"{flag} names one file, so it cannot be used when writing many into a folder")
    if not (mirrored or batch.get("skip_existing") or "scheduler" in batch):
        return run_one(job, inputs[0], Path(output), arguments, summary, as_json, cores)
    with console.guarded(compiles=False):
        from ..jobs.planning import plan

        if mirrored:
            tasks = plan(job, inputs, Path(output), suffix, arguments, _other_inputs(arguments))
        else:
            _check_lone_output(Path(output), arguments)
            tasks = [Task(job, inputs[0], Path(output), arguments)]
        failed = _run_batch(tasks, batch, summary, as_json)
    raise typer.Exit(1 if failed else 0)


def _prepare_worker() -> None:
    from .first_run import announce_in_worker  # here, so that the parent need not import numba

    announce_in_worker()


def _run_batch(tasks: list[Task], batch: dict[str, Any], summary: Summary, as_json: bool) -> int:
    from ..jobs import cluster, workers
    from ..runtime.blocks import report

    started, done, failed = time.perf_counter(), [], []
    waiting = [task for task in tasks if not (batch.get("skip_existing") and task.finished())]
    if "scheduler" in batch:
        outcomes = cluster.on_cluster(waiting, batch["scheduler"])
    else:
        outcomes = workers.on_this_machine(waiting, batch.get("jobs"), _prepare_worker)
    with closing(outcomes):
        for outcome in outcomes:
            for message in outcome.warnings:
                console.complain("warning", message)
            if outcome.report is None:
                console.complain("error", outcome.error)
                failed.append({"input": str(outcome.task.source), "error": outcome.error})
            else:
                done.append(outcome.report)
                if not as_json:
                    console.show_report(outcome.report, lambda figures: summary(figures).split("\n")[0], False)
            report("files", len(done) + len(failed), len(waiting))
    skipped, seconds = len(tasks) - len(waiting), time.perf_counter() - started
    if as_json:
        print(json.dumps({"done": done, "skipped": skipped, "failed": failed, "seconds": seconds}))
    else:
        print(f"{len(done)} done, {skipped} skipped, {len(failed)} failed, in {seconds:.1f} s")
        for failure in failed:
            print(f"  failed: {console.printable(failure['input'])}")
    return len(failed)
