"""A first run, which has to compile: saying how that is going, and sharing the work among the cores."""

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

_MAX_PROCESSES = 4  # the analysis has this many stages that can be compiled apart
_MAX_WAIT_SECONDS = 20.0  # for another process to compile the vocoder's kernel, which usually takes a few
_PROGRESS_SECONDS = 3.0  # of compiling between two lines of progress

# How a job shows what it will need. An analysis compiles the framing's kernels first, and only a stretch imports the
# vocoder.
ANALYSIS_MODULE = "additive.peaks.framing"
VOCODER_MODULE = "additive.vocoder.stretched"
VOCODER_KERNEL_MODULE = "additive.vocoder.phase_propagation"


class _CompileListener(event.Listener):
    """Hears when numba starts and ends compiling a function. It reports progress, and starts other processes."""

    def __init__(self, spare_cores: int) -> None:
        self._spare_cores = min(spare_cores, _MAX_PROCESSES)
        self._depth = 0  # the functions that a kernel inlines are compiled within it, at a depth over 1
        self._kernels = 0
        self._announced = False
        self._kernel_started_at = 0.0
        self._seconds_compiling = 0.0
        self._seconds_at_last_line = 0.0
        self.processes: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}  # by their command's words

    def on_start(self, compiling: Any) -> None:
        self._depth += 1
        gc.disable()  # searching the compiler's objects takes a twentieth of the time, to free 35 MB
        if not self._announced:
            self._announced = True
            print(
                "First run: compiling for this machine, once. `additive compile` does every job ahead.", file=sys.stderr
            )
        if self._depth == 1:
            self._kernel_started_at = time.monotonic()
            dispatcher = compiling.data["dispatcher"]
            if self._spare_cores and dispatcher.stats.cache_path:  # with no cache, another process's work would be lost
                self._compile_ahead(dispatcher.__module__)

    def on_end(self, compiling: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._kernels += 1
            self._seconds_compiling += time.monotonic() - self._kernel_started_at
            gc.freeze()
            gc.enable()
        if self._kernels > 1 and self._seconds_compiling - self._seconds_at_last_line > _PROGRESS_SECONDS:
            self._seconds_at_last_line = self._seconds_compiling
            print(f"  still compiling: {self._kernels} routines in {self._seconds_compiling:.0f} s", file=sys.stderr)

    def _compile_ahead(self, module: str) -> None:
        """Start processes for what the job will need later, given the module of the kernel that it is compiling."""
        if VOCODER_MODULE in sys.modules and (process := self._start("vocoder")):
            # That is one long kernel. If the job reaches it early, waiting is quicker than compiling it as well.
            WAITS[VOCODER_KERNEL_MODULE] = partial(_wait_for, process)
        if module == ANALYSIS_MODULE:
            for index in range(self._spare_cores):
                self._start("analysis", str(index), str(self._spare_cores))

    def _start(self, *words: str) -> subprocess.Popen[bytes] | None:
        """Run jobs/ahead.py with these words, once. It only fills the cache, so nothing is lost if it cannot start."""
        if words not in self.processes:
            command = [sys.executable, "-P", "-m", ahead.__name__, *words]  # -P keeps the working folder off the path
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.processes[words] = subprocess.Popen(command, **quiet)
        return self.processes.get(words)


def _wait_for(process: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_MAX_WAIT_SECONDS)


@contextmanager
def compiling_aloud(spare_cores: int) -> Iterator[None]:
    """If the block has to compile, say so, and let up to `spare_cores` other processes compile ahead of it."""
    listener = _CompileListener(spare_cores)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        WAITS.clear()
        for process in listener.processes.values():
            process.kill()
            process.wait()


def announce_in_worker() -> None:
    """Make a batch's worker say when it compiles. It starts no processes, since other workers have the other cores."""
    event.register("numba:compile", _CompileListener(spare_cores=0))
