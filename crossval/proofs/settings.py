"""How a proof is run: its file, its workers and its progress. None of this changes its claim."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from crossval.running.machine import checked_jobs
from solvers.problem import InputError

Progress = Callable[[str], None]


@dataclass(frozen=True)
class ProofSettings:
    """`out` keeps the work and resumes it. `jobs` and `scheduler` are as for a study.

    A proof is begun if it seems to need at most `patience` times its time limit. With `force`, a
    file at `out` that cannot be resumed is replaced.
    """

    out: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    patience: float | None = None
    force: bool = False


def checked_settings(
    *,
    any_positions: bool,
    jobs: int | None,
    scheduler: str | None,
    out: str | Path | None = None,
    force: bool = False,
) -> ProofSettings:
    checked_jobs(jobs)
    if scheduler and not any_positions:
        raise InputError("--scheduler is only for proofs over all positions")
    return ProofSettings(None if out is None else Path(out), jobs, scheduler, force=force)


def check_budget(gap_db: float, time_limit_s: float) -> None:
    if not 0 <= gap_db < math.inf:
        raise InputError(f"the gap must be a finite number of dB from 0, not {gap_db}")
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s}")


def silent(text: str) -> None:
    """The progress of a caller who asked for none."""
