"""Keeping a long-lived process, with a thread for each request, small and quick to answer."""

import ctypes
import platform
import sys
from typing import Any

_GLIBC: Any = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
# Otherwise each thread keeps all the memory that it has ever used. M_ARENA_MAX: one heap.
# M_MMAP_THRESHOLD and M_TRIM_THRESHOLD: large blocks, and a large free end, go back at once.
_MALLOC_OPTIONS = {-8: 1, -3: 2**22, -1: 2**24}


def tune_process() -> None:
    """For a process that does nothing but serve many small requests, each in a thread."""
    # A tile hands over the interpreter many times, and would wait 5 ms behind a chart for each.
    sys.setswitchinterval(0.0005)
    for option, value in _MALLOC_OPTIONS.items() if _GLIBC else ():
        _GLIBC.mallopt(option, value)


def release_memory() -> None:
    """After heavy work: glibc keeps what was freed, some 100 MB, until it is asked."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)
