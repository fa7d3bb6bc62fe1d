"""Calling the solver on changed scenarios, where we hold a feasible design for them."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from crossval.referee.assessment import is_feasible
from crossval.referee.definitions import ci_margins
from crossval.referee.sidelobes import quick_islr_db
from crossval.running.cell import Cell, CellResult
from crossval.stressing.base import Base
from crossval.stressing.changes import Keys
from crossval.study.pipeline import Execution, plan, run_jobs
from solvers.methods.registry import run_built_in, why_skipped
from solvers.problem import Array, Design, InputError, Instance, Problem, Status, Task
from solvers.problem.arrays import resolve_positions

_OUR_TIME_S = 20.0
_ROOM_DB = 3.0
_LEAST_LIMIT_S, _SLOWDOWN = 10.0, 30


@dataclass(frozen=True, eq=False)
class Trial:
    """One call of the solver. `keys` are its changes to the base."""

    keys: Keys
    cell: Cell
    result: CellResult

    @property
    def row(self) -> dict[str, Any]:
        return self.result.row

    @property
    def design(self) -> Design:
        assert self.result.design is not None
        return self.result.design

    @property
    def is_declined(self) -> bool:
        has_raised = self.row["status"] == Status.CRASHED
        has_declined = has_raised and "NotImplementedError" in self.row["message"]
        return has_declined or self.row["status"] == Status.SKIPPED


class Bench:
    """Makes each trial once. `cell` is the solver's cell on the base."""

    def __init__(self, base: Base, cell: Cell, jobs: int | None, show: Callable[[str], None]):
        self.base = base
        self.runs = 0
        self.usual_seconds: dict[str, float] = {}  # on each array; the time limit follows it
        self._cell = cell
        self._execution = Execution(jobs)
        self._show = show
        self._results: dict[object, CellResult] = {}
        self._polish_db: dict[CellResult, float] = {}
        self._best: dict[object, Design | None] = {}

    def cell_for(self, keys: Keys, array: str) -> Cell | None:
        """None unless the scenario is valid, and we hold a feasible design for it.

        A correct solver may fail at the edge of feasibility. So if the base has room to spare, a
        changed scenario must have it too.
        """
        if (instance := self.base.changed(keys)) is None:
            return None
        needs_room = bool(keys) and self._is_solvable(_tighter(self.base.instance), array)
        if not self._is_solvable(_tighter(instance) if needs_room else instance, array, instance):
            return None
        limit_s = self._cell.time_limit_s
        if array in self.usual_seconds:
            growth = max(_size(instance) / _size(self.base.instance), 1)
            allowed_s = _SLOWDOWN * self.usual_seconds[array] * growth**2
            limit_s = min(limit_s * growth, math.ceil(max(allowed_s, _LEAST_LIMIT_S)))
        return replace(
            self._cell, instance=instance, array=array, seed=instance.seed, time_limit_s=limit_s
        )

    def run(self, cases: Sequence[tuple[Keys, str]], again: bool = False) -> list[Trial | None]:
        """The trial for each set of changes and array, or None where `cell_for` gives no cell."""
        cells = [self.cell_for(keys, array) for keys, array in cases]
        known = {} if again else self._results
        todo = list({_name(c): c for c in cells if c and _name(c) not in known}.values())
        jobs = [job._replace(key=str(place)) for place, job in enumerate(plan(todo))]
        with closing(run_jobs(jobs, self._execution)) as results:
            for place, result in results:
                known[_name(todo[int(place)])] = result
                self.runs += 1
                self._show(f"{self.runs} runs of the solver so far")
        return [
            Trial(keys, cell, known[_name(cell)]) if cell else None
            for (keys, _), cell in zip(cases, cells, strict=True)
        ]

    def best_design(self, instance: Instance, positions: Array) -> Design | None:
        """Ours, if the referee passes it."""
        key = instance.exact_text, positions.tobytes()
        if key not in self._best:
            self._best[key] = self._refereed("decomposition", self._task(instance, positions))
        return self._best[key]

    def polish_db(self, trial: Trial) -> float:
        """What a local solver of ours gains from the trial's design."""
        if trial.result not in self._polish_db:
            task = self._task(trial.cell.instance, trial.design.positions)
            task = replace(task, start=trial.design)
            names = [name for name in ("dinkelbach-socp", "ipopt") if not why_skipped(name, task)]
            polished = self._refereed(names[0], task) if names else None
            self._polish_db[trial.result] = self.gain_db(trial, polished)
        return self._polish_db[trial.result]

    def gain_db(self, trial: Trial, design: Design | None) -> float:
        """How much better than the trial's design this one is. It is 0 without a design."""
        if design is None:
            return 0.0
        return max(trial.row["objective_db"] - self.objective_db(trial.cell.instance, design), 0.0)

    def loss_db(self, trial: Trial) -> float:
        """The distance from our best design at the same positions."""
        return self.gain_db(trial, self.best_design(trial.cell.instance, trial.design.positions))

    def objective_db(self, instance: Instance, design: Design) -> float:
        if self._cell.problem is Problem.COMM:
            return -20 * math.log10(max(ci_margins(instance, design).min(), 1e-30))
        return quick_islr_db(instance, design)

    def _task(self, instance: Instance, positions: Array) -> Task:
        return Task(instance, positions, self._cell.problem, time_limit_s=_OUR_TIME_S)

    def _refereed(self, solver: str, task: Task) -> Design | None:
        design = run_built_in(solver, task).design
        return design if design and is_feasible(task.instance, design, task.problem) else None

    def _is_solvable(self, posed: Instance, array: str, judged: Instance | None = None) -> bool:
        """A solver that moves antennas may well start from either uniform array, and stay there."""
        for name in ("sparse", "dense") if array == "movable" else (array,):
            try:
                resolve_positions(posed, array)
                positions = resolve_positions(posed, name)
            except InputError:
                return False
            assert positions is not None
            design = self.best_design(posed, positions)
            if design is None or not is_feasible(judged or posed, design, self._cell.problem):
                return False
        return True


def _tighter(instance: Instance) -> Instance:
    users = tuple(
        replace(user, qos_db=None if user.qos_db is None else user.qos_db + _ROOM_DB)
        for user in instance.users
    )
    needed_w = instance.illumination_w
    brighter_w = min(1.2 * needed_w, (needed_w + instance.n_tx * instance.budget_w) / 2)
    return replace(
        instance, users=users, qos_db=instance.qos_db + _ROOM_DB, illumination_w=brighter_w
    )


def _size(instance: Instance) -> int:
    return (instance.n_tx + instance.n_users) * instance.n_elements


def _name(cell: Cell) -> object:
    return cell.instance.exact_text, cell.seed, cell.array
