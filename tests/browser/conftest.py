"""Headless Chromium, and a real JupyterLab."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import nbformat
import pytest

from tests.browser.driving import QUIET, Screen, find_chromium, served

_IDLE = ".jp-Notebook-ExecutionIndicator[data-status=idle]"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if (program := find_chromium()) is None:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def whole_viewer(request):
    if not request.config.getoption("--whole-viewer"):
        pytest.skip("slow; `make browser` runs it")


@pytest.fixture
def in_jupyterlab(whole_viewer, jupyterlab, page, tmp_path):
    """Runs the first of some cells in a new notebook, and gives the viewer that it shows."""

    def run(*cells):
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, tmp_path / "view.ipynb")
        page.goto(jupyterlab("view.ipynb"))
        page.get_by_text("Python 3 (ipykernel)").first.wait_for()
        page.locator(_IDLE).wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_text("Run Selected Cell", exact=True).click()
        page.locator(".srcld").evaluate("root => root.scrollIntoView()")
        return Screen(page)

    return run


@pytest.fixture(params=["alone", "in-jupyterlab"])
def open_viewer(request, whole_viewer, page):
    """Opens a path in the viewer, by the command or by `sd.view`."""
    with ExitStack() as stack:

        def open_path(path):
            page.context.set_default_timeout(300_000)
            if request.param != "alone":
                cell = f"import srcld_dask as sd\nsd.view({str(path)!r})"
                return request.getfixturevalue("in_jupyterlab")(cell)
            page.goto(stack.enter_context(served(path)).address)
            return Screen(page)

        yield open_path
        page.goto("about:blank")


@pytest.fixture
def page(browser):
    """A page in which no script may fail."""
    context, errors = browser.new_context(viewport={"width": 1400, "height": 900}), []
    context.set_default_timeout(90_000)
    context.on("weberror", lambda failure: errors.append(failure.error.stack))
    yield context.new_page()
    context.close()
    assert errors == []


@pytest.fixture
def screenshot(page, request):
    """Keeps a picture of the page in build/screenshots, to be looked at."""
    folder = Path(__file__).resolve().parents[2] / "build" / "screenshots"
    folder.mkdir(parents=True, exist_ok=True)
    where = getattr(getattr(request.node, "callspec", None), "id", "")
    return lambda name, of=page: of.screenshot(
        path=folder / f"{name}{'-' * bool(where)}{where}.png"
    )


@pytest.fixture
def jupyterlab(tmp_path):
    """Serves `tmp_path` on loopback. Gives the address of a file in it."""
    home, token = tmp_path / ".jupyter", secrets.token_hex()
    settings = home / "lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    quiet = {"fetchNews": "false", "checkForUpdates": False}
    (settings / "notification.jupyterlab-settings").write_text(json.dumps(quiet))
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--port=0"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        *(["--allow-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    environment = os.environ | dict.fromkeys(folders, str(home)) | {"JUPYTER_TOKEN": token}
    log = home / "log"
    with log.open("w") as output:
        server = subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + 120
        while "is running at" not in log.read_text():
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        port = json.loads(next(home.glob("jpserver-*.json")).read_text())["port"]
        yield lambda name: f"http://127.0.0.1:{port}/doc/tree/{name}?token={token}"
    finally:
        server.terminate()
        server.wait(60)
