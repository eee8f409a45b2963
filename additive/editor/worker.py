"""A thread that does whichever slow job is wanted most, and drops one that no longer is."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from numba.core import event

from ..errors import explain, warnings_to
from ..runtime.blocks import running


class Job(NamedTuple):
    key: Hashable
    run: Callable[[], None]


class _Abandoned(BaseException):
    """The job under way is no longer wanted."""


class Worker:
    def __init__(self, lock: threading.RLock, wanted: Callable[[], Job | None], tell: Callable[[str], None]) -> None:
        """`wanted` is called under the `lock`. `tell` hears of warnings and failures."""
        self._lock, self._wanted, self._tell = lock, wanted, tell
        self._thread: threading.Thread | None = None
        self._key: Hashable = None
        self._stale = self._closed = False
        self.progress: dict[str, Any] | None = None

    def wake(self) -> None:
        """Look again at what is wanted. A job that failed is tried again."""
        with self._lock:
            job = None if self._closed else self._wanted()
            self._stale = job is None or job.key != self._key
            if job and self._thread is None:
                self.progress = {"stage": "starting", "share": 0}
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()

    def wait_while(self, condition: Callable[[], bool]) -> None:
        """For the job under way."""
        while condition() and not self._stale:
            time.sleep(0.1)

    def close(self) -> None:
        self._closed = self._stale = True
        if thread := self._thread:
            thread.join()

    def _work(self) -> None:
        failed = False
        while True:
            with self._lock:
                if self._closed or failed or (job := self._wanted()) is None:
                    self._thread = self.progress = None
                    return
                self._key, self._stale = job.key, False
            try:
                with running(progress=self._report), warnings_to(self._tell):
                    job.run()
            except _Abandoned:
                pass
            except Exception as error:  # the page must hear of it, and the edits must live on
                self._tell(f"The analysis failed: {explain(error)}")
                failed = not self._stale

    def _report(self, stage: str, share: float) -> None:
        if self._stale:
            raise _Abandoned
        self.progress = {"stage": stage, "share": share}


class Compiling(event.Listener):
    """Counts the functions that numba compiles, on any thread, since no job can report while it waits for them."""

    _PAUSE = 1.0  # seconds between two that count as one spell

    def __init__(self) -> None:
        self._started, self._ended, self._latest = 0, 0, -self._PAUSE

    def on_start(self, happening: object) -> None:
        self._started += 1

    def on_end(self, happening: object) -> None:
        self._ended, self._latest = self._ended + 1, time.monotonic()

    @property
    def count(self) -> int | None:
        """So far, while it goes on."""
        return self._ended if self._started > self._ended or time.monotonic() - self._latest < self._PAUSE else None
