"""How results move with BLAS kernels and threads: python tests/benchmarks/variation.py

The gate's default tolerances come from this. The kernel names are OpenBLAS's, for x86-64.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import ROOT, write_study

import crossval

SETTINGS = [("Haswell", 1), ("Haswell", 2), ("Sandybridge", 1), ("Nehalem", 1)]
SOLVERS = ["pdd-ao", "dinkelbach-socp", "decomposition", "ipopt", "eigen", "sdr", "zf"]
PROBE = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info()[0]['architecture'])"


def each_setting():
    for kernel, threads in SETTINGS:
        os.environ |= {"OPENBLAS_CORETYPE": kernel, "CROSSVAL_SOLVER_THREADS": str(threads)}
        used = subprocess.check_output([sys.executable, "-c", PROBE], text=True).strip()
        print(f"{used}, {threads} threads", flush=True)
        yield f"{kernel}-{threads}"


def study(folder, solvers, positions):
    scenario = str(ROOT / "examples/small.toml")
    return write_study(
        folder,
        scenario=scenario,
        solvers=solvers,
        positions=positions,
        seeds=[0, 1],
        sweep={"comm.n_users": [2, 4]},
    )


def spread(folder):
    path = study(folder, SOLVERS, ["dense", "sparse", "movable"])
    tables = [crossval.run_study(path, folder / name).table for name in each_setting()]
    cells = pd.concat(tables).groupby(["solver", "array", "seed", "comm.n_users"])
    print("Feasibility differs in", (cells["feasible"].nunique() > 1).sum(), "cells")
    ranges = cells["islr_db"].max() - cells["islr_db"].min()
    print(
        ranges.groupby(["solver", "array"]).max().unstack().to_string(float_format="{:.1e}".format)
    )


def gate(folder):
    """Record the most sensitive cells under the first setting, and check under the others."""
    settings, baseline = each_setting(), folder / "baseline.json"
    next(settings)
    crossval.record_baseline(study(folder, ["pdd-ao"], ["sparse", "movable"]), baseline)
    for _ in settings:
        print(crossval.check_baseline(baseline), flush=True)


if __name__ == "__main__":
    for part in (spread, gate):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
