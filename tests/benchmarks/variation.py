"""How results move with BLAS kernels and threads: python tests/benchmarks/variation.py

The gate's default tolerances come from this. The kernel names are OpenBLAS's, for x86-64.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from cases import ROOT, write_study

import crossval

SETTINGS = [("Haswell", 1), ("Haswell", 2), ("Sandybridge", 1), ("Nehalem", 1)]
SOLVERS = ["pdd-ao", "dinkelbach-socp", "decomposition", "ipopt", "eigen", "sdr", "zf"]
PROBE = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info()[0]['architecture'])"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, tables = Path(scratch), []
        study = write_study(
            folder,
            scenario=str(ROOT / "examples/small.toml"),
            solvers=SOLVERS,
            positions=["dense", "sparse", "movable"],
            seeds=[0, 1],
            sweep={"comm.n_users": [2, 4]},
        )
        for kernel, threads in SETTINGS:
            os.environ |= {"OPENBLAS_CORETYPE": kernel, "CROSSVAL_SOLVER_THREADS": str(threads)}
            used = subprocess.check_output([sys.executable, "-c", PROBE], text=True).strip()
            print(f"{used}, {threads} threads", flush=True)
            tables.append(crossval.run_study(study, folder / f"{kernel}-{threads}").table)
    cells = pd.concat(tables).groupby(["solver", "array", "seed", "comm.n_users"])
    print("Feasibility differs in", (cells["feasible"].nunique() > 1).sum(), "cells")
    spread = cells["islr_db"].max() - cells["islr_db"].min()
    print(
        spread.groupby(["solver", "array"]).max().unstack().to_string(float_format="{:.1e}".format)
    )
