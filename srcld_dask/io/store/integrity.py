"""Finding what is damaged or missing in a finished stage."""

from dataclasses import dataclass, field
from functools import partial

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.arrays import BlockIndex, StoredArray
from srcld_dask.io.store.manifest import ARRAYS, CHORDS, RESULTS
from srcld_dask.io.store.reading import Store
from srcld_dask.io.store.zarr_json import DamageError

_BLOCKS_PER_TASK = 16


@dataclass
class Findings:
    """`edited` has the arrays that are sound, but hold other values than were written."""

    n_blocks: int = 0
    damage: list[DamageError] = field(default_factory=list)
    edited: list[str] = field(default_factory=list)


def check_stage(store: Store, name: str) -> Findings:
    """Test every checksum of a stage."""
    findings = Findings()
    arrays = {}
    try:
        written = store.attachment(name, ARRAYS)
        if name.startswith((RESULTS, CHORDS)):
            zarr_json.read_node(store.locate(name))
    except DamageError as damage:
        return Findings(damage=[damage])
    for path in written:
        try:
            arrays[path] = StoredArray.open(store.locate(path))
        except DamageError as damage:
            findings.damage.append(damage)

    blocks = [(path, index) for path, array in arrays.items() for index in array.blocks()]
    batches = [blocks[at : at + _BLOCKS_PER_TASK] for at in range(0, len(blocks), _BLOCKS_PER_TASK)]
    for faults in map_tasks(partial(_faults, arrays), batches, label="verify"):
        findings.damage += faults
    findings.n_blocks = len(blocks)
    if not findings.damage:
        findings.edited = [path for path in arrays if arrays[path].fingerprint() != written[path]]
    return findings


def _faults(
    arrays: dict[str, StoredArray], blocks: list[tuple[str, BlockIndex]]
) -> list[DamageError]:
    return [fault for path, index in blocks if (fault := arrays[path].fault_in(index))]
