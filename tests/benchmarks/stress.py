"""How well `crossval stress` finds slips, and how long it takes.

python tests/benchmarks/stress.py slips [NAME ...]   each planted slip, beside `standard_instance`
python tests/benchmarks/stress.py correct            the correct solver, with 10 seeds
python tests/benchmarks/stress.py time               a solver that computes for 0.3 s a call
python tests/benchmarks/stress.py SOLVER ...         other solvers, on each of their problems
"""

import functools
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from slips import CORRECT, SLIPS, planted

import crossval
from crossval import testing
from crossval.stressing import trials
from solvers.methods.registry import BUILT_IN

# Most slips leave most scenarios as they are, so each distinct descent is computed once.
REMEMBERING = """
import hashlib, inspect, os, pickle
_descend = descend
def descend(*arguments, **named):
    code = inspect.getsource(_descend), inspect.getsource(Model.lagrangian), MARGIN
    inputs = pickle.dumps([code, vars(arguments[0]), arguments[1:], named])
    path = os.path.join({folder!r}, hashlib.sha256(inputs).hexdigest())
    if not os.path.exists(path):
        with open(path + str(os.getpid()), "wb") as file:
            pickle.dump(_descend(*arguments, **named), file)
        os.replace(path + str(os.getpid()), path)
    with open(path, "rb") as file:
        return pickle.load(file)
"""
BUSY = """
import time, numpy as np, crossval
def solve(instance, positions, seed):
    end = time.process_time() + 0.3
    if positions is None:
        positions = np.linspace(*instance.rail, instance.n_tx)
    beam = crossval.steering(positions, instance.target_deg)[:, None, None]
    design = crossval.restore_feasibility(instance, (beam * np.ones(instance.shape), positions))
    while time.process_time() < end:
        pass
    return design
"""


def written(source, folder, name):
    (folder / f"{name}.py").write_text(source + REMEMBERING.format(folder=str(folder)))
    return f"{folder / name}.py:solve"


def remember_our_designs():
    known, solve = {}, trials.run_built_in

    @functools.wraps(solve)
    def remembered(name, task):
        start = task.start and task.start.x.tobytes()
        key = name, task.instance.exact_text, task.positions.tobytes(), start
        return known.get(key) or known.setdefault(key, solve(name, task))

    trials.run_built_in = remembered


def fixture_notices(solver):
    scenarios = testing._STANDARD.values()
    return not all(crossval.solve(keys, solver, "sparse").feasible for keys in scenarios)


def slips(folder, names):
    chosen = [slip for slip in SLIPS if not names or slip["name"] in names]
    named = noticed = 0
    for slip in chosen:
        solver = written(planted(slip), folder, slip["name"])
        result = crossval.stress(solver, out=folder / "out")
        keys = {key.removesuffix(".paths") for key in slip["keys"]}
        is_named = any(keys & {*f.keys, *f.passes_with} for f in result.findings)
        named += is_named
        noticed += (is_noticed := fixture_notices(solver))
        found = [(finding.kind, list(finding.keys)) for finding in result.findings]
        print("named" if is_named else "MISSED", is_noticed, slip["name"], found, flush=True)
        if names or not is_named:
            print(slip["keys"], result, flush=True)
    print(f"Of {len(chosen)}: stress names {named}, and standard_instance notices {noticed}.")


def main(folder, mode, *rest):
    if mode == "time":
        (folder / "busy.py").write_text(BUSY)
        began = time.perf_counter()
        print(crossval.stress(f"{folder / 'busy.py'}:solve", out=folder / "out"))
        print(f"{time.perf_counter() - began:.0f} s")
    elif mode == "slips":
        remember_our_designs()
        slips(folder, rest)
    elif mode == "correct":
        remember_our_designs()
        for seed in range(10):
            print(seed, crossval.stress(written(CORRECT, folder, "a"), seed=seed, out=folder))
    else:
        for solver in (mode, *rest):
            for problem in BUILT_IN[solver].problems if solver in BUILT_IN else ["isac"]:
                result = crossval.stress(solver, problem=problem, out=folder / "out")
                print(solver, problem, result, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
