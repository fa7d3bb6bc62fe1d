"""One pass of the per-element search over every class of a frame."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from solvers.element.branch import search_classes
from solvers.problem import FEASIBILITY_TOLERANCE, Array
from solvers.problem.feasibility import row_error
from solvers.problem.scaled import Scaled, beam_basis

LEAST_PRICE = 1e-7  # a positive μ keeps every QP strictly convex
_FEWEST_PER_THREAD = 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """For each class: a proven lower bound on its cost, and the best cost, x and λ found."""

    lower: Array
    value: Array
    x: Array
    multipliers: Array


class Sweeper:
    """Minimises zᴴ·gram·z - 2Re(yᴴz) + μ‖x‖² subject to CI, for each class of `model`.

    With `tolerant`, CI is loosened by the referee's tolerance and by rounding, so that the
    bounds hold for every design that the referee would accept.
    """

    def __init__(self, model: Scaled, gram: Array, *, tolerant: bool = False) -> None:
        basis = beam_basis(model.beam)
        across = basis[:, 1:]
        values, vectors = np.linalg.eigh(across.conj().T @ gram @ across)
        if values.min(initial=0.0) < 0 and tolerant:
            raise ArithmeticError("the cost is not convex across the beam")
        self._basis = np.column_stack([model.beam, across @ vectors])
        self._column = self._basis.conj().T @ gram @ model.beam
        self._diagonal = np.append(self._column[0].real, np.maximum(values, 0))
        self._rows = np.ascontiguousarray(model.rows @ self._basis.conj())
        # One resource element can hold at most the whole frame's power.
        self._radius = np.sqrt(model.instance.n_elements * (1 + 2 * FEASIBILITY_TOLERANCE))
        slack = FEASIBILITY_TOLERANCE + row_error(model) * self._radius
        self._threshold = 1 - slack if tolerant else 1.0

    def __call__(
        self,
        y: Array,
        price: float,
        tolerance: float,
        guess: Array,
        max_cells: int = 2000,
        threads: int = 1,
    ) -> Sweep:
        """Search until each bound is within `tolerance` of its best cost, or `max_cells` is spent.

        `guess` is a waveform whose values along the beam are the first incumbents.
        """
        if not price >= LEAST_PRICE:
            raise ValueError(f"the price of power must be at least {LEAST_PRICE:g}")
        pull, along = self._basis.conj().T @ y, guess @ self._basis[:, 0].conj()
        cost = (self._diagonal, self._column, pull, price, self._threshold)

        def search(part: slice) -> tuple[Array, ...]:
            rows = self._rows[part]
            return search_classes(*cost, rows, self._radius, tolerance, max_cells, along[part])

        size = max(-(-len(along) // threads), _FEWEST_PER_THREAD)
        others = [
            _pool(os.getpid()).submit(search, slice(first, first + size))
            for first in range(size, len(along), size)
        ]
        parts = [search(slice(size)), *(other.result() for other in others)]
        lower, value, x, multipliers = map(np.concatenate, zip(*parts, strict=True))
        return Sweep(lower, value, x @ self._basis.T, multipliers)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor()
