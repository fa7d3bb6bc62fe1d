"""One solver on one scenario."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crossval.defaults import SOLVER_TIME_LIMIT_S
from crossval.files.design import as_design
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee.assessment import as_problem, checked_design
from crossval.running.cell import Cell
from crossval.running.code import checked_solver_name
from crossval.study.pipeline import Execution, plan, run_jobs
from solvers.methods.options import LocalOptions
from solvers.methods.registry import BUILT_IN
from solvers.problem import Design, InputError, Problem, Status
from solvers.problem.arrays import ArraySource, array_name, fixed_positions


@dataclass(frozen=True, eq=False)
class Result:
    """A solver's design, if it gave one, with the referee's `row` as in results.csv."""

    design: Design | None
    row: Mapping[str, Any]
    history: Mapping[str, list[float]]

    @property
    def status(self) -> Status:
        return Status(self.row["status"])

    @property
    def feasible(self) -> bool:
        return bool(self.row["feasible"])

    @property
    def islr_db(self) -> float:
        return float(self.row["islr_db"])


def solve(
    scenario: ScenarioSource,
    solver: str,
    positions: ArraySource | None = "movable",
    *,
    problem: Problem | str = Problem.ISAC,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    start: Design | str | Path | None = None,
    time_limit_s: float = SOLVER_TIME_LIMIT_S,
) -> Result:
    """Run a built-in solver or a plug-in in a child process, and referee its answer.

    `seed` goes to the solver and defaults to the scenario's. `start` is a design for a local
    solver to improve. A solver's failure is a status in
    the result, not an exception.
    """
    instance, solver = load_scenario(scenario), checked_solver_name(solver)
    array = array_name("movable" if positions is None else positions)
    seed = instance.seed if seed is None else seed
    if start is not None:
        if solver not in BUILT_IN or not issubclass(BUILT_IN[solver].options, LocalOptions):
            raise InputError("only pdd-ao, dinkelbach-socp and ipopt can start from a design")
        start = checked_design(instance, as_design(start, instance))
        fixed_positions(instance, start.positions)
    cell = Cell(
        instance, solver, array, as_problem(problem), seed, options or {}, time_limit_s, start=start
    )
    ((_, result),) = run_jobs(plan([cell]), Execution(jobs=1))
    return Result(result.design, cell.identity() | result.row, result.history)
