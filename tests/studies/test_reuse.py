"""A stored cell is reused exactly when nothing that it depends on has changed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT, tiny_keys, write_study

import crossval
from crossval.running.own_code import files_of
from crossval.study.pipeline import Execution, executed
from crossval.study.spec import load_study

pytestmark = pytest.mark.forking

FLAT = "import os, sys\nimport numpy as np\n\ndef solve(instance, positions, seed):\n{}\n"
FLAT += "    return np.full(instance.shape, level, complex), positions\n"


@pytest.fixture
def level(tmp_path):
    """Runs a study in one folder. Returns what the solver put into x, or None if it was reused."""

    def run(solver, **execution):
        study = {"scenario": tiny_keys(), "solvers": [solver], "positions": ["dense"]}
        cells, about = load_study(study if callable(solver) else write_study(tmp_path, **study))
        with executed(cells, tmp_path / "out", about, Execution(**execution)) as store:
            results = crossval.Results(tmp_path / "out")
            x = results.design(results.table["key"][0]).x
            return x[0, 0, 0].real if store.manifest()["computed"] else None

    return run


def test_the_stored_study_with_a_variable(fault, monkeypatch):
    monkeypatch.setattr("crossval.comparing.bound_rails", lambda results, *_, **__: results)
    for taper, expected_db in (("0", 1.7292863), ("0.5000", 1.8947434)):
        monkeypatch.setenv("TAPER", taper)
        _, result = fault("stale-after-environment", "study study.toml --out out")
        assert result["rows"][0]["islr_db"] == pytest.approx(expected_db, abs=1e-7)
    assert '"0.5000"' not in next(Path("out/cells").iterdir()).read_text()


READERS = {
    "get": "    level = float(os.getenv('MY_LEVEL', 1))",
    "listing": "    level = float(dict(os.environ).get('MY_LEVEL', 1))",
    "expandvars": "    level = len(os.path.expandvars('$MY_LEVEL')) == 1 and 2 or 1",
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.sweep(1)
def test_a_variable_that_was_not_set(level, reader, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(FLAT.format(READERS[reader]))
    assert level("mine.py:solve") == 1
    if reader != "listing":
        monkeypatch.setenv("UNRELATED", "1")
    assert level("mine.py:solve") is None
    monkeypatch.setenv("MY_LEVEL", "2")
    assert level("mine.py:solve") == 2


OCTAVE = "x = str2double(getenv('MY_LEVEL')) * complex(ones(4, 4, 2)); save('-v7', argv(){2}, 'x')"
PYTHON = "np.savez(sys.argv[2], x=np.full((4, 4, 2), complex(os.environ['MY_LEVEL'])))"


@pytest.mark.long
@pytest.mark.parametrize("program", ["octave", sys.executable])
def test_a_variable_that_a_command_reads(level, program, tmp_path, monkeypatch):
    if not shutil.which(program):
        pytest.skip("needs Octave")
    (tmp_path / "mine.m").write_text(OCTAVE)
    (tmp_path / "mine.py").write_text(f"import os, sys, numpy as np\n{PYTHON}")
    solver = {"command": [program, "mine.m" if program == "octave" else "mine.py"]}
    for value, expected in (("1", 1), ("1", None), ("2", 2)):
        monkeypatch.setenv("MY_LEVEL", value)
        assert level(solver) == expected


@pytest.mark.parametrize("folder", ["site-packages", "lib"])
def test_an_optional_import(level, folder, tmp_path, monkeypatch):
    (place := tmp_path / folder).mkdir()
    if folder == "site-packages":
        monkeypatch.syspath_prepend(place)
    body = "    sys.path.append(os.path.join(os.path.dirname(__file__), 'lib'))\n"
    body += "    try:\n        from faster import level\n    except ImportError:\n        level = 1"
    (tmp_path / "mine.py").write_text(FLAT.format(body))
    assert [level("mine.py:solve"), level("mine.py:solve")] == [1, None]
    (place / "faster.py").write_text("level = 2")
    assert [level("mine.py:solve"), level("mine.py:solve")] == [2, None]
    (place / "faster.py").unlink()
    assert level("mine.py:solve") == 1


def test_a_setting_of_a_module(level, users_module):
    config = users_module("LEVEL = UNUSED = 1", "config")
    mine = users_module("import config\n" + FLAT.format("    level = config.LEVEL"))
    assert level(mine.solve) == 1
    config.UNUSED = 2
    assert level(mine.solve) is None
    config.LEVEL = 2
    assert level(mine.solve) == 2


def test_recomputing_one_solver(level, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("crossval.comparing.bound_rails", lambda results, *_, **__: results)
    data = tmp_path / "data.txt"
    (tmp_path / "mine.py").write_text(FLAT.format(f"    level = np.loadtxt({str(data)!r})"))
    data.write_text("1")
    assert level("mine.py:solve") == 1
    data.write_text("2")
    study = write_study(
        tmp_path,
        solvers=["zf", {"name": "mine.py:solve", "label": "mine"}],
    )
    words = "study", study, "--out", tmp_path / "two", "--json"
    assert [cli(*words, *more)[1]["computed"] for more in ([], ["--recompute", "mine"])] == [2, 1]
    assert "the solvers are zf, mine" in cli(*words, "--recompute", "yours")[1]["error"]
    assert level("mine.py:solve", recompute=("mine.py:solve",)) == 2


KEYS = """
import dataclasses, json, time
import numba
from crossval.study.pipeline import plan
from crossval.study.spec import load_study

