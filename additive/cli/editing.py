"""The command edit."""

from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import InputError
from . import console, options


@options.adding(options.ENCODING, options.INPUT)
def edit(
    source: options.Recording,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT", help="Where Export writes. Default: NAME.edited.wav.")
    ] = None,
    edits: Annotated[
        Path | None, Option(metavar="FILE", help="The edits to reopen and save. Default: NAME.edits.json.")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="Default: any free one.", show_default=False)] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
    **shared: Any,
) -> None:
    """See, select and change partials and sources in the browser."""
    with console.guarded():
        if not (find_spec("starlette") and find_spec("uvicorn")):
            raise InputError('the editor needs a web server; in a copy of additive, run: pip install ".[editor]"')
        import threading
        import webbrowser

        from ..editor.server import Server
        from ..editor.session import Session
        from ..edits.parts import check_length
        from ..io.audio.reading import open_audio
        from ..io.audio.writing import Encoding, audio_suffix
        from ..io.paths import blaming, check_outputs, is_standard

        if is_standard(source) or is_standard(output):
            raise InputError("the editor works on files, and not on standard input or output")
        with open_audio(source, shared["track"]) as file:
            output, edits = output or source.with_suffix(".edited.wav"), edits or source.with_suffix(".edits.json")
            check_outputs([output, edits], [source])
            audio_suffix(output)
            with blaming(source):
                check_length(file)
            encoding = Encoding(shared["bits"], shared["output_gain_db"] or 0.0)
            with closing(Session(source.name, file, edits, output, encoding)) as session:
                server = Server(session, port, lambda message: console.complain("warning", message))
                print(f"Editing at {server.url}")
                print(console.printable(f"Save writes {edits}, and Export writes {output}. Ctrl-C stops."), flush=True)
                if browser:  # a browser in the terminal would not return
                    threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
                server.serve_until_stopped()
