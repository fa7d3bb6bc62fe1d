"""The eigenvalue bound at fixed positions (Lemma 7)."""

import numpy as np

from .balls import Ball
from .matrices import is_definite
from .one_array import OneArray
from .witness import Part, require


def prove_by_eigenvalue(array: OneArray, ratio: float, head: Part) -> None:
    """Prove ISLR ≥ `ratio` from B_SL - ratio·B_ML - m·C ≻ 0."""
    gram, mainlobe = array.grams()
    illumination = array.beam[:, None] * array.beam - array.floor * np.eye(array.problem.n_tx)
    matrix = gram - mainlobe * (1 + Ball(ratio)) - illumination * head.nonnegative("multiplier")
    require(is_definite(matrix), "Lemma 7: the eigenvalue inequality does not hold")
