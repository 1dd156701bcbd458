"""What `stitch` gives back, and the files that it writes about its seams."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import refuse_input
from srcld_dask.io.store.manifest import IMAGE
from srcld_dask.io.store.reading import Store
from srcld_dask.stitching.position_files import write_tile_configuration
from srcld_dask.stitching.stitch_options import StitchOptions

if TYPE_CHECKING:
    import pandas as pd

REPORTS = ("save_positions", "save_seams", "seam_map")
_SEAM_COLUMNS = ["a", "b", "dy", "dx", "score", "residual", "accepted", "reason"]


@dataclass(frozen=True)
class Stitched:
    """A stitched store, which other verbs take as a path, and how far to trust it."""

    store: Path
    verdict: str

    def __fspath__(self) -> str:
        return os.fspath(self.store)

    @property
    def tiles(self) -> "pd.DataFrame":
        """Each tile's name, cell, origin (y, x), size, what placed it, and its correction."""
        import pandas as pd

        return pd.DataFrame(Store(self.store).attachment(IMAGE, "tiles"))

    @property
    def seams(self) -> "pd.DataFrame":
        """Each seam's tiles, measured offset (dy, dx), score, residual, and why it was rejected."""
        import pandas as pd

        seams = pd.DataFrame(Store(self.store).attachment(IMAGE, "seams"), columns=_SEAM_COLUMNS)
        names = self.tiles["name"]
        seams.insert(2, "tile_a", seams["a"].map(names))
        seams.insert(3, "tile_b", seams["b"].map(names))
        return seams.astype(dict.fromkeys(("dy", "dx", "score", "residual"), float))


def check_reports(options: StitchOptions, tiles: list[Path]) -> None:
    """Refuse a bad name now, and not after the work."""
    for path in filter(None, (getattr(options, name) for name in REPORTS)):
        if path.is_dir():
            raise SrcldError(f"{path} is a folder. Name a file to write.")
        refuse_input(path, [options.positions, options.flat_field, *tiles])
    if options.save_seams:
        from srcld_dask.io.tables import table_path

        table_path(options.save_seams)
    if options.seam_map:
        from srcld_dask.plotting.saving import figure_format

        figure_format(options.seam_map)


def write_reports(stitched: Stitched, options: StitchOptions) -> None:
    store = Store(stitched.store)
    if options.save_positions:
        write_tile_configuration(store.attachment(IMAGE, "tiles"), options.save_positions)
    if options.save_seams:
        from srcld_dask.io.tables import write_csv

        write_csv(stitched.seams, options.save_seams)
    if options.seam_map:
        from srcld_dask.plotting.saving import save_figure
        from srcld_dask.plotting.seam_map import plot_seams

        save_figure(plot_seams(store), options.seam_map)
