"""Proofs over all positions, on every core.

python tests/benchmarks/rail.py radar             each case, and the check of its certificate
python tests/benchmarks/rail.py antennas SECONDS  Table I from 3 antennas, until one takes too long
python tests/benchmarks/rail.py large N ANGLE     Table I with N antennas, for 0.1 dB in 15 minutes
python tests/benchmarks/rail.py isac CASE SECONDS gap against time, toward 0.1 dB
python tests/benchmarks/rail.py isac CASE SECONDS GAP   the same, after first proving GAP

A CASE is a name from tests/data/cases/, `three`, or a seed of Table I.
"""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import REFERENCE, ROOT, case

import crossval

THREE = ROOT / "examples/three.toml"


def checked(path, problem):
    began = time.perf_counter()
    assert crossval.check_certificate(path, problem=problem).valid
    return f"{path.stat().st_size / 1e3:.0f} kB, checked in {time.perf_counter() - began:.1f} s"


def radar(path):
    for name, known in REFERENCE.items():
        path.unlink(missing_ok=True)
        proof = crossval.bound(case(name), "any", problem="radar", out=path)
        gap = known["movable"]["radar_db"] - proof.lower_bound_db
        assert gap >= 0
        print(
            f"{name}: {proof.lower_bound_db:.4f} dB, {proof.gap_db:.4f} below the best, {gap:.4f} "
            "below the reference, "
            f"{len(proof.regions)} regions, {proof.seconds:.1f} s; {checked(path, 'radar')}"
        )


def antennas(_, seconds):
    for n_tx in itertools.count(3):
        scenario = {"array": {"n_tx": n_tx}}
        proof = crossval.bound(
            scenario, "any", problem="radar", gap_db=0.005, time_limit_s=float(seconds)
        )
        print(f"{n_tx}: {proof.lower_bound_db:.4f} dB, {proof.seconds:.1f} s. {proof.message}")
        if proof.status != "reached":
            return


def large(path, n_tx, target_deg):
    scenario = {"array": {"n_tx": int(n_tx)}, "sensing": {"target_deg": float(target_deg)}}
    proof = crossval.bound(scenario, "any", problem="radar", gap_db=0.1, time_limit_s=900, out=path)
    print(
        f"{n_tx} antennas at {target_deg}°: {proof.lower_bound_db:.4f} dB, gap "
        f"{proof.gap_db:.3f} dB, "
        f"{proof.seconds:.0f} s, {proof._certificate.radar.work:,.0f} boxes. {proof.message}"
    )


def isac(path, name, seconds, first_gap_db=None):
    scenario = {"seed": int(name)} if name.isdigit() else THREE if name == "three" else case(name)
    began, memory = [], []

    def show(text):
        began.append(time.perf_counter())
        family = [psutil.Process(), *psutil.Process().children()]
        memory.append(sum(process.memory_info().rss for process in family))
        if text.endswith("over all positions"):
            print(f"  {began[-1] - began[1]:.0f} s: {text}")

    left = float(seconds)
    for gap_db in [float(first_gap_db), 0.1] if first_gap_db else [0.1]:
        proof = crossval.bound(
            scenario, "any", gap_db=gap_db, time_limit_s=left, progress=show, out=path
        )
        print(
            f"{name}: best {proof.islr_db:.4f} dB, gap {proof.gap_db:.3f} dB, {proof.status}, "
            f"{proof.seconds:.1f} s, {max(memory) / 1e9:.2f} GB. {proof.message}"
        )
        if (left := left - proof.seconds) <= 0:
            break
    if "--check" in sys.argv:
        print(checked(path, "isac"))


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    job, *arguments = (word for word in sys.argv[1:] if word != "--check")
    with tempfile.TemporaryDirectory() as folder:
        jobs = {"radar": radar, "antennas": antennas, "large": large, "isac": isac}
        jobs[job](Path(folder) / "certificate.json", *arguments)
