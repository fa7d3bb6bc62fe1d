"""Proving that one Hermitian matrix is above another (Lemma 3)."""

from collections.abc import Sequence

import numpy as np

from .balls import EPS, Array, Ball, below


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


def factorises(rows: Sequence[Sequence[Ball]]) -> Array:
    """For each group of Hermitian matrices, whether all are proven to be positive definite.

    `rows[j][i]` is entry (j, i), for i ≤ j. The entries are arrays that broadcast together. Their
    last axis counts the groups, and has the same length in each.
    """
    size = len(rows)
    radius = np.max([_greatest(entry.rad) for row in rows for entry in row], axis=0)
    largest = np.max([_greatest(np.abs(row[-1].mid.real)) for row in rows], axis=0)
    shift = ((Ball(radius) + Ball(largest) * (4 * (size + 3) * EPS)) * size).upper
    is_positive, conjugates, inverses = np.array(True), list[list[Array]](), list[Array]()
    for row in rows:
        pivot, factor = below(row[-1].mid.real - shift), list[Array]()
        for given, earlier, inverse in zip(row[:-1], conjugates, inverses, strict=True):
            entry = given.mid
            for left, right in zip(factor, earlier, strict=True):
                entry = entry - left * right
            factor.append(entry * inverse)
        conjugates.append([entry.conj() for entry in factor])
        for entry, conjugate in zip(factor, conjugates[-1], strict=True):
            pivot = pivot - (entry * conjugate).real
        inverses.append(1 / np.sqrt(pivot))
        is_positive = is_positive & (_greatest(-pivot) < 0)
    return is_positive


def _greatest(values: Array) -> Array:
    """Over all axes but the last. It is NaN if any value is."""
    return values.max(axis=tuple(range(values.ndim - 1)))
