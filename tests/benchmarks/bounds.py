"""Certified gaps on the fixed cases: python tests/benchmarks/bounds.py GAP SECONDS [CASE.ARRAY ...]

Each certificate is saved, and with --check proven again from its file.
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import EVERY, REFERENCE, best_known, case

import crossval
from solvers.certificate.eigenvalue import eigenvalue_bound_db

if __name__ == "__main__":
    gap_db, seconds, *chosen = (word for word in sys.argv[1:] if word != "--check")
    for name, array in [word.split(".") for word in chosen] or sorted(EVERY):
        positions = best_known(name, array).positions
        proof = crossval.bound(
            case(name), positions, gap_db=float(gap_db), time_limit_s=float(seconds)
        )
        assert proof.lower_bound_db <= REFERENCE[name][array]["isac_db"]
        eigenvalue_gap = proof.islr_db - eigenvalue_bound_db(case(name), positions)
        line = (
            f"{name}.{array}: eigenvalue gap {eigenvalue_gap:.3f} dB, certified "
            f"{proof.gap_db:.4f} dB, {proof.status}, {proof.seconds:.1f} s"
        )
        if "--check" in sys.argv:
            with tempfile.TemporaryDirectory() as folder:
                path, began = Path(folder) / "certificate.json", time.perf_counter()
                proof.save(path)
                assert crossval.check_certificate(path).valid
                line += (
                    f"; {path.stat().st_size / 1e6:.1f} MB, checked in "
                    f"{time.perf_counter() - began:.1f} s"
                )
        print(line, flush=True)
