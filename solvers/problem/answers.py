"""Turning a solver's last waveform into a Solution."""

import math
from typing import Any

from solvers.problem.classes import merged_classes
from solvers.problem.feasibility import least_power, least_power_anywhere, proves_infeasible
from solvers.problem.instance import Array, Instance
from solvers.problem.islr import decibels, islr
from solvers.problem.scaled import Scaled
from solvers.problem.solution import Solution, Status


def answer(model: Scaled, x: Array | None, status: Status, **details: Any) -> Solution:
    """The Solution for a scaled waveform, or for the failure to find a feasible one."""
    if x is None:
        return no_feasible_design(model)
    claimed = islr(model, x).value
    claimed_db = decibels(claimed) if math.isfinite(claimed) else math.nan
    return Solution(status, model.to_design(x), claimed_islr_db=claimed_db, **details)


def no_feasible_design(model: Scaled) -> Solution:
    """Says how much power the last array needs, and claims nothing about other arrays."""
    needed = least_power(model).bound if model.rows.size else 0.0
    message = Status.NO_FEASIBLE_DESIGN.advice
    if proves_infeasible(needed):
        message += (
            f" The last array tried needs at least {needed * model.instance.budget_w:.4g} W per "
            f"symbol, {needed:.3g} times the budget."
        )
    return Solution(Status.NO_FEASIBLE_DESIGN, message=message)


def infeasibility_proof(instance: Instance, positions: Array | None) -> Solution | None:
    """An INFEASIBLE Solution if the ISAC problem provably needs more than its budget."""
    if positions is None:
        needed, where = least_power_anywhere(instance), "at any positions"
    else:
        model = Scaled(instance, positions, merged_classes(instance))
        needed, where = least_power(model).bound, "at these positions"
    if not proves_infeasible(needed):
        return None
    return Solution(
        Status.INFEASIBLE,
        message=(
            f"Infeasible {where}: the constraints need at least {needed * instance.budget_w:.4g} W "
            f"per symbol, {needed:.3g} times the budget of {instance.budget_w:g} W."
        ),
        required_budget_w=needed * instance.budget_w,
    )
