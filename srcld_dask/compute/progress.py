"""The progress bar."""

import sys
import threading

from tqdm import tqdm


class Bar(tqdm):
    """Short work shows no bar, and a log file gets whole lines, ever further apart."""

    # tqdm's own lock is a system semaphore, which a killed run would leak.
    _lock = threading.RLock()
    monitor_interval = 0

    def __init__(self, label: str) -> None:
        self._is_live = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        super().__init__(
            desc=label,
            unit="task",
            delay=1.0,
            mininterval=0.1 if self._is_live else 2.0,
            miniters=0,
            leave=False,
            disable=sys.stderr is None,
        )

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if self._is_live:
            return super().display(msg, pos)
        if msg is None:
            print(self, file=self.fp, flush=True)
            self.mininterval *= 1.3
        return False
