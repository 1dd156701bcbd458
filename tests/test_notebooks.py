from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_from_top_to_bottom_and_shows_pictures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    (size,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    size.source = "ROWS = 2"

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    drawing = [
        cell
        for cell in notebook.cells
        if cell.cell_type == "code" and ("sd.plot(" in cell.source or "sd.view(" in cell.source)
    ]
    assert drawing
    for cell in drawing:
        assert "image/png" in cell.outputs[-1].data
    assert any("application/vnd.jupyter.widget-view+json" in c.outputs[-1].data for c in drawing)
