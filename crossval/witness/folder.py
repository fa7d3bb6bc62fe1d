"""The folder that the checker reads, which is also the folder that an author can publish."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import crossval.checker
from crossval.checker.functions import from_decibels
from crossval.checker.problem import ScaledProblem, parse_json
from crossval.files.export import write_instance
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.rail.record import RailCertificate

_README = """# A proof that you can check

**Claim.** For the problem in `instance.json`, no feasible {problem} design {where} has a 3D ISLR
below {lower_bound_db} dB. Feasible means that each constraint holds within a tolerance of 1e-6.

To check it, use Python 3.11 or later:

    python -m pip install -r requirements.txt
    python check.py

The program prints the statement that it has proved, and exits with 0. If a step does not hold, it
names the step and exits with 1. `--jobs N` sets the number of processes.

| File | Content |
|---|---|
| `claim.json` | The claim |
| `instance.json` | The problem: the array, the frame, the users and the limits |
| `*.py` | The checker. It uses only NumPy and the standard library. |
| `proof.md` | The theorem, each lemma with its function, and the format of the witness |
| `witness/` | The steps of the proof. You need not trust them: a wrong step can only fail. |

The folder was written by `crossval audit`, of isac-crossval.
"""


def write_claim(folder: Path, certificate: AnyCertificate, claim: dict[str, Any]) -> None:
    """Write all of the folder but the witness."""
    source = Path(crossval.checker.__file__).parent
    for path in (*source.glob("*.py"), source / "proof.md"):
        shutil.copyfile(path, folder / path.name)
    where = (
        "on any admissible array"
        if claim["positions"] == "any"
        else "at the positions in `claim.json`"
    )
    (folder / "README.md").write_text(_README.format(where=where, **claim), encoding="utf-8")
    (folder / "requirements.txt").write_text("numpy>=2.2\n", encoding="utf-8")
    (folder / "claim.json").write_text(json.dumps(claim, indent=1) + "\n", encoding="utf-8")
    write_instance(certificate.instance, folder / "instance.json")


def write_witness(
    folder: Path,
    certificate: AnyCertificate,
    bound_db: float,
    jobs: int,
    progress: Callable[[str], None],
) -> None:
    """Write `folder`/witness. Raises NotProven if some step could not be expanded."""
    problem, witness = (
        ScaledProblem(parse_json((folder / "instance.json").read_bytes())),
        folder / "witness",
    )
    witness.mkdir()
    with threadpool_limits(1), np.errstate(all="ignore"):
        ratio = float(from_decibels(bound_db).upper)
        if isinstance(certificate, GridCertificate):
            from crossval.witness.grid import expand_grid

            expand_grid(certificate, problem, witness, jobs, progress)
        elif isinstance(certificate, RailCertificate):
            from crossval.witness.all_positions import expand_all_positions

            expand_all_positions(certificate, problem, ratio, witness, jobs, progress)
        else:
            from crossval.witness.fixed_positions import expand_fixed

            expand_fixed(certificate, problem, witness, jobs, progress)
