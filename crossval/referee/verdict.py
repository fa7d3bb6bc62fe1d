"""The verdict on a design, and the rule that gives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from crossval.referee.assessment import Assessment
from crossval.referee.merits import Merits
from solvers.problem import Design

THESE_POSITIONS, ALL_POSITIONS = "these positions", "all positions"  # what a bound holds for
NOT_AUDITED = "The bound is not audited; `crossval audit` does that for a saved certificate."


class Verdict(StrEnum):
    """FEASIBLE is given when no certificate was asked for."""

    INFEASIBLE = "infeasible"
    FEASIBLE = "feasible"
    CERTIFIED = "certified"
    SUBOPTIMAL = "suboptimal"
    UNDECIDED = "undecided"


@dataclass(frozen=True, kw_only=True)
class Verification(Merits, Assessment):
    """The referee's numbers with a verdict.

    Bounds and gaps hold within `scope`: `these positions`, the design's own, or `all positions`,
    and then the `global_` fields repeat them. `better_design` is a feasible design in that scope
    that is better by more than the gap asked for. `searched_design` is one at other positions that
    the position search found to be better; `searched_islr_db` is that search's best, better or
    not. For Comm-only, `gap_db` compares margins and `margin_bound` is the limit on `ci_margin`.

    `paths_from` and `symbols_from` are `file`, `seed` or `file and seed`. `notes` say how the files
    were read, and `warnings` what in them looks unintended. `ci_failures` counts the received
    symbols outside their CI region; the worst one's place counts from 1, and is 0 if none fails.

    `assumed` has each key that a workspace did not set and that could change the verdict or the
    ISLR, with the default that was used.

    `bound_ignores` has the keys of `[limits]` that the bound does not use in full.

    `audited` is always False here. Only `audit` runs the independent checker.
    """

    verdict: Verdict
    statement: str
    hints: tuple[str, ...] = ()
    paths_from: str = "file"
    symbols_from: str = "file"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    assumed: dict[str, Any] = field(default_factory=dict, hash=False)
    ci_failures: int = 0
    worst_user: int = 0
    worst_subcarrier: int = 0
    worst_symbol: int = 0
    lower_bound_db: float = math.nan
    gap_db: float = math.nan
    scope: str = THESE_POSITIONS
    global_lower_bound_db: float = math.nan
    global_gap_db: float = math.nan
    audited: bool = False
    bound_ignores: tuple[str, ...] = ()
    margin_bound: float = math.nan
    best_islr_db: float = math.nan
    searched_islr_db: float = math.nan
    better_design: Design | None = field(default=None, repr=False)
    searched_design: Design | None = field(default=None, repr=False)


def decide(proven_gap_db: float, known_loss_db: float, allowed_db: float) -> Verdict:
    """For a feasible design, from its distance to a proven bound and to a feasible rival."""
    if proven_gap_db <= allowed_db:
        return Verdict.CERTIFIED
    return Verdict.SUBOPTIMAL if known_loss_db > allowed_db else Verdict.UNDECIDED


def whose_gap(ignored: Sequence[str]) -> str:
    """The warning for a gap to a bound that does not use these keys of `[limits]` in full."""
    names = " or ".join(f"limits.{key}" for key in ignored)
    cause = (
        f"does not use {names} in full" if ignored else "joins the antennas' limits into one budget"
    )
    return f"The bound {cause}, so the gap may be the bound's and not the design's."


def checked_bound(lower_db: float, feasible_db: float) -> float:
    """`lower_db`, unless a feasible design refutes it: better no answer than a wrong one."""
    if lower_db > feasible_db:
        raise RuntimeError("a proven bound exceeds a feasible design; please report this bug")
    return lower_db
