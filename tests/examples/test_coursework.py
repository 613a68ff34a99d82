import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import EXAMPLES, fedbai_json

COURSE = EXAMPLES / "coursework"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1-local-arms", "2-stopping", "3-tracking", "4-contest"])
def test_the_solution_gets_full_marks_and_the_starter_does_not(name, tmp_path):
    (tmp_path / "in").mkdir()
    shutil.copy(COURSE / "solutions" / f"{name}.py", tmp_path / "in" / "solution.py")
    shutil.copy(COURSE / name / "starter.py", tmp_path / "in")
    (tmp_path / "a.toml").write_text("seed = 1\n" + (COURSE / name / "assignment.toml").read_text())
    arguments = tmp_path / "in", "--assignment", tmp_path / "a.toml", "--out", tmp_path, "--jobs", 2
    solution, starter = fedbai_json("grade", *arguments)["grades"]
    print("COURSE", name, solution, starter)
    assert solution["score"] == solution["out_of"] == 100
    assert starter["score"] < 80
    assert not starter["output"]


@pytest.mark.slow
def test_the_tutorial_runs_and_a_notebooks_agent_reaches_workers():
    notebook = nbformat.read(COURSE / "tutorial.ipynb", as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%matplotlib inline"))
    notebook.cells.append(nbformat.v4.new_code_cell("evaluate(Patient(), instance, jobs=2)"))
    NotebookClient(notebook, timeout=600).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 3
    assert "<td>certified</td>" in shown[-1]["text/html"]