STARTED, WORDS = time.time(), {"alpha", "beta", "gamma", "delta"}

@dataclasses.dataclass
class Step:
    size: float = 1.0
    history: list = dataclasses.field(default_factory=list)

@numba.njit
def half(value):
    return value / 2

def mine(instance, positions, seed, **options):
    return Step(half(len(WORDS))), seed in {"one", "two", "three"}

solvers = ["eigen", "pdd-ao", {"name": mine, "options": {"step": Step(), "words": WORDS}}]
jobs = plan(load_study({"solvers": solvers, "positions": ["dense"]})[0])
print(json.dumps([job.key for job in jobs]))
"""


@pytest.mark.long
def test_a_key_changes_only_with_code_that_its_cell_can_run(tmp_path):
    for package in ("crossval", "solvers"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=ignored)
    (tmp_path / "main.py").write_text(KEYS)

    def keys_after(name, hash_seed):
        with (tmp_path / name).open("a") as file:
            file.write("# edited\n")
        environment = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
        return json.loads(
            subprocess.check_output([sys.executable, "main.py"], cwd=tmp_path, env=environment)
        )

    earlier = keys_after("main.py", 0)
    for hash_seed, (name, changed) in enumerate(
        [
            ("solvers/certificate/prover.py", [False, False, False]),
            ("solvers/methods/pdd_ao/lagrangian.py", [False, True, False]),
            ("solvers/certificate/eigenvalue.py", [True, True, True]),
        ],
        start=1,
    ):
        keys = keys_after(name, hash_seed)
        assert [old != new for old, new in zip(earlier, keys, strict=True)] == changed, name
        earlier = keys


def test_our_imports_are_written_so_that_they_can_be_followed():
    """`files_of` reads only lines of the form `from solvers... import`."""
    files = files_of(["crossval.running.child", "solvers.methods.decomposition.solver"])
    assert ROOT / "solvers/element/branch.py" in files
    for path in files - {ROOT / "crossval/__init__.py"}:
        lines = [line.strip() for line in path.read_text(encoding="utf-8").splitlines()]
        assert not [s for s in lines if s.startswith(("from .", "import solvers", "import crossv"))]


KERNEL = """
from kernels import sizes
from kernels.sizes import LEAF
from solvers.problem.compiled import kernel

@kernel("(i8,)")
def total(value):
    return value + LEAF + sizes.TABLE[0]
"""


def test_a_kernel_is_compiled_again_when_a_constant_changes(users_module, tmp_path):
    (folder := tmp_path / "kernels").mkdir()
    (folder / "adding.py").write_text(KERNEL)
    for leaf, entry in ((1, 10), (2, 10), (2, 200)):
        (folder / "sizes.py").write_text(f"LEAF, TABLE = {leaf}, ({entry}, 0)")
        for name in ("kernels", "kernels.sizes", "kernels.adding"):
            sys.modules.pop(name, None)
        adding = users_module("from kernels import adding", f"after_{leaf}_{entry}").adding
        assert adding.total(0) == leaf + entry
