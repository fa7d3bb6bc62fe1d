"""Off the grid and under errors.

python tests/benchmarks/off_grid.py gains FOLDER     the manual's table, from reports/errors
python tests/benchmarks/off_grid.py time [PYTHON]    verify's cost, beside another version
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import crossval

CASES = Path(__file__).resolve().parents[1] / "data/cases"
UNITS = {"position": " λ", "channel": " dB", "target": "°"}


def gains(folder):
    """Markdown rows. A gain is the fixed array's ISLR minus the movable one's, on the same draw."""
    cells, errors = (pd.read_csv(Path(folder, f"{name}.csv")) for name in ("results", "robustness"))
    cases = [("None, on the grid", cells, "islr_db"), ("None", cells, "continuous_islr_db")]
    cases += [
        (f"{error.capitalize()}, {size:g}{UNITS[error]}", rows, "continuous_islr_db")
        for (error, size), rows in errors.groupby(["error", "size"], sort=False)
    ]
    for name, rows, column in cases:
        islr = rows.pivot(index="seed", columns="array", values=column)
        leads = (islr[array] - islr["movable"] for array in ("dense", "virtual"))
        texts = [f"{d.median():.1f} ({d.min():.1f} to {d.max():.1f})" for d in leads]
        ser = rows.groupby("array")["ser"].mean()[["movable", "dense", "virtual"]]
        line = " | ".join([name, *texts, *(f"{value:.3f}" for value in ser)])
        yield f"| {line} |".replace("-", "−")


def measured(python, *arguments):
    """Seconds and gigabytes."""
    began = time.perf_counter()
    command = [python, "-m", "crossval", "verify", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=tempfile.gettempdir()) as child:
        usage = os.wait4(child.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def times(others):
    case = CASES / "designs/paper-k2.movable.npz", "--scenario", CASES / "paper-k2.json"
    runs = [(sys.executable,), (sys.executable, "--robustness"), *((other,) for other in others)]
    seconds = np.median([[measured(p, *case, *more)[0] for p, *more in runs] for _ in range(9)], 0)
    print(f"verify: {seconds[0]:.2f} s; --robustness adds {seconds[1] - seconds[0]:.2f} s")
    print(*(f"{seconds[0] / other:.2f} of the other's {other:.2f} s" for other in seconds[2:]))
    with tempfile.TemporaryDirectory() as folder:
        scenario, design = Path(folder, "large.toml"), Path(folder, "large.npz")
        scenario.write_text("[ofdm]\nn_subcarriers = 3300\nn_symbols = 14\n[power]\nbudget_w = 1e3")
        crossval.save_design(design, crossval.solve(scenario, "decomposition", "virtual"))
        for more in [], ["--robustness"]:
            cost = measured(sys.executable, design, "--scenario", scenario, *more)
            print("3,300 x 14 {}: {:.1f} s, {:.2f} GB".format(more, *cost))


if __name__ == "__main__":
    if sys.argv[1] == "gains":
        print(*gains(sys.argv[2]), sep="\n")
    else:
        times(sys.argv[2:])
