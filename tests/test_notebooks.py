from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"
CHECKS = {
    "1-from-data-to-onnx": "assert results['overall']['accuracy'] > 0.8",
    "2-compare-and-audit": "assert audit['controls']['eyes']['accuracy'] > 0.8",
    "3-own-data-and-model": "assert own['overall']['accuracy'] > 0.8 and own['n_trials'] == 120",
}


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.ipynb")), ids=lambda file: file.stem)
def test_notebook_runs_on_simulated_data(file, tmp_path, monkeypatch):
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    notebook = nbformat.read(file, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS[file.stem]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert list(tmp_path.glob("runs/**/report.html"))
