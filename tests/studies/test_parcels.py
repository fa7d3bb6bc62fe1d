"""A solver's variables arrive in its process, or are named. test_solver_shapes.py has the table."""

import json
import multiprocessing
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT, tiny, tiny_keys

import crossval
from crossval import InputError, InputWarning

pytestmark = pytest.mark.forking

INSTANCE = tiny()
FLAT = """
import numpy as np
def flat(instance, positions, level):
    return np.full(instance.shape, level, complex), positions
"""


def _level(solver, **options):
    """What the solver put into x, or else the message."""
    result = crossval.solve(INSTANCE, solver, "dense", problem="radar", **options)
    return result.design.x[0, 0, 0].real if result.design else result.message


@pytest.mark.long
@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("module-setting-lost", ["function 1.894743", "lambda 1.894743"]),
        ("cached-helper", ["solved  1.790369"]),
        ("silent-by-name", ["0.2 0.2\n" * 3]),
    ],
)
def test_the_stored_scripts(fault, folder, words):
    fault(folder)
    printed = subprocess.check_output([sys.executable, "run.py"], text=True)
    assert [word for word in words if word not in printed] == []


@pytest.mark.long
def test_the_stored_solver_with_joblib(fault):
    line = "solve scenario.toml --solver multistart.py:solve --positions dense --problem radar"
    assert fault("solver-with-workers", line)[1]["islr_db"] == pytest.approx(1.7292863, abs=1e-7)


POOLS = """
import concurrent.futures, multiprocessing
def solve(instance, positions, seed, method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        level = pool.apply(half, (1,))
    context = multiprocessing.get_context(method)
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        return pool.submit(flat, instance, positions, level).result()
def half(value):
    return value / 2
"""


@pytest.mark.long
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.parametrize("name", ["mine.py", "my.best-one.py", "solvers.py", "crossval.py"])
def test_a_file_with_pools_however_it_is_named(name, method, tmp_path):
    (tmp_path / name).write_text(FLAT + POOLS)
    options = {"method": method}
    assert _level(f"{tmp_path / name}:solve", options=options, time_limit_s=300) == 0.5


@pytest.mark.long
@pytest.mark.parametrize("as_a_notebook", [False, True])
def test_spawned_workers_of_a_script_without_a_guard(as_a_notebook, tmp_path):
    """Its workers can neither run the script to its end, nor find the definitions elsewhere."""
    call = f"crossval.solve({tiny_keys()}, solve, 'dense', options={{'method': 'spawn'}})"
    script = f"{FLAT}{POOLS}import crossval\nprint({call}.design.x[0, 0, 0].real)"
    (tmp_path / "main.py").write_text(script)
    words = ["-c", script] if as_a_notebook else ["main.py"]
    ended = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
    assert ended.stdout == "0.5\n", ended.stderr


def test_a_changed_object_that_cannot_be_copied_is_refused(users_module):
    mine = users_module(
        "import threading\nSTATE = {'level': 1, 'lock': threading.Lock()}\n"
        f"{FLAT}def solve(i, p, s):\n    return flat(i, p, STATE['level'])"
    )
    mine.STATE["level"] = 2
    with pytest.warns(InputWarning, match=r"mine\.STATE was not sent"):
        assert "mine.STATE is not what a new import of mine makes" in _level(mine.solve)


def test_a_script_has_no_second_way_to_an_object():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be copied \(lock\)"):
        _level(lambda *_: lock)


def test_a_module_whose_file_is_now_broken(users_module):
    mine = users_module(
        f"{FLAT}class A:\n    level = 1\nsolve = lambda i, p, s: flat(i, p, A.level)"
    )
    mine.A.level = 2
    Path(mine.__file__).write_text("def (")
    with pytest.warns(InputWarning, match="mine could not be imported again"):
        assert _level(mine.solve) == 2


def test_a_module_that_solves_when_it_is_imported(users_module):
    call = f"crossval.solve({tiny_keys()}, lambda i, p, s: flat(i, p, 3), 'dense')"
    assert users_module(f"import crossval{FLAT}RESULT = {call}").RESULT.design.x[0, 0, 0] == 3


def test_a_deleted_variable_and_a_filled_cache(users_module):
    mine = users_module(
        f"import functools{FLAT}LEVEL = 1\n@functools.cache\ndef level():\n"
        "    try:\n        return LEVEL\n    except NameError:\n        return 2\n"
        "level()\nsolve = lambda i, p, s: flat(i, p, level())"
    )
    del mine.LEVEL
    result = crossval.solve(INSTANCE, mine.solve, "dense")
    assert result.design.x[0, 0, 0] == 2
    assert "The cached results of level were not sent" in result.message


