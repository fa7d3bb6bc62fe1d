"""One pass of the per-element search over every class of a frame."""

import cmath
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from solvers.element.branch import Search, search_class
from solvers.element.cells import Cost, combine, new_scratch
from solvers.problem import FEASIBILITY_TOLERANCE, Array
from solvers.problem.clock import spend
from solvers.problem.compiled import example, helper, kernel
from solvers.problem.scaled import Scaled, beam_basis, row_error

LEAST_PRICE = 1e-7  # a positive μ keeps every QP strictly convex
_ENTRIES_PER_CALL = 2**16  # of the CI rows; bounds the delay before the clock is looked at
_EFFORT = 4  # a sweep's work on one entry, beside a projection's
_FEWEST_PER_THREAD = 96  # CI rows; handing over less takes longer than doing it


class Sweep(NamedTuple):
    """For each class: a proven lower bound on its cost, and the best cost, x and λ found."""

    lower: Array
    value: Array
    x: Array
    multipliers: Array


class Gram(NamedTuple):
    """A Gram matrix in a unitary `basis` that starts with the beam and diagonalises the rest."""

    basis: Array
    diagonal: Array
    column: Array


class SearchLimits(NamedTuple):
    """The greatest r, and when the search of one class may stop."""

    radius: float
    tolerance: float
    max_cells: int


