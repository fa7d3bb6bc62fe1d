"""Parallel speed-up and the driver's memory: python tests/benchmarks/studies.py"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import pandas as pd
import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import write_study

import crossval
from crossval.study.pipeline import Execution, executed
from crossval.study.spec import load_study


def speed_up(folder):
    study = write_study(
        folder,
        scenario={},
        solvers=["pdd-ao", "dinkelbach-socp", "decomposition"],
        positions=["dense", "sparse"],
        seeds=list(range(20)),
    )
    crossval.solve(None, "decomposition", "dense")  # compile first
    seconds, tables = [], []
    for jobs in (1, 2):
        began = time.perf_counter()
        table = crossval.run_study(study, folder / f"jobs-{jobs}", jobs=jobs).table
        seconds.append(time.perf_counter() - began)
        tables.append(table.drop(columns=table.filter(like="seconds").columns))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    print(
        f"{len(table)} cells, equal results: {seconds[0]:.0f} s with one job, {seconds[1]:.0f} s "
        f"with two, {seconds[0] / seconds[1]:.2f} times"
    )


def memory(folder):
    scenario = {"ofdm": {"n_subcarriers": 16, "n_symbols": 16}}
    study = write_study(
        folder,
        scenario=scenario,
        solvers=["zf"],
        positions=["dense", "sparse"],
        seeds=list(range(500)),
    )
    out, resident, done = folder / "memory", {}, threading.Event()

    def watch():
        while not done.wait(0.2):
            resident[len(list(out.glob("cells/*.json")))] = (
                psutil.Process().memory_info().rss / 2**20
            )

    threading.Thread(target=watch).start()
    cells, about = load_study(study)
    with executed(cells, out, about, Execution()):
        done.set()
    early = min(count for count in resident if count >= 100)
    stored = sum(path.stat().st_size for path in out.glob("designs/*")) / 2**20
    print(
        f"Driver: {resident[early]:.1f} MiB after {early} cells, {resident[max(resident)]:.1f} "
        f"MiB after {max(resident)}; designs {stored:.0f} MiB"
    )


if __name__ == "__main__":
    for part in (memory, speed_up):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
