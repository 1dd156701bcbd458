"""The `batch` verb: one recipe for many samples."""

import logging
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import model_validator

from srcld_dask.analysis.pooling import overall
from srcld_dask.api.config import load_toml
from srcld_dask.api.measure import measure
from srcld_dask.api.plot import plot
from srcld_dask.api.samples import SUMMARY
from srcld_dask.api.segment import segment
from srcld_dask.api.stitch import stitch
from srcld_dask.chords.measure_options import MeasureOptions
from srcld_dask.compute.cluster_options import ClusterOptions
from srcld_dask.compute.clusters import use_cluster
from srcld_dask.core.errors import SrcldError, collect_warnings
from srcld_dask.core.options import Options
from srcld_dask.core.paths import PathLike, is_litter, user_path
from srcld_dask.io.readers.formats import is_zarr
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.io.tables import write_csv
from srcld_dask.segmentation.segment_options import SegmentOptions
from srcld_dask.stitching.stitch_options import StitchOptions

log = logging.getLogger(__name__)

_COLUMNS = ["sample", "status", "n_chords", "mean_length", "units", "phase_fraction", "message"]
_SIDECARS = (".txt", ".hdr")


class _Segment(SegmentOptions, ReadOptions):
    pass


class _Measure(MeasureOptions, ReadOptions):
    pass


class _Recipe(Options):
    """The sections of a run's config, without its paths."""

    cluster: ClusterOptions | None = None
    stitch: StitchOptions = StitchOptions.parse({})
    segment: _Segment | None = None
    measure: _Measure = _Measure.parse({})

    @model_validator(mode="after")
    def _refuse_one_file_for_all(self) -> Self:
        for name in ("save_positions", "save_seams", "seam_map"):
            if getattr(self.stitch, name):
                raise SrcldError(f"stitch.{name}: every sample would write this one file. Drop it.")
        return self


def batch(samples: PathLike, output: PathLike, *, config: PathLike) -> pd.DataFrame:
    """Take every sample in a folder through one recipe. One that fails does not stop the rest.

    Parameters
    ----------
    samples
        A folder in which each entry is a sample: an image, or a folder of tiles.
    output
        A folder for each sample's store and figure, and for ``summary.csv``. A repeat skips what
        is finished.
    config
        A TOML file with ``[stitch]``, ``[segment]``, ``[measure]`` and ``[cluster]``, as for
        `run` but without paths. With no ``[segment]``, the samples are masks or grain maps.

    Returns
    -------
    pandas.DataFrame
        A row for each sample. Its `status` is ``ok``, ``check`` if a step warned, or ``failed``.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path("masks").mkdir()
    >>> for width in 4, 8:
    ...     np.save(f"masks/{width}.npy", np.indices((60, 200))[1] % 20 < width)
    >>> _ = Path("recipe.toml").write_text("[measure]\\nphase = 1")
    >>> sd.batch("masks", "results", config="recipe.toml")["status"].tolist()
    ['ok', 'ok']
    """
    return run_batch(samples, output, config, own_cluster=True)


def run_batch(
    samples: PathLike, output: PathLike, config: PathLike, *, own_cluster: bool
) -> pd.DataFrame:
    """`batch`, on the config's cluster if `own_cluster`, or else on the current scheduler."""
    recipe, folder, rows = load_toml(_Recipe, config), user_path(output), []
    entries = _samples_in(user_path(samples), besides=(folder, user_path(config)))
    with use_cluster(recipe.cluster) if recipe.cluster and own_cluster else nullcontext():
        for sample in entries:
            rows.append({"sample": sample.name} | _try_sample(sample, recipe, folder))
            log.info("%s: %s. %s", sample.name, rows[-1]["status"], rows[-1]["message"])
            summary = pd.DataFrame(rows, columns=_COLUMNS)
            write_csv(summary, folder / SUMMARY)
    return summary


def _samples_in(folder: Path, besides: Iterable[Path]) -> list[Path]:
    others = [path.resolve() for path in besides]
    if not folder.is_dir() or folder.resolve() in others:
        raise SrcldError(f"{folder} must be a folder that holds the samples, and not the output.")
    entries = [
        entry
        for entry in sorted(folder.iterdir())
        if not entry.name.startswith(".")
        and not is_litter(entry.name)
        and entry.resolve() not in others
    ]
    images = {entry.stem for entry in entries if entry.suffix.lower() not in _SIDECARS}
    samples = [
        entry
        for entry in entries
        if entry.suffix.lower() not in _SIDECARS or entry.stem.removesuffix("-tif") not in images
    ]
    if not samples:
        raise SrcldError(f"{folder} holds no samples. Each is an image or a folder of tiles.")
    return samples


def _try_sample(sample: Path, recipe: _Recipe, output: Path) -> dict[str, Any]:
    """The sample's row of the summary, whatever happens to it."""
    try:
        with collect_warnings() as doubts:
            row = _measure_sample(sample, recipe, output)
        return row | {"status": "check" if doubts else "ok", "message": " ".join(doubts)}
    except (SrcldError, OSError) as error:
        return {"status": "failed", "message": str(error)}
    except Exception as error:
        log.exception("%s met a fault in srcld-dask.", sample.name)
        return {"status": "failed", "message": repr(error)}


def _measure_sample(sample: Path, recipe: _Recipe, output: Path) -> dict[str, Any]:
    store, source = output / f"{sample.name}.zarr", sample
    if sample.is_dir() and not is_zarr(sample):
        source = stitch(sample, store, **dict(recipe.stitch)).store
    if recipe.segment:
        segment(source, store, **dict(recipe.segment))
        source = store
    result = measure(source, output=store, **dict(recipe.measure))
    chosen: dict[str, Any] = {"direction": recipe.measure.direction, "name": recipe.measure.name}
    plot(store, output / f"{sample.name}.png", title=sample.name, **chosen)
    whole = overall(result)
    return {
        "n_chords": int(whole["n_chords"]),
        "mean_length": float(whole["mean_length"]),
        "units": result.attrs["units"],
        "phase_fraction": float(whole["phase_fraction"]),
    }
