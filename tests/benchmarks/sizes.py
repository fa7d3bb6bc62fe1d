"""Proofs and solvers by size: python tests/benchmarks/sizes.py [PART ...] [--against COMMIT]

The parts are `proofs`, `large` and `search`. With a commit, each measurement is made by it and by
this checkout in turn, in two processes that use only the public API.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import EVERY, ROOT, best_known, case_path

LARGE = [(10, 4, 20), (16, 4, 45), (16, 8, 20), (32, 8, 60)]  # antennas, users, rail
LIMIT_S = 60
# Built-in solvers stop at 80% of a cell's limit.
SERVER = """
import json, sys, crossval
for line in sys.stdin:
    solver, scenario, positions, gap_db, limit_s = json.loads(line)
    if solver == "bound":
        found = crossval.bound(scenario, positions, gap_db=gap_db, time_limit_s=limit_s)
        answer = found.gap_db, found.seconds, found.status
    else:
        row = crossval.solve(scenario, solver, positions, time_limit_s=limit_s / 0.8).row
        answer = row["islr_db"], row["solve_seconds"] + row["setup_seconds"], row["status"]
    print(json.dumps(answer), flush=True)
"""


def start(tree):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", SERVER],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def measure(servers, label, *request):
    answers = []
    for server in servers:
        print(json.dumps(request), file=server.stdin, flush=True)
        answers.append(json.loads(server.stdout.readline()))
    print(label, *(f"| {v:.4f} dB, {s:.2f} s, {status}" for v, s, status in answers), flush=True)
    return [seconds for _, seconds, _ in answers]


def large_scenario(n_tx, users, rail):
    return {"array": {"n_tx": n_tx, "aperture_wavelengths": rail}, "comm": {"n_users": users}}


def proofs(servers):
    totals = [0] * len(servers)
    for name, array in sorted(EVERY):
        request = "bound", str(case_path(name)), best_known(name, array).positions.tolist()
        seconds = measure(servers, f"{name}.{array}", *request, 0.05, LIMIT_S)
        totals = [total + own for total, own in zip(totals, seconds, strict=True)]
    print("In all", " and ".join(f"{total:.1f} s" for total in totals))


def large(servers):
    for size in LARGE:
        request = large_scenario(*size), "sparse", 0.5, LIMIT_S
        measure(servers, f"{size} decomposition", "decomposition", *request)
        measure(servers[-1:], f"{size} pdd-ao", "pdd-ao", *request)
        measure(servers[-1:] if size[0] > 16 else servers, f"{size} gap", "bound", *request)


def search(servers):
    for name in ("paper-k2", "paper-k4"):
        measure(servers, name, "decomposition", str(case_path(name)), "movable", 0, 600)
    for size in LARGE[:3]:
        request = "decomposition", large_scenario(*size), "movable", 0, 600
        measure(servers[-1:] if size[0] > 10 else servers, str(size), *request)


if __name__ == "__main__":
    parts, parser = {"proofs": proofs, "large": large, "search": search}, argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--against")
    given, trees = parser.parse_args(), [ROOT]
    with ExitStack() as stack:
        if given.against:
            trees.insert(0, stack.enter_context(tempfile.TemporaryDirectory()))
            archive = subprocess.check_output(["git", "archive", given.against], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", trees[0]], input=archive, check=True)
        servers = [stack.enter_context(start(tree)) for tree in trees]
        measure(servers, "Compiling", "bound", None, "dense", 0.05, LIMIT_S)
        for part in given.parts:
            parts[part](servers)
