"""The tutorial, as a reader gets it from `crossval tutorial`."""

import re
import shlex
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.forking

_CHECKS = """
assert result.feasible and audit.valid and not crossval.verify(too_loud, instance).feasible
assert (verification.verdict, poor.verdict) == ("certified", "suboptimal")
assert len(table) == 15 and table['gap_db'].min() <= 0.1
assert [change.kind for change in gate.regressions] == ["worse"]

import functools


@functools.cache
def scale():
    return 0.5


x, array = result.design.x, result.design.positions
quiet = crossval.solve(instance, lambda i, p, s: (scale() * x, p), array)
assert (quiet.design.x == 0.5 * x).all()


def broken(instance, positions, seed):
    return {}["the missing key"]


assert 'return {}["the missing key"]' in crossval.solve(instance, broken, "dense").traceback
result
"""


def _block(page, language, start):
    (found,) = re.findall(rf"^```{language}\n({start}.*?)^```", page, re.DOTALL | re.MULTILINE)
    return found


@pytest.mark.long
def test_the_notebook_runs_in_a_kernel(cli, tmp_path):
    assert cli("tutorial", "--out", tmp_path)[0] == 0
    notebook = nbformat.read(tmp_path / "tutorial.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(_CHECKS))
    place = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, timeout=None, startup_timeout=900, resources=place).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert "<table>" in outputs[-1]["data"]["text/html"]
    assert "Passed: 1 unchanged." in "".join(output.get("text", "") for output in outputs)


def test_the_last_step_gates_a_project(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("tutorial")
    page = (tmp_path / "tutorial.md").read_text(encoding="utf-8")
    function = _block(page, "python", "def my_solver").partition("\n\n\n")[0]
    (tmp_path / "my_solver.py").write_text(f"import numpy as np\nimport crossval\n{function}\n")
    (tmp_path / "gate.toml").write_text(_block(page, "toml", ""))
    (tmp_path / "test_my_solver.py").write_text(_block(page, "py", ""))
    for line in _block(page, "text", "crossval baseline").splitlines():
        assert cli(*shlex.split(line)[1:])[0] == 0
    ended = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", "qpsk or worse"],
        capture_output=True,
        text=True,
    )
    assert "2 passed" in ended.stdout, ended.stdout


def test_a_readers_own_copy_is_never_replaced(cli, tmp_path):
    assert [cli("tutorial", "--out", tmp_path)[0] for _ in range(2)] == [0, 0]
    (tmp_path / "tutorial.ipynb").write_text("mine")
    code, _, error = cli("tutorial", "--out", tmp_path)
    assert (code, (tmp_path / "tutorial.ipynb").read_text()) == (2, "mine") and "--out" in error
