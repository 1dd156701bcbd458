"""Every public function has an example, which runs as written beside what `srcld demo` makes."""

import doctest
import inspect
import shutil

import matplotlib
import numpy as np
import pytest

import srcld_dask as sd

WITH_EXAMPLES = [
    name
    for name in sd.__all__
    if not inspect.isclass(public := getattr(sd, name)) or ">>>" in public.__doc__
]


@pytest.fixture(scope="module")
def folder(demo_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    shutil.copytree(demo_folder, folder / demo_folder.name)
    return folder


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    matplotlib.use("agg")
    text = inspect.getdoc(getattr(sd, name))
    test = doctest.DocTestParser().get_doctest(text, {"np": np, "sd": sd}, name, None, None)
    assert not any(example.options for example in test.examples), "no +SKIP or other directive"
    assert any(example.want for example in test.examples), "an example must show an outcome"
    assert name[0].isupper() or any(f"sd.{name}(" in each.source for each in test.examples)

    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not failed, "".join(report)
