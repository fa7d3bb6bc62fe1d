"""The folder that the checker reads, which is also the folder that an author can publish."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from threadpoolctl import threadpool_limits

import crossval.checker
from crossval.checker.problem import ScaledProblem, parse_json
from crossval.files.export import write_instance
from crossval.files.proof_kinds import kind_of
from crossval.referee.verdict import arrays_covered
from crossval.witness.splits import claimed_db
from solvers.certificate.kinds import AnyCertificate
from solvers.problem import THESE_POSITIONS
from solvers.problem.arrays import ANY_POSITIONS

_README = """# A proof that you can check

**Claim.** For the problem in `instance.json`, no feasible {problem} design {where} has a 3D ISLR
below {lower_bound_db} dB. Feasible means that each constraint holds within a tolerance of 1e-6.

This folder comes from the author, and so does its copy of the checker. Do not run that copy unless
you trust the author. Get isac-crossval yourself, and run its checker on this folder:

    python -m pip install "numpy>=2.2"
    python YOUR_COPY/crossval/checker/check.py THIS_FOLDER

That needs Python 3.11 or later. It reads only data from this folder. It prints the folder's path
and the SHA-256 of `instance.json`. Make sure that `instance.json` is the problem that the author
describes. If you trust the folder, `python check.py` inside it does the same.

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


def write_folder(
    folder: Path, certificate: AnyCertificate, jobs: int, progress: Callable[[str], None]
) -> None:
    """Write the checker, the claim and the witness. Raises NotProven if no witness is found."""
    source = Path(crossval.checker.__file__).parent
    for path in (*source.glob("*.py"), source / "proof.md", source / "cells.png"):
        shutil.copyfile(path, folder / path.name)
    claim: dict[str, object] = {"problem": str(certificate.problem), "positions": ANY_POSITIONS}
    claim["lower_bound_db"], where = claimed_db(certificate), arrays_covered(certificate.instance)
    if certificate.scope == THESE_POSITIONS:
        claim["positions"] = np.asarray(certificate.positions).tolist()
        where = "at the positions in `claim.json`"
    (folder / "README.md").write_text(_README.format(where=where, **claim), encoding="utf-8")
    (folder / "requirements.txt").write_text("numpy>=2.2\n", encoding="utf-8")
    (folder / "claim.json").write_text(json.dumps(claim, indent=1) + "\n", encoding="utf-8")
    write_instance(certificate.instance, folder / "instance.json")
    problem = ScaledProblem(parse_json((folder / "instance.json").read_bytes()))
    (witness := folder / "witness").mkdir()
    with threadpool_limits(1), np.errstate(all="ignore"):
        resolve_name(kind_of(certificate).witness)(certificate, problem, witness, jobs, progress)
