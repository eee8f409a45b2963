"""What a command shows: progress, warnings, errors and the closing line."""

import json
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import typer

from ..errors import AdditiveWarning, InputError


def printable(text: object) -> str:
    """Keep control characters in file and track names from acting on the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return "there is not enough memory for this" if isinstance(error, MemoryError) else str(error)


@contextmanager
def guarded() -> Iterator[None]:
    """Turn the library's errors and warnings into single lines, and show progress on a terminal."""
    from ..blocks import running

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings(), _announcing_compilation(), _progress_bar() as progress:
            warnings.simplefilter("always", AdditiveWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            with running(progress=progress):
                yield
    except (InputError, OSError, MemoryError) as error:
        complain("error", explain(error))
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        complain("interrupted", "nothing was left half-written")
        raise typer.Exit(130) from None


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, happening: Any) -> None:
            if not self.said:
                self.said = True
                print("First run: compiling for this machine, which takes up to half a minute.", file=sys.stderr)

        def on_end(self, happening: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with ExitStack() as stack:
        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task("")

        def show(stage: str, share: float) -> None:
            bar.update(task, description=stage, completed=100 * share)
            if not bar.live.is_started:
                stack.enter_context(bar)

        yield show


def run(job: Callable[[], dict[str, Any]], summary: Callable[[dict[str, Any]], str], as_json: bool) -> None:
    """Run a job that writes a file, and print its closing line."""
    with guarded():
        started = time.perf_counter()
        report = job()
        report["seconds"] = time.perf_counter() - started
    show_report(report, summary, as_json)


def show_report(report: dict[str, Any], summary: Callable[[dict[str, Any]], str], as_json: bool) -> None:
    if as_json:
        print(json.dumps(report))
    else:
        first, *rest = summary(report).split("\n")
        print(f"{printable(report['output'])}: {first}, in {report['seconds']:.1f} s", *rest, sep="\n")


def show_facts(facts: dict[str, Any]) -> None:
    for name, value in facts.items():
        shown = f"{value:.6g}" if isinstance(value, float) else value
        print(f"{name.replace('_', ' '):<18} {printable(shown)}")


def table(header: list[str], rows: list[list[str]], left: int = 0) -> str:
    """Columns of text; the first `left` are aligned left and the others right."""
    lines = [header, *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligns = [str.ljust] * left + [str.rjust] * (len(header) - left)
    return "\n".join(
        "  ".join(a(c, w) for a, c, w in zip(aligns, line, widths, strict=True)).rstrip() for line in lines
    )
