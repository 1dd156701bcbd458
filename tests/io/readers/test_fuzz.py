"""A quick slice of `python -m benchmarks.fuzz`, and texts that are built to be slow or deep."""

import tracemalloc

import pytest

from srcld_dask.api.config import load_config
from srcld_dask.core.errors import SrcldError
from tests.io.readers.fuzzing import SEEDS, mutations, use

pytestmark = pytest.mark.filterwarnings("ignore")

MUTATIONS = 120


@pytest.mark.parametrize("form", SEEDS)
def test_mutated_files_give_only_our_error(tmp_path, form):
    assert use(form, tmp_path, SEEDS[form])
    read = sum(use(form, tmp_path, mutant) for mutant in mutations(SEEDS[form], MUTATIONS))
    assert read == MUTATIONS if form.endswith("sidecar") else read < MUTATIONS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("a = " + "{a = " * 5000 + "1" + "}" * 5000, "nested too deeply"),
        ("a" + ".a" * 50000 + " = 1", "nested too deeply"),
        ("[a" + '."a b"' * 50000 + "]", "nested too deeply"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ('output\xa0= "a"', "line 1.*no-break space"),
        ('# a\noutput =\u202f"a"', "line 2.*no-break space"),
        ('output = "a"\xa0', "no-break space"),
        ("\u200b[measure]", "zero width space"),
        ("output = “a”", "curly quotes"),
        ('output = "C:\\Users\\a"', "Windows path"),
        ("[measure]\n[measure]", r"\[\[measure\]\]"),
        ("sigma = 1,5", "decimal point"),
        ("span = 70um", "needs quotes"),
    ],
    ids=range(14),
)
def test_a_bad_config_names_its_cause_in_little_memory(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    tracemalloc.start()
    try:
        with pytest.raises(SrcldError, match=f"a.toml.*{cause}"):
            load_config(tmp_path / "a.toml")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
