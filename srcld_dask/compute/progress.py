"""The progress bar, in a terminal, a log file or a notebook; or told to a watcher."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
# Is given what is being done, and how many of how many tasks are finished.
Watcher = Callable[[str, int, int], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Give progress to `watcher` in place of a bar. By raising, it stops the work."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Bar(tqdm):
    """Short work shows no bar, and a log file gets whole lines, ever further apart."""

    # tqdm's own lock is a system semaphore, which a killed run would leak.
    _lock = threading.RLock()
    monitor_interval = 0

    def __init__(self, label: str) -> None:
        self._label, self._watcher, self._output = label, _watcher.get(), None
        self._is_live = in_notebook() or bool(sys.stderr and sys.stderr.isatty())
        super().__init__(
            desc=label,
            unit="task",
            delay=1.0,
            mininterval=0.1 if self._is_live else 2.0,
            miniters=0,
            leave=False,
            disable=sys.stderr is None or self._watcher is not None,
        )

    def update(self, n: Any = 1) -> bool | None:
        if self._watcher is None:
            return super().update(n)
        self.n += n
        self._watcher(self._label, self.n, self.total or 0)
        return None

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if in_notebook():
            self._display_in_notebook(str(self) if msg is None else msg)
        elif self._is_live:
            return super().display(msg, pos)
        elif msg is None:
            print(self, file=self.fp, flush=True)
            self.mininterval *= 1.3
        return False

    def _display_in_notebook(self, text: str) -> None:
        """Not on stderr, where a notebook leaves a red stripe even once the bar is erased."""
        content = {"text/plain": text} if text else {"text/html": ""}
        if self._output is None:
            self._output = sys.modules["IPython.display"].display(
                content, raw=True, display_id=True
            )
        else:
            self._output.update(content, raw=True)


def with_progress(items: Sequence[Item], label: str) -> Iterator[Item]:
    """`items`, under a bar that counts those that are done."""
    with Bar(label) as bar:
        bar.total = len(items)
        for item in items:
            yield item
            bar.update()
