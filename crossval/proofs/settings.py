"""How a proof is run: its scope, its file, its workers and its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from crossval.running.machine import checked_jobs
from solvers.problem import ALL_POSITIONS, THESE_POSITIONS, InputError

Progress = Callable[[str], None]
Target = Callable[[float], float]  # the bound to prove in dB, given the best ISLR known


def silent(text: str) -> None:
    """The progress of a caller who asked for none."""


@dataclass(frozen=True, kw_only=True)
class ProofSettings:
    """`out` keeps the work and resumes it. `jobs` and `scheduler` are as for a study.

    A proof is begun if it seems to need at most `patience` times its time limit. With `force`, a
    file at `out` that cannot be resumed is replaced. With `is_searched`, the task's start is the
    result of our own search.
    """

    any_positions: bool = False
    progress: Progress = silent
    out: Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    patience: float | None = None
    force: bool = False
    is_searched: bool = False

    def __post_init__(self) -> None:
        checked_jobs(self.jobs)
        if self.scheduler and not self.any_positions:
            raise InputError("--scheduler is only for proofs over all positions")

    @property
    def scope(self) -> str:
        return ALL_POSITIONS if self.any_positions else THESE_POSITIONS


def check_budget(gap_db: float, time_limit_s: float) -> None:
    if not 0 <= gap_db < math.inf:
        raise InputError(f"the gap must be a finite number of dB from 0, not {gap_db}")
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s}")
