import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import PureWindowsPath

import pytest
from cases import ROOT, is_gone, solved, study_table, tiny, wait_until, write_study

import crossval
from crossval import InputError
from crossval.running import worker
from crossval.running.code import locate
from crossval.running.command_line import split_command, with_files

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
    solvers += [{"name": f"{FAULTY}:hangs", "label": "hangs", "time_limit_s": 1}, "decomposition"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONIOENCODING", "cp1252")  # what a pipe gets on Windows
        return study_table(write_study(folder, solvers=solvers), folder / "out").set_index("solver")


@pytest.mark.parametrize(
    ("name", "status", "reason"),
    [
        ("raises", "crashed", "faulty.py, line"),
        ("dies", "crashed", "exited with 7"),
        ("exits", "crashed", "SystemExit"),
        ("absent", "crashed", "faulty.py has no function absent"),
        ("hangs", "timed_out", "1 s"),
        ("not_a_number", "invalid_output", "NaN"),
        ("wrong_shape", "invalid_output", "(3, 3)"),
        ("nothing", "invalid_output", "returned None. It may lack a return"),
        ("moves_a_fixed_array", "invalid_output", "fixed array"),
    ],
)
def test_a_fault_is_a_row_with_its_reason(rows, name, status, reason):
    assert rows.loc[name, "status"] == status and reason in rows.loc[name, "message"]
    assert not rows.loc[name, "feasible"] and rows.loc["decomposition", "feasible"]


def test_a_plug_in_cannot_change_what_it_is_judged_on(rows):
    assert rows.loc["rigs_the_instance", "ci_violation"] == rows.loc["steered", "ci_violation"] > 1


def test_a_plug_in_may_print_greek(rows):
    assert rows.loc["steered", "status"] == "solved"


def test_a_time_out_kills_what_the_solver_started(tmp_path, monkeypatch):
    receive, pid_file = worker.Child.receive, tmp_path / "pid"

    def once_the_helper_runs(child, timeout_s, *limits):
        wait_until(lambda: timeout_s > 1 or pid_file.exists())
        return receive(child, timeout_s, *limits)

    monkeypatch.setattr(worker.Child, "receive", once_the_helper_runs)
    options = {"pid_file": str(pid_file)}
    result = crossval.solve(tiny(), f"{FAULTY}:hangs", options=options, time_limit_s=0.01)
    assert result.status == "timed_out"
    wait_until(lambda: is_gone(int(pid_file.read_text())), 60)


# As the terminal does it: on Windows for the whole console, elsewhere for the process group.
CTRL_C = """
import os, signal, threading, time
from crossval.cli.main import main

def press():
    while not (os.path.exists("log") and os.path.getsize("log")):
        time.sleep(0.01)
    os.kill(0, signal.CTRL_C_EVENT if os.name == "nt" else signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
threading.Thread(target=press, daemon=True).start()
main()
"""


def test_ctrl_c_stops_a_study_and_stores_no_crash(tmp_path):
    solver = {"name": f"{FAULTY}:waits", "options": {"log": str(tmp_path / "log")}}
    study = write_study(tmp_path, solvers=[solver])
    own_terminal = {"start_new_session": True}
    if os.name == "nt":
        own_terminal = {"creationflags": subprocess.CREATE_NEW_CONSOLE}
    ended = subprocess.run(
        [sys.executable, "-c", CTRL_C, "study", study, "--out", "out"],
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=500,
        check=False,
        **own_terminal,
    )
    assert ended.returncode == 130, ended.stderr
    assert (tmp_path / "log").read_text() == "started\n"
    assert not list(tmp_path.glob("out/cells/*"))


@pytest.fixture
def awkward_temporary_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "O'Brien's temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))


@pytest.mark.parametrize("windows", [False, True])
def test_a_command_keeps_the_backslashes_of_paths(windows):
    line = r"""C:\MATLAB\bin\matlab.exe -sd "D:\my work\.x" -batch "disp(\"a\")" ..\b"""
    words = [r"C:\MATLAB\bin\matlab.exe", "-sd", r"D:\my work\.x", "-batch", 'disp("a")', r"..\b"]
    assert split_command(line, windows) == words
    words += ["\\\\server\\it's\\", '\\"']
    assert split_command(shlex.join(words), windows) == words
    assert split_command(r"a\ b", windows) == (["a\\", "b"] if windows else ["a b"])


def test_a_path_is_quoted_for_the_language_that_reads_it():
    files = dict.fromkeys(("instance", "design"), PureWindowsPath(r"C:\O'Brien\t.mat"))
    assert with_files(["matlab", "f('{instance}')", "{design}"], files)[1:] == [
        "f('C:/O''Brien/t.mat')",
        "C:/O'Brien/t.mat",
    ]


def test_a_program_beside_the_study_and_a_path_in_python_quotes(tmp_path, awkward_temporary_folder):
    save = "import numpy; numpy.savez({}, x=numpy.ones((4, 4, 2)))"
    (tmp_path / "tool.py").write_text(
        "import sys; print('λ'); " + save.format("sys.argv[2]"), "utf-8"
    )
    if os.name == "nt":
        (tmp_path / "mine.bat").write_text(f'@"{sys.executable}" tool.py %*')
    else:
        (tmp_path / "mine").write_text(f'#!/bin/sh\nexec "{sys.executable}" tool.py "$@"')
        (tmp_path / "mine").chmod(0o700)
    solvers = ["command:mine", {"command": [sys.executable, "-c", save.format("'{design}'")]}]
    table = study_table(write_study(tmp_path, solvers=solvers), tmp_path / "out")
    assert list(table["status"]) == ["solved", "solved"], list(table["message"])
    with pytest.raises(InputError, match="interpreter"):
        locate("command:tool.py", tmp_path)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("private/helper.m", True),
        ("+pack/+inner/private/f.m", True),
        ("@Solver/step.m", True),
        ("lib/util/f.m", True),
        ("tree/deep/er/f.m", True),
        ("fast.mexw64", True),
        ("old/f.m", False),
    ],
)
def test_an_edit_that_matlab_could_run_changes_the_key(tmp_path, name, counts):
    (tmp_path / "mine.m").write_text(
        "addpath(fullfile(here, 'lib', 'util'));\naddpath(genpath('tree'))\n% addpath old\n"
    )
    (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    solver, digests = f"command:{shlex.quote(sys.executable)} matlab -batch mine", set()
    for content in ("1", "2"):
        path.write_text(content)
        digests.add(locate(solver, tmp_path).digest)
    assert len(digests) == 1 + counts


def test_the_python_example():
    result = crossval.solve(tiny(), f"{EXAMPLES / 'my_solver.py'}:solve", "sparse")
    assert result.feasible
    assert result.islr_db < solved(tiny(), "decomposition", "sparse").row["islr_db"] + 1


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_the_octave_example(tmp_path, awkward_temporary_folder):
    row = study_table(EXAMPLES / "octave-study.toml", tmp_path / "out").iloc[0]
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
    table = study_table(write_study(tmp_path, solvers=solvers), tmp_path / "out")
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
