"""An array in the store, and the one way to write a block of it."""

import hashlib
import itertools
import math
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import span_overlap
from srcld_dask.io import safe_writing
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.shards import ShardReader, codec_metadata, encode_shard
from srcld_dask.io.store.zarr_json import DamageError

BlockIndex = tuple[int, ...]


@dataclass(frozen=True)
class StoredArray:
    """A sharded Zarr array. A block is one shard: one file, written whole by one task.

    `chunks` is the shape of a block, which is compressed `chunk_rows` rows at a time so that
    a halo or a small window decodes little. Rows are the first axis, or the second of three,
    after the channels of a colour image. `content` names what the array holds.
    """

    folder: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    chunk_rows: int
    content: str
    fill_value: int = 0

    @classmethod
    def open(cls, folder: Path) -> "StoredArray":
        node = zarr_json.read_node(folder)
        return cls(
            folder,
            tuple(node["shape"]),
            np.dtype(node["data_type"]),
            tuple(node["chunk_grid"]["configuration"]["chunk_shape"]),
            node["codecs"][0]["configuration"]["chunk_shape"][_row_axis(node["shape"])],
            node["attributes"]["content"],
            node["fill_value"],
        )

    def create(self, dimensions: Sequence[str], attributes: dict[str, Any] | None = None) -> None:
        """Write the metadata. Blocks left by an attempt at the very same array are kept."""
        blocks = self.folder / "c"
        if blocks.exists() and not self._is_on_disk():
            shutil.rmtree(blocks)
        node = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": self.fill_value,
            "codecs": codec_metadata(self._chunk_shape, self.dtype),
            "dimension_names": list(dimensions),
            "attributes": {**(attributes or {}), "content": self.content},
        }
        zarr_json.write_node(self.folder, node)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def blocks(self) -> Iterator[BlockIndex]:
        counts = (-(-size // block) for size, block in zip(self.shape, self.chunks, strict=True))
        return itertools.product(*map(range, counts))

    def window_of(self, index: BlockIndex) -> tuple[slice, ...]:
        return tuple(
            slice(i * block, min((i + 1) * block, size))
            for i, block, size in zip(index, self.chunks, self.shape, strict=True)
        )

    def file_of(self, index: BlockIndex) -> Path:
        return self.folder.joinpath("c", *map(str, index))

    def write_block(self, index: BlockIndex, block: np.ndarray) -> None:
        """Write one whole block. Parts of blocks are refused: two writers would lose data."""
        expected = tuple(part.stop - part.start for part in self.window_of(index))
        if block.shape != expected:
            raise ValueError(f"Block {index} of {self.folder} is {expected}, not {block.shape}.")
        stored = block.astype(self.dtype, casting="safe", copy=False)
        pieces = encode_shard(
            stored, self._chunk_shape, self._chunks_per_block, _row_axis(self.shape)
        )
        # A worker may outlive its run, or have a disk of its own at this path.
        if not self._is_on_disk():
            raise SrcldError(
                f"{self.folder} has gone or changed while it was being written. Keep the store "
                "where every worker has it, and repeat the command."
            )
        safe_writing.replace_file(self.file_of(index), pieces)

    def fault_in(self, index: BlockIndex) -> DamageError | None:
        """What is wrong with a block, if anything. All of it is read, and none is decoded."""
        n_bytes = math.prod(self._chunk_shape) * self.dtype.itemsize
        try:
            with ShardReader(self.file_of(index), self._chunks_per_block) as shard:
                for number in range(self._chunks_per_block):
                    shard.payload(number, n_bytes)
        except DamageError as damage:
            return damage
        return None

    def fingerprint(self) -> str:
        """Changes with any value in the array, but not when the store is copied or repaired."""
        digest = hashlib.sha256(f"{self.content} {self.shape}".encode())
        for index in self.blocks():
            with ShardReader(self.file_of(index), self._chunks_per_block) as shard:
                digest.update(shard.checksums())
        return digest.hexdigest()[:32]

    def __getitem__(self, window: slice | tuple[slice, ...]) -> np.ndarray:
        parts = window if isinstance(window, tuple) else (window,) * self.ndim
        wanted = [range(*part.indices(n)) for part, n in zip(parts, self.shape, strict=True)]
        if any(span.step != 1 for span in wanted):
            raise IndexError("A stored array is read in contiguous windows.")
        out = np.empty([len(span) for span in wanted], self.dtype)
        touched = (
            range(span.start // block, -(-span.stop // block))
            for span, block in zip(wanted, self.chunks, strict=True)
        )
        try:
            for index in itertools.product(*touched) if out.size else ():
                self._read_block(index, wanted, out)
        finally:
            self._check_not_replaced()
        return out

    def _read_block(self, index: BlockIndex, wanted: list[range], out: np.ndarray) -> None:
        axis = _row_axis(self.shape)
        corner = [i * block for i, block in zip(index, self.chunks, strict=True)]
        top, rows = corner[axis], wanted[axis]
        first = max(rows.start - top, 0) // self.chunk_rows
        last = min(-(-(rows.stop - top) // self.chunk_rows), self._chunks_per_block)
        with ShardReader(self.file_of(index), self._chunks_per_block) as shard:
            for number in range(first, last):
                corner[axis] = top + number * self.chunk_rows
                overlaps = map(span_overlap, wanted, corner, self._chunk_shape)
                in_chunk, in_out = zip(*overlaps, strict=True)
                target = out[in_out]
                if target.shape == self._chunk_shape and target.flags.c_contiguous:
                    shard.read_into(number, target, self.fill_value)
                else:
                    chunk = np.empty(self._chunk_shape, self.dtype)
                    shard.read_into(number, chunk, self.fill_value)
                    target[...] = chunk[in_chunk]

    def _is_on_disk(self) -> bool:
        try:
            return self.open(self.folder) == self
        except DamageError:
            return False

    def _check_not_replaced(self) -> None:
        if not self.folder.exists() or self.open(self.folder) != self:
            raise SrcldError(f"{self.folder} was replaced after it was opened. Open it again.")

    @property
    def _chunk_shape(self) -> tuple[int, ...]:
        axis = _row_axis(self.shape)
        return (*self.chunks[:axis], self.chunk_rows, *self.chunks[axis + 1 :])

    @property
    def _chunks_per_block(self) -> int:
        return self.chunks[_row_axis(self.shape)] // self.chunk_rows


def write_small_array(
    folder: Path,
    values: np.ndarray,
    content: str,
    dimensions: Sequence[str],
    attributes: dict[str, Any] | None = None,
) -> None:
    """Store an array that is in memory as a single block."""
    block = tuple(max(size, 1) for size in values.shape)
    array = StoredArray(folder, values.shape, values.dtype, block, block[_row_axis(block)], content)
    array.create(dimensions, attributes)
    for index in array.blocks():
        array.write_block(index, values)


def _row_axis(shape: Sequence[int]) -> int:
    return 1 if len(shape) == 3 else 0
