"""What a solver is asked and what it answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from solvers.problem.display import Summarised, Summary
from solvers.problem.instance import Array, Instance

THESE_POSITIONS, ALL_POSITIONS = "these positions", "all positions"  # what a bound holds for
# Of each constraint's own threshold; in wavelengths for positions.
FEASIBILITY_TOLERANCE = 1e-6


class Problem(StrEnum):
    """Which of the paper's three problems is meant. The plain text, such as "radar", works too.

    Attributes:
        ISAC: Minimise the ISLR under all constraints.
        RADAR: Minimise the ISLR without the users.
        COMM: Maximise the least CI margin, without sensing.
    """

    ISAC = "isac"
    RADAR = "radar"
    COMM = "comm"


class Status(StrEnum):
    """How a solver ended, in its own account. The referee decides whether its design is feasible.

    Attributes:
        SOLVED: It met its own stopping rule.
        ITERATION_LIMIT: It ran out of iterations, and returned its last design.
        TIME_LIMIT: It ran out of time, and returned its last design.
        INFEASIBLE: It proved that no design is feasible.
        NO_FEASIBLE_DESIGN: It found no feasible design. One may exist.
        RANK_DEFICIENT: The users' channels are linearly dependent.
        SKIPPED: It cannot take this problem.
        FAILED: Its method broke down before it had an answer.
        CRASHED: It raised an error, or its process died.
        TIMED_OUT: It was killed at the time limit.
        INVALID_OUTPUT: It returned something that is not a design.
    """

    SOLVED = "solved"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INFEASIBLE = "infeasible"
    NO_FEASIBLE_DESIGN = "no_feasible_design"
    RANK_DEFICIENT = "rank_deficient"
    SKIPPED = "skipped"
    FAILED = "failed"
    CRASHED = "crashed"
    TIMED_OUT = "timed_out"
    INVALID_OUTPUT = "invalid_output"

    @property
    def claims_success(self) -> bool:
        """Whether the solver offers its design as a usable answer."""
        return self in (Status.SOLVED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)

    @property
    def advice(self) -> str:
        """What the status means, and what to try next."""
        return _ADVICE[self]


_ADVICE = {
    Status.SOLVED: "The solver met its own stopping rule.",
    Status.ITERATION_LIMIT: "The solver ran out of iterations; allow more to go further.",
    Status.TIME_LIMIT: "The solver stopped early for time; raise the time limit to go further.",
    Status.INFEASIBLE: "No design is feasible at these positions; raise the budget or lower QoS.",
    Status.NO_FEASIBLE_DESIGN: "No feasible design was found, though one may exist.",
    Status.RANK_DEFICIENT: "The users' channels are linearly dependent; drop a user.",
    Status.SKIPPED: "The solver cannot take this problem.",
    Status.FAILED: "The method broke down before it had an answer; try another solver.",
    Status.CRASHED: "The solver raised an error or its process died.",
    Status.TIMED_OUT: "The solver was killed at the time limit; raise the limit.",
    Status.INVALID_OUTPUT: "The solver returned something that is not a design.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Design(Summarised):
    """A waveform, and the antenna positions that it is sent from.

    Every function that takes a design also takes a pair `(x, positions)` or a `Result`.

    Attributes:
        x: The complex waveform in √W, with shape (n_tx, n_subcarriers, n_symbols).
        positions: The antennas' positions in wavelengths, with shape (n_tx,).
    """

    x: Array
    positions: Array

    def _summary(self) -> Summary:
        sentence = f"a waveform x with shape {np.shape(self.x)}."
        return Summary(sentence, {"positions": np.asarray(self.positions)})


class HasDesign(Protocol):
    """A solver's result, or a bound with its best design."""

    @property
    def design(self) -> Design | None: ...


DesignLike = Design | HasDesign | tuple[Any, Any]


class Iterate(NamedTuple):
    """A design on a solver's way, or None if it is invalid. `iteration` counts from 1."""

    iteration: int
    seconds: float
    design: Design | None


@dataclass(frozen=True, eq=False)
class Task:
    """One request to a solver. `positions` is None when the antennas may move.

    `time_limit_s` is soft: iterative solvers return their current design once it has passed.
    """

    instance: Instance
    positions: Array | None
    problem: Problem = Problem.ISAC
    seed: int = 0
    time_limit_s: float = math.inf
    start: Design | None = None
    start_positions: Array | None = None  # where movable antennas start, if there is no `start`


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer and its own, unverified, account of it.

    `history` maps column names to equally long lists with one entry per outer iteration, among
    them `islr_db` (`ci_margin` for Comm-only) and, for PDD-AO, `max_violation`.
    `violation_before_restoring` is set by solvers that repair their last iterate.
    `required_budget_w` is a proven lower bound on `power.budget_w`, set with `Status.INFEASIBLE`.
    A position search made `starts` independent descents, and `starts_at_best` reached its best
    value. `traceback` is set if the solver raised an error. `load_seconds` is the time for imports
    and compilation, which is in neither of the other two times.
    """

    status: Status
    design: Design | None = None
    message: str = ""
    claimed_islr_db: float = math.nan
    iterations: int = 0
    setup_seconds: float = 0.0
    solve_seconds: float = 0.0
    history: Mapping[str, list[float]] = field(default_factory=dict)
    violation_before_restoring: float = math.nan
    required_budget_w: float = math.nan
    starts: int = 0
    starts_at_best: int = 0
    traceback: str = ""
    load_seconds: float = 0.0
    iterates: tuple[Iterate, ...] = ()
