"""Cross-validation of movable-antenna MIMO-OFDM ISAC designs.

The public API consists of the names below, the figures in `crossval.plot`, and the pytest helpers
in `crossval.testing`. Each name is loaded on first use, so that commands start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from crossval.module_names import register

register()

if TYPE_CHECKING:
    from crossval import plot
    from crossval.auditing import Audit, audit
    from crossval.bounding import bound
    from crossval.comparing import rebuild_report, reproduce, run, run_study
    from crossval.files.design import load_design, save_design
    from crossval.files.scenario import export_scenario, load_scenario
    from crossval.gate.baseline import check_baseline, record_baseline
    from crossval.gate.comparison import Gate
    from crossval.paper.link import simulate_ser
    from crossval.paper.radar import (
        Detection,
        Target,
        matched_filter,
        radar_echo,
        simulate_detection,
    )
    from crossval.paper.rates import Rate
    from crossval.paper.theory import (
        RankAnalysis,
        analyse_rank,
        compensate_phase,
        compensation_mismatch,
        compress_to_rank_one,
        decompose_ambiguity,
        factor_ambiguity,
        optimal_slack,
        rank_one_optimum,
    )
    from crossval.proofs.recheck import CertificateCheck, check_certificate
    from crossval.proofs.result import Bound
    from crossval.referee.symbol_errors import expected_ser
    from crossval.referee.verdict import Verdict, Verification
    from crossval.solving import Result, solve
    from crossval.stressing.command import stress
    from crossval.stressing.findings import Finding, Stress
    from crossval.study.results import Results
    from crossval.toolkit import (
        ambiguity,
        channel,
        check_gradient,
        ci_constraints,
        dinkelbach_subproblem,
        islr_gradient,
        restore_feasibility,
        steering,
    )
    from crossval.under_errors import robustness
    from crossval.verification import verify
    from solvers.problem import Design, InputError, InputWarning, Instance, Problem, Status

__all__ = [
    "Audit",
    "Bound",
    "CertificateCheck",
    "Design",
    "Detection",
    "Finding",
    "Gate",
    "InputError",
    "InputWarning",
    "Instance",
    "Problem",
    "RankAnalysis",
    "Rate",
    "Result",
    "Results",
    "Status",
    "Stress",
    "Target",
    "Verdict",
    "Verification",
    "ambiguity",
    "analyse_rank",
    "audit",
    "bound",
    "channel",
    "check_baseline",
    "check_certificate",
    "check_gradient",
    "ci_constraints",
    "compensate_phase",
    "compensation_mismatch",
    "compress_to_rank_one",
    "decompose_ambiguity",
    "dinkelbach_subproblem",
    "expected_ser",
    "export_scenario",
    "factor_ambiguity",
    "islr_gradient",
    "load_design",
    "load_scenario",
    "matched_filter",
    "optimal_slack",
    "plot",
    "radar_echo",
    "rank_one_optimum",
    "rebuild_report",
    "record_baseline",
    "reproduce",
    "restore_feasibility",
    "robustness",
    "run",
    "run_study",
    "save_design",
    "simulate_detection",
    "simulate_ser",
    "solve",
    "steering",
    "stress",
    "verify",
]

_HOMES = {
    "crossval.auditing": ("Audit", "audit"),
    "crossval.bounding": ("bound",),
    "crossval.proofs.recheck": ("CertificateCheck", "check_certificate"),
    "crossval.proofs.result": ("Bound",),
    "crossval.comparing": ("rebuild_report", "reproduce", "run", "run_study"),
    "crossval.files.design": ("load_design", "save_design"),
    "crossval.files.scenario": ("export_scenario", "load_scenario"),
    "crossval.paper.link": ("simulate_ser",),
    "crossval.referee.symbol_errors": ("expected_ser",),
    "crossval.under_errors": ("robustness",),
    "crossval.paper.radar": (
        "Detection",
        "Target",
        "matched_filter",
        "radar_echo",
        "simulate_detection",
    ),
    "crossval.paper.rates": ("Rate",),
    "crossval.paper.theory": (
        "RankAnalysis",
        "analyse_rank",
        "compensate_phase",
        "compensation_mismatch",
        "compress_to_rank_one",
        "decompose_ambiguity",
        "factor_ambiguity",
        "optimal_slack",
        "rank_one_optimum",
    ),
    "crossval.referee.verdict": ("Verdict", "Verification"),
    "crossval.solving": ("Result", "solve"),
    "crossval.gate.baseline": ("check_baseline", "record_baseline"),
    "crossval.gate.comparison": ("Gate",),
    "crossval.stressing.command": ("stress",),
    "crossval.stressing.findings": ("Finding", "Stress"),
    "crossval.study.results": ("Results",),
    "crossval.toolkit": (
        "ambiguity",
        "channel",
        "steering",
        "check_gradient",
        "ci_constraints",
        "dinkelbach_subproblem",
        "islr_gradient",
        "restore_feasibility",
    ),
    "crossval.verification": ("verify",),
    "solvers.problem": ("Design", "InputError", "InputWarning", "Instance", "Problem", "Status"),
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "testing"):
        return importlib.import_module(f"crossval.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'crossval' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
