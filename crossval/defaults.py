"""Defaults of the public functions, kept apart so that `--help` loads no solver."""

DEFAULT_FOLDER = "crossval-out"
RUN_ARRAYS = ("dense", "random", "sparse", "virtual", "movable")
SOLVER_TIME_LIMIT_S = 600.0
PROOF_TIME_LIMIT_S = 300.0
DEFAULT_GAP_DB = 0.25
STUDY_GAP_DB = 0.1
TARGET_DB = 0.25
DEFAULT_PROBES = 3
POSITION_ERRORS = (0.005, 0.01, 0.02, 0.05)  # wavelengths
CHANNEL_ERRORS_DB = (-30.0, -20.0, -10.0)
TARGET_ERRORS_DEG = (0.5, 1.0, 2.0)
ROBUSTNESS_TRIALS = 200
STRESS_FOLDER = "stress-out"
STRESS_RUNS = 200
STRESS_MEMORY_GB = 2.0
SOLVER_SUMMARIES = {
    "pdd-ao": "The paper's method, as we implement it. It finds a stationary point.",
    "dinkelbach-socp": "Dinkelbach's method with cone programs in CVXPY. It finds a local optimum.",
    "eigen": "A generalized eigenvalue solve. It is exact at fixed positions.",
    "sdr": "A semidefinite relaxation. It is exact at fixed positions.",
    "decomposition": "Our best solver. It solves each resource element globally, and searches for "
    "positions.",
    "ipopt": "The general solver IPOPT. It finds a local optimum, and needs the ipopt extra.",
    "zf": "The paper's zero-forcing benchmark. Its design may be infeasible.",
}