def test_a_solver_named_by_text(users_module):
    mine = users_module(
        f"{FLAT}LEVEL = OTHER = 1\ndef other():\n    return OTHER\n"
        "def solve(i, p, s, more):\n    return flat(i, p, LEVEL + more())"
    )
    mine.LEVEL, mine.OTHER = 5, 7
    with pytest.warns(InputWarning, match=r"Your values of mine\.LEVEL were not sent"):
        assert _level(f"{mine.__file__}:solve", options={"more": mine.other}) == 1 + 7


def test_in_the_callers_process(monkeypatch):
    stops, lock, state = [], threading.Lock(), np.random.get_state()[1].copy()  # noqa: NPY002
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append("here"))

    def solver(instance, positions, seed, level):
        with lock:
            breakpoint()
        object.__setattr__(instance, "budget_w", 1e9)
        return np.full(instance.shape, level + np.random.rand()), positions  # noqa: NPY002

    options = {"options": {"level": 9}, "isolate": False, "time_limit_s": 1e-9, "seed": 4}
    result = crossval.solve(INSTANCE, solver, "dense", problem="radar", **options)
    assert stops == ["here"]
    assert result.design.x[0, 0, 0] == 9 + np.random.RandomState(4).rand()
    assert not result.feasible
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    with pytest.raises(KeyError, match="mine"):
        crossval.solve(INSTANCE, lambda *_: {}["mine"], isolate=False)
    assert crossval.solve(INSTANCE, "zf", "dense", isolate=False).feasible
    with pytest.raises(InputError, match="external program"):
        crossval.solve(INSTANCE, f"command:{Path(sys.executable).as_posix()}", isolate=False)


def test_the_command_without_isolation(cli, users_module, tmp_path):
    (scenario := tmp_path / "a.json").write_text(json.dumps(tiny_keys()))
    words = "solve", scenario, "--positions", "sparse", "--problem", "radar", "--no-isolate"
    faulty = ROOT / "tests/data/plugins/faulty.py"
    code, result, _ = cli(*words, "--solver", f"{faulty}:steered", "--json")
    assert (code, result["status"]) == (0, "solved")
    (tmp_path / "mine.py").write_text("def solve(*_):\n    open('absent')")
    with pytest.raises(FileNotFoundError, match="absent"):
        cli(*words, "--solver", f"{tmp_path / 'mine.py'}:solve")


@pytest.mark.long
def test_objects_of_libraries_after_a_direct_call(users_module):
    mine = users_module(
        f"import concurrent.futures, typing, cvxpy{FLAT}"
        "POOL = concurrent.futures.ThreadPoolExecutor(1)\n"
        "class Box(typing.Generic[typing.TypeVar('T')]):\n    level = 1\n"
        "X, DATA = cvxpy.Variable(), {'level': cvxpy.Parameter()}\n"
        "PROBLEM = cvxpy.Problem(cvxpy.Minimize(cvxpy.square(X - DATA['level'])))\n"
        "def solve(i, p, s):\n    DATA['level'].value = Box.level\n"
        "    POOL.submit(PROBLEM.solve, solver='CLARABEL').result()\n    return flat(i, p, X.value)"
    )
    mine.solve(INSTANCE, None, 0)
    mine.Box.level = 2
    with pytest.warns(InputWarning, match=r"mine\.POOL was not sent"):
        assert _level(mine.solve) == pytest.approx(2)


@pytest.mark.parametrize("name", ["__main__", "a namespace that is no module"])
def test_a_library_may_import_from_c_inside_a_rebuilt_function(name, monkeypatch):
    """C code, such as that of `ndarray.all`, imports through the caller's `__builtins__`."""
    source = (
        "def solve(instance, positions, seed):\n"
        "    import pickle\n"
        "    full = pickle.loads(b'cnumpy\\nfull\\n.')\n"
        "    return full(instance.shape, 0.1j), positions\n"
    )
    monkeypatch.setitem(sys.modules, "__main__", script := type(sys)("__main__"))
    exec(source, names := vars(script) if name == "__main__" else {"__name__": name})
    result = crossval.solve(INSTANCE, names["solve"], "dense")
    assert result.status == "solved", result.message
