"""The command `edit`, which opens a recording or a model and serves the editor's page.

Most imports are inside the functions, so that the other commands and --help start quickly.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from . import console, options
from .mixing import SOURCE_OPTIONS, source_arguments

if TYPE_CHECKING:
    from concurrent.futures import Future

    from ..editor.session import Session
    from ..io.audio.description import DescribedRecording
    from ..sources.finding.specification import SourceSpecification

# An edits file cannot hold a pitch curve, so the editor does not take --pitch.
_EDITOR_SOURCE_OPTIONS = {name: option for name, option in SOURCE_OPTIONS.items() if name != "pitch"}


@options.with_options(_EDITOR_SOURCE_OPTIONS, options.ENCODING, options.INPUT)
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
    a4: options.A4 = None,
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
    shared = source_arguments(shared) | {"a4": a4}
    with console.reporting_to_terminal():
        if not all(map(find_spec, ("starlette", "uvicorn", "platformdirs"))):
            raise InputError('the editor needs a web server; in a copy of additive, run: pip install ".[editor]"')
        import threading
        import webbrowser

        from ..io.partials.formats import FORMATS
        from ..io.paths import is_standard_stream

        if is_standard_stream(source) or is_standard_stream(output):
            raise InputError("the editor works on files, and not on standard input or output")
        is_model = source.suffix.lower() in FORMATS
        output = output or source.with_suffix(".edited" + (source.suffix if is_model else ".wav"))
        edits = edits or source.with_suffix(".edits.json")
        with _open_session(source, output, edits, shared) as session:
            from ..editor.server import Server

            server = Server(session, port, lambda message: console.print_problem("warning", message))
            print(f"Editing at {server.url}")
            print(console.printable(f"Save writes {edits}, and Export writes {output}. Ctrl-C stops."), flush=True)
            if browser:
                # A text browser blocks until it is closed, so the page is opened from another thread.
                threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
            server.serve_until_stopped()


@contextmanager
def _open_session(source: Path, output: Path, edits: Path, arguments: dict[str, Any]) -> Iterator["Session"]:
    """Yield the editor's session for a file, and close the session and the file afterwards.

    A recording is decoded on another thread while this one imports the editor, since each takes about a second.
    """
    from concurrent.futures import ThreadPoolExecutor
    from contextvars import copy_context

    from ..io.audio.reading import open_audio
    from ..io.partials.formats import FORMATS

    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:

        def decode() -> "DescribedRecording":
            return stack.enter_context(open_audio(source, arguments["track"]))

        is_model = source.suffix.lower() in FORMATS
        # The other thread runs in a copy of this context, so that its warnings and progress reach the console.
        decoding = None if is_model else pool.submit(copy_context().run, decode)
        with closing(_check_and_create_session(source, decoding, output, edits, arguments)) as session:
            yield session


def _check_and_create_session(
    source: Path, decoding: "Future[DescribedRecording] | None", output: Path, edits: Path, arguments: dict[str, Any]
) -> "Session":
    """Check the command's arguments, and return a new session.

    `decoding` is the recording that is being decoded, or None if `source` is a model file.
    """
    from ..editor.session import Session
    from ..edits.decomposition import check_duration
    from ..edits.model_sound import ModelSound
    from ..io.audio.writing import SampleEncoding, audio_suffix
    from ..io.partials.formats import FORMATS, load
    from ..io.paths import check_outputs, naming_file_in_errors
    from ..sources.finding.specification import SourceSpecification

    is_model = decoding is None
    score, sources, guides = arguments["score"], arguments["sources"], arguments["guides"]
    align = arguments["align"] is not False
    specification = SourceSpecification(sources=sources, score=score, align=align, guides=guides, mix_path=source)
    if is_model and any(option is not None for option in (score, sources, guides)):
        raise InputError(
            f"{source}: is a model, whose sources are its own labels; leave out --score, --sources and --guides"
        )
    sources_entry = _sources_entry(specification, score, align)

    inputs = [source, *specification.files, *([score] if score else [])]
    check_outputs([output, edits], inputs)
    if not (is_model and output.suffix.lower() in FORMATS):
        audio_suffix(output)  # This raises an error unless the output names an audio format.
    encoding = SampleEncoding(arguments["bits"], arguments["output_gain_db"] or 0.0)

    with naming_file_in_errors(source):
        sound = ModelSound(load(source)) if decoding is None else decoding.result()
        check_duration(sound.length / sound.rate)
    guide_specification = specification if specification.guides else None
    return Session(
        source.name,
        sound,
        edits,
        output,
        encoding,
        sources=sources_entry,
        a4=arguments["a4"],
        guide_specification=guide_specification,
        inputs=inputs,
    )


def _sources_entry(specification: "SourceSpecification", score: Path | None, align: bool) -> dict[str, Any] | None:
    """Return the "sources" entry of an edits document for --score or --sources, or None if neither was given."""
    import base64

    if score:
        encoded_score = base64.b64encode(score.read_bytes()).decode()  # It may be MIDI or MusicXML.
        return {"midi": encoded_score, "name": score.name, "align": align}
    if specification.has_given_names:
        return {"band": specification.names}
    return {"count": specification.count} if specification.count else None
