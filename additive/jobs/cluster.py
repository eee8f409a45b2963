"""Running tasks on a dask.distributed cluster."""

import logging
import queue
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, explain, warn
from ..io.paths import checking_before_writes
from ..runtime.blocks import running
from .tasks import Outcome, Task, attempt

CONNECT_SECONDS = 10
_WATCH_SECONDS = 2  # between looks at whether a cluster has any workers
_SILENT_SECONDS = 60  # after which a scheduler counts as lost; a busy one answers well within it


def _absolute(value: Any) -> Any:
    if isinstance(value, Path):
        return value.absolute()
    if isinstance(value, dict):
        return {name: _absolute(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_absolute, value))
    return replace(value, **_absolute(vars(value))) if hasattr(value, "__dataclass_fields__") else value


def _attempt_while_wanted(task: Task) -> Outcome:
    """Dask cannot stop a task that has begun. It only marks it, once its run has ended in any way."""
    import distributed

    worker = distributed.get_worker()
    record = worker.state.tasks[worker.get_current_task()]

    def check(*_: object) -> None:
        if record.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise CancelledError

    with running(progress=check), checking_before_writes(check):
        return attempt(task, threads=1)


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs one for each connection that it loses."""
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


def on_cluster(tasks: list[Task], address: str) -> Generator[Outcome, None, None]:
    """The scheduler gives a lost worker's task to another. Workers must see the same paths as this machine."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs dask; in a copy of additive, run: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None
    with _without_tracebacks(), client:
        try:
            yield from _outcomes(client, tasks, address)
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(
                f"lost the dask scheduler at {address}; finished files are whole, so run again with --skip-existing"
            ) from None


def _outcomes(client: Any, tasks: list[Task], address: str) -> Iterator[Outcome]:
    futures = dict(zip(client.map(_attempt_while_wanted, list(map(_absolute, tasks)), pure=False), tasks, strict=True))
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    idle = False
    while futures:
        try:
            future = finished.get(timeout=_WATCH_SECONDS)
        except queue.Empty:
            was_idle, idle = idle, not client.nthreads(callback_timeout=_SILENT_SECONDS)
            if idle and not was_idle:
                warn(f"the scheduler has no workers, so the run is waiting; start some with `dask worker {address}`")
            continue
        task = futures.pop(future)
        try:
            outcome = replace(future.result(), task=task)
        except Exception as error:
            if future.cancelled() or client.status != "running":
                raise CancelledError from error
            outcome = Outcome(task, None, f"{task.source}: {explain(error)}")
        future.release()  # or the scheduler would do the file again if its worker were lost
        yield outcome
