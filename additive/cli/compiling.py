"""The command `compile`. Its docstring is its help page."""

import time
from typing import Annotated

from typer import Option

from ..errors import InputError
from . import console


def compile(
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Use this many cores. Default: all.")] = None,
) -> None:
    """Compile every job ahead, so that no first run waits.

    The code is kept beside the package, or else in your user's cache folder, or in NUMBA_CACHE_DIR if that is set.

    Examples:
        Compile once, after installing or upgrading:
          additive compile
        Leave the other cores free meanwhile:
          additive compile --jobs 1
    """
    started = time.perf_counter()
    with console.reporting_to_terminal(compiles=False):
        from ..jobs.compiling import compile_all
        from ..runtime.jit import cache_folder
        from ..runtime.kernel_cache import SAVE_ERRORS

        if (folder := cache_folder()) is None:
            raise InputError(
                "there is nowhere to keep compiled code; set NUMBA_CACHE_DIR to a folder that can be written"
            )
        with console.stopping_at_once():
            compile_all(jobs)
        if SAVE_ERRORS:
            raise InputError(f"{folder}: the compiled code cannot be kept there ({SAVE_ERRORS[0].strerror})")
    print(f"{console.printable(folder)}: every job is compiled, in {time.perf_counter() - started:.1f} s")
