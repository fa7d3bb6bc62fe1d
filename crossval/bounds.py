"""What a proof returns, and the best design that it is measured against."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from crossval.files.certificate import save_certificate
from crossval.referee.assessment import assess
from crossval.referee.verdict import THESE_POSITIONS
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate, Stall
from solvers.problem import Array, Design, InputError, Instance, Problem

Report = Callable[[str], None]
INTERRUPTED = "Interrupted; this is the bound proven so far."
_NOT_SHOWN = "A higher bound may exist."
STALLS = {
    Stall.MIXING: (
        "The method cannot pass {mixed} dB here, which resource elements would reach if they "
        "could mix waveforms."
    ),
    Stall.DIM: (
        "With so little illumination required, designs can be too dim for the cuts to resolve. "
        f"{_NOT_SHOWN}"
    ),
    Stall.ACCURACY: f"The search for cuts reached its numerical limits. {_NOT_SHOWN}",
    Stall.SIZE: f"The proof reached its size limit. {_NOT_SHOWN}",
    Stall.ROUNDING: f"The margins for rounding leave no room for more here. {_NOT_SHOWN}",
}


class Ending(StrEnum):
    """Why the work on a bound ended."""

    REACHED = "reached"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    NO_FEASIBLE_DESIGN = "no_feasible_design"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible design has an ISLR below `lower_bound_db`, at the positions that `scope` names.

    That is `these positions`, which are `positions`, or `all positions`. `design` is the best
    feasible design known in that scope, and `islr_db` the referee's score for it. `status` says why
    the work ended: `reached`, `time_limit`, `interrupted`, `stalled` (`stall` names the cause),
    `no_feasible_design`, or `infeasible` (proven; `required_budget_w` then bounds the budget that
    would be needed).

    A radar-only bound over all positions has `regions` (count, 2, n_tx - 1): the least and the
    greatest gaps between neighbours, in wavelengths. The optimum or its mirror image lies in one.
    """

    positions: Array
    lower_bound_db: float
    islr_db: float
    status: Ending
    message: str
    seconds: float
    design: Design | None = None
    required_budget_w: float = math.nan
    _certificate: Certificate | RailCertificate | None = None
    stall: Stall | None = None
    scope: str = THESE_POSITIONS
    regions: Array | None = None

    @property
    def gap_db(self) -> float:
        return self.islr_db - self.lower_bound_db

    def save(self, path: str | Path) -> None:
        """Write the proof for `check_certificate`."""
        if self._certificate is None:
            raise InputError(f"there is no certificate to save. {self.message}")
        save_certificate(Path(path), self._certificate)


class BestDesign:
    """The best of the offered designs that the referee accepts. `islr_db` is NaN until then."""

    def __init__(self, instance: Instance, problem: Problem) -> None:
        self.instance, self.problem, self.islr_db = instance, problem, math.nan
        self.design: Design | None = None

    def offer(self, design: Design | None) -> None:
        if design is not None:
            score = assess(self.instance, design, self.problem)
            is_better = math.isfinite(score.islr_db) and not score.islr_db >= self.islr_db
            if score.feasible and is_better:
                self.design, self.islr_db = design, score.islr_db
