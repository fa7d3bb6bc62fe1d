"""Projecting a waveform onto its CI constraints, one class at a time."""

import numpy as np

from solvers.problem.clock import portions
from solvers.problem.compiled import kernel
from solvers.problem.instance import Array
from solvers.problem.small_qp import nonnegative_qp

_RIDGE = 1e-13  # keeps dependent rows solvable


@kernel("(f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def _solve_each(grams: Array, shortfalls: Array, multipliers: Array) -> None:
    size = shortfalls.shape[1]
    work, free = np.empty((size + 2, size)), np.empty(size, np.int64)
    for c in range(len(grams)):
        nonnegative_qp(grams[c], shortfalls[c], multipliers[c], work, free)


class CiProjector:
    """Projects each class's vector onto {x: Re(gᴴx) ≥ 1} for `rows` g (classes, rows, n_tx)."""

    def __init__(self, rows: Array) -> None:
        self._rows = np.ascontiguousarray(rows).view(float)
        grams = self._rows @ self._rows.swapaxes(1, 2)
        self._grams = grams + np.eye(rows.shape[1]) * (_RIDGE * grams + 1e-100)
        self.multipliers = np.zeros(rows.shape[:2])

    def __call__(self, x: Array) -> Array:
        """The projection x + Σ λ·g; λ is left in `multipliers`."""
        shortfalls = 1 - np.einsum("cri,ci->cr", self._rows, x.view(float))
        for part in portions(len(x), self._rows[:1].size):
            _solve_each(self._grams[part], shortfalls[part], self.multipliers[part])
        return x + np.einsum("cr,cri->ci", self.multipliers, self._rows).view(complex)
