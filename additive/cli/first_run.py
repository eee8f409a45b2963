"""A first run, which compiles: saying how it is going, and sharing the work among the cores."""

import gc
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from numba.core import event

from ..jobs import ahead
from ..runtime.kernel_cache import WAITS

_MAX_HELPERS = 4  # the stages that can be compiled apart
_PATIENCE_SECONDS = 20.0  # with a helper, which needs about four
_NEWS_SECONDS = 3.0  # between lines of progress


class _Watcher(event.Listener):
    """Hears of each function that numba compiles. A kernel's helpers are compiled within it."""

    def __init__(self, spare_cores: int) -> None:
        self._spare_cores, self._depth, self._kernels = min(spare_cores, _MAX_HELPERS), 0, 0
        self._announced, self._since, self._spent, self._told = False, 0.0, 0.0, 0.0
        self.helpers: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}

    def on_start(self, happening: Any) -> None:
        dispatcher, self._depth = happening.data["dispatcher"], self._depth + 1
        self._since = time.monotonic() if self._depth == 1 else self._since
        gc.disable()  # searching the compiler's objects takes a twentieth of the time, to free 35 MB
        if not self._announced:
            self._announced = True
            print(
                "First run: compiling for this machine, once. `additive compile` does every job ahead.", file=sys.stderr
            )
        if self._spare_cores and self._depth == 1 and dispatcher.stats.cache_path:
            for module in ahead.STAGES.keys() & sys.modules.keys():
                self._start_helper(module)
            for share in range(self._spare_cores) if dispatcher.__module__ == ahead.ANALYSIS else ():
                self._start_helper(ahead.ANALYSIS, str(share), str(self._spare_cores))

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._kernels, self._spent = self._kernels + 1, self._spent + time.monotonic() - self._since
            gc.freeze()
            gc.enable()
        if self._kernels > 1 and self._spent - self._told > _NEWS_SECONDS:
            self._told = self._spent
            print(f"  still compiling: {self._kernels} routines in {self._spent:.0f} s", file=sys.stderr)

    def _start_helper(self, *task: str) -> None:
        """It only fills the cache, so nothing is lost if it fails."""
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        if task not in self.helpers:
            with suppress(OSError):  # -P keeps the working folder off the path
                self.helpers[task] = subprocess.Popen([sys.executable, "-P", "-m", ahead.__name__, *task], **quiet)
                if task[0] in ahead.WORTH_WAITING:
                    WAITS[ahead.WORTH_WAITING[task[0]]] = partial(_wait_for, self.helpers[task])


def _wait_for(helper: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        helper.wait(_PATIENCE_SECONDS)


@contextmanager
def compiling_aloud(spare_cores: int) -> Iterator[None]:
    """If the block has to compile, say so, and let `spare_cores` other processes compile ahead of it."""
    watcher = _Watcher(spare_cores)
    try:
        with event.install_listener("numba:compile", watcher):
            yield
    finally:
        WAITS.clear()
        for helper in watcher.helpers.values():
            helper.kill()
            helper.wait()


def announce_in_worker() -> None:
    """For a batch's worker, whose fellows have the other cores."""
    event.register("numba:compile", _Watcher(0))
