"""Helpers for users' own pytest suites. Import the fixture into a test file or conftest.py."""

import secrets
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pytest

from crossval import solving
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.gate.baseline import check_baseline
from crossval.gate.comparison import Gate
from crossval.referee.verdict import Verdict, Verification
from crossval.running.functions import Solver
from crossval.stressing.command import stress
from crossval.stressing.findings import Stress
from crossval.study.spec import StudySource
from crossval.verification import verify
from solvers.problem import DesignLike, InputError, InputWarning, Instance
from solvers.problem.arrays import ArraySource

__all__ = [
    "assert_feasible",
    "assert_near_optimal",
    "assert_no_regression",
    "assert_survives_stress",
    "standard_instance",
]

_Subject = DesignLike | str | Path | Callable[..., Any] | None
_SMALL = {
    "ofdm": {"n_subcarriers": 8, "n_symbols": 4},
    "power": {"budget_w": 2.5, "illumination_w": 2},
}
_STANDARD = {
    "qpsk": _SMALL,
    "bpsk-three-users": _SMALL | {"seed": 1, "comm": {"psk_order": 2, "n_users": 3}},
    "8psk": _SMALL | {"seed": 2, "comm": {"psk_order": 8}, "sensing": {"target_deg": -25}},
    "bright": _SMALL | {"seed": 3, "power": {"budget_w": 2.5, "illumination_w": 14}},
}


@pytest.fixture(params=_STANDARD)
def standard_instance(request: pytest.FixtureRequest) -> Instance:
    """A pytest fixture that runs a test on four small instances.

    They have QPSK, BPSK with three users, 8-PSK, and demanding illumination. Each is feasible on
    the dense and the sparse array.
    """
    return load_scenario(_STANDARD[request.param])


def assert_feasible(
    design: _Subject,
    scenario: ScenarioSource,
    *,
    problem: str = "isac",
    positions: ArraySource | None = None,
) -> Verification:
    """Fail the test unless the design is feasible.

    If a solver gave no design, the failure shows that solver's error and its traceback.

    Args:
        design: A `Design`, a pair (x, positions), a `Result` or a design file. It may also be a
            solver's function, which is then run on the scenario.
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        problem: "isac", "radar" or "comm".
        positions: For a function only: the array to run it on. The default is "movable".

    Returns:
        The `Verification`.
    """
    __tracebackhide__ = True
    instance = load_scenario(scenario)
    result = verify(_design_of(design, instance, problem, positions), instance, problem=problem)
    if not result.feasible:
        raise AssertionError(" ".join([result.statement, *result.hints]))
    return result


def assert_near_optimal(
    design: _Subject,
    scenario: ScenarioSource,
    gap_db: float = 0.25,
    *,
    problem: str = "isac",
    time_limit_s: float = 60.0,
    positions: ArraySource | None = None,
) -> Verification:
    """Fail the test unless the design is proven to be near the optimum at its own positions.

    Args:
        design: A design or a solver's function, as for `assert_feasible`.
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        gap_db: How far above the optimum the ISLR may be, in dB.
        problem: "isac", "radar" or "comm".
        time_limit_s: The most time to spend on the proof, in seconds.
        positions: For a function only: the array to run it on. The default is "movable".

    Returns:
        The `Verification`.
    """
    __tracebackhide__ = True
    instance = load_scenario(scenario)
    result = verify(
        _design_of(design, instance, problem, positions),
        instance,
        problem=problem,
        certify=True,
        gap_db=gap_db,
        time_limit_s=time_limit_s,
        search_positions=False,
    )
    if result.verdict is not Verdict.CERTIFIED:
        raise AssertionError(" ".join([result.statement, *result.hints]))
    return result


def assert_no_regression(
    baseline: str | Path,
    *,
    tolerance_db: float | None = None,
    time_ratio: float | None = None,
    study: StudySource | None = None,
    rule: str = "each",
    metrics: Sequence[str] = (),
) -> Gate:
    """Fail the test where `crossval check` would fail. A warning names cells without a design.

    Args:
        baseline: The file that `record_baseline` wrote.
        tolerance_db: How much a cell's ISLR may rise. The default is 0.02 dB.
        time_ratio: If given, a cell also fails if it takes this many times as long.
        study: The study, as a file or a dict. The default is the file that the baseline names.
        rule: "each", or "mean" for a random solver, as for `check_baseline`.
        metrics: Further columns of results.csv to gate.

    Returns:
        The `Gate`.
    """
    __tracebackhide__ = True
    gate = check_baseline(
        baseline,
        study=study,
        tolerance_db=tolerance_db,
        time_ratio=time_ratio,
        rule=rule,
        metrics=metrics,
    )
    if not gate.passed:
        raise AssertionError(str(gate))
    if gate.is_all_infeasible or not all(change.has_result for change in gate.changes):
        warnings.warn(str(gate), InputWarning, stacklevel=2)
    return gate


def assert_survives_stress(
    solver: Solver, scenario: ScenarioSource = None, **arguments: Any
) -> Stress:
    """Fail the test if `stress` has a finding. The failure lists each one.

    Args:
        solver: A built-in solver's name, a function, or text such as "FILE.py:FUNCTION".
        scenario: The base that is changed. The default is a small Table I.
        arguments: Any other argument of `stress`. By default, `out` is a new temporary folder.

    Returns:
        The `Stress`.
    """
    __tracebackhide__ = True
    folder = Path(tempfile.gettempdir(), f"crossval-stress-{secrets.token_hex(4)}")
    arguments.setdefault("out", folder)
    result = stress(solver, scenario, **arguments)
    if not result.passed:
        raise AssertionError(str(result))
    return result


def _design_of(
    subject: _Subject, instance: Instance, problem: str, positions: ArraySource | None
) -> Any:
    __tracebackhide__ = True
    if callable(subject):
        subject = solving.solve(instance, subject, positions, problem=problem)
    elif positions is not None:
        raise InputError("positions is only for a function, because a design has its own")
    opening = "There is no design."
    if subject is None and solving.latest_failure:
        subject, opening = solving.latest_failure[0], "The design is None. In the last solve,"
    if isinstance(subject, solving.Result) and subject.design is None:
        ending = f"{subject.row['solver']} ended as {subject.status}: {subject.message}"
        raise AssertionError(f"{opening} {ending}\n{subject.traceback}".strip())
    return subject
