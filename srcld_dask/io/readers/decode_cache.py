"""Pieces of files that can only be decoded whole, kept so that their windows decode them once."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from srcld_dask.io.readers.file_access import SourceFile

_CACHE_BYTES = 48 * 2**20


class _DecodeCache:
    """The last few decoded pieces, so that threads reading windows of one decode it once."""

    def __init__(self) -> None:
        self._pieces: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._lock = threading.Lock()
        # A key always gets the same lock, so two threads never decode one piece at once.
        self._decoding = [threading.Lock() for _ in range(251)]

    def get(self, key: Hashable, size: int, decode: Callable[[], np.ndarray]) -> np.ndarray:
        with self._decoding[hash(key) % len(self._decoding)]:
            with self._lock:
                if key in self._pieces:
                    self._pieces.move_to_end(key)
                    return self._pieces[key]
                held = sum(piece.nbytes for piece in self._pieces.values())
                while self._pieces and held + size > _CACHE_BYTES:
                    held -= self._pieces.popitem(last=False)[1].nbytes
            piece = decode()
            piece.flags.writeable = False
            with self._lock:
                self._pieces[key] = piece
            return piece


decode_cache = _DecodeCache()


def chunks_to_read(piece: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...]:
    """The decoded `piece`, unless it is large: that stays cached, and is best read in parts."""
    return piece if math.prod(piece) * dtype.itemsize <= _CACHE_BYTES // 2 else (1,) * len(piece)


@dataclass(frozen=True)
class WholeFile:
    """An array that can only be decoded whole, by ``decode(file, part)``."""

    file: SourceFile
    decode: Callable[[SourceFile, Any], np.ndarray]
    part: Hashable
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return chunks_to_read(self.shape, self.dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        self.file.check_unchanged()
        size = math.prod(self.shape) * self.dtype.itemsize
        whole = decode_cache.get(self, size, lambda: self.decode(self.file, self.part))
        return whole[index].copy()
