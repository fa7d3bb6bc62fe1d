"""The verdict on a design, and the rule that gives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from crossval.referee.assessment import Assessment
from crossval.referee.merits import Merits
from crossval.referee.rounding import ceiling_db, floor_db
from solvers.problem import THESE_POSITIONS, Design, Instance, Summarised, Summary

NOT_AUDITED = "The bound is not audited. `crossval audit` does that for a saved certificate."


class Verdict(StrEnum):
    """What `verify` concludes about a design. Each value equals its text, such as "certified".

    Attributes:
        INFEASIBLE: The design violates a constraint.
        FEASIBLE: The design meets every constraint. No certificate was asked for.
        CERTIFIED: The design is proven to be within the requested gap of the optimum.
        SUBOPTIMAL: Another feasible design is better by more than the requested gap.
        UNDECIDED: Neither of the last two was shown within the time limit.
    """

    INFEASIBLE = "infeasible"
    FEASIBLE = "feasible"
    CERTIFIED = "certified"
    SUBOPTIMAL = "suboptimal"
    UNDECIDED = "undecided"


@dataclass(frozen=True, kw_only=True, repr=False)
class Verification(Summarised, Merits, Assessment):
    """What `verify` returns: a verdict, and the referee's numbers. NaN means "does not apply".

    Attributes:
        verdict: The `Verdict`.
        statement: The verdict in words.
        hints: What might explain an infeasible design. A hint never changes the verdict.
        paths_from: Where the channels came from: `file`, `seed`, or `file and seed`.
        symbols_from: Where the symbols came from: `file` or `seed`.
        notes: How the files were read.
        warnings: What in the files looks unintended.
        assumed: Each key that a workspace does not set and that could change the result, with the
            default that was used.
        ci_failures: How many received symbols lie outside their CI region.
        worst_user: The user of the worst such symbol. It counts from 1, and is 0 if none fails.
        worst_subcarrier: The subcarrier of that symbol, counted in the same way.
        worst_symbol: The OFDM symbol of that symbol, counted in the same way.
        lower_bound_db: No feasible design within `scope` has a lower ISLR. Without `certify` this
            is the eigenvalue bound, which can be several dB below the optimum.
        gap_db: `islr_db` minus `lower_bound_db`. For the comm problem it compares CI margins.
        scope: `these positions`, which are the design's own, or `all positions`.
        global_lower_bound_db: `lower_bound_db` again, if the scope is all positions.
        global_gap_db: `gap_db` again, if the scope is all positions.
        audited: Always False. Only `audit` runs the independent checker.
        bound_ignores: The keys of `[limits]` that the bound does not use in full.
        margin_bound: For the comm problem: no design at these positions has a higher `ci_margin`.
        best_islr_db: With `certify`: the ISLR of the best feasible design known within `scope`.
        searched_islr_db: The best ISLR that the position search found, better or not.
        waveform_loss_db: With `certify`: `islr_db` minus the best known at the design's positions.
        position_loss_db: With `certify`: that best, minus the best known on any array. It is NaN
            if no other array was searched.
        better_design: With the verdict `suboptimal`: the better design.
        searched_design: A better design at other positions, if the position search found one.
        robustness: With `robustness`: the rows of `crossval.robustness`, as dicts.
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
    better_design: Design | None = None
    searched_design: Design | None = None
    waveform_loss_db: float = math.nan
    position_loss_db: float = math.nan
    robustness: tuple[dict[str, Any], ...] = field(default=(), hash=False)

    _outcome = "feasible"

    def _summary(self) -> Summary:
        return Summary(
            self.statement,
            {
                "verdict": self.verdict,
                "islr_db": self.islr_db,
                "continuous_islr_db": self.continuous_islr_db,
                "lower_bound_db": scoped_bound(self.lower_bound_db, self.scope),
                "gap_db": ceiling_db(self.gap_db),
                "better_design": "" if self.better_design is None else "is available",
                "best_islr_db": self.best_islr_db,
                "max_violation": self.max_violation,
                "ci_margin": self.ci_margin,
                "assumed": ", ".join(self.assumed),
                "hints": " ".join(self.hints),
                "warnings": " ".join(self.warnings),
            },
        )


def scoped_bound(lower_bound_db: float, scope: str | None) -> str:
    """A bound, rounded down, with the positions that it holds for. Empty if there is none."""
    return "" if math.isnan(lower_bound_db) else f"{floor_db(lower_bound_db)} (for {scope})"


def arrays_covered(instance: Instance) -> str:
    """The arrays that a bound over all positions holds for. It allows no tolerance on a step."""
    if instance.position_step_wavelengths is None:
        return "on any admissible array"
    return "on any admissible array whose antennas stand exactly on the steps"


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
    return (
        f"The bound {cause}. So the gap may be the bound's and not the design's: the design may be "
        "much nearer to the optimum."
    )


def checked_bound(lower_db: float, feasible_db: float) -> float:
    """`lower_db`, unless a feasible design refutes it: better no answer than a wrong one."""
    if lower_db > feasible_db:
        raise RuntimeError("a proven bound exceeds a feasible design; please report this bug")
    return lower_db
