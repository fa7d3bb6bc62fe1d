"""A user's script: script.py START_METHOD FOLDER SHAPE...

It gives each solver to solve, a study and the gate, and writes their ISLRs to FOLDER/found.json.
"""

import collections
import dataclasses
import functools
import json
import multiprocessing
import os
import sys
import time
import typing
import warnings
from pathlib import Path

import algo
import config
import numpy as np
import toolbox.method
import toolbox.settings

import crossval
from crossval.study.pipeline import Execution, executed
from crossval.study.spec import load_study

STARTED = time.time()  # no solver uses it
SCENARIO = {
    "array": {"n_tx": 3, "aperture_wavelengths": 7},
    "ofdm": {"n_subcarriers": 4, "n_symbols": 2},
    "power": {"budget_w": 1.25, "illumination_w": 0.5},
}
TAPER = 0.0
WORDS = {"alpha", "beta", "gamma", "delta", "epsilon"}
PARTS = {"weights": [0.0]}
MODEL = collections.OrderedDict(weights=PARTS["weights"])


def set_taper(value):
    global TAPER
    TAPER = algo.TAPER = config.TAPER = toolbox.settings.TAPER = value
    config.TABLE["taper"] = config.OPTIONS.taper = config.Defaults.taper = value
    algo._taper.cache_clear()
    best_taper.cache_clear()


@dataclasses.dataclass(frozen=True)
class Step:
    size: float = 1.0
    words: frozenset = frozenset(WORDS)


class Pair(typing.NamedTuple):
    first: float
    second: float


@functools.lru_cache(maxsize=4)
def best_taper(n_tx):
    return TAPER * n_tx / 3


def cached_in_script(instance, positions, seed):
    return algo.beam(instance, positions, best_taper(instance.n_tx))


def dataclass_and_set(instance, positions, seed):
    step = dataclasses.replace(Step(), size=Pair(len(WORDS) / 5, 0).first)
    return algo.beam(instance, positions, step.size * TAPER)


def shared_objects(instance, positions, seed):
    PARTS["weights"][0] = TAPER
    taper, PARTS["weights"][0] = MODEL["weights"][0], 0.0
    return algo.beam(instance, positions, taper)


def own_taper():
    return Pair(TAPER, 0)


def pool_in_script(instance, positions, seed):
    with multiprocessing.Pool(1) as pool:
        return algo.beam(instance, positions, pool.apply(own_taper).first)


def with_numba():
    import numba

    @numba.njit
    def half(value):
        return value / 2

    return lambda instance, positions, seed: algo.beam(instance, positions, half(2 * TAPER))


def timed(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return function(*arguments)

    return wrapper


def with_closure():
    total = 0.0

    def put(value):
        nonlocal total
        total = value

    def solve(instance, positions, seed):
        put(TAPER)
        taper = total
        put(0.0)
        return algo.beam(instance, positions, taper)

    return solve


IN_ALGO = (
    "plain other_module class_attribute with_options computed_attribute computed_import "
    "through_globals late_import changes_a_module sentinel library_setting global_generator cached "
    "logged with_pool with_executor with_joblib"
)
SHAPES = {name: functools.partial(getattr, algo, name) for name in IN_ALGO.split()} | {
    "lambda": lambda: lambda i, p, s: algo.other_module(i, p, s),
    "partial": lambda: functools.partial(algo.with_options, options=config.OPTIONS),
    "decorated": lambda: timed(algo.other_module),
    "object": lambda: algo.Solver(0.5),
    "method": lambda: algo.Solver(1).solve,
    "package": lambda: toolbox.method.solve,
    "closure": with_closure,
    "numba": with_numba,
    "cached_in_script": lambda: cached_in_script,
    "dataclass_and_set": lambda: dataclass_and_set,
    "shared_objects": lambda: shared_objects,
    "pool_in_script": lambda: pool_in_script,
}
# The workers of a pool run this line too, unless they are forks.
set_taper(float(os.environ.get("SHAPES_TAPER", "0")))


def study_of(solvers):
    entries = [{"name": solver, "label": name} for name, solver in solvers.items()]
    return {"scenario": SCENARIO, "solvers": entries, "positions": ["dense"], "problem": "radar"}


def in_a_study(solvers, folder):
    cells, about = load_study(study_of(solvers))
    with executed(cells, folder, about, Execution()) as store:
        table = crossval.Results(folder).table
        return table.set_index("solver")["islr_db"].to_dict(), store.manifest()["computed"]


def at_the_gate(solvers, baseline):
    """The first run records the baseline. Later runs compare with it."""
    if not baseline.exists():
        crossval.record_baseline(study_of(solvers), baseline, probes=0)
    else:
        gate = crossval.check_baseline(baseline, study=study_of(solvers))
        changes = {change.cell.split(",")[0].split("=")[1]: change for change in gate.changes}
        return {name: [change.kind, change.change_db] for name, change in changes.items()}
    cells = json.loads(baseline.read_text())["cells"]
    return {cell["cell"]["solver"]: cell["objective_db"] for cell in cells}


def main(start_method, folder, *names):
    multiprocessing.set_start_method(start_method)
    instance, folder = crossval.load_scenario(SCENARIO), Path(folder)
    solvers, found = {name: SHAPES[name]() for name in names or SHAPES}, {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", crossval.InputWarning)
        found["study"], found["computed"] = in_a_study(solvers, folder / "out")
        if found["computed"]:
            found["gate"] = at_the_gate(solvers, folder / "baseline.json")
        if found["computed"] and TAPER:
            results = {
                name: crossval.solve(instance, solver, "dense", problem="radar")
                for name, solver in solvers.items()
            }
            found["solve"] = {name: [r.islr_db, r.message] for name, r in results.items()}
    found["warnings"] = sorted({str(w.message) for w in caught if w.category.__name__[0] == "I"})
    designs = {name: solver(instance, np.arange(3) / 2, 0) for name, solver in solvers.items()}
    found["direct"] = {
        name: crossval.verify(design, instance, problem="radar").islr_db
        for name, design in designs.items()
    }
    (folder / "found.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
