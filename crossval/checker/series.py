"""B, B_ML and the channels over a box of positions, from their values at its corners (Lemma 16).

Antenna i stands at centre_i + x_i·half_i with |x_i| ≤ 1. There are V corners.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .balls import Array, Ball, stack
from .functions import TWO_PI, bessel, cis
from .problem import ScaledProblem
from .witness import Part

_ORDERS = 5  # Chebyshev terms; the first two are a line in x
_REMEMBERED = 512  # ranges of positions; neighbouring regions share most of theirs


class Enclosures(NamedTuple):
    """The interpolation of each of these between the corners encloses the true quantity."""

    gram: Ball  # (V, n_tx, n_tx): below B
    mainlobe: Ball  # (V, n_tx, n_tx): above B_ML
    channels: Ball  # (V, K, subcarriers, n_tx)
    turns: Ball  # (V, C): 1 + jω, by which each class's channels are multiplied
    channel_errors: Ball  # (K, C, n_tx): how far each true entry can be from that product


def corner_signs(problem: ScaledProblem) -> Array:
    """x at each corner: (V, n_tx). A pinned antenna stays at 0, and its drift is an error."""
    pinned = int(problem.is_pinned)
    return np.array([*itertools.product(*[[0.0]] * pinned, *[[-1, 1]] * (problem.n_tx - pinned))])


def enclose(problem: ScaledProblem, cut: Part) -> Enclosures:
    """Expand the steering vectors and the channels on the cut's box."""
    x = corner_signs(problem)[..., None]
    centre, half = cut.get("centre", problem.n_tx), cut.nonnegative("half", problem.n_tx)
    antennas = [_antenna(problem, *own) for own in zip(centre, half, x[0, :, 0] == 0, strict=True)]
    terms, tail, orders, errors = (stack(list(parts)) for parts in zip(*antennas, strict=True))
    terms, orders, errors = terms.moved(0, 1), orders.moved(0, -1), errors.moved(0, -1)
    lobe = np.flatnonzero(problem.in_mainlobe)
    mainlobe = _mainlobe_above(terms.take(lobe), tail.take(lobe), x)
    channels = orders[0] + orders[1] * x[:, None, None, :, 0]
    twists, aim = Ball(cut.get("twists", problem.subcarrier.size, problem.n_tx)), cut.get("aim", -1)
    turns = 1 + ((Ball(x[..., 0]) - aim) @ twists.moved(0, 1)) * 1j
    longest = (1 + (abs(twists) * (1 + Ball(np.abs(aim)))).sum().abs2()).sqrt()[:, None]
    errors = errors[:, problem.subcarrier] * longest + abs(orders[1])[:, problem.subcarrier] * abs(
        twists
    )
    return Enclosures(_gram_below(terms, tail, x, cut), mainlobe, channels, turns, errors)


@lru_cache(_REMEMBERED)
def _antenna(problem: ScaledProblem, centre: float, half: float, is_held: bool) -> tuple[Ball, ...]:
    """One antenna's row of the steering matrix as terms (orders, G) and a tail (G,).

    Then its channels as a line (2, K, subcarriers), and the error (K, subcarriers) of that line.
    """
    terms, tail = _chebyshev(problem.rates, centre, half, is_held)
    paths, path_tail = _chebyshev(problem.path_rates[:, None], centre, half, is_held)
    orders, roots = (problem.gains * paths).sum(), problem.weights.sqrt()
    errors = abs(orders[2:]).sum(0) + (abs(problem.gains) * path_tail).sum()
    return terms * roots, tail * roots, orders[:2], errors


def _chebyshev(rates: Ball, centre: float, half: float, is_held: bool) -> tuple[Ball, Ball]:
    """exp(j2π·rate·d) = Σ terms[k]·T_k(x) + at most `tail`, by the Jacobi-Anger expansion."""
    argument = TWO_PI * rates * half
    factors = np.array([1, 2j, -2, -2j, 2]).reshape(-1, *[1] * rates.mid.ndim)
    terms, reach = bessel(argument, _ORDERS) * factors * cis(rates * centre), abs(argument) / 2
    tail = 2 * reach * reach.abs2().abs2() / 120 / (1 - reach / 6)
    return terms, tail + abs(terms[1]) * is_held


def _gram_below(terms: Ball, tail: Ball, x: Array, cut: Part) -> Ball:
    """G (V, n_tx, n_tx), from AAᴴ ⪰ ADᴴ + DAᴴ - DDᴴ for the steering matrix A (n_tx, angles)."""
    size = x.shape[1]
    aimed = Ball(terms.mid[0] + terms.mid[1] * cut.get("aim", size)[:, None])  # D; any is valid
    products, error = terms @ aimed.H, _norm_above(tail)
    shares = Ball(cut.get("shares", _ORDERS - 2, size))
    paid = (products[2:].H @ (products[2:] / shares[..., None])).sum(0)
    paid += (aimed @ aimed.H) * (1 + error) + (shares.sum(0) + error) * np.eye(size)
    line = products[0] + products[1] * x
    return line + line.H - paid


def _mainlobe_above(terms: Ball, tail: Ball, x: Array) -> Ball:
    """M (V, n_tx, n_tx), from the mainlobe's lines and their errors."""
    line, error = terms[0] + terms[1] * x, _norm_above(abs(terms[2:]).sum(0) + tail)
    return (line @ line.H + error * np.eye(x.shape[1])) * (1 + error)


def _norm_above(entries: Ball) -> Ball:
    """A number above the norm of every matrix whose entries are at most `entries` in size."""
    return Ball(entries.abs2().sum().sum().sqrt().upper)
