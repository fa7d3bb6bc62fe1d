"""One solver on one scenario."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crossval.defaults import SOLVER_TIME_LIMIT_S
from crossval.files.design import as_design
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee.assessment import as_problem, checked_design
from crossval.running.cell import Cell
from crossval.running.direct import run_directly
from crossval.running.functions import Solver, solver_fields, solver_names
from crossval.running.iterates import Scores, as_frame
from crossval.study.pipeline import Execution, plan, run_jobs
from solvers.methods.options import LocalOptions
from solvers.methods.registry import BUILT_IN
from solvers.problem import Design, DesignLike, InputError, Problem, Status, Summarised, Summary
from solvers.problem.arrays import ArraySource, array_name, fixed_positions

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """What `solve` returns: a solver's design, with the referee's numbers for it.

    A result can be passed wherever a design is taken.

    Attributes:
        design: The `Design`, or None if the solver gave none.
        row: A dict of all the referee's numbers. Its keys are the columns of results.csv.
        history: A dict of the solver's own lists, with one entry for each outer iteration. It is
            empty for a plug-in.
        traceback: If the solver raised an error: Python's traceback. If an external command
            failed: the end of its output. Otherwise it is empty.
    """

    design: Design | None
    row: Mapping[str, Any]
    history: Mapping[str, list[float]]
    traceback: str = ""
    _iterates: Scores | None = None
    _fingerprint: str = ""

    @property
    def iterates(self) -> "pd.DataFrame":
        """The referee's scores of the solver's iterates, with the columns of iterates.csv.

        It is empty if the solver has no iterates.
        """
        return as_frame(self._iterates or {})

    @property
    def status(self) -> Status:
        """How the solver ended."""
        return Status(self.row["status"])

    @property
    def feasible(self) -> bool:
        """Whether the referee finds the design feasible."""
        return bool(self.row["feasible"])

    @property
    def islr_db(self) -> float:
        """The referee's ISLR. It is NaN without a design. Look at `feasible` too."""
        return float(self.row["islr_db"])

    @property
    def message(self) -> str:
        """What the solver reported. If it gave no design, this says why."""
        return str(self.row["message"])

    _outcome = "feasible"

    def _summary(self) -> Summary:
        row = self.row
        outcome = "no design"
        if self.design is not None:
            outcome = "a feasible design" if self.feasible else "an infeasible design"
        return Summary(
            f"{row['solver']} gave {outcome} for the {row['problem']} problem. {self.message}",
            {
                "status": self.status,
                "islr_db": self.islr_db,
                "max_violation": row["max_violation"],
                "positions": self.design and self.design.positions,
                "solve_seconds": round(row["solve_seconds"], 2),
                "traceback": "print(result.traceback) shows it" if self.traceback else None,
            },
        )


# A test often passes on only `.design`. If that is None, the pytest helpers look here for why.
latest_failure: list[Result] = []


def solve(
    scenario: ScenarioSource,
    solver: Solver,
    positions: ArraySource | None = "movable",
    *,
    problem: Problem | str = Problem.ISAC,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    start: DesignLike | str | Path | None = None,
    time_limit_s: float = SOLVER_TIME_LIMIT_S,
    isolate: bool = True,
) -> Result:
    """Run one solver in a process of its own, and have the referee score its design.

    If the solver fails, no exception is raised. The result's `status` and `message` say why.

    Args:
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        solver: A built-in solver's name, a function, or text such as "FILE.py:FUNCTION". A function
            is called as `function(instance, positions, seed)`, and returns `(x, positions)`. It
            gets None for `positions` if the antennas may move. It may also yield its iterates.
        positions: "dense", "sparse", "random", "virtual", "movable", or a list of wavelengths.
        problem: "isac", "radar" or "comm".
        seed: The seed that the solver gets. The default is the scenario's seed.
        options: A dict of the solver's options. A function gets them as keyword arguments.
        start: A design for `pdd-ao`, `dinkelbach-socp` or `ipopt` to start from.
        time_limit_s: The solver is killed after so many seconds.
        isolate: With False, a Python solver is called in this process, so that a debugger works.
            Its exceptions then reach you, and there is no time limit.

    Returns:
        A `Result`.
    """
    instance = load_scenario(scenario)
    chosen = solver_fields(solver, options) if isolate else solver_names(solver)
    if start is not None:
        method = BUILT_IN.get(chosen["solver"])
        if method is None or not issubclass(method.options, LocalOptions):
            raise InputError("only pdd-ao, dinkelbach-socp and ipopt can start from a design")
        start = checked_design(instance, as_design(start, instance))
        fixed_positions(instance, start.positions)
    cell = Cell(
        instance,
        array=array_name("movable" if positions is None else positions),
        problem=as_problem(problem),
        seed=instance.seed if seed is None else seed,
        time_limit_s=time_limit_s,
        start=start,
        **chosen,
    )
    if isolate:
        ((_, found),) = run_jobs(plan([cell]), Execution(jobs=1))
    else:
        found = run_directly(cell, solver if callable(solver) else None, options or {})
    result = Result(
        found.design,
        cell.identity() | found.row,
        found.history,
        found.traceback,
        found.iterates,
        cell.instance.fingerprint,
    )
    latest_failure[:] = [result] if result.design is None else []
    return result
