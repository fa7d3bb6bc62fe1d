"""The built-in solvers by name, and what is done for all of them alike."""

import importlib
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from pydantic import ValidationError

from solvers.methods.options import (
    DinkelbachOptions,
    IpoptOptions,
    LocalOptions,
    Options,
    PddOptions,
    SdrOptions,
)
from solvers.problem import Feature, InputError, Problem, Solution, Status, Task, why_unsupported
from solvers.problem.clock import Clock

Solve = Callable[[Task, Options, Clock], Solution]
# These only change the problem's data, which every method takes from `Scaled`.
_DATA_FEATURES = frozenset({Feature.CHANNEL_MATRICES, Feature.FREE_RAIL, Feature.PER_USER_QOS})
# A method that holds the antennas still needs nothing more for a rail with steps.
_CONVEX = _DATA_FEATURES | {Feature.ANTENNA_POWER, Feature.POSITION_STEP}
_NOT_CONVEX = _CONVEX | {Feature.PAPR, Feature.CONSTANT_MODULUS}


@dataclass(frozen=True)
class Method:
    """A built-in solver. Its `module` has a function `solve` of the type `Solve`.

    A method that cannot move antennas names the solver whose array it borrows in `positions_from`.
    It is skipped on an instance with a feature that is not in `supports`.
    """

    module: str
    options: type[Options]
    problems: tuple[Problem, ...]
    positions_from: str | None = None
    supports: frozenset[Feature] = _DATA_FEATURES


_ALL = tuple(Problem)
BUILT_IN = {
    "pdd-ao": Method("solvers.methods.pdd_ao.solver", PddOptions, _ALL),
    "dinkelbach-socp": Method(
        "solvers.methods.dinkelbach",
        DinkelbachOptions,
        _ALL,
        positions_from="pdd-ao",
        supports=_CONVEX,
    ),
    "eigen": Method("solvers.methods.eigen", Options, (Problem.RADAR,)),
    "sdr": Method(
        "solvers.methods.sdr",
        SdrOptions,
        (Problem.RADAR,),
        positions_from="eigen",
        supports=_CONVEX,
    ),
    "decomposition": Method(
        "solvers.methods.decomposition.solver", Options, _ALL, supports=_NOT_CONVEX
    ),
    "ipopt": Method(
        "solvers.methods.ipopt",
        IpoptOptions,
        (Problem.ISAC, Problem.RADAR),
        positions_from="pdd-ao",
        supports=_NOT_CONVEX,
    ),
    "zf": Method("solvers.methods.zero_forcing", Options, (Problem.ISAC,)),
}


# Several cells in a row build on one movable design, so the last one is kept.
_last_answer: dict[tuple[object, ...], Solution] = {}
_LENDERS = "pdd-ao", "eigen", "decomposition"
_UNHURRIED_SHARE = 0.1  # an answer that took less of its time limit was not cut short by it


def checked_options(name: str, given: Mapping[str, Any]) -> Options:
    """The options of a built-in solver with defaults filled in, or an InputError."""
    if name not in BUILT_IN:
        raise InputError(f"unknown solver {name!r}: the built-in ones are {', '.join(BUILT_IN)}")
    known = BUILT_IN[name].options
    try:
        options = known.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].lower()
        if first["type"] == "extra_forbidden":
            reason = f"unknown; the options are {', '.join(known.model_fields)}"
        raise InputError(f"{name} option {first['loc'][0]}: {reason}") from None
    for other in (options.positions_from, _start_from(options)):
        if other is not None:
            checked_options(other, {})
    return options


def why_skipped(name: str, task: Task) -> str | None:
    """Why this built-in solver cannot take this task, if it cannot."""
    method = BUILT_IN[name]
    if task.problem not in method.problems:
        return (
            f"{name} does not solve the {task.problem} problem; choose --problem "
            f"{' or '.join(method.problems)}."
        )
    supports = (
        method.supports if task.positions is None else method.supports | {Feature.POSITION_STEP}
    )
    return why_unsupported(task.instance, supports, name) or _missing_extra(name)


def _missing_extra(name: str) -> str | None:
    if name == "ipopt" and find_spec("casadi") is None:
        return 'ipopt needs CasADi: run pip install ".[ipopt]" in the isac-crossval checkout.'
    return None


def load_built_in(name: str) -> None:
    """Import a solver and compile its kernels ahead of time, if it can run here at all."""
    if not _missing_extra(name):
        importlib.import_module(BUILT_IN[name].module)


