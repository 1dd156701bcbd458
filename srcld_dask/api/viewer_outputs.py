"""The files that the page asks for. It can fetch those, and no others."""

from functools import partial
from pathlib import Path
from typing import Any, Literal

from srcld_dask.api.workbench import Workbench
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import free_path
from srcld_dask.io.safe_writing import replace_file
from srcld_dask.viewer.drawings import Settings
from srcld_dask.viewer.exchange import Exchange
from srcld_dask.viewer.jobs import Jobs
from srcld_dask.viewer.viewer import Viewer


class Outputs:
    """Each goes into `folder`, under a name that no file has."""

    def __init__(
        self,
        folder: Path,
        store: Path | str | None,
        viewer: Viewer,
        bench: Workbench | None,
        exchange: Exchange,
        jobs: Jobs,
    ) -> None:
        self._folder, self._store, self._viewer = folder, store, viewer
        self._bench, self._jobs = bench, jobs
        self._made: dict[str, Path] = {}
        exchange.states.append(self.state)
        exchange.serve(self.write, self.save_config, self.fetch)

    def state(self) -> dict[str, Any]:
        return {"outputs": {"folder": str(self._folder), "names": list(self._made)}}

    def write(self, what: Literal["figure", "numbers", "report", "workbook"]) -> None:
        from srcld_dask.api.export import export
        from srcld_dask.api.report import report

        viewer, store = self._viewer, self._store
        if what in ("figure", "numbers"):
            name, write = viewer._window_name(".png" if what == "figure" else ".csv"), viewer.save
        elif store is None:
            raise SrcldError(f"A {what} is made from a store. Open the viewer on one.")
        elif what == "report":
            given = viewer._options.model_dump(exclude={"start", "show", "direction"})
            name, write = "report.html", partial(report, store, direction=viewer.direction, **given)
        else:
            name, write = "workbook.xlsx", partial(export, store)
        path = free_path(self._folder / name)
        self._jobs.start(f"Writing the {what}", lambda: self._note(write(path)))

    def save_config(self, settings: Settings, for_batch: bool) -> None:
        if self._bench is None:
            raise SrcldError("A config is made from a store. Open the viewer on one.")
        make_config = partial(self._bench.make_config, settings, for_batch)

        def work() -> None:
            config = make_config()
            path = free_path(self._folder / ("batch.toml" if for_batch else "run.toml"))
            for name, content in (config.files | {path.name: config.text}).items():
                replace_file(self._folder / name, [content.encode(errors="backslashreplace")])
                self._note(self._folder / name)

        self._jobs.start("Writing the config", work)

    def fetch(self, name: str) -> tuple[None, bytes]:
        if name not in self._made:
            raise SrcldError("The viewer has made no file of that name.")
        return None, self._made[name].read_bytes()

    def _note(self, path: Path) -> None:
        self._made = self._made | {path.name: path}
