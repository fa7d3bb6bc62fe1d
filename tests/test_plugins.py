import shutil
import sys

import psutil
import pytest
from cases import ROOT, solved, tiny, write_study

import crossval
from crossval import InputError

FAULTY = ROOT / "tests/data/plugins/faulty.py"
EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    names = (
        "steered raises dies exits not_a_number wrong_shape nothing moves_a_fixed_array "
        "rigs_the_instance absent"
    )
    solvers = [{"name": f"{FAULTY}:{name}", "label": name} for name in names.split()]
    options = {"pid_file": str(folder / "pid")}
    solvers += [
        {"name": f"{FAULTY}:hangs", "label": "hangs", "time_limit_s": 1, "options": options},
        "decomposition",
    ]
    table = crossval.run_study(write_study(folder, solvers=solvers), folder / "out").table
    return table.set_index("solver").assign(pid=int((folder / "pid").read_text()))


@pytest.mark.parametrize(
    ("name", "status", "reason"),
    [
        ("raises", "crashed", "faulty.py, line"),
        ("dies", "crashed", "exited with 7"),
        ("exits", "crashed", "SystemExit"),
        ("absent", "crashed", "no attribute 'absent'"),
        ("hangs", "timed_out", "1 s"),
        ("not_a_number", "invalid_output", "NaN"),
        ("wrong_shape", "invalid_output", "(3, 3)"),
        ("nothing", "invalid_output", "NoneType"),
        ("moves_a_fixed_array", "invalid_output", "fixed array"),
    ],
)
def test_a_fault_is_a_row_with_its_reason(rows, name, status, reason):
    assert rows.loc[name, "status"] == status and reason in rows.loc[name, "message"]
    assert not rows.loc[name, "feasible"] and rows.loc["decomposition", "feasible"]


def test_a_plug_in_cannot_change_what_it_is_judged_on(rows):
    assert rows.loc["rigs_the_instance", "ci_violation"] == rows.loc["steered", "ci_violation"] > 1


def test_a_time_out_kills_what_the_solver_started(rows):
    pid = int(rows["pid"].iloc[0])
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_the_python_example():
    result = crossval.solve(tiny(), f"{EXAMPLES / 'my_solver.py'}:solve", "sparse")
    assert result.feasible
    assert result.islr_db < solved(tiny(), "decomposition", "sparse").row["islr_db"] + 1


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_the_octave_example(tmp_path):
    row = crossval.run_study(EXAMPLES / "octave-study.toml", tmp_path).table.iloc[0]
    assert row["feasible"] and row["ci_margin"] == pytest.approx(1, abs=1e-9)


def test_modules_entry_points_and_a_file_called_solvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("solvers.py", "local_module.py", "site/installed.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(FAULTY, tmp_path / name)
    (info := tmp_path / "site/mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[isac_crossval.solvers]\nmine = installed:steered\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    for solver in ("solvers.py:steered", "local_module:steered", "mine"):
        assert crossval.solve(tiny(), solver, "sparse", problem="radar").feasible, solver


def test_a_command_gets_its_arguments_without_a_shell(tmp_path):
    (tmp_path / "tool.py").write_text(
        "import json, sys, numpy\n"
        "assert sys.argv[1] == '$HOME; *'\n"
        "positions = json.load(open(sys.argv[2]))['task']['positions']\n"
        "numpy.savez(sys.argv[3], x=numpy.ones((4, 4, 2)), positions=positions)\n"
    )
    solvers = [
        {
            "command": [sys.executable, "tool.py", "$HOME; *"],
            "label": "fine",
            "options": {"instance_format": "json"},
        },
        {"command": [sys.executable, "tool.py", "other"], "label": "fails"},
        {"command": [sys.executable, "-c", "pass"], "label": "silent"},
    ]
    table = crossval.run_study(write_study(tmp_path, solvers=solvers), tmp_path / "out").table
    assert list(table["status"]) == ["solved", "crashed", "invalid_output"]
    assert "AssertionError" in table["message"][1]


@pytest.mark.parametrize(
    ("solver", "options", "cause"),
    [
        ("pdd", {}, "unknown solver"),
        ("missing.py:solve", {}, "cannot read"),
        ("no_such_module:solve", {}, "no module"),
        ("command:no-such-program", {}, "no program"),
        ("pdd-ao", {"steps": 1}, "max_outer"),
        ("pdd-ao", {"start_from": "nobody"}, "unknown solver"),
    ],
)
def test_a_misnamed_solver_is_refused_at_once(solver, options, cause):
    with pytest.raises(InputError, match=cause):
        crossval.solve(tiny(), solver, options=options)
