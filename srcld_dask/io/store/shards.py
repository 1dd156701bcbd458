"""The bytes of a Zarr v3 shard: Blosc chunks and an index, each with a CRC-32C.

Done here rather than through zarr-python because that reads a missing shard as its fill value,
and because decoding straight into the caller's array is about four times as fast.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import google_crc32c
import numpy as np
from numcodecs import blosc

from srcld_dask.io.store.zarr_json import DamageError

_ABSENT = 2**64 - 1
_LEVEL = 5
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


def codec_metadata(chunk_shape: tuple[int, ...], dtype: np.dtype) -> list[dict[str, Any]]:
    compressor = {
        "typesize": dtype.itemsize,
        "cname": "lz4",
        "clevel": _LEVEL,
        "shuffle": "shuffle" if dtype.itemsize > 1 else "noshuffle",
        "blocksize": 0,
    }
    checksum = {"name": "crc32c"}
    sharding = {
        "chunk_shape": list(chunk_shape),
        "codecs": [_LITTLE_ENDIAN, {"name": "blosc", "configuration": compressor}, checksum],
        "index_codecs": [_LITTLE_ENDIAN, checksum],
        "index_location": "end",
    }
    return [{"name": "sharding_indexed", "configuration": sharding}]


def compress(chunk: np.ndarray) -> bytes:
    shuffle = blosc.SHUFFLE if chunk.itemsize > 1 else blosc.NOSHUFFLE
    return blosc.compress(np.ascontiguousarray(chunk), b"lz4", _LEVEL, shuffle)


def encode_shard(
    block: np.ndarray, chunk_shape: tuple[int, ...], n_chunks: int, axis: int
) -> Iterator[bytes]:
    """The pieces of a shard whose `n_chunks` chunks are stacked along `axis`."""
    index = np.full((n_chunks, 2), _ABSENT, "<u8")
    offset = 0
    for number, top in enumerate(range(0, block.shape[axis], chunk_shape[axis])):
        chunk = block[(slice(None),) * axis + (slice(top, top + chunk_shape[axis]),)]
        if chunk.shape != chunk_shape:
            chunk = np.pad(chunk, [(0, lack) for lack in np.subtract(chunk_shape, chunk.shape)])
        payload = compress(chunk)
        index[number] = offset, len(payload) + 4
        offset += len(payload) + 4
        yield from (payload, _checksum(payload))
    yield from (index.tobytes(), _checksum(index.tobytes()))


class ShardReader:
    """An open shard. Everything that it gives has passed its checksum."""

    def __init__(self, path: Path, n_chunks: int) -> None:
        self._path = path
        self._n_chunks = n_chunks

    def __enter__(self) -> "ShardReader":
        try:
            self._file: BinaryIO = self._path.open("rb")
        except (FileNotFoundError, NotADirectoryError):
            raise DamageError(self._path, "is missing") from None
        try:
            index_size = 16 * self._n_chunks + 4
            start = self._file.seek(0, os.SEEK_END) - index_size
            self._index = np.frombuffer(self._checked(start, index_size), "<u8").reshape(-1, 2)
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def payload(self, number: int, n_bytes: int) -> bytes | None:
        """A compressed chunk of `n_bytes`; None if the index says that it is all fill value."""
        offset, size = self._index[number].tolist()
        if offset == _ABSENT:
            return None
        payload = self._checked(offset, size)
        if int.from_bytes(payload[4:8], "little") != n_bytes:
            raise DamageError(self._path, "holds a chunk of the wrong size")
        return payload

    def read_into(self, number: int, out: np.ndarray, fill_value: int) -> None:
        payload = self.payload(number, out.nbytes)
        if payload is None:
            out[...] = fill_value
        else:
            blosc.decompress(payload, out)

    def checksums(self) -> bytes:
        """The stored checksums of the chunks, which tell their content without reading it."""
        found = []
        for offset, size in self._index.tolist():
            if offset != _ABSENT:
                self._file.seek(offset + size - 4)
            found.append(b"none" if offset == _ABSENT else self._file.read(4))
        return b"".join(found)

    def _checked(self, offset: int, size: int) -> bytes:
        if offset < 0:
            raise DamageError(self._path, "is cut short")
        self._file.seek(offset)
        payload = self._file.read(size - 4)
        if self._file.read(4) != _checksum(payload):
            raise DamageError(self._path, "fails its checksum")
        return payload


def _checksum(payload: bytes) -> bytes:
    return google_crc32c.value(payload).to_bytes(4, "little")
