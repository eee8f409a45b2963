"""A counter of the functions that numba compiles, so that the page can show progress during a first run.

A job cannot report that progress itself, since it waits while its kernels compile.
"""

import time

from numba.core import event

# Compiling counts as still going on for this long after a function is done, so that the page does not flicker.
_HOLD_SECONDS = 1.0


class CompileCounter(event.Listener):
    """A listener for numba's "numba:compile" events, on any thread."""

    def __init__(self) -> None:
        self._started = 0
        self._ended = 0
        self._last_end_time = -_HOLD_SECONDS

    def on_start(self, compile_event: object) -> None:
        self._started += 1

    def on_end(self, compile_event: object) -> None:
        self._ended += 1
        self._last_end_time = time.monotonic()

    @property
    def count(self) -> int | None:
        """The number of functions compiled so far, or None if numba is not compiling at the moment."""
        is_compiling = self._started > self._ended or time.monotonic() - self._last_end_time < _HOLD_SECONDS
        return self._ended if is_compiling else None
