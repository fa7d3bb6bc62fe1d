"""No failure passes for a result, and each says what it is."""

import errno
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import best_known, case_path, design_path, solved, tiny, tiny_keys
from numba.core import caching
from writers import save_v73

import crossval
from solvers.problem.compiled import kernel

VERIFY = ("verify", design_path("bright", "dense"), "--scenario", case_path("bright"))


@pytest.fixture
def broken(tmp_path, monkeypatch):
    """Make a library fail on import, here and in child processes."""

    def spoil(name, error):
        (tmp_path / f"{name}.py").write_text(f"raise {error}")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, name, raising=False)

    return spoil


@pytest.fixture(autouse=True)
def _logs_go_with_the_test(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_with_scs_unable_to_load_nothing_is_solved(cli, tmp_path, broken):
    (tmp_path / "s.json").write_text(json.dumps(tiny_keys()))
    broken("scs", "ImportError('built for another NumPy')")
    arguments = (tmp_path / "s.json", "--positions", "dense", "--json")
    code, row, err = cli("solve", *arguments, "--solver", "dinkelbach-socp")
    assert (code, row["status"], row["verdict"]) == (3, "crashed", "no design")
    assert "scs cannot be loaded (built for another NumPy)" in err


@pytest.mark.parametrize(
    ("solver", "problem"),
    [("dinkelbach-socp", "isac"), ("dinkelbach-socp", "comm"), ("sdr", "radar")],
)
def test_a_back_end_that_gives_no_point_is_a_failure(monkeypatch, solver, problem):
    import cvxpy

    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    result = solved(tiny(), solver, "sparse", problem)
    assert (result.row["status"], result.design) == ("failed", None)


def test_a_back_end_that_gives_nonsense_is_a_failure(monkeypatch):
    monkeypatch.setattr("solvers.methods.dinkelbach.fixed_ratio_step", lambda _, x, *__: 1e3 * x)
    monkeypatch.setattr("solvers.methods.dinkelbach._best_along", lambda _, x, __: (0.0, x))
    assert solved(tiny(), "dinkelbach-socp", "sparse").row["status"] == "failed"


def test_a_cone_program_that_was_cut_short_is_not_solved(monkeypatch):
    monkeypatch.setattr("solvers.methods.conic.solve_conic.__defaults__", (10,))
    assert solved(tiny(), "dinkelbach-socp", "sparse", "comm").row["status"] == "iteration_limit"


def test_pdd_ao_without_a_step_has_not_solved():
    assert solved(tiny(), "pdd-ao", "dense", "radar", mainlobe_floor=1e9).row["status"] == "failed"


@pytest.mark.parametrize(
    ("ending", "status"),
    [("Restoration_Failed", "failed"), ("Maximum_Iterations_Exceeded", "iteration_limit")],
)
def test_ipopts_endings(monkeypatch, ending, status):
    casadi = pytest.importorskip("casadi")
    monkeypatch.setattr(
        casadi.Function, "stats", lambda _: {"return_status": ending, "iter_count": 3}
    )
    row = solved(tiny(), "ipopt", "dense").row
    assert (row["status"], row["feasible"]) == (status, status != "failed")
    assert ending in row["message"]


@pytest.mark.parametrize("error", [ZeroDivisionError("first\nsecond"), OSError("no DLL")])
def test_an_unexpected_exception_exits_with_three(cli, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr("crossval.verification.assess", fail)
    code, result, err = cli(*VERIFY, "--json")
    assert (code, err.count("\n")) == (3, 1) and type(error).__name__ in result["error"]
    assert "in fail" in Path(re.search(r"is in (.*)", err)[1]).read_text(encoding="utf-8")


def test_so_does_an_installation_that_cannot_be_imported(tmp_path):
    (tmp_path / "numpy.py").write_text("raise ValueError('bad')")
    ended = subprocess.run(
        [sys.executable, "-m", "crossval", *VERIFY],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(("TMPDIR", "TEMP"), str(tmp_path)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (ended.returncode, ended.stderr.count("\n")) == (
        3,
        1,
    ) and "ValueError: bad" in ended.stderr


@pytest.fixture
def v73(tmp_path):
    save_v73(tmp_path / "d.mat", vars(best_known("bright", "dense")))
    return "verify", tmp_path / "d.mat", "--scenario", case_path("bright")


def test_an_h5py_that_cannot_load_is_no_damaged_file(cli, v73, broken):
    broken("h5py", "ValueError('numpy.dtype size changed')")
    code, _, err = cli(*v73)
    assert code == 3 and "h5py cannot be loaded" in err and "damaged" not in err


def test_a_locked_file_is_no_damaged_file(cli, v73):
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, v73[1]], **pipes) as holder:
        holder.stdout.readline()
        code, _, err = cli(*v73)
        holder.communicate(b"\n")
    assert code == 2 and "locked" in err and "damaged" not in err
    assert cli(*v73)[0] == 0
    with h5py.File(v73[1], "r+"):  # we keep no handle of our own
        pass


@pytest.mark.parametrize(
    "step", ["Cache.__init__", "IndexDataCacheFile.save", "IndexDataCacheFile.load"]
)
def test_kernels_compile_without_a_usable_cache(monkeypatch, step):
    def fail(*_):
        if step == "Cache.__init__":
            raise RuntimeError("cannot cache function: no locator available")
        raise OSError(errno.EROFS, "Read-only file system") if "save" in step else EOFError

    owner, name = step.split(".")
    monkeypatch.setattr(getattr(caching, owner), name, fail)
    assert kernel("(f8[::1],)")(lambda values: values[0] + 1)(np.ones(1)) == 2


def test_help_loads_nothing_heavy():
    script = "import sys, crossval.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert not {b"scipy", b"numba", b"pandas", b"pydantic", b"cvxpy"} & set(loaded.split())


def test_every_public_name_loads():
    assert all(getattr(crossval, name).__name__.endswith(name) for name in crossval.__all__)
