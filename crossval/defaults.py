"""Defaults of the public functions, kept apart so that `--help` loads no solver."""

DEFAULT_FOLDER = "crossval-out"
RUN_ARRAYS = ("dense", "random", "sparse", "virtual", "movable")
SOLVER_TIME_LIMIT_S = 600.0
PROOF_TIME_LIMIT_S = 300.0
DEFAULT_GAP_DB = 0.25
DEFAULT_PROBES = 3
