"""The one way to compile a Numba kernel."""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numba.extending
from numba.core.runtime import rtsys


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` serial and without the GIL, so that Dask's threads can share it."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)

    # With no folder to write to, each process compiles. An unknown Numba keeps its cache.
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        cache = compiled._cache
        cache._cache_file = _CacheFiles(
            Path(cache.cache_path, cache._impl.filename_base),
            (cache._impl.locator.get_source_stamp(), _stamps_beside(function)),
        )
        cache.load_overload = partial(_load_quickly, cache._load_overload)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and so is spared an atomic count for each row it views."""
    return kernel(function, _nrt=False)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A bare kernel that may add floats in any order, and so with vector instructions."""
    return kernel(function, _nrt=False, fastmath={"reassoc", "contract"})


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Numba's decorator, untyped: calls leave out the definition's first argument."""
    return numba.extending.intrinsic(definition)


def awaits_compiling(compiled: Any) -> bool:
    """Whether a kernel is kept on disk once it is compiled, and is not there yet."""
    files = getattr(compiled._cache, "_cache_file", None)
    return isinstance(files, _CacheFiles) and files.is_empty()


def _load_quickly(load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """Numba would first import all that it needs to compile, which takes half a second.

    Compiled code needs only the runtime, unless it hashes, as dicts and sets do.
    """
    rtsys.initialize(context)
    return load(signature, context)


def _stamps_beside(function: Callable[..., Any]) -> list[tuple[str, int, int]]:
    """A kernel holds the code of those it calls, and Numba watches only the kernel's own file."""
    sources = sorted(Path(function.__code__.co_filename).parent.glob("[!.]*.py"))
    return [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in sources]


class _CacheFiles:
    """Numba's cache without its index, so that workers that start together can share it.

    Numba numbers the files of a kernel in an index. Two processes can take the same number, and
    then the code for one signature is run on the arguments of another. Here a file is named for
    its signature, and a file that is damaged or cannot be written costs only a compilation.
    """

    def __init__(self, stem: Path, source_stamp: object) -> None:
        self._stem = stem
        self._origin = repr((numba.__version__, source_stamp)).encode()

    def load(self, key: object) -> Any:
        stored_key, code = self._unsealed(self._file(key)) or (None, None)
        return code if stored_key == key else None

    def is_empty(self) -> bool:
        return not any(map(self._unsealed, self._files()))

    def save(self, key: object, code: Any) -> None:
        from numba.core.serialize import dumps

        payload, file = dumps((key, code)), self._file(key)
        unfinished = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(OSError):
            try:
                unfinished.write_bytes(self._seal(payload) + payload)
                os.replace(unfinished, file)
            finally:
                unfinished.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self._files():
            file.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        return list(self._stem.parent.glob(f"{self._stem.name}.*.nbc"))

    def _unsealed(self, file: Path) -> Any:
        with suppress(OSError):
            stored = file.read_bytes()
            if stored[:32] == self._seal(stored[32:]):
                return pickle.loads(stored[32:])
        return None

    def _file(self, key: object) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._stem.with_name(f"{self._stem.name}.{digest}.nbc")

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._origin + payload).digest()
