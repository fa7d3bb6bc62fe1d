"""The theorem: reading a claim, choosing its proof, and saying whether it holds."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .covering import prove_by_covering
from .eigenvalue import prove_by_eigenvalue
from .functions import from_decibels
from .isac import prove_isac
from .problem import Problem, read_json, real, with_keys
from .radar import prove_radar
from .witness import NotProven, Part, Run, require


def main(folder: Path) -> int:
    """Print the statement that was proved and return 0, or print what failed and return 1."""
    parser = argparse.ArgumentParser(add_help=False)  # only a proof may exit with 0
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    pool = ProcessPoolExecutor(min(max(parser.parse_args().jobs, 1), 60))
    try:
        print(prove(folder, partial(_run, pool)))
        return 0
    except NotProven as error:
        print(f"Not proven: {error}.")
    except Exception as error:
        print(f"Not proven: the files cannot be used ({type(error).__name__}: {error}).")
    finally:
        pool.shutdown(cancel_futures=True)
    return 1


def prove(folder: Path, run: Run) -> str:
    """Return the statement that the files in `folder` prove. Raise an exception if they do not."""
    problem = Problem(read_json(folder / "instance.json"))
    claim = with_keys(read_json(folder / "claim.json"), "problem positions lower_bound_db")
    bound_db, head = real(claim["lower_bound_db"]), Part(folder / "witness" / "head.npz")
    ratio, method = float(from_decibels(bound_db).upper), head.text("method")
    require(claim["problem"] in ("isac", "radar"), "the claim's problem must be isac or radar")
    uses_users = method in ("covering", "isac")
    require(claim["problem"] == "isac" or not uses_users, "a radar claim cannot use the users")
    with np.errstate(all="ignore"):  # NaN and infinity fail the comparisons that follow
        if claim["positions"] == "any":
            require(method in ("radar", "isac"), "the witness is not one for all positions")
            (prove_isac if uses_users else prove_radar)(problem, ratio, head, run)
            where = "on any admissible array"
        else:
            require(method in ("eigenvalue", "covering"), "the witness is not one for one array")
            positions = np.array([real(value) for value in claim["positions"]])
            require(positions.size == problem.n_tx, "the claim needs one position for each antenna")
            proof = prove_by_covering if uses_users else prove_by_eigenvalue
            proof(problem, positions, ratio, head, run)
            where = f"at the positions {positions.tolist()}"
    return (
        f"Proved: {where}, no design that is feasible for the {claim['problem']} problem of "
        f"instance.json, within a tolerance of 1e-6, has an ISLR below {bound_db} dB."
    )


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
