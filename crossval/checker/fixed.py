"""Choosing the proof for one array."""

from .balls import Ball
from .covering import prove_by_covering
from .eigenvalue import prove_by_eigenvalue
from .one_array import OneArray
from .problem import ScaledProblem
from .witness import Part, Run, require


def prove_at(
    problem: ScaledProblem, positions: Ball, ratio: float, head: Part, run: Run, *, has_users: bool
) -> None:
    """Prove ISLR ≥ `ratio` at `positions` (n_tx,). The proof may use CI only if `has_users`."""
    array, method = OneArray(problem, positions, head), head.text("method")
    require(method in ("eigenvalue", "covering"), "the witness is not one for one array")
    if method == "eigenvalue":
        prove_by_eigenvalue(array, ratio, head)
    else:
        require(has_users, "a radar claim cannot use the users")
        prove_by_covering(array, ratio, head, run)
