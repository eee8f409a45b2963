"""A batch's tasks, run on a dask.distributed cluster."""

import logging
import queue
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, describe_error, warn
from ..io.paths import cancellable_writes
from ..runtime.blocks import run_with
from .tasks import Outcome, Task, try_task

CONNECT_TIMEOUT_SECONDS = 10
# While no task finishes, the scheduler is asked this often whether it has any workers.
WORKER_POLL_SECONDS = 2
# A scheduler that does not answer for this long counts as lost. A busy one answers well within it.
_REPLY_TIMEOUT_SECONDS = 60


def run_on_cluster(tasks: list[Task], address: str) -> Generator[Outcome, None, None]:
    """Run tasks on the cluster whose scheduler is at `address`, and yield each outcome when it is ready.

    The workers must see the files under the same paths as this machine. If a worker is lost, the scheduler gives its
    task to another. If the scheduler is lost, this raises `InputError`.
    """
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs dask; in a copy of additive, run: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None
    with _quiet_client_log(), client:
        try:
            yield from _submit_and_collect(client, tasks, address)
        except Exception as error:
            scheduler_is_lost = client.status != "running" or isinstance(error, OSError | CancelledError)
            if not scheduler_is_lost:
                raise
            raise InputError(
                f"lost the dask scheduler at {address}; finished files are whole, so run again with --skip-existing"
            ) from None


def _submit_and_collect(client: Any, tasks: list[Task], address: str) -> Iterator[Outcome]:
    """Submit all tasks and yield their outcomes. Warn when the wait is for a cluster that has no workers."""
    futures = client.map(_run_cancellable, [_with_absolute_paths(task) for task in tasks], pure=False)
    pending = dict(zip(futures, tasks, strict=True))
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in pending:
        future.add_done_callback(finished.put)
    had_workers = True
    while pending:
        try:
            future = finished.get(timeout=WORKER_POLL_SECONDS)
        except queue.Empty:
            has_workers = bool(client.nthreads(callback_timeout=_REPLY_TIMEOUT_SECONDS))
            if had_workers and not has_workers:
                warn(f"the scheduler has no workers, so the run is waiting; start some with `dask worker {address}`")
            had_workers = has_workers
            continue
        task = pending.pop(future)
        try:
            outcome = replace(future.result(), task=task)  # This puts back the paths as the user wrote them.
        except Exception as error:
            if future.cancelled() or client.status != "running":
                raise CancelledError from error
            outcome = Outcome(task, None, f"{task.source}: {describe_error(error)}")
        # Until a result is released, the scheduler would do its file again if the worker that holds it were lost.
        future.release()
        yield outcome


def _run_cancellable(task: Task) -> Outcome:
    """Run a task on a Dask worker, and abandon it if the client cancels it or the worker closes.

    Dask cannot interrupt a running task: when the command ends, for any reason, Dask only marks the task as cancelled.
    So the task looks for that mark whenever it reports progress, and before it writes a file.
    """
    import distributed

    worker = distributed.get_worker()
    dask_task = worker.state.tasks[worker.get_current_task()]

    def raise_if_cancelled(*_: object) -> None:
        if dask_task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise CancelledError

    with run_with(progress=raise_if_cancelled), cancellable_writes(raise_if_cancelled):
        return try_task(task, threads=1)


def _with_absolute_paths(value: Any) -> Any:
    """Return a copy of a value in which every path is absolute, since a worker has a working folder of its own.

    Paths are found inside dicts, lists, tuples and dataclasses, at any depth.
    """
    if isinstance(value, Path):
        return value.absolute()
    if isinstance(value, dict):
        return {name: _with_absolute_paths(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_with_absolute_paths, value))
    if hasattr(value, "__dataclass_fields__"):
        return replace(value, **_with_absolute_paths(vars(value)))
    return value


@contextmanager
def _quiet_client_log() -> Iterator[None]:
    """Silence the log of Dask's client, which would print a traceback for each connection that it loses."""
    log = logging.getLogger("distributed.client")
    previous_level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(previous_level)
