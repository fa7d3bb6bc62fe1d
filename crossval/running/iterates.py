"""The referee's scores of a solver's iterates."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from crossval.referee.assessment import checked_design, is_feasible, violations
from crossval.referee.sidelobes import quick_islr_db
from solvers.problem import FEASIBILITY_TOLERANCE, Design, InputError, Problem, Task
from solvers.problem.solution import Iterate

if TYPE_CHECKING:
    import pandas as pd

ITERATE_COLUMNS = {
    "iteration": int,
    "seconds": float,
    "islr_db": float,
    "max_violation": float,
    "feasible": bool,
    "restored_islr_db": float,
}
Scores = Mapping[str, list[Any]]  # a list for each of those columns, or nothing at all
_INVALID = math.nan, math.nan, False, math.nan


def scored_iterates(task: Task, iterates: Sequence[Iterate]) -> Scores:
    with np.errstate(all="ignore"):  # an early iterate may be anything
        rows = [(number, seconds, *_scores(task, design)) for number, seconds, design in iterates]
    return dict(zip(ITERATE_COLUMNS, map(list, zip(*rows, strict=True)), strict=False))


def as_frame(scores: Scores) -> "pd.DataFrame":
    """A DataFrame with the columns of `ITERATE_COLUMNS`, even if it has no rows."""
    import pandas as pd

    return pd.DataFrame({k: np.array(scores.get(k, []), t) for k, t in ITERATE_COLUMNS.items()})


def _scores(task: Task, design: Design | None) -> tuple[float, float, bool, float]:
    if design is None:
        return _INVALID
    try:
        design = checked_design(task.instance, design)
    except InputError:
        return _INVALID
    fixed = design.positions if task.positions is None else task.positions
    if np.abs(design.positions - fixed).max() > FEASIBILITY_TOLERANCE:
        return _INVALID
    islr_db = quick_islr_db(task.instance, design)
    violation = max(violations(task.instance, design, task.problem).values())
    if violation <= FEASIBILITY_TOLERANCE:
        return islr_db, violation, True, islr_db
    return islr_db, violation, False, _restored_islr_db(task, design)


def _restored_islr_db(task: Task, design: Design) -> float:
    from solvers.problem.feasibility import restored_design

    if task.problem is Problem.COMM:
        return math.nan
    restored = restored_design(task.instance, design, task.problem)
    if restored is None or not is_feasible(task.instance, restored, task.problem):
        return math.nan
    return quick_islr_db(task.instance, restored)
