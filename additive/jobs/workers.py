"""A batch's tasks, run in long-lived worker processes on this machine.

Each worker is a process pool of its own, with one process. A pool whose process dies fails all of its tasks, so in
this way a crash loses only one file. One thread for each worker hands it the next task.
"""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import NamedTuple

from ..io.paths import new_partial_file_tag, remove_partial_files, tag_partial_files
from ..runtime.blocks import MEMORY, Result, core_count
from ..runtime.process import tune_process
from .tasks import Outcome, Task, try_task

# A worker needs up to 400 MB, so this many stay under 2 GB. The user can ask for more.
MAX_DEFAULT_WORKERS = 4
_POLL_SECONDS = 0.1


class Allocation(NamedTuple):
    """The number of worker processes for a batch, and what each of them may use."""

    workers: int
    threads_per_worker: int
    bytes_per_worker: int


def allocate_workers(file_count: int, requested_cores: int | None) -> Allocation:
    """Divide the cores and the memory among the workers of a batch.

    By default the workers share all cores, and together use the memory of a single job. If the user requests a number
    of cores, there are up to that many workers, and each has the memory of a single job.
    """
    cores = requested_cores or core_count()
    max_workers = requested_cores or min(cores, MAX_DEFAULT_WORKERS)
    workers = max(min(max_workers, file_count), 1)
    return Allocation(
        workers,
        threads_per_worker=max(cores // workers, 1),
        bytes_per_worker=MEMORY if requested_cores else MEMORY // workers,
    )


def run_locally(
    tasks: list[Task], requested_cores: int | None, prepare: Callable[[], None]
) -> Generator[Outcome, None, None]:
    """Run tasks in worker processes, and yield each outcome when it is ready.

    Each worker calls `prepare` once, when it starts. Closing the generator stops the workers at once.
    """
    worker_count, threads, memory = allocate_workers(len(tasks), requested_cores)

    tag = new_partial_file_tag()

    def new_worker() -> ProcessPoolExecutor:
        spawn = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(max_workers=1, mp_context=spawn, initializer=_set_up_worker, initargs=(prepare, tag))

    idle_workers: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()
    for _ in range(worker_count):
        idle_workers.put(new_worker())

    def run_on_idle_worker(task: Task) -> Outcome:
        worker = idle_workers.get()
        try:
            return worker.submit(try_task, task, threads, memory).result()
        except BrokenProcessPool:
            worker.shutdown()
            worker = new_worker()
            return Outcome(task, None, f"{task.source}: its worker was killed, perhaps for lack of memory")
        finally:
            idle_workers.put(worker)

    dispatcher = ThreadPoolExecutor(worker_count)
    # A pool starts its process with its first task, so the children at this point are not workers.
    unrelated_children = set(multiprocessing.active_children())
    try:
        for future in as_finished([dispatcher.submit(run_on_idle_worker, task) for task in tasks]):
            yield future.result()
    finally:
        dispatcher.shutdown(wait=False, cancel_futures=True)
        for child in set(multiprocessing.active_children()) - unrelated_children:
            child.terminate()
        dispatcher.shutdown()
        for _ in range(worker_count):
            idle_workers.get().shutdown()
        # A worker that was stopped could not remove the file that it was writing.
        remove_partial_files(tag, {folder for task in tasks for folder in task.output_folders()})


def as_finished(futures: list[Future[Result]]) -> Iterator[Future[Result]]:
    """Yield each future when it is done. It waits in short turns, since Windows holds Ctrl-C back during a wait."""
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    remaining = len(futures)
    while remaining:
        with suppress(queue.Empty):
            yield finished.get(timeout=_POLL_SECONDS)
            remaining -= 1


def _set_up_worker(prepare: Callable[[], None], tag: str) -> None:
    """Set up a new worker process, before its first task. Its unfinished files get the `tag` in their names."""
    follow_parent()
    tune_process()
    tag_partial_files(tag)
    prepare()


def follow_parent() -> None:
    """Make this worker process end with its parent. Ctrl-C reaches the parent too, which then stops its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """Wait for the parent process to end, and then end this one, so that a killed command leaves no workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
