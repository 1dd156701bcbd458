"""How the package tells a user of a mistake or a doubt."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class SrcldError(ValueError):
    """A mistake the user can mend. The message names the file, the cause and the remedy."""


class SrcldWarning(UserWarning):
    """A step that went ahead, but that the user should know of."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_shown: ContextVar[set[str] | None] = ContextVar("shown", default=None)


def warn(message: str) -> None:
    """Show a doubt and keep it with the running stage. Call it outside Dask tasks."""
    if (shown := _shown.get()) is not None:
        if (wording := re.sub(r"[\d,.]+", "", message)) in shown:
            return
        shown.add(wording)
    for collected in _collectors.get():
        if message not in collected:
            collected.append(message)
    if not _is_quiet.get():
        warnings.warn(message, SrcldWarning, stacklevel=2)


@contextmanager
def collect_warnings(*, quietly: bool = False) -> Iterator[list[str]]:
    """Gather the messages given to `warn`. They are still shown, unless it is done `quietly`."""
    collected: list[str] = []
    token = _collectors.set((*_collectors.get(), collected))
    quiet_token = _is_quiet.set(quietly or _is_quiet.get())
    try:
        yield collected
    finally:
        _is_quiet.reset(quiet_token)
        _collectors.reset(token)


@contextmanager
def gathered_once() -> Iterator[None]:
    """Of warnings that differ only in their numbers, as repeated work gives, show the first."""
    token = _shown.set(set())
    try:
        yield
    finally:
        _shown.reset(token)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the nearest of `choices`, or else all of them."""
    known = list(choices)
    nearest = get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(known)}."
