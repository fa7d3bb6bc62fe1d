"""What a proof returns, and the best design that it is measured against."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from crossval.files.proof_file import save_unless_weaker
from crossval.referee.assessment import checked_design, is_feasible
from crossval.referee.rounding import ceiling_db
from crossval.referee.sidelobes import islr_db
from crossval.referee.verdict import scoped_bound
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.record import Stall
from solvers.problem import (
    THESE_POSITIONS,
    Array,
    Design,
    InputError,
    Instance,
    Problem,
    Summarised,
    Summary,
)
from solvers.problem.clock import Clock, spend

_LOCAL_SEARCH_S = 30.0
_NOT_SHOWN = "A higher bound may exist."
STALLS = {
    Stall.MIXING: (
        "The method cannot pass {ceiling} dB here. It treats each resource element as if it could "
        "mix waveforms, and such a mixture reaches that ISLR."
    ),
    Stall.DIM: (
        "Very little illumination is required. The proof cannot cover designs that send almost "
        "nothing to the target. "
        f"{_NOT_SHOWN}"
    ),
    Stall.ACCURACY: f"The search for cuts reached its numerical limits. {_NOT_SHOWN}",
    Stall.LIMITS: (
        "The proof cannot pass {ceiling} dB. A design that breaks the limits reaches that ISLR, "
        "and the proof cannot exclude it."
    ),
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


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Summarised):
    """What `bound` returns: a proven lower bound on the ISLR, and the best design known.

    Attributes:
        positions: The positions in wavelengths, with shape (n_tx,). If the scope is all positions,
            they are those of `design`.
        lower_bound_db: No feasible design within `scope` has a lower ISLR.
        islr_db: The referee's ISLR of `design`.
        status: Why the work ended: `reached`, `time_limit`, `interrupted`, `stalled`,
            `no_feasible_design`, or `infeasible`. The last is proven.
        message: The ending in words, unless the gap was reached.
        seconds: The time taken.
        design: The best feasible design known within `scope`, or None.
        required_budget_w: With the status `infeasible`: a proven lower bound on the budget needed.
        stall: With the status `stalled`: the cause.
        scope: `these positions` or `all positions`.
        regions: For radar over all positions: ranges of the spacings between neighbours, in
            wavelengths, with shape (count, 2, n_tx - 1). The optimum or its mirror image lies in
            one.
        audited: Always False. To audit the bound, `save` it and pass the file to `audit`.
        bound_ignores: The keys of `[limits]` that the bound does not use in full. The bound is
            valid under them, but it may be far below the optimum.
    """

    positions: Array
    lower_bound_db: float
    islr_db: float
    status: Ending
    message: str
    seconds: float
    design: Design | None = None
    required_budget_w: float = math.nan
    _certificate: AnyCertificate | None = None
    stall: Stall | None = None
    scope: str = THESE_POSITIONS
    regions: Array | None = None
    audited: bool = False
    bound_ignores: tuple[str, ...] = ()

    @property
    def gap_db(self) -> float:
        """`islr_db` minus `lower_bound_db`: the most that another design could gain."""
        return self.islr_db - self.lower_bound_db

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the certificate, for `audit` or `check_certificate`.

        Args:
            path: The JSON file to write.
            force: Replace any file at `path`. Otherwise a proof over all positions is replaced only
                by a proof of the same instance that is at least as strong.
        """
        save_unless_weaker(Path(path), certificate_of(self), force)

    def _summary(self) -> Summary:
        ending = "the requested gap is proven" if self.status is Ending.REACHED else self.status
        return Summary(
            f"{ending}. {self.message}",
            {
                "lower_bound_db": scoped_bound(self.lower_bound_db, self.scope),
                "islr_db": self.islr_db,
                "gap_db": ceiling_db(self.gap_db),
                "positions": self.positions,
                "bound_ignores": ", ".join(self.bound_ignores),
                "audited": self.audited,
            },
        )


def is_short_under_limits(proof: Bound) -> bool:
    """Whether the proof fell short and the limits may be why. Its message then says so."""
    is_loose = bool(proof.bound_ignores) and proof.status is not Ending.REACHED
    return is_loose or proof.stall is Stall.LIMITS


def certificate_of(proof: Bound) -> AnyCertificate:
    if proof._certificate is None:
        raise InputError(f"there is no certificate to save. {proof.message}")
    return proof._certificate


class BestDesign:
    """The best of the offered designs that the referee accepts. `islr_db` is NaN until then."""

    def __init__(self, instance: Instance, problem: Problem) -> None:
        self.instance, self.problem, self.islr_db = instance, problem, math.nan
        self.design: Design | None = None

    @property
    def positions(self) -> Array:
        return np.zeros(0) if self.design is None else self.design.positions

    @property
    def ratio(self) -> float:
        return 10 ** (self.islr_db / 10)

    def offer(self, design: Design | None) -> None:
        if design is None or design is self.design:
            return
        checked = checked_design(self.instance, design)
        if is_feasible(self.instance, checked, self.problem):
            score_db = islr_db(self.instance, checked, spend)
            if math.isfinite(score_db) and (self.design is None or score_db < self.islr_db):
                self.design, self.islr_db = design, score_db

    def try_near(self, positions: Array) -> None:
        from solvers.methods.nearby import design_near

        self.offer(design_near(self.instance, self.problem, positions, Clock(_LOCAL_SEARCH_S)))
