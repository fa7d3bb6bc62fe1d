"""One solver on one instance and array, and the refereed row that comes of it."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from crossval.defaults import SOLVER_TIME_LIMIT_S
from crossval.hints.precision import precision_hint
from crossval.hints.rival_orders import other_readings
from crossval.referee.assessment import Assessment, assess, checked_design
from crossval.referee.failures import describe_violations
from crossval.referee.merits import Merits, merits
from crossval.referee.rounding import listed
from crossval.running.iterates import Scores, scored_iterates
from crossval.running.parcel.contents import FUNCTION_PREFIX, Parcel
from solvers.certificate.eigenvalue import eigenvalue_bound_db
from solvers.certificate.record import ignored_limits
from solvers.methods.registry import BUILT_IN
from solvers.problem import (
    FEASIBILITY_TOLERANCE,
    Design,
    InputError,
    Instance,
    Problem,
    Solution,
    Status,
    Task,
)
from solvers.problem.arrays import resolve_positions

# Built-in solvers are asked to stop early enough to hand back a design before they are killed.
_SOFT_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Cell:
    """`array` is a name or a list such as "0,3,6". `label` names the row's solver if not empty.

    `array_label` does the same for the array, and `array_file` is the design file that gave it.
    A plug-in is looked for from `folder`, which is text so that another system can unpickle it.
    `tags` become columns of the results table, such as swept keys; they never affect the result.
    `parcel` holds the options of a Python plug-in, and the function itself if one was passed.
    Iterates are scored only if the cell `records_iterates`. The memory limit covers all that the
    solver starts.
    """

    instance: Instance
    solver: str
    array: str = "movable"
    problem: Problem = Problem.ISAC
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit_s: float = SOLVER_TIME_LIMIT_S
    label: str = ""
    tags: Mapping[str, Any] = field(default_factory=dict)
    folder: str = field(default_factory=os.getcwd)
    start: Design | None = None
    parcel: Parcel | None = None
    records_iterates: bool = True
    array_label: str = ""
    memory_limit_gb: float = math.inf
    array_file: str = ""

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, not {self.seed}")
        if not self.time_limit_s > 0:
            raise InputError(f"the time limit must be positive, not {self.time_limit_s}")

    def task(self) -> Task:
        positions = resolve_positions(self.instance, self.array)
        limit = _SOFT_SHARE * self.time_limit_s
        return Task(self.instance, positions, self.problem, self.seed, limit, self.start)

    @property
    def is_function(self) -> bool:
        """Whether the solver is a Python function that was passed itself."""
        return self.parcel is not None and self.solver.startswith(FUNCTION_PREFIX)

    @property
    def moves_antennas(self) -> bool:
        """False also for a solver that only borrows another's array."""
        borrows = self.solver in BUILT_IN and (
            self.options.get("positions_from") or BUILT_IN[self.solver].positions_from
        )
        return self.array == "movable" and not borrows

    def identity(self) -> dict[str, Any]:
        """The columns that say which cell a row belongs to."""
        return {
            "solver": self.label or self.solver,
            "problem": str(self.problem),
            "array": self.array_label or self.array,
            "seed": self.seed,
            **self.tags,
        }


@dataclass(frozen=True, eq=False)
class CellResult:
    """`row` holds plain JSON-ready values, with NaN where a number does not apply.

    `dependencies` has the state of what a plug-in used, beyond what is in the cell's key. It is
    None if the result must not be reused.
    """

    row: dict[str, Any]
    design: Design | None
    history: Mapping[str, list[float]]
    dependencies: dict[str, str] | None = field(default_factory=dict)
    traceback: str = ""
    warnings: tuple[str, ...] = ()
    iterates: Scores = field(default_factory=dict)


