"""Saying what a file, a store or a result holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.units import size_fields
from srcld_dask.io.readers.image_files import describe_image
from srcld_dask.io.store.manifest import is_store
from srcld_dask.io.store.reading import Store

if TYPE_CHECKING:
    import xarray as xr


def describe(path: Path, **reading: Any) -> dict[str, Any]:
    """What an image file or a store holds, as JSON values."""
    if not is_store(path):
        return describe_image(path, **reading)
    if reading:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in reading)
        raise SrcldError(f"{path} is a store, which is described as it is. Leave out {flags}.")
    store = Store(path)
    image, size = store.manifest.image, store.pixel_size
    return {
        "path": str(path),
        "format": "srcld store",
        "format_version": store.manifest.format_version,
        "shape": image and list(image.shape),
        "dtype": image and image.dtype,
        "source": image and image.source,
        **size_fields(size),
        "stages": {
            name: stage.model_dump(
                mode="json", exclude={"key", "inputs", "contents", "paths", "parent"}
            )
            for name, stage in store.main_stages.items()
        },
        "stale": store.manifest.stale,
        "set_aside": {
            place: what
            for place, what in store.manifest.set_aside.items()
            if (store.path / place).exists()
        },
        "unfinished": store.unfinished,
    }


def summarise(result: "xr.Dataset") -> str:
    """One line on a result: its size, its chords and their mean."""
    import dask
    import numpy as np

    from srcld_dask.analysis.pooling import pooled_values

    # A store's counts have the finest chunks, and splitting the rest to match takes many tasks.
    counts = result.counts.chunk(result.n_chords.chunksizes)
    (whole,) = dask.compute(pooled_values(result.assign(counts=counts), np.array([0])))
    names = ("n_chords", "n_cut", "n_short", "n_long")
    n_chords, n_cut, n_short, n_long = (int(whole[name][0]) for name in names)
    parts = [f"{n_chords:,} chords"]
    if n_chords:
        weighted = "length-weighted " if result.weighting == "length" else ""
        parts.append(f"{weighted}mean {whole['mean_length'][0]:.5g} {result.units}")
    parts.append(f"{n_cut:,} cut and {'kept' if result.border == 'keep' else 'dropped'}")
    parts += [f"{n:,} too {what}" for n, what in ((n_short, "short"), (n_long, "long")) if n]
    size = f"{result.sizes['position']:,} positions × {result.sizes['length']} bins"
    return (
        f"{result.direction}: {size}; {_subject(result, whole['phase_fraction'][0])}; "
        f"{', '.join(parts)}"
    )


def _subject(result: "xr.Dataset", fraction: float) -> str:
    attrs = result.attrs
    if "boundaries" in attrs:
        return "grains, from one boundary's middle to the next"
    subject = "grains"
    if not attrs["grains"]:
        phase = attrs.get("phase", "with the higher value")
        subject = f"phase {','.join(map(str, phase)) if isinstance(phase, list) else phase}"
        subject += f" ({attrs['phase_name']})" if "phase_name" in attrs else ""
    return f"{subject}, {fraction:.1%} of the pixels" if fraction >= 0 else subject
