"""A result as a Zarr group: whole-pixel numbers, with the scale as CF attributes."""

from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import DataNode, List, Task

from srcld_dask.compute.graphs import run_graph, unique_name
from srcld_dask.core import result
from srcld_dask.core.geometry import Geometry
from srcld_dask.io.store import zarr_json
from srcld_dask.io.store.arrays import BlockIndex, StoredArray, write_small_array

_CELLS_PER_BLOCK = 2**20
_CELLS_PER_CHUNK = 2**17


def write_dataset(folder: Path, unscaled: xr.Dataset, geometry: Geometry, content: str) -> None:
    """Write a lazy, unscaled result, computing only the blocks that are not there yet."""
    for name in result.COORDINATES:
        coordinate = unscaled.variables[name]
        write_small_array(folder / name, coordinate.values, content, _dimensions(coordinate))

    bins, bands = unscaled.sizes["length"], unscaled.chunks["position"]
    bands_per_block = min(len(bands), max(1, _CELLS_PER_BLOCK // (bands[0] * bins)))
    lines = bands[0] * bands_per_block
    graph: dict[Any, Any] = {}
    writes: dict[int, list[Task]] = {}
    for name in result.VARIABLES:
        variable = unscaled.variables[name]
        chunk_rows = bands[0] if lines * variable[0].size > _CELLS_PER_CHUNK else lines
        block = (lines, *variable.shape[1:])
        array = StoredArray(
            folder / name, variable.shape, variable.dtype, block, chunk_rows, content
        )
        array.create(_dimensions(variable))
        layers = dict(variable.data.dask.layers)
        # A chunk is only picked out of its band's outcome, which is not worth a task of its own.
        chunks = layers.pop(variable.data.name)
        for layer in layers.values():
            graph.update(layer)
        for index in filter(array.fault_in, array.blocks()):
            members = range(len(bands))[index[0] * bands_per_block :][:bands_per_block]
            parts = (chunks[variable.data.name, band, *index[1:]] for band in members)
            write = Task(None, _write_parts, array, DataNode(None, index), *parts)
            writes.setdefault(index[0], []).append(write)
    name = unique_name("write")
    graph |= {(name, row): Task((name, row), len, List(*writes[row])) for row in writes}
    run_graph(graph, [(name, row) for row in writes], label="measure")
    zarr_json.write_group(folder, unscaled.attrs)
    write_scale(folder, geometry)


def write_scale(folder: Path, geometry: Geometry) -> None:
    """Set the attributes from which other tools get physical lengths."""
    for name in result.VARIABLES | result.COORDINATES:
        node = zarr_json.read_node(folder / name)
        attributes: dict[str, Any] = node["attributes"]
        attributes |= result.variable_attributes(name, geometry)
        attributes.pop("scale_factor", None)
        if (scale := result.scale_of(name, geometry)) != 1:
            attributes["scale_factor"] = scale
        if "length" in node["dimension_names"] and name in result.VARIABLES:
            attributes["coordinates"] = "bin_width"
        zarr_json.write_node(folder / name, node)
    zarr_json.write_group(
        folder, zarr_json.read_attributes(folder) | result.geometry_attributes(geometry)
    )


def read_dataset(folder: Path) -> xr.Dataset:
    """The lazy, unscaled result in `folder`."""

    def variable(name: str) -> xr.Variable:
        array = StoredArray.open(folder / name)
        dimensions = zarr_json.read_node(folder / name)["dimension_names"]
        if name in result.COORDINATES:
            return xr.Variable(dimensions, array[:])
        meta = np.empty((0,) * array.ndim, array.dtype)
        chunks = (array.chunk_rows, *array.chunks[1:])
        lazy = da.from_array(array, chunks, name=unique_name(name), getitem=_read, meta=meta)
        return xr.Variable(dimensions, lazy)

    return xr.Dataset(
        {name: variable(name) for name in result.VARIABLES},
        {name: variable(name) for name in result.COORDINATES},
        zarr_json.read_attributes(folder),
    )


def _read(array: StoredArray, window: tuple[slice, ...]) -> np.ndarray:
    """A getter of our own, so that Dask does not fuse strided indexing into the read."""
    return array[window]


def _write_parts(array: StoredArray, index: BlockIndex, *parts: np.ndarray) -> None:
    array.write_block(index, np.concatenate(parts))


def _dimensions(variable: xr.Variable) -> list[str]:
    return [str(dimension) for dimension in variable.dims]
