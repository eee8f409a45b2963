"""The `additive` command. Commands import the library only when they run, so that help is instant."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ..runtime.process import tune_process
from . import compiling, editing, help_pages, measuring, mixing, modelling, notes, restoring, retouching

app = typer.Typer(
    cls=help_pages.Commands,
    epilog="For a command's options and examples: additive COMMAND --help",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"additive {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Stretch, clean, remix and edit sound, by modelling it as sinusoidal partials.

    A partial is one sine wave whose frequency and level change. A model is a file of them, such as analyze writes.
    """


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
    # Blocks already fill every core, and BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_process()
    for stream in (sys.stdout, sys.stderr):  # a name that the console's code page lacks must not end a run
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="additive")
    finally:
        gc.freeze()
