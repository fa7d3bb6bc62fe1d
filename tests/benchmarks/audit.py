"""Proofs and their audits, side by side, on every core.

python tests/benchmarks/audit.py fixed            each case's arrays, at 0.1 dB
python tests/benchmarks/audit.py radar            each case over all positions, radar alone
python tests/benchmarks/audit.py large N ANGLE    Table I with N antennas, radar alone, at 0.1 dB
python tests/benchmarks/audit.py isac CASE GAP    over all positions; also `default` and `three`

With --in FOLDER, the certificates are kept there, and a second run audits them without proving.
"""

import argparse
import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import EVERY, REFERENCE, ROOT, best_known, case

import crossval


def measure(path, scenario, positions, **options):
    facts = path.with_suffix(".seconds")
    if not facts.exists():
        proof = crossval.bound(scenario, positions, out=path, time_limit_s=900, **options)
        facts.write_text(json.dumps([proof.lower_bound_db, proof.gap_db, proof.seconds]))
    (lower_db, gap_db, seconds), memory = json.loads(facts.read_text()), [0]

    def watch(_):
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        with suppress(psutil.NoSuchProcess):
            memory.append(sum(process.memory_info().rss for process in family))

    audit = crossval.audit(path, progress=watch)
    print(
        f"{path.stem}: {lower_db:.5f} dB (gap {gap_db:.3f}) in {seconds:.1f} s; audited "
        f"{audit.lower_bound_db:.4f} dB in {audit.seconds:.1f} s, {audit.seconds / seconds:.1f} "
        f"times; {audit.witness_bytes / 1e6:.1f} MB, {max(memory) / 1e9:.2f} GB of memory"
        + ("" if audit.valid else f". {audit.message}"),
        flush=True,
    )
    return audit.valid and 0 <= lower_db - audit.lower_bound_db < 0.002


def fixed(folder):
    for name, array in EVERY:
        positions = best_known(name, array).positions
        yield measure(folder / f"{name}.{array}.json", case(name), positions, gap_db=0.1)


def radar(folder):
    for name in REFERENCE:
        yield measure(folder / f"{name}.radar.json", case(name), "any", problem="radar")


def large(folder, n_tx, target_deg):
    scenario = {"array": {"n_tx": int(n_tx)}, "sensing": {"target_deg": float(target_deg)}}
    yield measure(
        folder / f"{n_tx}.{target_deg}.json", scenario, "any", problem="radar", gap_db=0.1
    )


def isac(folder, name, gap_db):
    scenarios = {"default": {}, "three": ROOT / "examples/three.toml"}
    scenario = scenarios[name] if name in scenarios else case(name)
    yield measure(folder / f"{name}.any-{gap_db}.json", scenario, "any", gap_db=float(gap_db))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["fixed", "radar", "large", "isac"])
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--in", dest="folder", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        passed = list(globals()[given.job](given.folder or Path(scratch), *given.arguments))
    sys.exit(not all(passed))
