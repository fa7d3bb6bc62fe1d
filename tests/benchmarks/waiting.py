"""How long a user waits: python tests/benchmarks/waiting.py [OTHER_PYTHON]

Times a first `verify --certify --no-search` and a first `run`, each with an empty kernel cache, and
then `run` five more times with that cache. Each time is a median, and the versions take turns.
OTHER_PYTHON is a Python in which another version is installed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

CASES = Path(__file__).resolve().parents[1] / "data" / "cases"
VERIFY = [
    "verify",
    CASES / "designs" / "paper-k2.virtual.npz",
    "--scenario",
    CASES / "paper-k2.json",
    "--certify",
    "--no-search",
]
COMMANDS = {
    "first verify": (VERIFY, "verify-cache", 1),
    "first run": (["run"], "run-cache", 1),
    "later run": (["run"], "run-cache", 5),
}


def seconds(python, arguments, folder, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
    began = time.perf_counter()
    command = [python, "-m", "crossval", *arguments]
    subprocess.run(
        command, cwd=tempfile.mkdtemp(dir=folder), env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


if __name__ == "__main__":
    pythons = [sys.executable, *sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in pythons]
        for name, (arguments, cache, repeats) in COMMANDS.items():
            versions = list(zip(pythons, folders, strict=True))
            times = [[seconds(p, arguments, f, cache) for p, f in versions] for _ in range(repeats)]
            ours, *others = map(median, zip(*times, strict=True))
            ratios = (f"; {ours / other:.2f} of the other's {other:.1f} s" for other in others)
            print(f"{name}: {ours:.1f} s{''.join(ratios)}", flush=True)
