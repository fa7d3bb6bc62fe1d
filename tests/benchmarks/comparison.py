"""What a comparison costs: python tests/benchmarks/comparison.py PART [OTHER_PYTHON]

clocks      A plug-in that only imports CVXPY, and a gate on four times the work
recording   Each built-in solver's time with its iterates recorded, over its time without
cells       120 quick plug-in cells. OTHER_PYTHON is a Python in which another version is installed.
certified   100 draws of Table I on two arrays, certified to 0.1 dB
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import ROOT, case, write_study

import crossval
from crossval.running.built_in import call_built_in
from crossval.running.cell import Cell

STORED = """
import numpy as np

def solve(instance, positions, seed):
    import cvxpy
    return np.load("x.npy"), positions
"""


def _study(python, study, out, *flags):
    """Its seconds, and the most memory that its processes held together, in GB."""
    began, most = time.perf_counter(), 0
    line = [python, "-m", "crossval", "study", study, "--out", out, *flags]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(line, cwd=study.parent, **quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            most = max(most, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - began, most / 1e9


def clocks(folder):
    small = str(ROOT / "examples/small.toml")
    np.save(folder / "x.npy", crossval.solve(small, "decomposition", "sparse").design.x)
    (folder / "stored.py").write_text(STORED)
    solvers = ["stored.py:solve", "pdd-ao", "dinkelbach-socp", "decomposition"]
    _study(sys.executable, write_study(folder, scenario=small, solvers=solvers), folder / "out")
    table = crossval.Results(folder / "out").table
    print(table[["solver", "load_seconds", "setup_seconds", "solve_seconds"]])

    def study(steps):
        solver = {"name": f"{ROOT}/examples/my_solver.py:solve", "options": {"steps": steps}}
        return {"scenario": small, "solvers": [solver], "positions": ["sparse"]}

    crossval.record_baseline(study(300), folder / "baseline.json")
    for steps in (300, 1200):
        gate = crossval.check_baseline(folder / "baseline.json", study=study(steps), time_ratio=2)
        print(f"{steps} steps against 300: {gate}")


def recording(_):
    runs = [(name, "virtual", "isac") for name in ("decomposition", "pdd-ao", "ipopt")]
    runs += [("dinkelbach-socp", "sparse", "isac"), ("pdd-ao", "movable", "radar")]
    runs += [("pdd-ao", "movable", "isac"), ("decomposition", "movable", "isac")]
    for name, array, problem in runs:
        task = Cell(case("paper-k2"), name, array, crossval.Problem(problem)).task()
        ratios, began = [], time.perf_counter()
        while len(ratios) < 6 or time.perf_counter() - began < 6:
            order = (True, False) if len(ratios) % 2 else (False, True)  # the first is slower
            with threadpool_limits(1):
                found = {
                    records: call_built_in(name, task, {}, load_seconds=0, records=records)
                    for records in order
                }
            on, off = found[True], found[False]
            assert np.array_equal(on.design.x, off.design.x)
            ratios.append(on.solve_seconds / off.solve_seconds)
        print(f"{name}, {array}, {problem}: {statistics.median(ratios):.3f}", flush=True)


def cells(folder):
    solver = {"name": f"{ROOT}/examples/my_solver.py:solve", "options": {"steps": 3}}
    seconds = []
    for number, python in enumerate([sys.executable, *sys.argv[2:]]):
        for count in (2, 120):  # the first study compiles
            study = write_study(folder, solvers=[solver], seeds=list(range(count)))
            taken = _study(python, study, folder / f"out-{number}-{count}")[0]
        seconds.append(taken)
        print(f"{python}: {taken:.1f} s; this version takes {seconds[0] / taken:.2f} of that")


def certified(folder):
    study = write_study(
        folder,
        scenario={},
        solvers=["pdd-ao", "decomposition"],
        positions=["sparse", "virtual"],
        seeds=list(range(100)),
    )
    seconds, gigabytes = _study(sys.executable, study, folder / "out", "--certify")
    proofs = json.loads((folder / "out/crossval.json").read_text())["certified"]
    early = [proof["status"] for proof in proofs if proof["status"] != "reached"]
    print(
        f"{seconds:.0f} s, {gigabytes:.2f} GB; of {len(proofs)} proofs, these ended early: {early}"
    )
    print(f"The slowest proof took {max(proof['seconds'] for proof in proofs):.1f} s.")
    print(*crossval.rebuild_report(folder / "out").findings[:2], sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (clocks, recording, cells, certified)}
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch))
