"""The `additive` command. Commands import the library only when they run, so that help is instant."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ..runtime.process import tune_process
from . import (
    compiling,
    editing,
    help_pages,
    measuring,
    mixing,
    modelling,
    notes,
    patterns,
    playing,
    restoring,
    retouching,
)

app = typer.Typer(
    cls=help_pages.CommandGroup,
    epilog="For a command's options and examples: additive COMMAND --help",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(requested: bool) -> None:
    """Print the version and exit, if --version was given."""
    if requested:
        print(f"additive {__version__}")
        raise typer.Exit


# The docstring of this function, like that of each command, is its help page.
@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Stretch, clean, remix and edit sound, by modelling it as sinusoidal partials.

    A partial is one sine wave whose frequency and level change. A model is a file of them, such as analyze writes.
    """


# The help lists the commands in this order.
for _command in (
    modelling.resynth,
    restoring.denoise,
    restoring.repair,
    mixing.remix,
    mixing.separate,
    retouching.retouch,
    editing.edit,
    modelling.analyze,
    modelling.synth,
    playing.play,
    notes.notes,
    modelling.convert,
    modelling.plot,
    modelling.info,
    measuring.measure,
    measuring.window,
    compiling.compile,
):
    app.command(cls=help_pages.Command)(_command)


def main() -> None:
    """Set up the process, and run the command that its arguments name."""
    # The library already runs a thread on every core, and BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_process()  # This makes the garbage collector run less often, and the allocator keep freed memory.
    # A file name with a character that the console cannot encode must not end a run.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        # On Windows, click would expand every argument as a pattern, outputs too. patterns.py expands only inputs.
        words = patterns.with_home_folder(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
        app(words, prog_name="additive", windows_expand_args=False)
    finally:
        gc.freeze()  # The exit is quicker if the garbage collector does not search numba's many objects once more.
