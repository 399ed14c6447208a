"""Runs the example notebooks, each in a kernel of its own."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parent.parent.parent / "examples").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook_runs_and_shows_a_table_and_a_picture(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=None, startup_timeout=600).execute(cwd=tmp_path)
    shown = {form for cell in notebook.cells for output in cell.get("outputs", []) for form in output.get("data", {})}
    assert {"text/html", "image/png"} <= shown
