"""The figures of a walk-through on real files, which are other people's and never committed.

Such a page names its folder of ../shared/data as ``<!-- data: FOLDER -->``, and marks the place of
each figure that its commands write as ``<!-- figure: FILE | what it shows -->``.
"""

import logging
import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

from click.testing import CliRunner
from sphinx.errors import ExtensionError

from srcld_dask.cli.main import main

# The theme sets up the root logger, which would print every status line.
logging.getLogger("srcld_dask").propagate = False


def draw_real_figures(page: str, root: Path, name: str) -> str:
    """The page with its figures, if its files are at hand; otherwise as it is."""
    wanted = re.search(r"<!-- data: (\S+) -->", page)
    if not wanted or not (data := root.parent / "shared" / "data" / wanted[1]).is_dir():
        return page
    folder = Path("build", "walk-throughs", name)
    shutil.rmtree(root / folder, ignore_errors=True)
    (root / folder).mkdir(parents=True)
    for file in data.iterdir():
        shutil.copyfile(file, root / folder / file.name)
    with chdir(root / folder):
        for line in "".join(re.findall(r"^```sh\n(.*?)^```", page, re.M | re.S)).splitlines():
            words = shlex.split(line, comments=True)[1:]
            outcome = CliRunner().invoke(main, words, catch_exceptions=False)
            if outcome.exit_code:
                raise ExtensionError(f"`{line}` failed: {outcome.output}")
    return re.sub(r"<!-- figure: (\S+) \| (.+?) -->", rf"![\2](/{folder.as_posix()}/\1)", page)
