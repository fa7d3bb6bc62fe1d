"""Helpers for users' own pytest suites. Import the fixture into a test file or conftest.py."""

import warnings
from pathlib import Path

import pytest

from crossval import (
    Design,
    Gate,
    InputWarning,
    Instance,
    Verdict,
    Verification,
    check_baseline,
    load_scenario,
    verify,
)
from crossval.files.scenario import ScenarioSource

__all__ = ["assert_feasible", "assert_near_optimal", "assert_no_regression", "standard_instance"]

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
    """Each of four small instances that are feasible on the dense and sparse arrays."""
    return load_scenario(_STANDARD[request.param])


def assert_feasible(
    design: Design | str | Path, scenario: ScenarioSource, *, problem: str = "isac"
) -> Verification:
    __tracebackhide__ = True
    result = verify(design, scenario, problem=problem)
    if not result.feasible:
        raise AssertionError(" ".join([result.statement, *result.hints]))
    return result


def assert_near_optimal(
    design: Design | str | Path,
    scenario: ScenarioSource,
    gap_db: float = 0.25,
    *,
    problem: str = "isac",
    time_limit_s: float = 60.0,
) -> Verification:
    """Passes only on a proof that the design is within `gap_db` of the optimum at its positions."""
    __tracebackhide__ = True
    result = verify(
        design,
        scenario,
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
    baseline: str | Path, *, tolerance_db: float | None = None, time_ratio: float | None = None
) -> Gate:
    """Passes where `crossval check` would. Cells that gave no design are named in a warning."""
    __tracebackhide__ = True
    gate = check_baseline(baseline, tolerance_db=tolerance_db, time_ratio=time_ratio)
    if not gate.passed:
        raise AssertionError(str(gate))
    if not all(change.has_result for change in gate.changes):
        warnings.warn(str(gate), InputWarning, stacklevel=2)
    return gate