def judge(cell: Cell, solution: Solution) -> CellResult:
    """The referee's row for a solver's answer, whatever that answer is.

    `lower_bound_db` is the proven eigenvalue bound at the design's own positions. `gap_db` is
    given for feasible designs only.
    """
    status, message, design = solution.status, solution.message, solution.design
    scores: dict[str, Any] = {f.name: math.nan for f in fields(Assessment)} | {"feasible": False}
    bound_db, extras = math.nan, Merits()
    if design is not None:
        try:
            design = _checked(cell, design)
        except InputError as error:
            status, message, design = Status.INVALID_OUTPUT, str(error), None
    if design is not None:
        scores = asdict(assess(cell.instance, design, cell.problem))
        extras = merits(cell.instance, design)
        if cell.solver not in BUILT_IN:
            remarks = _remarks(cell, solution.design or design, scores["feasible"])
            message = " ".join([message, *remarks]).strip()
        if cell.problem is not Problem.COMM:
            bound_db = eigenvalue_bound_db(cell.instance, design.positions)
    held, free = scores.pop("kkt_residual"), scores.pop("kkt_residual_with_positions")
    row = {
        "status": str(status),
        **scores,
        "objective_db": _objective_db(scores, cell.problem),
        "kkt_residual": free if cell.moves_antennas else held,
        "kkt_residual_waveform": held,
        "lower_bound_db": bound_db,
        "eigenvalue_bound_db": bound_db,
        "audited": False,
        "bound_ignores": ""
        if math.isnan(bound_db)
        else " ".join(ignored_limits(cell.instance, is_weighted=False)),
        "gap_db": scores["islr_db"] - bound_db if scores["feasible"] else math.nan,
        "verdict": _verdict(status, design, scores["feasible"]),
        "built_in": cell.solver in BUILT_IN,
        "claimed_success": status.claims_success,
        "claimed_islr_db": float(solution.claimed_islr_db),
        "violation_before_restoring": float(solution.violation_before_restoring),
        "required_budget_w": float(solution.required_budget_w),
        "iterations": int(solution.iterations),
        "starts": int(solution.starts),
        "starts_at_best": int(solution.starts_at_best),
        "load_seconds": solution.load_seconds,
        "setup_seconds": solution.setup_seconds,
        "solve_seconds": solution.solve_seconds,
        "time_limit_s": float(cell.time_limit_s),
        **{k: listed(v) if isinstance(v, tuple) else v for k, v in vars(extras).items()},
        "positions": "" if design is None else listed(design.positions),
        "message": message or ("" if status is Status.SOLVED else status.advice),
    }
    iterates = scored_iterates(cell.task(), solution.iterates if cell.records_iterates else ())
    return CellResult(
        row, design, solution.history, traceback=solution.traceback, iterates=iterates
    )


def _remarks(cell: Cell, design: Design, is_feasible: bool) -> list[str]:
    """What the author of a plug-in should know about its answer."""
    advice = "Return x with the shape (n_tx, n_subcarriers, n_symbols)."
    remarks = other_readings(cell.instance, design, cell.problem, advice)
    if not is_feasible:
        remarks.insert(0, describe_violations(cell.instance, _checked(cell, design), cell.problem))
        if hint := precision_hint(cell.instance, design, cell.problem):
            remarks.append(hint)
    return remarks


def _checked(cell: Cell, design: Design) -> Design:
    design = checked_design(cell.instance, design)
    fixed = cell.task().positions
    if fixed is not None and np.abs(design.positions - fixed).max() > FEASIBILITY_TOLERANCE:
        if np.array_equal(design.positions, fixed.astype(np.float32)):
            raise InputError(
                "the positions came back in single precision, which moves the antennas by more "
                "than the tolerance; return them in double precision"
            )
        raise InputError("the solver moved the antennas of a fixed array")
    return design


def _objective_db(scores: dict[str, Any], problem: Problem) -> float:
    """What the problem minimises: the ISLR, or -20·log10(CI margin) for Comm-only."""
    if problem is not Problem.COMM:
        return scores["islr_db"]
    return -20 * math.log10(scores["ci_margin"]) if scores["ci_margin"] > 0 else math.nan


def _verdict(status: Status, design: Design | None, feasible: bool) -> str:
    if feasible:
        return "feasible"
    return "infeasible" if design is not None or status is Status.INFEASIBLE else "no design"
