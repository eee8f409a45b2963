"""Running tasks in long-lived worker processes on this machine."""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable, Generator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

from ..runtime.blocks import MEMORY, core_count
from ..runtime.process import tune_process
from .tasks import Outcome, Task, attempt

MAX_UNASKED_WORKERS = 4  # each needs up to 400 MB, so these stay under 2 GB


class Staffing(NamedTuple):
    workers: int
    threads: int  # of each
    memory: int  # bytes for each one's blocks


def staffing(files: int, cores: int | None) -> Staffing:
    """Share out the `cores` that the user asked for, or else the machine's, within one job's memory."""
    count = max(min(cores or min(core_count(), MAX_UNASKED_WORKERS), files), 1)
    return Staffing(count, max((cores or core_count()) // count, 1), MEMORY if cores else MEMORY // count)


def on_this_machine(
    tasks: list[Task], cores: int | None, prepare: Callable[[], None]
) -> Generator[Outcome, None, None]:
    """Yield outcomes as they come. Each worker calls `prepare` once."""
    count, threads, memory = staffing(len(tasks), cores)

    def hire() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker, (prepare,))

    # A pool for each worker, so that one that crashes takes only its own file with it.
    idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()
    for _ in range(count):
        idle.put(hire())

    def run(task: Task) -> Outcome:
        worker = idle.get()
        try:
            return worker.submit(attempt, task, threads, memory).result()
        except BrokenProcessPool:
            worker.shutdown()
            worker = hire()
            return Outcome(task, None, f"{task.source}: its worker was killed, perhaps for lack of memory")
        finally:
            idle.put(worker)

    dispatch, others = ThreadPoolExecutor(count), set(multiprocessing.active_children())
    try:
        yield from (future.result() for future in as_completed([dispatch.submit(run, task) for task in tasks]))
    finally:
        dispatch.shutdown(wait=False, cancel_futures=True)
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        dispatch.shutdown()
        for _ in range(count):
            idle.get().shutdown()


def _start_worker(prepare: Callable[[], None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and stops its workers
    tune_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    prepare()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