def built_on(name: str, task: Task, given: Mapping[str, Any]) -> list[str]:
    """The other built-in solvers that this one runs first, for a design or an array."""
    options = checked_options(name, given)
    others = _start_from(options), _lender(BUILT_IN[name], task, options), _searcher(task, options)
    return [other for other in others if other]


def run_built_in(
    name: str, task: Task, given: Mapping[str, Any] | None = None, clock: Clock | None = None
) -> Solution:
    """Run a built-in solver. Any solver that it builds on counts as set-up."""
    options = checked_options(name, given or {})
    if reason := why_skipped(name, task):
        return Solution(Status.SKIPPED, message=reason)
    clock = clock or Clock(task.time_limit_s)
    solution = _run(BUILT_IN[name], task, options, clock)
    solving = clock.elapsed - clock.setup_seconds
    solution = replace(solution, setup_seconds=clock.setup_seconds, solve_seconds=solving)
    if name in _LENDERS and not given and _is_reusable(task, solution):
        _last_answer.clear()
        _last_answer[_request(name, task)] = deepcopy(solution)
    return solution


def _run(method: Method, task: Task, options: Options, clock: Clock) -> Solution:
    notes = []
    with clock.setting_up():
        solve: Solve = importlib.import_module(method.module).solve
        if proof := _proven_infeasible(task):
            return proof
        if starter := _start_from(options):
            first = _earlier(starter, task, clock)
            if first.design is None:
                return replace(first, message=f"{starter} gave no start. {first.message}")
            task = replace(task, start=first.design)
            notes.append(f"Started from the design of {starter}.")
        if lender := _lender(method, task, options):
            array = None if options.positions_from else task.start
            if array is None:
                first = _earlier(lender, task, clock)
                if first.design is None:
                    return replace(first, message=f"{lender} gave no array. {first.message}")
                array = first.design
                notes.append(f"Antennas held at the final positions of {lender}.")
            else:
                notes.append("Antennas held at the positions of the start.")
            task = replace(task, positions=array.positions)
        if searcher := _searcher(task, options):
            first = _earlier(searcher, task, clock)
            if first.design is None:
                return replace(first, message=f"{searcher} gave no array. {first.message}")
            task = replace(task, start_positions=first.design.positions)
    solution = solve(task, options, clock)
    return replace(solution, message=" ".join([*notes, solution.message]).strip())


def _start_from(options: Options) -> str | None:
    return options.start_from if isinstance(options, LocalOptions) else None


def _lender(method: Method, task: Task, options: Options) -> str | None:
    """The solver at whose final positions the antennas are held."""
    if task.positions is not None or options.positions_from:
        return options.positions_from if task.positions is None else None
    lender = method.positions_from
    if lender and not task.instance.features <= BUILT_IN[lender].supports:
        return "decomposition"
    return lender


def _searcher(task: Task, options: Options) -> str | None:
    """The solver whose final positions are the `searched` starting array."""
    is_free = task.positions is None and task.start is None
    if not (is_free and isinstance(options, PddOptions) and options.start_array == "searched"):
        return None
    return "eigen" if task.problem is Problem.RADAR else "decomposition"


def _earlier(name: str, task: Task, clock: Clock) -> Solution:
    """Another solver's answer, to the same problem if it takes it, in half the time left.

    An answer that is used again costs the clock what it cost the first time.
    """
    problems = BUILT_IN[name].problems
    problem = task.problem if task.problem in problems else problems[0]
    task = replace(task, problem=problem, time_limit_s=clock.remaining / 2)
    kept = _last_answer.get(_request(name, task))
    if kept is None or not _is_reusable(task, kept):
        return run_built_in(name, task)
    clock.charge(kept.solve_seconds)
    return deepcopy(kept)


def _request(name: str, task: Task) -> tuple[object, ...]:
    return name, task.instance.exact_text, task.instance.seed, task.problem, task.seed


def _is_reusable(task: Task, solution: Solution) -> bool:
    unhurried = solution.solve_seconds < _UNHURRIED_SHARE * task.time_limit_s
    return unhurried and task.positions is None and task.start is None


def _proven_infeasible(task: Task) -> Solution | None:
    from solvers.problem.answers import infeasibility_proof

    return (
        infeasibility_proof(task.instance, task.positions) if task.problem is Problem.ISAC else None
    )
