"""A background thread that runs whichever slow job is needed next, and cancels one that is needed no more."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from ..errors import describe_error, warnings_to
from ..runtime.blocks import run_with

_POLL_SECONDS = 0.1


class Job(NamedTuple):
    """A slow computation. Two jobs with equal keys do the same work."""

    key: Hashable
    run: Callable[[], None]


class _Cancelled(BaseException):
    """This is raised inside a job to stop it. It is no `Exception`, so that the job's own handlers let it pass."""


class Worker:
    """A runner of jobs, one at a time, on a thread that lives only while there is work.

    A job is cancelled when it next reports its progress.

    Attributes:
        progress: The running job's name as "stage", and the fraction that is done, from 0 to 1, as "share". It is None
            if no job is running. The page receives it as JSON.
    """

    def __init__(
        self, name: str, lock: threading.RLock, next_job: Callable[[], Job | None], notify: Callable[[str], None]
    ) -> None:
        """Create an idle worker.

        Args:
            name: What the jobs do, such as "analysis", for the message when one fails.
            lock: The lock that is held while `next_job` is called.
            next_job: A function that returns the job that should be running, or None.
            notify: A function that shows a warning or a failure to the user.
        """
        self._name = name
        self._lock = lock
        self._next_job = next_job
        self._notify = notify
        self._thread: threading.Thread | None = None
        self._running_key: Hashable = None
        self._cancelled = False
        self._closed = False
        self.progress: dict[str, Any] | None = None

    def wake(self) -> None:
        """Start the job that should be running, and cancel any other. A job that failed is tried again."""
        with self._lock:
            job = None if self._closed else self._next_job()
            self._cancelled = job is None or job.key != self._running_key
            if job and self._thread is None:
                self.progress = {"stage": "starting", "share": 0}
                self._thread = threading.Thread(target=self._run_jobs, daemon=True)
                self._thread.start()

    def pause_while(self, condition: Callable[[], bool]) -> None:
        """Sleep while `condition` holds, unless the running job is cancelled. The job itself calls this."""
        while condition() and not self._cancelled:
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        """Cancel the running job, and wait for the thread to end."""
        self._closed = self._cancelled = True
        if thread := self._thread:
            thread.join()

    def _run_jobs(self) -> None:
        """Run jobs until none is left, one fails, or the worker is closed."""
        failed = False
        while True:
            with self._lock:
                job = None if self._closed or failed else self._next_job()
                if job is None:
                    self._thread = self.progress = None
                    return
                self._running_key = job.key
                self._cancelled = self._closed  # `close` takes no lock, and may have come since the test above
            try:
                with run_with(progress=self._on_progress), warnings_to(self._notify):
                    job.run()
            except _Cancelled:
                pass
            except Exception as error:  # Whatever failed, the user must hear of it and keep the edits.
                self._notify(f"The {self._name} failed: {describe_error(error)}")
                failed = not self._cancelled

    def _on_progress(self, stage: str, fraction_done: float) -> None:
        if self._cancelled:
            raise _Cancelled
        self.progress = {"stage": stage, "share": fraction_done}
