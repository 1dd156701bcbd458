"""A chord list in the store: one small array of integers for each batch."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from srcld_dask.core.chord_list import ChordBatch, Chords
from srcld_dask.core.errors import SrcldError
from srcld_dask.io.store.arrays import StoredArray

# An array starts with the number of its first line, and its counts of lines, chords and spans.
_HEADER = 4


@dataclass(frozen=True)
class ChordFiles:
    """The batches in `folder`, by number. `content` names the list that they belong to."""

    folder: Path
    content: str

    def write(self, number: int, batch: ChordBatch) -> None:
        chords, spans = batch.chords, batch.spans
        assert spans
        if not self.folder.is_dir():  # A worker may outlive its run.
            raise SrcldError(
                f"{self.folder} has gone while it was being written. Repeat the command."
            )
        header = [batch.lines.start, len(batch.lines), len(chords.lengths), len(spans.lengths)]
        parts = (header, batch.n_inside, batch.n_valid, *chords, *spans)
        values = np.concatenate(parts, dtype=np.int32, casting="same_kind")
        # Most counting needs only the values up to the lengths, so those are a chunk of their own.
        chunk = len(values) - sum(map(len, (chords.starts, *spans)))
        block = (-(-len(values) // chunk) * chunk,)
        array = StoredArray(
            self.folder / str(number), values.shape, values.dtype, block, chunk, self.content
        )
        array.create(["value"])
        array.write_block((0,), values)

    def read(self, number: int, with_starts: bool = True) -> ChordBatch:
        folder = self.folder / str(number)
        if not folder.exists() or (array := StoredArray.open(folder)).content != self.content:
            raise SrcldError(f"{self.folder} was replaced after it was opened. Open it again.")
        values = array[: None if with_starts else array.chunk_rows]
        first, n_lines, n_chords, n_spans = values[:_HEADER].tolist()
        sizes = [n_lines, n_lines, n_lines + 1, n_chords, n_chords, n_lines + 1, n_spans]
        n_inside, n_valid, *lists = np.split(values[_HEADER:], np.cumsum(sizes))
        lines = range(first, first + n_lines)
        spans = Chords(*lists[3:]) if with_starts else None
        return ChordBatch(lines, Chords(*lists[:3]), spans, n_inside, n_valid)
