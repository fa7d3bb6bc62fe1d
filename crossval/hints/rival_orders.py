"""Whether another equally natural order of a stored waveform would give another answer."""

import math

from crossval.files.axes import Order, arranged, order_name
from crossval.files.loaded_design import LoadedDesign
from crossval.referee.assessment import checked_design, is_feasible
from crossval.referee.sidelobes import islr_db
from solvers.problem import Design, Instance, Problem

_SAME_DB = 1e-6


def other_readings(
    instance: Instance, design: Design, problem: Problem, advice: str = "Choose with --axes."
) -> list[str]:
    """A warning for each rival order whose verdict or ISLR differs.

    An order that meets every user's CI where its rival does not is the one that was meant.
    """
    if not isinstance(design, LoadedDesign) or not design.rival_orders:
        return []
    own, warnings = checked_design(instance, design), []
    feasible, own_db = _answer(instance, own, problem)
    for order in design.rival_orders:
        x = arranged(own.x.transpose(design.order), instance.shape, order)
        rival_feasible, rival_db = _answer(instance, Design(x, own.positions), problem)
        is_confirmed = feasible and not rival_feasible and problem is not Problem.RADAR
        is_same = feasible == rival_feasible and math.isclose(own_db, rival_db, abs_tol=_SAME_DB)
        if not (is_confirmed or is_same):
            warnings.append(
                f"The shape of x does not show the order of its numbers. They were read as "
                f"{_described(design.order)}. Read as {_described(order)}, the design is "
                f"{'feasible' if rival_feasible else 'infeasible'} with an ISLR of {rival_db:.4f} "
                f"dB. {advice}"
            )
    return warnings


def _described(order: Order) -> str:
    usual: dict[Order, str] = {
        (0, 1, 2): " (column-major, as from MATLAB's x(:))",
        (2, 1, 0): " (row-major, as from NumPy's x.ravel(), or Julia's axes in HDF5)",
    }
    return f"--axes {order_name(order)}{usual.get(order, '')}"


def _answer(instance: Instance, design: Design, problem: Problem) -> tuple[bool, float]:
    return is_feasible(instance, design, problem), islr_db(instance, design)
