"""The radar-only bound over all positions (Lemmas 13 and 14).

A box has one axis for each gap between neighbouring antennas, in wavelengths.
"""

from functools import partial

import numpy as np

from .balls import EPS, Array, Ball
from .lags import LagFunction
from .matrices import factorises
from .problem import ScaledProblem
from .witness import Part, Run, cover, portions, require


class RadarTest:
    """Tests ISLR ≥ `ratio` on sets of arrays. Each of the witness's tapers gives one function f."""

    def __init__(self, problem: ScaledProblem, ratio: float, head: Part) -> None:
        tapers = head.nonnegative("tapers", -1, problem.in_mainlobe.size)
        require(tapers <= 1, "Lemma 13: a taper raises a sidelobe")
        self.problem, longest = problem, float(np.ptp(problem.rail))
        self.functions = [
            LagFunction(problem.rates, problem.weights * factors, longest)
            for factors in np.where(problem.in_mainlobe, -ratio, tapers)
        ]

    def check(self, part: Part, gaps: Array, positions: Array) -> None:
        """Raise NotProven unless the bound holds on each of the boxes `gaps`."""
        tapers = part.nonnegative("tapers", len(gaps), kind=int)
        holds = self.holds(gaps, positions, tapers, part.nonnegative("prices", len(gaps), 2))
        require(holds, f"Lemma 13: the radar inequality does not hold on a box of {part.name}")

    def holds(self, gaps: Array, positions: Array, tapers: Array, prices: Array) -> Array:
        """For each box, whether the bound is proven on the arrays in both `gaps` and `positions`.

        `prices` (boxes, 2) are the multipliers of illumination and of the array's length.
        """
        limits = lag_limits(self.problem, gaps, positions)
        proven: Array = np.asarray((limits.diagonal() < 0).any(axis=1))  # these are empty
        size = self.problem.n_tx
        for number, function in enumerate(self.functions):
            chosen = np.flatnonzero((tapers == number) & ~proven)
            own, pairs = limits[..., chosen], np.tril_indices(size, -1)
            lines = np.zeros((3, size, size, chosen.size), complex)
            found = function.lines(-own[pairs].ravel(), own[pairs[::-1]].ravel())
            lines[:, pairs[0], pairs[1]] = found.reshape(3, pairs[0].size, chosen.size)
            for some in portions(chosen.size, 2**size // 4):
                arguments = own[..., some], lines[..., some], prices[chosen[some]]
                proven[chosen[some]] = self._corners_hold(function.at_zero, *arguments)
        return proven

    def _corners_hold(self, at_zero: Ball, limits: Array, lines: Array, prices: Array) -> Array:
        """Whether the affine matrix is definite at every corner. Each gap has its own axis."""
        size, (values, slopes, errors) = self.problem.n_tx, lines
        light, length_price = Ball(prices[:, 0]), prices[:, 1]
        offsets, lost = values - light / size, Ball(errors.real).sum(0) + Ball(errors.real).sum(1)
        diagonal = at_zero + light * (self.problem.floor - Ball(1) / size) - lost
        ends = np.array([-limits.diagonal(-1).T, limits.diagonal(1).T])
        longest = Ball(np.abs(ends).max(axis=0)).sum(0)
        sizes = ((longest * Ball(slopes).size + offsets.size) * 2).upper
        radii = (Ball(sizes) * ((size + 2) * EPS) + offsets.rad).upper
        rows, lags = [[diagonal[0]]], list[Array]()
        for j in range(1, size):
            gap = ends[:, j - 1].reshape(2, *[1] * (j - 1), -1)
            lags = [*(lag + gap for lag in lags), gap]
            centres = (offsets.mid[j, i] + lag * slopes[j, i] for i, lag in enumerate(lags))
            rows.append([*map(Ball, centres, radii[j], sizes[j]), diagonal[j]])
        if lags:
            length = Ball(lags[0], (longest * (size * EPS)).upper)
            rows[-1][-1] += (length - limits[0, -1]) * length_price
        return factorises(rows)


def lag_limits(problem: ScaledProblem, gaps: Array, positions: Array) -> Array:
    """(n_tx, n_tx, boxes): entry (i, j) is above d_j - d_i for the admissible arrays in a box."""
    low, high = np.broadcast_to(positions, (len(gaps), 2, problem.n_tx)).transpose(1, 2, 0)
    limits, place = np.nextafter(high - low[:, None], np.inf), np.arange(problem.n_tx)
    left, right, shortest = place[:-1], place[1:], np.maximum(gaps[:, 0], problem.least_gap.lower)
    limits[place, place] = 0
    limits[left, right] = np.minimum(limits[left, right], gaps[:, 1].T)
    limits[right, left] = np.minimum(limits[right, left], -shortest.T)
    for k in place:
        limits = np.minimum(limits, np.nextafter(limits[:, k, None] + limits[k], np.inf))
    return limits


def all_gaps(problem: ScaledProblem) -> Array:
    """The root box. `lag_limits` makes each of its parts finite."""
    return np.repeat([[-np.inf], [np.inf]], problem.n_tx - 1, axis=1)


def without_mirror_images(problem: ScaledProblem, gaps: Array) -> tuple[Array, Array]:
    """Lemma 14: the boxes cut down to first gap ≤ last gap, and the positions of arrays from 0."""
    gaps, positions = gaps.copy(), np.repeat([[-np.inf], [np.inf]], problem.n_tx, axis=1)
    positions[1, -1] = (Ball(problem.rail[1, -1]) - problem.rail[0, 0]).upper
    positions[:, 0] = 0
    if problem.n_tx > 1:
        gaps[:, 1, 0] = np.minimum(gaps[:, 1, 0], gaps[:, 1, -1])
        gaps[:, 0, -1] = np.maximum(gaps[:, 0, -1], gaps[:, 0, 0])
    return gaps, positions


def prove_radar(problem: ScaledProblem, ratio: float, head: Part, run: Run) -> None:
    """Prove ISLR ≥ `ratio` for every admissible array, without the users."""
    test = RadarTest(problem, ratio, head)
    cover(all_gaps(problem), partial(_check_boxes, test), head.path.parent, run)


def _check_boxes(test: RadarTest, part: Part, gaps: Array) -> None:
    test.check(part, *without_mirror_images(test.problem, gaps))