class Sweeper:
    """Minimises zᴴ·gram·z - 2Re(yᴴz) + μ‖x‖² subject to CI, for each class of `model`.

    With `tolerant`, CI is loosened by the referee's tolerance and by rounding, so that the
    bounds hold for every design that the referee would accept. They also hold for such a design
    scaled up to `most_power` times its power, if `keeps_ci`.
    """

    def __init__(self, model: Scaled, *, tolerant: bool = False, most_power: float = 1.0) -> None:
        self._model, self._tolerant = model, tolerant
        self._across = np.ascontiguousarray(beam_basis(model.beam)[:, 1:])
        # One resource element can hold at most the whole frame's power.
        radius = np.sqrt(model.instance.n_elements * (1 + 2 * FEASIBILITY_TOLERANCE))
        self._radius = float(radius * np.sqrt(most_power))
        slack = FEASIBILITY_TOLERANCE + row_error(model) * float(radius)
        self._threshold = 1 - slack if tolerant else 1.0

    @property
    def keeps_ci(self) -> bool:
        """Whether scaling a waveform up keeps it within the loosened CI constraints."""
        return self._threshold >= 0

    @cached_property
    def whole_gram(self) -> Gram:
        return self.diagonalised(self._model.gram)

    def diagonalised(self, gram: Array) -> Gram:
        beam, across = self._model.beam, self._across
        values, vectors = np.linalg.eigh(across.conj().T @ gram @ across)
        if self._tolerant and values.size and not values[0] >= 0:
            raise ArithmeticError("the cost is not convex across the beam")
        basis, diagonal = np.empty(gram.shape, complex), np.empty(beam.size)
        basis[:, 0], basis[:, 1:] = beam, across @ vectors
        column = (gram @ beam) @ basis.conj()
        diagonal[0], diagonal[1:] = column[0].real, np.maximum(values, 0)
        return Gram(basis, diagonal, column)

    def __call__(
        self,
        gram: Gram,
        y: Array,
        price: float,
        tolerance: float,
        guess: Array | Sweep,
        max_cells: int = 2000,
        threads: int = 1,
    ) -> Sweep:
        """Search until each bound is within `tolerance` of its best cost, or `max_cells` is spent.

        `y` is (n_tx,), or (classes, n_tx) if each class has its own. Each search starts at
        `guess`, a waveform or an earlier sweep.
        """
        if not price >= LEAST_PRICE:
            raise ValueError(f"the price of power must be at least {LEAST_PRICE:g}")
        rows = self._model.rows
        x, multipliers = (
            guess[2:] if isinstance(guess, Sweep) else (guess, np.zeros(rows.shape[:2]))
        )
        sweep = Sweep(np.empty(len(rows)), np.empty(len(rows)), x.copy(), multipliers.copy())
        linear_terms = np.atleast_2d(y) @ gram.basis.conj()
        cost = Cost(gram.diagonal, gram.column, linear_terms[0], float(price), self._threshold)
        limits = SearchLimits(self._radius, float(tolerance), max(max_cells, 2))
        threads = max(min(threads, multipliers.size // _FEWEST_PER_THREAD), 1)
        parts = threads * (1 + rows.size // (threads * _ENTRIES_PER_CALL))
        shared = cost, linear_terms, gram.basis, rows, limits, sweep, parts
        for first in range(0, parts, threads):
            spend(_EFFORT * rows.size * threads // parts)
            rest = range(first + 1, first + threads)
            others = [_pool(os.getpid()).submit(_sweep, *shared, part) for part in rest]
            _sweep(*shared, first)
            for other in others:
                other.result()
        return sweep


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor()


@helper
def _into_basis(basis: Array, vector: Array, coordinates: Array) -> None:
    for j in range(vector.size):
        total = 0j
        for i in range(vector.size):
            total += basis[i, j].conjugate() * vector[i]
        coordinates[j] = total


@helper
def _best_point(cost: Cost, basis: Array, rows: Array, search: Search, x: Array) -> None:
    diagonal, column, y, price, _ = cost
    r, phasor = search.best[1], cmath.exp(1j * search.best[2])
    combine(rows, search.best_multipliers, search.row_sum)
    for i in range(x.size):
        x[i] = basis[i, 0] * (r * phasor)
    for j in range(1, x.size):
        linear_term = phasor * (y[j] * r - column[j] * r**3) + search.row_sum[j]
        coordinate = linear_term * (1 / (r * r * diagonal[j] + price))
        for i in range(x.size):
            x[i] += basis[i, j] * coordinate


@kernel(
    (
        Cost(example(float, 1), example(complex, 1), example(complex, 1), 1.0, 1.0),
        example(complex, 2),
        example(complex, 2),
        example(complex, 3),
        SearchLimits(1.0, 1.0, 1),
        Sweep(example(float, 1), example(float, 1), example(complex, 2), example(float, 2)),
        1,
        0,
    )
)
def _sweep(
    common: Cost,
    linear_terms: Array,
    basis: Array,
    all_rows: Array,
    limits: SearchLimits,
    sweep: Sweep,
    parts: int,
    part: int,
) -> None:
    """Replace the guesses in one of `parts` equal shares of `sweep` by the results."""
    count, n_rows, size = all_rows.shape
    scratch = new_scratch(size, n_rows)
    search = Search(
        np.empty((limits.max_cells, 6)),
        np.empty(n_rows),
        np.empty(size, np.complex128),
        np.empty(3),
        np.empty(3),
        np.zeros(n_rows),
        np.zeros(1, np.int64),
        scratch,
    )
    rows = np.empty((n_rows, size), np.complex128)
    for c in range(part * count // parts, (part + 1) * count // parts):
        cost = Cost(
            common.diagonal,
            common.column,
            linear_terms[c % len(linear_terms)],
            common.price,
            common.threshold,
        )
        guess, scratch.held[0] = 0j, -1.0
        for i in range(size):
            guess += basis[i, 0].conjugate() * sweep.x[c, i]
        for a in range(n_rows):
            _into_basis(basis, all_rows[c, a], rows[a])
            search.multipliers[a] = sweep.multipliers[c, a]
        sweep.lower[c] = search_class(cost, rows, limits.radius, limits.tolerance, guess, search)
        sweep.value[c] = search.best[0]
        _best_point(cost, basis, rows, search, sweep.x[c])
        for a in range(n_rows):
            sweep.multipliers[c, a] = search.best_multipliers[a]
