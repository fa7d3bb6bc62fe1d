"""Solver speed and scaling, as ratios within one run: python tests/benchmarks/speed.py"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import EVERY, REFERENCE, best_known, case, solved

import crossval
from crossval.referee import definitions
from crossval.running.machine import describe_machine
from solvers.problem.classes import separate_classes
from solvers.problem.islr import islr
from solvers.problem.scaled import Scaled

LOCAL, RADAR = ("pdd-ao", "dinkelbach-socp"), ("eigen", "sdr", "pdd-ao")


def fastest(repeats, *arguments, **options):
    rows = [solved(*arguments, **options).row for _ in range(repeats)]
    return min(rows, key=lambda row: row["solve_seconds"])


def compilation():
    with tempfile.TemporaryDirectory() as cache:
        times = []
        for _ in range(2):
            began = time.perf_counter()
            command = [sys.executable, "-c", "import solvers.methods.decomposition.solver"]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
            times.append(time.perf_counter() - began)
    print(f"Loading decomposition: {times[0]:.1f} s on the first run, {times[1]:.1f} s after")


def side_by_side():
    for name in ("paper-k2", "paper-k4"):
        ours = fastest(5, case(name), "decomposition", "virtual")
        rows = {
            "decomposition": ours,
            **{s: fastest(3, case(name), s, "virtual") for s in (*LOCAL, "ipopt")},
            "ipopt, unmerged": fastest(1, case(name), "ipopt", "virtual", merge_classes=False),
            **{f"{s}, radar": fastest(5, case(name), s, "virtual", "radar") for s in RADAR},
        }
        for solver, row in rows.items():
            print(
                f"{name} {solver}: {row['islr_db']:.4f} dB, set-up {row['setup_seconds']:.3f} s, "
                f"solve {row['solve_seconds']:.4f} s, "
                f"{row['solve_seconds'] / ours['solve_seconds']:.1f} times decomposition's"
            )


def against_reference():
    worst = {}
    for name, array in EVERY:
        runs = [("decomposition", "isac"), ("eigen", "radar")]
        runs += [(solver, "isac") for solver in LOCAL]
        for solver, problem in runs:
            row = solved(case(name), solver, array, problem).row
            excess = (
                row["islr_db"] - REFERENCE[name][array][f"{problem}_db"]
                if row["feasible"]
                else np.inf
            )
            key = solver, array
            worst[key] = max(worst.get(key, -np.inf), excess)
            if key == ("decomposition", "movable"):
                print(
                    f"{name} movable: {row['islr_db']:.4f} dB ({excess:+.4f}) in "
                    f"{row['solve_seconds']:.1f} s"
                )
    for (solver, kind), excess in sorted(worst.items()):
        print(f"{solver}, {kind}: at most {excess:+.5f} dB from the best known")


def objective():
    """The FFT route gets its steering vectors for free, and does one transform each way."""
    instance, design = case("paper-k2"), best_known("paper-k2", "virtual")
    model = Scaled(instance, design.positions, separate_classes(instance))
    x, scaled = design.x.reshape(6, -1), model.from_design(design)
    beams = definitions.steering(design.positions, instance.angles_deg)
    beams = beams * definitions.receive_correlation(instance, instance.angles_deg)[:, None]
    target, mainlobe = definitions.steering(design.positions, 10), instance.in_mainlobe

    def by_fft():
        at_target, radiated = target.conj() @ x, beams.conj() @ x
        samples = np.fft.fft2((at_target * radiated.conj()).reshape(-1, 32, 16))
        peak = np.vdot(samples[mainlobe, 0, 0], samples[mainlobe, 0, 0]).real
        ratio = np.vdot(samples, samples).real / peak - 1
        samples[mainlobe, 0, 0] *= -ratio
        back = np.fft.ifft2(samples, norm="forward").reshape(len(beams), -1) * (2 / peak)
        return ratio, (beams.T @ back.conj()) * at_target + np.outer(
            target, (back * radiated).sum(axis=0)
        )

    value, gradient, _ = crossval.islr_gradient(instance, design)
    np.testing.assert_allclose(by_fft()[0], value)
    np.testing.assert_allclose(by_fft()[1], gradient.reshape(6, -1), atol=1e-12)
    slow = min(timeit.repeat(by_fft, number=20, repeat=7)) / 20
    fast = min(timeit.repeat(lambda: islr(model, scaled), number=500, repeat=7)) / 500
    print(
        f"Objective and gradient: {1e6 * fast:.0f} us against {1e6 * slow:.0f} us by FFT, "
        f"{slow / fast:.0f} times"
    )


def frame(subcarriers, symbols, seed=0):
    """Table I with each resource element's power and the users' paths kept."""
    keys = json.loads((Path(__file__).parents[1] / "data/cases/paper-k2.json").read_text())
    del keys["symbols"]
    keys["ofdm"] |= {"n_subcarriers": subcarriers, "n_symbols": symbols}
    keys["power"] = {name: watts * subcarriers / 32 for name, watts in keys["power"].items()}
    return crossval.load_scenario(keys | {"seed": seed})


def scaling():
    costs = []
    for size in ((32, 16), (32, 160), (320, 16)):
        instances = [frame(*size, seed) for seed in range(3)]
        seconds = [
            min(
                timeit.repeat(lambda i=i: solved(i, "decomposition", "virtual"), number=1, repeat=2)
            )
            for i in instances
        ]
        tracemalloc.start()
        solved(instances[0], "decomposition", "virtual")
        costs.append(np.array([np.mean(seconds), tracemalloc.get_traced_memory()[1] / 2**20]))
        tracemalloc.stop()
        (taken, memory), ratios = costs[-1], costs[-1] / costs[0]
        print(
            f"{size} solved and refereed: {taken:.3f} s ({ratios[0]:.1f} times), {memory:.0f} MiB "
            f"allocated ({ratios[1]:.1f} times)"
        )


def real_size():
    began = time.perf_counter()
    row = solved(frame(3300, 14), "decomposition", "virtual").row
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    print(
        f"3300 x 14: {row['verdict']}, {row['islr_db']:.4f} dB, KKT {row['kkt_residual']:.0e}, "
        f"solve {row['solve_seconds']:.1f} s, {time.perf_counter() - began:.1f} s with the "
        f"referee, process peak {peak:.0f} MiB"
    )


if __name__ == "__main__":
    print(describe_machine())
    parts = (compilation, objective, scaling, real_size, side_by_side, against_reference)
    with threadpool_limits(1):
        for part in parts:
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
