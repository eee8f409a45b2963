"""A first run has to compile its kernels. This module prints its progress, and shares the work among the cores."""

import gc
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from numba.core import event

from ..errors import warn
from ..jobs import ahead
from ..runtime.kernel_cache import BEFORE_LOAD_HOOKS, SAVE_ERRORS

# The analysis has this many stages that can be compiled separately, so more processes would have no work.
_MAX_PROCESSES = 4
# A job waits at most this long for another process to compile the vocoder's kernel. That usually takes a few seconds.
_MAX_WAIT_SECONDS = 20.0
# A line of progress is printed after each such time spent compiling.
_PROGRESS_INTERVAL_SECONDS = 3.0

# An analysis compiles this module's kernels first. When they start, the later stages are given to other processes.
ANALYSIS_MODULE = "additive.peaks.framing"
# Only a job that uses the phase vocoder imports this module, so the import shows that its kernels will be needed.
VOCODER_MODULE = "additive.vocoder.engine"
# This module holds the vocoder's kernel that is slowest to compile, which another process is then given.
VOCODER_KERNEL_MODULE = "additive.vocoder.phase_propagation"


class _CompileListener(event.Listener):
    """A listener for numba's compile events, which prints progress and starts other processes to compile ahead."""

    def __init__(self, spare_cores: int) -> None:
        self._spare_cores = min(spare_cores, _MAX_PROCESSES)
        self._depth = 0  # The functions that a kernel inlines are compiled within it, at a depth over 1.
        self._kernel_count = 0
        self._announced = False
        self._kernel_started_at = 0.0
        self._seconds_compiling = 0.0
        self._seconds_at_last_line = 0.0
        self.processes: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}  # The keys are their arguments.

    def on_start(self, compile_event: Any) -> None:
        self._depth += 1
        # Garbage collection would take a twentieth of the time of compiling, and free only 35 MB.
        gc.disable()
        if not self._announced:
            self._announced = True
            print(
                "First run: compiling for this machine, once. `additive compile` does every job ahead.", file=sys.stderr
            )
        if self._depth == 1:
            self._kernel_started_at = time.monotonic()
            dispatcher = compile_event.data["dispatcher"]
            # Without a cache on disk, the work of another process would be lost.
            if self._spare_cores and dispatcher.stats.cache_path:
                self._compile_ahead(dispatcher.__module__)

    def on_end(self, compile_event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._kernel_count += 1
            self._seconds_compiling += time.monotonic() - self._kernel_started_at
            gc.freeze()  # Otherwise the collector would search all of the compiler's objects once it is enabled.
            gc.enable()
        line_is_due = self._seconds_compiling - self._seconds_at_last_line > _PROGRESS_INTERVAL_SECONDS
        if line_is_due and self._kernel_count > 1:  # The line says "routines", so it needs at least two.
            self._seconds_at_last_line = self._seconds_compiling
            progress = f"{self._kernel_count} routines in {self._seconds_compiling:.0f} s"
            print(f"  still compiling: {progress}", file=sys.stderr)

    def _compile_ahead(self, module: str) -> None:
        """Start processes for what the job will need later, given the module of the kernel that it is compiling."""
        if VOCODER_MODULE in sys.modules and (process := self._start("vocoder")):
            # If the job reaches that kernel early, waiting is quicker than compiling it too. The kernel cache calls the
            # function that is registered here before it tries to load any kernel of that module.
            BEFORE_LOAD_HOOKS[VOCODER_KERNEL_MODULE] = partial(_wait_for, process)
        if module == ANALYSIS_MODULE:
            for index in range(self._spare_cores):
                self._start("analysis", str(index), str(self._spare_cores))

    def _start(self, *arguments: str) -> subprocess.Popen[bytes] | None:
        """Start jobs/ahead.py with these arguments, unless that was done before. Return None if it cannot start."""
        if arguments not in self.processes:
            # The flag -P keeps the working folder off Python's import path.
            command = [sys.executable, "-P", "-m", ahead.__name__, *arguments]
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):  # The process only fills the cache, so the job can do without it.
                self.processes[arguments] = subprocess.Popen(command, **quiet)
        return self.processes.get(arguments)


def _wait_for(process: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(_MAX_WAIT_SECONDS)


@contextmanager
def announce_and_assist_compiling(spare_cores: int) -> Iterator[None]:
    """If the block has to compile, say so, and let up to `spare_cores` other processes compile ahead of it."""
    listener = _CompileListener(spare_cores)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        BEFORE_LOAD_HOOKS.clear()
        for process in listener.processes.values():
            process.kill()
            process.wait()
    if SAVE_ERRORS:
        warn(f"the compiled code could not be kept ({SAVE_ERRORS[0].strerror}), so the next run will compile again")


def announce_in_worker() -> None:
    """Make a batch's worker say when it compiles. It starts no processes, since other workers have the other cores."""
    event.register("numba:compile", _CompileListener(spare_cores=0))
