import matplotlib
import pytest

from tests.plotting.specimens import stitched_store


@pytest.fixture(autouse=True)
def _no_display():
    matplotlib.use("agg")


@pytest.fixture(scope="session")
def stitched(tmp_path_factory):
    return stitched_store(tmp_path_factory.mktemp("stitched"), rows=6, side=256)
