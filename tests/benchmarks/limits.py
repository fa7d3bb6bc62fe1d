"""Solving and bounding under a transmitter's limits.

python tests/benchmarks/limits.py solve                  each reference, on one core
python tests/benchmarks/limits.py ipopt                  other draws on small frames, beside IPOPT
python tests/benchmarks/limits.py planted [COUNT]        how often a design is found, if one exists
python tests/benchmarks/limits.py antenna                bounds at each reference array
python tests/benchmarks/limits.py grid CASE STEP SECONDS [--audit]    the gap against time
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import LIMITED, case, limited_case, with_limits
from planted import outcome

import crossval


def solve():
    for row in LIMITED:
        instance, design = limited_case(row)
        arrays = {"its array": design.positions} if "grid" not in row["design"] else {}
        arrays |= {"movable": "movable"} if "movable" in row["design"] or not arrays else {}
        for name, positions in arrays.items():
            found = crossval.solve(instance, "decomposition", positions).row
            print(
                f"{row['design']}, {name}: {found['verdict']}, {found['islr_db']:.3f} dB, "
                f"{found['islr_db'] - row['islr_db']:+.3f} dB, {found['solve_seconds']:.1f} s",
                flush=True,
            )


def planted(count=200):
    with ProcessPoolExecutor() as pool:
        for problem in ("isac", "radar", "comm"):
            rows = pool.map(partial(outcome, problem=problem), range(int(count)))
            failed = [seed for seed, row in enumerate(rows) if not row["feasible"]]
            print(f"{problem}: {int(count) - len(failed)} of {count}; failed seeds: {failed}")


def ipopt():
    for seed, (n_tx, users) in enumerate([(4, 2), (6, 2), (5, 3), (7, 3)]):
        keys = {
            "seed": seed,
            "array": {"n_tx": n_tx},
            "comm": {"n_users": users},
            "ofdm": {"n_subcarriers": 8, "n_symbols": 4},
            "power": {"budget_w": 2.5, "illumination_w": 2},
        }
        for limits in ({"antenna_w": 2.5 / n_tx}, {"papr_db": 3}, {"constant_modulus": True}):
            rows = [
                crossval.solve(keys | {"limits": limits}, name, "virtual").row
                for name in ("decomposition", "ipopt")
            ]
            scores = (
                f"{r['verdict']} {r['islr_db']:.3f} dB in {r['setup_seconds']:.1f} + "
                f"{r['solve_seconds']:.2f} s"
                for r in rows
            )
            print(
                f"{n_tx} antennas, {users} users, {next(iter(limits))}:",
                "; ipopt ".join(scores),
                flush=True,
            )


def antenna():
    for row in LIMITED:
        if "antenna_w" in row["limits"] or "virtual.modulus" in row["design"]:
            instance, design = limited_case(row)
            proof = crossval.bound(instance, design.positions, gap_db=0.1, time_limit_s=30)
            print(f"{row['design']}: gap {proof.gap_db:.3f} dB in {proof.seconds:.1f} s")


def grid(name, step, seconds, *flags):
    instance, began, shown = (
        with_limits(case(name), position_step_wavelengths=float(step)),
        time.time(),
        [0],
    )

    def show(text):
        if text.startswith("Gap") and time.time() - began > 1.5 * shown[-1]:
            shown.append(time.time() - began)
            print(f"{shown[-1]:.0f} s: {text}", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "grid.json"
        proof = crossval.bound(
            instance, "any", gap_db=0.05, time_limit_s=float(seconds), out=path, progress=show
        )
        print(
            f"{proof.status}: {proof.islr_db:.3f} dB, gap {proof.gap_db:.3f} dB in "
            f"{proof.seconds:.0f} s; {path.stat().st_size / 1e6:.1f} MB",
            flush=True,
        )
        if "--audit" in flags:
            audit = crossval.audit(path)
            print(f"{audit.message} {audit.seconds:.0f} s, {audit.witness_bytes / 1e6:.0f} MB")


if __name__ == "__main__":
    {"solve": solve, "planted": planted, "ipopt": ipopt, "antenna": antenna, "grid": grid}[
        sys.argv[1]
    ](*sys.argv[2:])
