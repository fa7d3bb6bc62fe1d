"""Turning a solver's last waveform into a Solution."""

import math
from decimal import ROUND_FLOOR, Context
from typing import Any

from solvers.problem.classes import merged_classes
from solvers.problem.feasibility import least_power, least_power_anywhere, within_tolerance
from solvers.problem.instance import Array, Instance
from solvers.problem.islr import islr
from solvers.problem.scaled import Scaled
from solvers.problem.solution import Solution, Status
from solvers.problem.units import decibels


def answer(model: Scaled, x: Array | None, status: Status, **details: Any) -> Solution:
    """The Solution for a scaled waveform, or for the failure to find a feasible one."""
    if x is None:
        return no_feasible_design(model)
    claimed = islr(model, x).value
    claimed_db = decibels(claimed) if math.isfinite(claimed) else math.nan
    return Solution(status, model.to_design(x), claimed_islr_db=claimed_db, **details)


def no_feasible_design(model: Scaled) -> Solution:
    """Says how much power the last array needs, and claims nothing about other arrays."""
    needed = within_tolerance(least_power(model).bound) if model.rows.size else 0.0
    message = Status.NO_FEASIBLE_DESIGN.advice
    if needed > 1:
        message += f" The last array tried needs {_need(model.instance, needed)}."
    return Solution(Status.NO_FEASIBLE_DESIGN, message=message)


def infeasibility_proof(instance: Instance, positions: Array | None) -> Solution | None:
    """An INFEASIBLE Solution if the ISAC problem provably needs more than its budget."""
    if positions is None:
        needed, where = least_power_anywhere(instance), "at any positions"
    else:
        model = Scaled(instance, positions, merged_classes(instance))
        needed, where = least_power(model, of_interest=1.0).bound, "at these positions"
    needed = within_tolerance(needed)
    if not needed > 1:
        return None
    return Solution(
        Status.INFEASIBLE,
        message=f"Infeasible {where}: the constraints need {_need(instance, needed)}.",
        required_budget_w=needed * instance.budget_w,
    )


def _need(instance: Instance, needed: float) -> str:
    """Rounded down, so that "at least" stays true."""
    down = Context(4, ROUND_FLOOR).create_decimal_from_float
    watts, times = float(down(needed * instance.budget_w)), float(down(needed))
    return f"at least {watts:g} W per symbol, {times:g} times the budget of {instance.budget_w:g} W"
