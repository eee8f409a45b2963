"""The command edit."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from . import console, options
from .mixing import NAMING, with_guides

if TYPE_CHECKING:
    from ..editor.session import Session
    from ..io.audio.description import Sound

_NAMING = {name: option for name, option in NAMING.items() if name != "pitch"}


@options.adding(_NAMING, options.ENCODING, options.INPUT)
def edit(
    source: options.ModelOrRecording,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="Where Export writes. Default: NAME.edited.wav, or a model's own format.",
        ),
    ] = None,
    edits: Annotated[
        Path | None, Option(metavar="FILE", help="The edits to reopen and save. Default: NAME.edits.json.")
    ] = None,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="The port to serve on. Default: any free one.")
    ] = 0,
    browser: Annotated[bool, Option(help="Open the page, or only print its address. Default: open.")] = True,
    **shared: Any,
) -> None:
    """Play and change notes, partials and sources in the browser.

    Examples:
        Open a song:
          additive edit song.flac
        Get a fader for each part of a score:
          additive edit quartet.wav --score quartet.mid
    """
    shared = with_guides(shared)
    with console.guarded():
        if not all(map(find_spec, ("starlette", "uvicorn", "platformdirs"))):
            raise InputError('the editor needs a web server; in a copy of additive, run: pip install ".[editor]"')
        import threading
        import webbrowser

        from ..io.partials.formats import FORMATS
        from ..io.paths import is_standard

        if is_standard(source) or is_standard(output):
            raise InputError("the editor works on files, and not on standard input or output")
        output = output or source.with_suffix(
            ".edited" + (source.suffix if source.suffix.lower() in FORMATS else ".wav")
        )
        edits = edits or source.with_suffix(".edits.json")
        with _session(source, output, edits, shared) as session:
            from ..editor.server import Server

            server = Server(session, port, lambda message: console.complain("warning", message))
            print(f"Editing at {server.url}")
            print(console.printable(f"Save writes {edits}, and Export writes {output}. Ctrl-C stops."), flush=True)
            if browser:  # a browser in the terminal would not return
                threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
            server.serve_until_stopped()


@contextmanager
def _session(source: Path, output: Path, edits: Path, asked: dict[str, Any]) -> Iterator["Session"]:
    """A recording is decoded while the rest of the package is imported. Each takes about a second."""
    from concurrent.futures import ThreadPoolExecutor
    from contextvars import copy_context

    from ..io.audio.reading import open_audio
    from ..io.partials.formats import FORMATS

    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        opened = None
        if source.suffix.lower() not in FORMATS:
            opened = pool.submit(copy_context().run, stack.enter_context, open_audio(source, asked["track"])).result
        with closing(_session_of(source, opened, output, edits, asked)) as session:
            yield session


def _session_of(
    source: Path, opened: "Callable[[], Sound] | None", output: Path, edits: Path, asked: dict[str, Any]
) -> "Session":
    """`opened` waits for the recording. A model has none."""
    import base64

    from ..editor.session import Session
    from ..edits.models import ModelSound
    from ..edits.parts import check_length
    from ..io.audio.writing import Encoding, audio_suffix
    from ..io.partials.formats import FORMATS, load
    from ..io.paths import blaming, check_outputs
    from ..sources.finding.naming import Naming

    score, count, align, is_model = asked["score"], asked["sources"], asked["align"] is not False, opened is None
    naming = Naming(sources=count, score=score, align=align, guides=asked["guides"], song=source)
    if is_model and not naming.melodic:
        raise InputError(
            f"{source}: is a model, whose sources are its own labels; leave out --score, --sources and --guides"
        )
    sources = {"count": count} if count else None
    if score:
        sources = {"midi": base64.b64encode(score.read_bytes()).decode(), "name": score.name, "align": align}
    inputs = [source, *naming.files, *([score] if score else [])]
    check_outputs([output, edits], inputs)
    if not (is_model and output.suffix.lower() in FORMATS):
        audio_suffix(output)
    encoding, by_guides = Encoding(asked["bits"], asked["output_gain_db"] or 0.0), naming if naming.guides else None
    with blaming(source):
        sound = opened() if opened else ModelSound(load(source))
        check_length(sound.length / sound.rate)
    return Session(source.name, sound, edits, output, encoding, sources=sources, by_guides=by_guides, inputs=inputs)
