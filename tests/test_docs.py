"""The examples in the README and the docs run as written."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import srcld_dask as sd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, languages="python|sh"):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, srcld, request, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    if real := re.search(r"<!-- data: (\S+) -->", text):
        for file in (request.getfixturevalue("shared_data") / real[1]).iterdir():
            shutil.copyfile(file, tmp_path / file.name)
    else:
        shutil.copytree(request.getfixturevalue("demo_folder"), tmp_path / "srcld-demo")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names, printed = {}, ""
    for language, code in blocks(page, "python|sh|toml|text"):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "text" and real:
            for line in code.splitlines():
                assert line in printed
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    assert words[0] == "srcld", f"fence `{line}` as text: it is not run"
                    printed += srcld(*words[1:]).output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in sd.__all__:
        assert getattr(sd, name).__doc__
        assert f"sd.{name}" in reference
