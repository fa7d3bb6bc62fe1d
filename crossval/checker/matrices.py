"""Proving that one Hermitian matrix is above another (Lemma 3)."""

from collections.abc import Sequence

import numpy as np

from .balls import Array, Ball


def diagonal_below(matrix: Ball) -> Array:
    """Real numbers d (..., n) with matrix ⪰ diag(d), by Gershgorin's theorem."""
    identity = np.eye(matrix.mid.shape[-1])
    return ((matrix * identity).sum() - (abs(matrix) * (1 - identity)).sum()).lower


def is_definite(matrix: Ball) -> bool:
    """Whether each of the Hermitian matrices (..., n, n) is positive definite."""
    near = (matrix.mid + matrix.mid.conj().mT) / 2  # exactly Hermitian, since a + b = b + a
    lower = Ball(near) + diagonal_below(matrix - near)[..., None] * np.eye(near.shape[-1])
    vectors = Ball(np.linalg.eigh(near)[1])  # any matrix would be valid here
    return bool((diagonal_below(vectors.H @ lower @ vectors) > 0).all())


def least_pivot(rows: Sequence[Sequence[Ball]]) -> Array:
    """A bound below all pivots of LDLᴴ. Where it is positive, the matrix is positive definite.

    `rows[j][i]` is entry (j, i), for i ≤ j. The entries are arrays that broadcast together.
    """
    least, factor = np.array(np.inf), list[list[Ball]]()
    inverses: list[Ball] = []
    for j, row in enumerate(rows):
        reduced: list[Ball] = []
        factor.append([])
        for i, entry in enumerate(row):
            for left, right in zip(reduced, factor[i], strict=True):
                entry = entry - left * right
            reduced.append(entry)
            if i < j:
                factor[j].append((entry * inverses[i]).conj())
        inverses.append(reduced[j].real.inverse())
        least = np.minimum(least, reduced[j].lower)
    return least
