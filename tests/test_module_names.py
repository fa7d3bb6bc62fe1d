"""A user's own `solvers` lives beside ours."""

import subprocess
import sys

import pytest
from cases import ROOT, tiny_keys

FORMS = {
    "module": ("solvers.py", "solvers"),
    "package": ("solvers/__init__.py", "solvers"),
    "folder": ("solvers/mine.py", "solvers.mine"),
}
OWN = """
import numpy as np
registry = problem = "the user's"

def solve(instance, positions, seed):
    import crossval
    beam = crossval.steering(positions, instance.target_deg)[:, None, None]
    return 0.2 * beam * np.ones(instance.shape), positions
"""
SCRIPT = """
import pickle
import {first}
import {second}

with open({pickled!r}, "rb") as file:
    stored = pickle.load(file)
assert type(stored["instance"]) is crossval.Instance
assert crossval.verify(stored["loaded_design"], stored["instance"]).feasible
for solver in ("eigen", "{own}:solve", "plugin.py:solve"):
    result = crossval.solve({keys}, solver, "sparse", problem="radar")
    assert result.feasible, result.row["message"]
assert {own}.registry == {own}.problem == "the user's"
"""


def _python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def _write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)


@pytest.mark.parametrize("users_first", [True, False])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.sweep(3)
def test_both_import_in_either_order(tmp_path, form, users_first):
    file, own = FORMS[form]
    _write(tmp_path / file, OWN)
    _write(tmp_path / "plugin.py", f"from {own} import solve")
    first, second = (own, "crossval") if users_first else ("crossval", own)
    pickled = str(ROOT / "tests/data/released/8fa3b86/objects.pickle")
    script = SCRIPT.format(first=first, second=second, own=own, keys=tiny_keys(), pickled=pickled)
    _write(tmp_path / "main.py", script)
    ended = _python(tmp_path, "main.py")
    assert ended.returncode == 0, ended.stderr


def test_a_script_called_solvers_runs_once(tmp_path):
    script = f"import crossval\nprint(crossval.solve({tiny_keys()}, 'zf', 'dense').status)"
    _write(tmp_path / "solvers.py", script)
    ended = _python(tmp_path, "solvers.py")
    assert (ended.stdout, ended.stderr) == ("solved\n", "")


def test_a_command_never_runs_the_users_module(tmp_path):
    _write(tmp_path / "solvers.py", "raise SystemExit(9)")
    ended = _python(
        tmp_path, "-m", "crossval", "bound", "--problem", "radar", "--positions", "dense"
    )
    assert ended.returncode == 0, ended.stderr


def test_a_clash_inside_the_package_is_named(tmp_path):
    _write(tmp_path / "solvers/problem.py", "")
    assert "holds a module called problem" in _python(tmp_path, "-c", "import crossval").stderr
