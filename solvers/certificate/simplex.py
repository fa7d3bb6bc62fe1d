"""The linear program of one box: the best mean of linear functions on the cube [-1, 1]ⁿ."""

from typing import NamedTuple

import numpy as np

from solvers.problem import Array
from solvers.problem.compiled import helper

WEIGHT_UNITS = 65535
_PIVOTS_PER_AXIS = 20


class Tableau(NamedTuple):
    """Work space for n axes: (functions, n + 1), (n + 1,), (n + 1, n + 1), (n + 1,), (n + 1,).

    A row of `columns` is one function's slopes and then its constant. A `basis` entry is a
    function, or negative for the slack of an absolute value. The basic values are the last column
    of `inverse`. -`prices` is the cube's worst point, and then the value there.
    """

    columns: Array
    basis: Array
    inverse: Array
    prices: Array
    work: Array


@helper
def best_mean(tableau: Tableau, count: int, enough: float) -> None:
    """Maximise θ·constants - ‖θ·slopes‖₁ over weights θ that sum to 1, until it is `enough`."""
    columns, basis, inverse, prices, _ = tableau
    axes = prices.size - 1
    first, best = 0, -np.inf
    for j in range(count):
        value = columns[j, axes]
        for a in range(axes):
            value -= abs(columns[j, a])
        if value > best:
            first, best = j, value
    for a in range(axes + 1):
        for b in range(axes + 1):
            inverse[a, b] = 0.0
        if a < axes:
            basis[a], inverse[a, axes] = -1, abs(columns[first, a])
            inverse[a, a] = -1.0 if columns[first, a] > 0 else 1.0
    basis[axes], inverse[axes, axes] = first, 1.0
    for _ in range(_PIVOTS_PER_AXIS * axes):
        for b in range(axes + 1):
            prices[b] = 0.0
            for a in range(axes + 1):
                prices[b] += (columns[basis[a], axes] if basis[a] >= 0 else -1.0) * inverse[a, b]
        if prices[axes] >= enough:
            return
        entering, gain = count, 0.0
        for a in range(axes):
            if abs(prices[a]) - 1 > max(gain, 1e-9):
                entering, gain = -1 - a, abs(prices[a]) - 1
        if entering == count:
            gain = 1e-11 * abs(prices[axes]) + 1e-3 * abs(enough)
            for j in range(count):
                value = columns[j, axes] - prices[axes]
                for a in range(axes):
                    value -= prices[a] * columns[j, a]
                if value > gain:
                    entering, gain = j, value
        if entering == count or not _pivot(tableau, entering):
            return


@helper
def _pivot(tableau: Tableau, entering: int) -> bool:
    columns, basis, inverse, prices, work = tableau
    axes = prices.size - 1
    leaving, ratio = -1, np.inf
    for a in range(axes + 1):
        if entering < 0:
            work[a] = inverse[a, -1 - entering] * (-1.0 if prices[-1 - entering] > 0 else 1.0)
        else:
            work[a] = inverse[a, axes]
            for b in range(axes):
                work[a] += inverse[a, b] * columns[entering, b]
        if work[a] > 1e-12 and inverse[a, axes] / work[a] < ratio:
            leaving, ratio = a, inverse[a, axes] / work[a]
    if leaving < 0:
        return False
    for b in range(axes + 1):
        inverse[leaving, b] /= work[leaving]
        for a in range(axes + 1):
            if a != leaving:
                inverse[a, b] -= work[a] * inverse[leaving, b]
    basis[leaving] = entering
    return True


@helper
def round_weights(tableau: Tableau, weights: Array) -> float:
    """Whole-number weights for the entries of the basis, and the value that they achieve."""
    columns, basis, inverse, _, _ = tableau
    axes, total = basis.size - 1, 0.0
    for a in range(axes + 1):
        share = min(max(inverse[a, axes], 0.0), 1.0) if basis[a] >= 0 else 0.0
        weights[a] = int(share * WEIGHT_UNITS)
        total += weights[a]
    value = 0.0
    for b in range(axes + 1):
        mixed = 0.0
        for a in range(axes + 1):
            if weights[a]:
                mixed += weights[a] * columns[basis[a], b]
        value += mixed if b == axes else -abs(mixed)
    return value / total if total else -np.inf
