"""The problem at fixed positions, with the budget that the witness chooses (Lemmas 4 and 20)."""

import numpy as np

from .balls import Ball
from .functions import cis
from .problem import ScaledProblem
from .witness import Part, require


class OneArray:
    """Enclosures at `positions` (n_tx,), in wavelengths.

    Antenna i's signal is in units of `scales`.
    """

    def __init__(self, problem: ScaledProblem, positions: Ball, head: Part) -> None:
        self.problem, self._positions, self._scales = problem, positions, _scales(problem, head)
        gain = self._scales.abs2().sum()
        self.beam, self.floor = self._scales / gain.sqrt(), problem.floor * problem.n_tx / gain

    def grams(self) -> tuple[Ball, Ball]:
        """B and B_ML (n_tx, n_tx)."""
        steering = cis(self.problem.rates * self._positions[:, None]) * self._scales[:, None]
        weighted = steering * self.problem.weights
        return weighted @ steering.H, (weighted * self.problem.in_mainlobe) @ steering.H

    def channels(self) -> Ball:
        """The scaled channels h (K, subcarriers, n_tx)."""
        problem, positions = self.problem, self._positions
        if problem.matrices is not None:
            return problem.matrices * cis(-problem.target * positions) * self._scales
        return problem.gains @ cis(problem.path_rates[..., None] * positions) * self._scales


def _scales(problem: ScaledProblem, head: Part) -> Ball:
    """Lemma 20: a feasible design has Σ mean|x_i/scale_i|² ≤ 1."""
    if not head.has("power_prices"):
        return Ball(np.ones(problem.n_tx))
    require(problem.power_shares is not None, "Lemma 20: the instance limits no antenna's power")
    prices = Ball(head.nonnegative("power_prices", 1 + problem.n_tx))
    budget, weights = prices[0] + (prices[1:] * problem.power_shares).sum(), prices[0] + prices[1:]
    require(budget.lower > 0, "Lemma 20: the weighted budget is not positive")
    return (budget / weights).sqrt()
