import pytest

from srcld_dask.api.config import load_config
from srcld_dask.core.errors import SrcldError

MEASURES = 'output = "a.zarr"\n[[measure]]\ndirection = "both"\n[[measure]]\nname = "beta"\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(section):
        (tmp_path / "a.toml").write_text(MEASURES + section)
        return load_config(tmp_path / "a.toml")

    return write_and_load


def test_results_of_one_direction_may_differ_by_name(load):
    config = load('[plot]\noutput = "a.png"\nname = "beta"\n[report]\noutput = "a.html"')
    assert [section.name for section in config.measure] == [None, "beta"]


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ('[[measure]]\ndirection = "vertical"', "one direction and name"),
        ('[plot]\noutput = "a.png"\nname = "alpha"', "a.png needs a .* named 'alpha'"),
        ('[export]\noutput = "a.csv"\nname = "beta"\ndirection = 90', "vertical .* named 'beta'"),
    ],
)
def test_a_missing_or_repeated_result_is_refused_before_any_work(load, section, cause):
    with pytest.raises(SrcldError, match=cause):
        load(section)
