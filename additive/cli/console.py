"""The output of a command on the terminal: progress, warnings, errors, reports and tables."""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import typer

from ..errors import InputError, describe_error, warnings_to

# A function that words a job's report. Its first line is the summary, and any further lines give details.
Summary = Callable[[dict[str, Any]], str]

_INTERRUPTED_STATUS = 128 + signal.SIGINT  # Shells give this exit status to a program that Ctrl-C has ended.
_FACT_NAME_WIDTH = 18


def printable(text: object) -> str:
    """Return text with its control characters escaped, so that a file or track name cannot act on the terminal."""
    return "".join(char if char.isprintable() else repr(char).strip("'") for char in str(text))


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 note" or "2,400 notes"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def print_problem(kind: str, message: object) -> None:
    """Print one line on standard error. `kind` is its prefix, such as "warning" or "error"."""
    print(f"{kind}: {printable(message)}", file=sys.stderr)


@contextmanager
def reporting_to_terminal(compiles: bool = True, cores: int | None = None) -> Iterator[None]:
    """Within the block, show the library's progress, and print each warning or error as a single line.

    An error or Ctrl-C ends the command, with a matching exit status.

    Args:
        compiles: Whether the block may have to compile kernels, which is then announced. False avoids loading numba.
        cores: How many cores that compiling may use. By default it uses all.
    """
    from ..runtime.blocks import core_count, run_with

    first_run: AbstractContextManager[None] = nullcontext()
    if compiles:
        from .first_run import announce_and_assist_compiling

        spare_cores = (cores or core_count()) - 1
        first_run = announce_and_assist_compiling(spare_cores)
    if threading.current_thread() is threading.main_thread():
        # A request to terminate is treated like Ctrl-C, so that unfinished files are removed.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            warnings_to(lambda message: print_problem("warning", message)),
            _progress_bar() as progress,
            run_with(progress=progress),
            first_run,
        ):
            yield
    except (InputError, OSError, MemoryError) as error:
        print_problem("error", describe_error(error))
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        print_problem("interrupted", "nothing was left half-written")
        raise typer.Exit(_INTERRUPTED_STATUS) from None


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Within the block, end the process on Ctrl-C or a request to terminate, with no clean-up.

    This is for compiling, which writes no output. The compiler's callbacks would swallow a KeyboardInterrupt.
    """

    def stop(*_: object) -> None:
        import multiprocessing

        for child in multiprocessing.active_children():
            child.kill()
        print_problem("interrupted", "what was compiled so far is kept")
        os._exit(_INTERRUPTED_STATUS)

    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier_handlers = {number: signal.signal(number, stop) for number in signals}
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None] | None]:
    """Yield a function that shows a stage's name and the fraction of it that is done, or None without a terminal.

    The bar appears with the first call, so a job that reports no progress shows none.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with ExitStack() as stack:
        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task("")

        def show(stage: str, fraction: float) -> None:
            bar.update(task, description=stage, completed=100 * fraction)
            if not bar.live.is_started:
                stack.enter_context(bar)

        yield show


def show_report(report: dict[str, Any], summary: Summary, as_json: bool) -> None:
    """Print a job's report as JSON, or in the words of `summary` with the file's name and the time taken."""
    if as_json:
        print(json.dumps(report))
        return
    headline, *details = summary(report).split("\n")
    file_name = printable(report["output"] or report["input"])
    print(f"{file_name}: {headline}, in {report['seconds']:.1f} s", *details, sep="\n", flush=True)


def show_facts(facts: dict[str, Any]) -> None:
    """Print each name and its value on a line, in two columns."""
    for name, value in facts.items():
        if isinstance(value, float):
            value = f"{value:.6g}"
        elif isinstance(value, list):
            value = ", ".join(value) or "none"
        print(name.replace("_", " ").ljust(_FACT_NAME_WIDTH), printable(value))


def table(header: list[str], rows: list[list[str]], left: int = 0) -> str:
    """Return a table as lines of text. The first `left` columns are aligned left, and the others right."""
    lines = [header, *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    def format_line(cells: list[str]) -> str:
        padded = [
            cell.ljust(widths[column]) if column < left else cell.rjust(widths[column])
            for column, cell in enumerate(cells)
        ]
        return "  ".join(padded).rstrip()

    return "\n".join(map(format_line, lines))
