"""Long work that the page starts, watches and may cancel: one job at a time, in a thread."""

import threading
import time
from collections.abc import Callable
from typing import Any

from srcld_dask.compute.progress import watching
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.viewer.exchange import describe
from srcld_dask.viewer.process import release_memory

_SECONDS_BETWEEN_REPORTS = 0.15


class _Cancelled(Exception):
    pass


class Jobs:
    """`state` is that of the running job, or of the last one. `announce` is told of each change."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.state: dict[str, Any] = {"number": 0, "running": False}
        self._announce, self._starting = announce, threading.Lock()
        self._is_cancelled, self._reported = False, 0.0

    @property
    def is_running(self) -> bool:
        return self.state["running"]

    def start(self, title: str, work: Callable[[], object]) -> None:
        with self._starting:
            self.refuse_if_running()
            self._is_cancelled = False
            self.state = {"number": self.state["number"] + 1, "running": True, "title": title}
        threading.Thread(target=self._run, args=(work,), daemon=True).start()
        self._announce()

    def refuse_if_running(self) -> None:
        if self.is_running:
            raise SrcldError(f"{self.state['title']} is under way. Wait for it, or cancel it.")

    def cancel(self) -> None:
        """The job stops when its next task ends. A store keeps the blocks that were finished."""
        self._is_cancelled = True

    def _run(self, work: Callable[[], object]) -> None:
        outcome: dict[str, Any] = {"running": False}
        with collect_warnings(quietly=True) as warnings, watching(self._watch):
            try:
                work()
            except _Cancelled:
                outcome["cancelled"] = True
            except Exception as error:
                outcome["error"] = describe(error)
        release_memory()
        self.state = self.state | outcome | {"warnings": warnings}
        self._announce()

    def _watch(self, label: str, done: int, total: int) -> None:
        if self._is_cancelled:
            raise _Cancelled
        if time.monotonic() > self._reported + _SECONDS_BETWEEN_REPORTS:
            self._reported = time.monotonic()
            self.state = self.state | {"label": label, "done": done, "total": total}
            self._announce()
