"""Requests from the page and their answers, the same over HTTP and over a kernel's connection.

A request is JSON: a ``name`` and its ``arguments``. An answer is the length of a JSON header in
four bytes, that header, and then any picture or file.
"""

import json
import logging
import math
import re
import threading
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np
from pydantic import ValidationError, validate_call

from srcld_dask.compute.progress import watching
from srcld_dask.core.errors import SrcldError, collect_warnings

log = logging.getLogger(__name__)

_LONGEST_WAIT = 15
# A page that has left may be reloading.
_RELOAD_SECONDS = 8
_IMPORT = re.compile(r'^import [^;]* from "\./(\w+\.js)";\n', re.MULTILINE)


class Exchange:
    """Functions that the page may call by name, and a state that it waits on for changes."""

    def __init__(self) -> None:
        self.states: list[Callable[[], dict[str, Any]]] = []
        self._requests: dict[str, Callable[..., Any]] = {}
        self._changed, self._version = threading.Condition(), 0
        self._pages: set[str] = set()
        self._last_left: float | None = None
        self.serve(self.next_state, self.leave)

    def serve(self, *functions: Callable[..., Any]) -> None:
        """Their annotations are enforced. Each gives JSON values, or those and some bytes."""
        self._requests |= {function.__name__: validate_call(function) for function in functions}

    def announce(self) -> None:
        """Tell every page that the state has changed."""
        with self._changed:
            self._version += 1
            self._changed.notify_all()

    @property
    def is_deserted(self) -> bool:
        """Whether pages were open, and the last one has been closed for good."""
        left = self._last_left
        return not self._pages and left is not None and time.monotonic() > left + _RELOAD_SECONDS

    def next_state(self, page: str, after: int | None) -> dict[str, Any]:
        """The state, once it is not version `after`, or a while has passed."""
        self._pages.add(page)
        with self._changed:
            self._changed.wait_for(lambda: self._version != after, _LONGEST_WAIT)
            version = self._version
        return {"version": version} | {k: v for state in self.states for k, v in state().items()}

    def leave(self, page: str) -> None:
        self._pages.discard(page)
        self._last_left = time.monotonic()

    def answer(self, request: Any) -> bytes:
        header: dict[str, Any] = {}
        content = b""
        with collect_warnings(quietly=True) as warnings, watching(lambda *progress: None):
            try:
                outcome = self._call(request)
                value, content = outcome if isinstance(outcome, tuple) else (outcome, b"")
                header["value"] = _plain(value)
            except Exception as error:
                header["error"] = describe(error)
        text = json.dumps(header | {"warnings": warnings}).encode()
        return len(text).to_bytes(4, "little") + text + content

    def _call(self, request: Any) -> Any:
        match request:
            case {"name": str(name), "arguments": dict(arguments)} if name in self._requests:
                return self._requests[name](**arguments)
        raise SrcldError("The viewer does not know this request. Reload the page.")


def describe(error: Exception) -> str:
    """A failure as a sentence for the page. A fault of ours is also logged in full."""
    if isinstance(error, ValidationError):
        problem = error.errors()[0]
        return f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}."
    if isinstance(error, SrcldError | OSError):
        return str(error)
    log.error("The viewer failed.", exc_info=error)
    return f"srcld failed unexpectedly: {error!r}"


def page_file(name: str) -> str:
    return (files(__package__) / "page" / name).read_text("utf-8")


def page_script() -> str:
    """The page's modules as one, each after those that it imports: a widget can load no others."""
    joined: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in joined:
            text = page_file(name)
            for imported in _IMPORT.findall(text):
                add(imported)
            joined[name] = _IMPORT.sub("", text)

    add("main.js")
    return "\n".join(joined.values())


def _plain(value: Any) -> Any:
    """Without NumPy's types, and with null for what JSON has no number for."""
    if isinstance(value, np.ndarray | np.generic):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
