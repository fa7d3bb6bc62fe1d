"""The theorem: reading a claim, choosing its proof, and saying whether it holds."""

import argparse
import hashlib
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .aperture import prove_by_aperture
from .balls import Ball
from .fixed import prove_at
from .functions import from_decibels
from .grid import prove_on_grid
from .isac import prove_isac
from .problem import ScaledProblem, parse_json, real, with_keys
from .radar import prove_radar
from .witness import NotProven, Part, Run, require


def main(own_folder: Path) -> int:
    """Print the statement that was proved and return 0, or print what failed and return 1."""
    parser = argparse.ArgumentParser(add_help=False)  # only a proof may exit with 0
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    parser.add_argument("folder", nargs="?", type=Path, default=own_folder)
    arguments = parser.parse_args()
    pool = ProcessPoolExecutor(min(max(arguments.jobs, 1), 60))
    try:
        print(f"Folder: {_printable(arguments.folder.resolve())}")
        print(prove(arguments.folder, partial(_run, pool), print))
        return 0
    except NotProven as error:
        print(f"Not proven: {_printable(error)}.")
    except Exception as error:
        cause = _printable(f"{type(error).__name__}: {error}")
        print(f"Not proven: the files cannot be used ({cause}).")
    finally:
        pool.shutdown(cancel_futures=True)
    return 1


def prove(folder: Path, run: Run, say: Callable[[str], object] = str) -> str:
    """Return the statement that the files in `folder` prove. Raise an exception if they do not."""
    instance = (folder / "instance.json").read_bytes()
    say(f"SHA-256 of instance.json: {hashlib.sha256(instance).hexdigest()}")
    problem, keys = ScaledProblem(parse_json(instance)), "problem positions lower_bound_db"
    claim = with_keys(parse_json((folder / "claim.json").read_bytes()), keys)
    bound_db, head = real(claim["lower_bound_db"]), Part(folder / "witness" / "head.npz")
    ratio, method = float(from_decibels(bound_db).upper), head.text("method")
    require(claim["problem"] in ("isac", "radar"), "the claim's problem must be isac or radar")
    has_users = claim["problem"] == "isac"
    with np.errstate(all="ignore"):  # NaN and infinity fail the comparisons that follow
        if claim["positions"] != "any":
            positions = [real(value) for value in claim["positions"]]
            require(len(positions) == problem.n_tx, "the claim needs one position for each antenna")
            prove_at(problem, Ball(positions), ratio, head, run, has_users=has_users)
            where = f"at the positions {positions}"
        elif method == "grid":
            prove_on_grid(problem, ratio, head, run, has_users=has_users)
            where = "on any admissible array whose antennas stand exactly on the steps"
        elif method == "aperture":
            prove_by_aperture(problem, ratio, head)
            where = "on any admissible array"
        else:
            require(method in ("radar", "isac"), "the witness is not one for all positions")
            require(has_users or method == "radar", "a radar claim cannot use the users")
            (prove_isac if method == "isac" else prove_radar)(problem, ratio, head, run)
            where = "on any admissible array"
    return (
        f"Proved: {where}, no design that is feasible for the {claim['problem']} problem of "
        f"instance.json, within a tolerance of 1e-6, has an ISLR below {bound_db} dB."
    )


def _printable(text: object) -> str:
    """Names come from the author. They must not start a line of their own, or move the cursor."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(text))


def _run(pool: ProcessPoolExecutor, work: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
    """Apply `work` to each job, side by side, and report the progress."""
    results = []
    for job, result in zip(jobs, pool.map(partial(_quietly, work), jobs), strict=True):
        results.append(result)
        print(f"Checked {job[0].name}", file=sys.stderr, flush=True)
    return results


def _quietly(work: Callable[[Any], Any], job: Any) -> Any:
    with np.errstate(all="ignore"):
        return work(job)
