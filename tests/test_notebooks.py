"""The notebooks run cleanly in a real kernel, and are stored small."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "demos").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_the_notebook_is_stored_without_output(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells)


@each_notebook
def test_the_notebook_runs_and_draws_inline(path, tmp_path):
    notebook = nbformat.read(path, 4)
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    client.execute()
    nbformat.write(notebook, tmp_path / path.name)  # to look at after a failure
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        printed = "".join(output.get("text", "") for output in outputs)
        assert not [output for output in outputs if output.get("name") == "stderr"], printed
        assert not re.search("Traceback|Error", printed)  # a failed shell command raises nothing
        kinds = [kind for output in outputs for kind in output.get("data", {})]
        if cell.cell_type == "code":
            assert kinds.count("image/png") == len(
                re.findall(r"\.(plot|show)\(|Watch\(", cell.source)
            )
        if re.search(r"^(problem|result)\Z", cell.source, re.MULTILINE):
            assert "text/html" in kinds
