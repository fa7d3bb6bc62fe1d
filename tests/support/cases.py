"""The fixed cases, their best known designs, and small scenarios for quick tests."""

import itertools
import json
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil

from crossval.files.export import scenario_keys
from crossval.files.scenario import load_scenario
from crossval.running.cell import Cell, judge
from crossval.study.pipeline import Execution, executed
from crossval.study.results import Results
from crossval.study.spec import load_study
from solvers.methods.registry import run_built_in
from solvers.problem import Design, Problem
from solvers.problem.arrays import array_name, random_arrays

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
CASES = ROOT / "tests/data/cases"
REFERENCE = json.loads((CASES / "reference.json").read_text())
if (SHARED / "cases").is_dir():
    REFERENCE["raytraced"] = json.loads((SHARED / "cases/reference.json").read_text())["raytraced"]

LIMITED = json.loads((ROOT / "tests/data/limits/reference.json").read_text())

FIXED = [(name, array) for name in REFERENCE for array in ("dense", "sparse", "virtual")]
EVERY = FIXED + [(name, "movable") for name in REFERENCE]


def _folder(name):
    return SHARED / "cases" if name == "raytraced" else CASES


def case_path(name):
    return _folder(name) / f"{name}.json"


def design_path(name, array):
    return _folder(name) / "designs" / f"{name}.{array}.npz"


@cache
def case(name):
    return load_scenario(case_path(name))


def best_known(name, array):
    with np.load(design_path(name, array)) as file:
        return Design(file["x"], file["positions"])


def with_limits(instance, **limits):
    return load_scenario(scenario_keys(instance) | {"version": 3, "limits": limits})


def limited_case(row):
    """The instance and the design of a row of `LIMITED`."""
    with np.load(ROOT / "tests/data/limits" / row["design"]) as file:
        return with_limits(case(row["case"]), **row["limits"]), Design(file["x"], file["positions"])


def tiny_keys(seed=0, **sections):
    """Scenario keys for a 4 x 2 frame on four antennas, with sections overridden key by key."""
    keys = {
        "array": {"n_tx": 4, "n_rx": 4, "aperture_wavelengths": 10},
        "ofdm": {"n_subcarriers": 4, "n_symbols": 2},
        "power": {"budget_w": 1, "illumination_w": 0.8},
    }
    for name, values in sections.items():
        keys[name] = keys.get(name, {}) | values
    return {"seed": seed, **keys}


def tiny(seed=0, **sections):
    return load_scenario(tiny_keys(seed, **sections))


def solved(instance, solver, array, problem="isac", seed=0, **options):
    """A built-in solver's refereed result, without the cost of a child process."""
    cell = Cell(instance, solver, array_name(array), Problem(problem), seed, options)
    return judge(cell, run_built_in(solver, cell.task(), options))


def random_design(instance, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((*instance.shape, 2)).view(complex)[..., 0]
    return Design(x, random_arrays(instance, 1, rng)[0])


def counting_time():
    """Stands in for the `time` of solvers.problem.clock: each look at it takes 5 ms."""
    looks = itertools.count()
    return SimpleNamespace(perf_counter=lambda: 0.005 * next(looks))


def wait_until(condition, guard_s=900, every_s=0.01):
    """The guard only turns a hang into a failure."""
    deadline = time.monotonic() + guard_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(every_s)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def study_table(study, out, jobs=None):
    """A study's results, without the cost of drawing its report."""
    cells, about = load_study(study)
    with executed(cells, out, about, Execution(jobs)):
        return Results(out).table


def write_study(folder, name="study.toml", **keys):
    """A study file on the tiny scenario. JSON is valid there, and easier to write."""
    path = folder / name
    path.write_text(json.dumps({"scenario": tiny_keys(), "positions": ["sparse"], **keys}))
    return path
