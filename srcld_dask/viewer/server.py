"""The page in a browser of its own, served on loopback to whoever has its address."""

import json
import os
import secrets
import socketserver
import sys
import threading
import webbrowser
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs, urlsplit

from srcld_dask.core.errors import SrcldError
from srcld_dask.viewer.exchange import Exchange, page_file, page_script

_LOOPBACK = "127.0.0.1"
# Tried first: a browser keeps strokes that a stopped server never got under the page's port.
_USUAL_PORT = 8764
_LARGEST_REQUEST = 2**22
_HEADERS = {
    "Cache-Control": "no-store",
    # A report opens as a blob, and inherits this: hence its inline style and pictures.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src blob: data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def has_browser() -> bool:
    """Whether a browser can be shown here, and the user has not asked for no windows."""
    import matplotlib as mpl
    from matplotlib.backends import BackendFilter, backend_registry

    # Scripts choose a backend such as Agg so that nothing opens and nothing waits.
    backend = dict.__getitem__(mpl.rcParams, "backend")
    if str(backend).lower() in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
        return False
    is_desktop = sys.platform in ("win32", "darwin")
    if not (is_desktop or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return False
    with suppress(webbrowser.Error):
        return bool(webbrowser.get())
    return False


class Server(socketserver.ThreadingTCPServer):
    """Serves from a thread of its own, from when it is made until it is closed."""

    daemon_threads, block_on_close = True, False
    # On Windows this would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 64

    def __init__(self, exchange: Exchange, port: int | None = None) -> None:
        self.exchange, self.token = exchange, secrets.token_urlsafe(24)
        try:
            super().__init__((_LOOPBACK, port or _USUAL_PORT), _Handler)
        except OSError as error:
            if port:
                raise SrcldError(f"port: {port} cannot be used ({error}). Give another.") from None
            super().__init__((_LOOPBACK, 0), _Handler)
        port = self.server_address[1]
        self.address = f"http://{_LOOPBACK}:{port}/?token={self.token}"
        self.hosts = {f"{_LOOPBACK}:{port}", f"localhost:{port}"}
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # As when a tab is closed.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    server: Server

    def do_GET(self) -> None:
        match self._allowed_path():
            case "/":
                page = page_file("index.html").replace("TOKEN", self.server.token)
                self._send(page.encode(), "text/html; charset=utf-8")
            case "/page.js":
                self._send(page_script().encode(), "text/javascript; charset=utf-8")
            case "/page.css":
                self._send(page_file("page.css").encode(), "text/css; charset=utf-8")
            case str():
                self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        if (path := self._allowed_path()) is None:
            return
        try:
            size = int(self.headers.get("Content-Length", ""))
            if path != "/request" or not 0 < size <= _LARGEST_REQUEST:
                raise ValueError
            request = json.loads(self.rfile.read(size))
        except (ValueError, RecursionError):
            self.send_error(HTTPStatus.BAD_REQUEST)
        else:
            self._send(self.server.exchange.answer(request), "application/octet-stream")

    def log_message(self, format: str, *arguments: Any) -> None:
        """Nothing: each line would show the token."""

    def _allowed_path(self) -> str | None:
        """The path that is asked for; or None, once the request has been refused."""
        url, host = urlsplit(self.path), self.headers.get("Host")
        token = parse_qs(url.query).get("token", [""])[0]
        # Another site can make its own name lead to loopback, but it cannot fake these two.
        if host not in self.server.hosts or self.headers["Origin"] not in (None, f"http://{host}"):
            cause = "This server answers only its own page, on its own port"
        elif not secrets.compare_digest(token.encode(), self.server.token.encode()):
            cause = "Use the whole address that srcld view printed, with its token"
        else:
            return url.path
        self.send_error(HTTPStatus.FORBIDDEN, explain=cause)
        return None

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in (_HEADERS | {"Content-Type": kind}).items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)
