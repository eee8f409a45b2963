"""Running a stream of blocks on all cores, in order and in bounded memory."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, float], None]

# Bytes for the blocks that one stage has in hand. With a second, lighter stage and the program itself, a job then
# stays under 2 GB on any number of cores.
MEMORY = 1000 << 20
BLOCK = 1 << 17  # samples that are handed on at a time, where a stage needs no size of its own
_AHEAD = 2  # blocks that wait their turn, so that no thread idles while a result is used

_memory: ContextVar[int] = ContextVar("memory", default=MEMORY)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def run_with(
    *, threads: int | None = None, memory: int | None = None, progress: Progress | None = None
) -> Iterator[None]:
    """Set how work runs within the `with` statement. A "stage" is one pass of a job, such as "analysing".

    Args:
        threads: The most threads that a stage may use.
        memory: The most bytes that a stage may hold in blocks.
        progress: A listener, which is called with a stage's name and the fraction of it that is done, from 0 to 1.
    """
    threads_before = _threads.set(threads or _threads.get())
    memory_before = _memory.set(memory or _memory.get())
    progress_before = _progress.set(progress or _progress.get())
    try:
        yield
    finally:
        _threads.reset(threads_before)
        _memory.reset(memory_before)
        _progress.reset(progress_before)


def report(stage: str, done: float, total: float) -> None:
    """Tell whoever listens how far a stage has come."""
    if listener := _progress.get():
        listener(stage, min(done / max(total, 1), 1.0))


def reporting_as(stage: str) -> AbstractContextManager[None]:
    """Report all progress within the `with` statement under one name."""
    listener = _progress.get()
    return run_with(progress=(lambda _, fraction_done: listener(stage, fraction_done)) if listener else None)


def watching(callback: Callable[[], None]) -> AbstractContextManager[None]:
    """Within the `with` statement, call `callback` after each report of progress.

    This lets a long job pause, or do more urgent work, between its blocks. The listener still gets each report.
    """
    listener = _progress.get()

    def report_then_call(stage: str, fraction_done: float) -> None:
        if listener:
            listener(stage, fraction_done)
        callback()

    return run_with(progress=report_then_call)


def spans(length: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(length)` into (start, stop) pairs of at most `size`."""
    return [(start, min(start + size, length)) for start in range(0, length, size)]


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], *, footprint: int = 0
) -> Generator[Result, None, None]:
    """Yield `function(item)` for each item in order, as `map` does, but compute a few ahead on other threads.

    An `ordered_map` on one of those threads starts no further ones.
    `footprint` is the bytes that one item needs while it is worked on. Large ones get fewer threads.
    """
    threads = min(_threads.get() or core_count(), _memory.get() // max(footprint, 1))
    if threads <= 1 or (isinstance(items, Sized) and len(items) == 1):
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads, initializer=_threads.set, initargs=(1,))
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads + _AHEAD:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
