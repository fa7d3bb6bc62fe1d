"""Cross-validation of movable-antenna MIMO-OFDM ISAC designs.

The names below, and the pytest helpers in `crossval.testing`, are the whole public API.
"""

from crossval import shadowing  # noqa: F401

# isort: split
from crossval.bounding import Bound, CertificateCheck, bound, check_certificate
from crossval.comparing import rebuild_report, reproduce, run, run_study
from crossval.files.design import load_design, save_design
from crossval.files.remarks import InputWarning
from crossval.files.scenario import export_scenario, load_scenario
from crossval.paper.link import expected_ser, simulate_ser
from crossval.paper.radar import Detection, Target, matched_filter, radar_echo, simulate_detection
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
from crossval.referee.definitions import ambiguity, steering
from crossval.referee.verdict import Verdict, Verification
from crossval.solving import Result, solve
from crossval.study.baseline import check_baseline, record_baseline
from crossval.study.gate import Gate
from crossval.study.results import Results
from crossval.toolkit import (
    check_gradient,
    ci_constraints,
    dinkelbach_subproblem,
    islr_gradient,
    restore_feasibility,
)
from crossval.verification import verify
from solvers.problem import Design, InputError, Instance, Problem, Status

__all__ = [
    "Bound",
    "CertificateCheck",
    "Design",
    "Detection",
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
    "Target",
    "Verdict",
    "Verification",
    "ambiguity",
    "analyse_rank",
    "bound",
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
    "radar_echo",
    "rank_one_optimum",
    "rebuild_report",
    "record_baseline",
    "reproduce",
    "restore_feasibility",
    "run",
    "run_study",
    "save_design",
    "simulate_detection",
    "simulate_ser",
    "solve",
    "steering",
    "verify",
]
