"""The eigenvalue bound at fixed positions (Lemma 7)."""

import numpy as np

from .balls import Array, Ball
from .matrices import is_definite
from .problem import Problem
from .witness import Part, Run, require


def prove_by_eigenvalue(
    problem: Problem, positions: Array, ratio: float, head: Part, _: Run
) -> None:
    """Prove ISLR ≥ `ratio` from B_SL - ratio·B_ML - m·C ≻ 0."""
    gram, mainlobe = problem.grams(positions)
    size = problem.n_tx
    illumination = Ball(np.ones((size, size))) / size - problem.floor * np.eye(size)
    matrix = gram - mainlobe * (1 + Ball(ratio)) - illumination * head.nonnegative("multiplier")
    require(is_definite(matrix), "Lemma 7: the eigenvalue inequality does not hold")
