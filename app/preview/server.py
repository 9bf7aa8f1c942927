"""The server of the preview. It only shows, only on this computer, and works only when it is asked."""

import json
import os
import re
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from types import TracebackType
from typing import Any, Self

from shutterwise.core import InputError
from shutterwise.drivers.files.disk import cause_of

from ..pipeline.group import PipelineGroup
from .contents import Contents

USUAL_PORT = 8470
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)  # a tunnel has its own port
_PAGES = {"/": ("preview.html", "text/html"), "/preview.js": ("preview.js", "text/javascript")}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",  # or another site's page could embed the picture
    "X-Content-Type-Options": "nosniff",
}


class Preview:
    """Serves a page at `url`, until `close` or in a `with`. `group` may be replaced. With port 0, one is chosen."""

    def __init__(self, group: PipelineGroup | None, port: int = USUAL_PORT) -> None:
        self.group, contents = group, Contents(lambda: self.group)
        try:
            self._server = _Server(("127.0.0.1", port), _handler_for(contents))
        except (OSError, OverflowError) as error:
            raise InputError(f"the preview cannot have port {port}: {cause_of(error)}") from None
        self.url = f"http://localhost:{self._server.server_address[1]}/"
        self._thread = threading.Thread(target=self._server.serve_forever, name="shutterwise-preview", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, trace: TracebackType | None) -> None:
        self.close()


class _Server(socketserver.ThreadingTCPServer):
    """Not `HTTPServer`, which asks the network for this computer's name."""

    daemon_threads, allow_reuse_address = True, os.name != "nt"  # there it would share a port that is in use


def _handler_for(contents: Contents) -> Callable[..., BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with suppress(OSError):  # the browser has gone
                super().handle()

        def do_GET(self) -> None:
            # A foreign name that leads here is a web site's way to read from this computer.
            if not _LOCAL_HOST.fullmatch(self.headers.get("Host", "")):
                self._answer(b"Open this page as localhost.", "text/plain", HTTPStatus.FORBIDDEN)
            elif (path := self.path.partition("?")[0]) in _PAGES:
                self._answer((files("shutterwise.assets") / _PAGES[path][0]).read_bytes(), _PAGES[path][1])
            elif path == "/status.json":
                self._answer(json.dumps(contents.status()).encode(), "application/json")
            elif (match := re.fullmatch(r"/([0-9]{1,3})\.jpg", path)) and (jpeg := contents.picture(int(match[1]))):
                self._answer(jpeg, "image/jpeg")
            else:
                self._answer(b"There is no such thing.", "text/plain", HTTPStatus.NOT_FOUND)

        def log_message(self, *_: Any, **__: Any) -> None:
            pass

        def _answer(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
            self.send_response(status)
            for name, value in {"Content-Type": kind, "Content-Length": str(len(body)), **_HEADERS}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    return Handler
