from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

import srcld_dask
from srcld_dask.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public sample files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public sample files are not at ../shared/data")
    return folder


@pytest.fixture
def srcld():
    """Run the command in this process, check its exit status and give Click's result."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture(scope="session")
def demo_folder(tmp_path_factory):
    """What `srcld demo` makes. Copy it before changing it."""
    return srcld_dask.demo(tmp_path_factory.mktemp("demo") / "srcld-demo").store.parent


def pytest_addoption(parser):
    parser.addoption(
        "--whole-viewer",
        action="store_true",
        help="Also work the viewer on real files, in JupyterLab too.",
    )
