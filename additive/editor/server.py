"""The editor's web server, which serves the page and passes its requests to the session.

It listens only on the loopback address. A request must carry a random token in its path, and must come from the
server's own page. No request can name a file.
"""

import json
import secrets
import socket
from collections.abc import Callable
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from types import FrameType
from typing import Any
from urllib.parse import quote

import uvicorn
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route

from ..edits.document import MAX_BYTES, Edits, encode_edits, parse_json
from ..errors import InputError, describe_error
from ..io.paths import naming_file_in_errors
from . import damage, views
from .edited_sound import edited_sound
from .exports import Conflict
from .session import Session

_TOKEN_BYTES = 24
# When the server stops, requests that are under way get this long to finish.
_SHUTDOWN_SECONDS = 3
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
# Every response has these headers. They keep other sites from framing the page or learning its address.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


# An action takes the request's JSON object. It returns bytes, a whole response, or None to send the session's state.
_Action = Callable[[dict[str, Any]], bytes | Response | None]


def _error_response(status: int, message: str, **flags: bool) -> Response:
    return JSONResponse({"error": message, **flags}, status, _HEADERS)


def _download(session: Session, request: dict[str, Any]) -> Response:
    """Export into a temporary folder, and return a response that sends the file and then deletes the folder."""
    export = session.plan_export(request)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        path, warnings = export.write_for_download(folder)
        session.messages.append(". ".join([f"Downloaded {path.name}", *warnings]))
        headers = _HEADERS | {"X-File-Name": quote(path.name, errors="replace")}
        delete_folder = BackgroundTask(stack.pop_all().close)
        return FileResponse(path, 200, headers, "application/octet-stream", delete_folder)


def _actions(session: Session) -> dict[str, _Action]:
    """Return the action for each route that the page can POST to. The routes' names are a public interface."""

    def spectrogram(request: dict[str, Any]) -> bytes:
        if request.get("edited"):
            return views.spectrogram(edited_sound(session.mixdown), request)
        shows_restoration = request.get("denoised")  # This asks for the sound after both repair and denoising.
        sound = session.mixdown.restoration.sound if shows_restoration else session.sound
        return views.spectrogram(sound, request)

    def partials(request: dict[str, Any]) -> bytes:
        start, stop, _ = views.parse_time_axis(request)
        session.preparation.set_visible_span(start, stop)
        return views.partials(session.mixdown, request)

    def extract_selected_note(request: dict[str, Any]) -> None:
        """Separate a note's sound from the mix as soon as it is selected, so that an edit of it is heard quickly."""
        session.mixdown.renderer.prefetch(session.edits.parse_selection(request))

    return {
        "state": lambda _: None,
        "change": session.change,
        "undo": session.undo,
        "redo": session.redo,
        "save": lambda request: session.save(overwrite=bool(request.get("overwrite"))),
        "export": session.export,
        "download-edits": lambda _: encode_edits(session.edits, session.sound),
        "download": lambda request: _download(session, request),
        "spectrogram": spectrogram,
        "partials": partials,
        "notes": lambda request: JSONResponse(views.notes(session.mixdown, request), 200, _HEADERS),
        "waveform": lambda request: session.waveform(session.mixdown, request),
        "retry": lambda _: session.retry(),
        "survey": lambda _: session.preparation.scan_for_damage(),  # The Restore tab starts this when it opens.
        "damage": lambda request: JSONResponse(damage.marks(session.mixdown, request), 200, _HEADERS),
        "speed": lambda request: damage.speed(session.mixdown, request),
        "extract": extract_selected_note,
        "extent": lambda request: views.extent(session.mixdown, request),
        "sound": lambda request: views.sound(session.mixdown, request),
    }


def application(session: Session, port: int, token: str) -> Starlette:
    """Return the web application that serves a session under /`token`/."""
    hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
    page_files = {file.name: file for file in (files(__package__) / "page").iterdir()}
    actions = _actions(session)

    def run_action(name: str, body: bytes) -> Response:
        """Run one action, and turn its result or its error into a response."""
        try:
            with naming_file_in_errors("the request"):
                request = parse_json(body)
            data = actions[name](request)
        except Conflict as error:
            return _error_response(409, str(error))
        except (InputError, OSError, MemoryError) as error:
            return _error_response(400, describe_error(error), unwritable=isinstance(error, OSError))
        if isinstance(data, Response):
            return data
        if data is None:
            return Response(json.dumps(session.state()), 200, _HEADERS, "application/json")
        return Response(data, 200, _HEADERS, "application/octet-stream")

    async def handle_request(request: Request) -> Response:
        """Check where a request comes from, and then serve a file of the page or run an action."""
        host = request.headers.get("host")
        name = request.path_params["name"] or "index.html"
        if host not in hosts or request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return _error_response(403, "this server answers only its own page")
        if not secrets.compare_digest(request.path_params["token"].encode(errors="replace"), token.encode()):
            return _error_response(403, "open the address that `additive edit` printed")
        if request.method != "POST" and name in page_files:
            suffix = name.rpartition(".")[2]
            return Response(page_files[name].read_bytes(), 200, _HEADERS, _MEDIA_TYPES[suffix])
        if request.method != "POST" or name not in actions:
            return _error_response(404, "there is no such page or action")
        body = bytearray()
        async for part in request.stream():
            body += part
            if len(body) > MAX_BYTES:
                return _error_response(413, f"the request is over {MAX_BYTES >> 20} MB")
        return await run_in_threadpool(run_action, name, bytes(body))

    return Starlette(routes=[Route("/{token}/{name:path}", handle_request, methods=["GET", "POST"])])


class Server(uvicorn.Server):
    """The server of one session, whose page is at `url`. Port 0 means any free port."""

    def __init__(self, session: Session, port: int, warn: Callable[[str], None]) -> None:
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"cannot listen on port {port} ({error.strerror}); leave out --port") from None
        _, port = self._socket.getsockname()
        token = secrets.token_urlsafe(_TOKEN_BYTES)
        self.url = f"http://127.0.0.1:{port}/{token}/"
        self._session = session
        self._warn = warn
        self._edits_warned_about: Edits | None = None
        app = application(session, port, token)
        super().__init__(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=_SHUTDOWN_SECONDS))

    def serve_until_stopped(self) -> None:
        with self._socket:
            self.run([self._socket])

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Stop at Ctrl-C. If that would lose edits, only warn the first time."""
        if self._session.at_risk and self._edits_warned_about is not self._session.edits:
            self._edits_warned_about = self._session.edits
            self._warn("there are unsaved edits; save them in the page, or press Ctrl-C again to drop them")
            return
        if self._session.unsaved and not self._session.at_risk and not self.should_exit:
            self._warn("there are unsaved edits; they come back when you open this file again")
        self.should_exit = True
