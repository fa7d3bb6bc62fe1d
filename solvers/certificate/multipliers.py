"""The search for the multipliers (μ, ν) that make one cut deepest."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.certificate.reduction import Cut, Reduction
from solvers.element.sweep import LEAST_PRICE
from solvers.problem import Array
from solvers.problem.clock import Clock

_ACCURACY = 0.08  # each element's tolerance, as a share of the ball's depth
_GOOD_ENOUGH = 0.15  # the share of the depth that better multipliers may still add
_CHECKER_ROOM = 0.1  # of the tolerance, so that other hardware can prove the same offset
_MAX_CELLS = 3000
_MAX_SWEEPS = 40
_LOWEST = np.array([LEAST_PRICE, 0.0])


@dataclass(frozen=True, eq=False)
class Attempt:
    """The best cut at one centre. `hint` and `curvature` start the search at centres nearby."""

    cut: Cut
    multipliers: Array
    tolerance: float
    slope: Array
    hint: Array
    curvature: Array

    @property
    def offset(self) -> float:
        return self.cut.offset - _CHECKER_ROOM * self.tolerance


@dataclass(frozen=True, eq=False)
class Start:
    """First guesses of a ball's depth ‖m‖²/level + offset, of (μ, ν), and of the waveform."""

    depth: float
    multipliers: Array
    curvature: Array
    x: Array


def best_cut(
    reduction: Reduction,
    centre: Array,
    level: float,
    start: Start,
    finest: float,
    threads: int,
    clock: Clock,
) -> Attempt:
    """Maximise the concave offset over (μ, ν), as far as is useful at depths down to `finest`.

    Quasi-Newton steps usually need one or two sweeps. Where the tangent planes of earlier sweeps
    contradict them, or the ball is still empty, those planes choose the next point.
    """
    model, lift = reduction.model, centre @ centre / level
    multipliers, curvature, x = np.maximum(start.multipliers, _LOWEST), start.curvature, start.x
    depth = max(start.depth, finest)
    trials: list[Attempt] = []
    best: Attempt | None = None
    for _ in clock.while_running(range(_MAX_SWEEPS)):
        tolerance = _ACCURACY * depth
        cut = reduction.cut(centre, multipliers, tolerance, x, _MAX_CELLS, threads)
        slope = np.array(
            [model.power(cut.sweep.x) - 1, model.floor - model.illumination(cut.sweep.x)]
        )
        if best is not None:
            curvature = _updated(curvature, multipliers - best.multipliers, best.slope - slope)
        trials.append(Attempt(cut, multipliers, tolerance, slope, multipliers, curvature))
        best = max(trials, key=lambda trial: trial.cut.estimate - trial.tolerance)
        depth, x = max(abs(lift + best.cut.estimate), finest), best.cut.sweep.x
        multipliers, gain = _next_multipliers(trials, best, curvature, lift + best.offset > 0)
        if gain <= _GOOD_ENOUGH * depth and best.tolerance <= 3 * _ACCURACY * depth:
            break
    return replace(
        max(trials, key=lambda trial: trial.offset), hint=multipliers, curvature=curvature
    )


def _next_multipliers(
    trials: list[Attempt], best: Attempt, curvature: Array, trust_newton: bool
) -> tuple[Array, float]:
    """The next (μ, ν) within a trust region about the best, and the gain expected there."""
    here = best.multipliers
    low = np.array([max(here[0] / 6, LEAST_PRICE), max(here[1] / 2 - 0.1, 0.0)])
    high = 4 * here + [0.01, 0.2]

    def ceiling(points: Array) -> Array:
        planes = [t.cut.estimate + (points - t.multipliers) @ t.slope for t in trials]
        return np.min(planes, axis=0) - best.cut.estimate

    step = _bounded_step(curvature, best.slope, low - here)
    step /= max((step / (high - here)).max(), 1.0)
    gain = best.slope @ step - step @ curvature @ step / 2
    if (trust_newton or len(trials) == 1) and ceiling(here + step) >= gain / 2:
        return np.maximum(here + step, _LOWEST), gain if trust_newton else np.inf
    shares = np.linspace(-1, 1, 41)[:, None] ** 3
    prices, lights = (here + shares * np.where(shares > 0, high - here, here - low)).T
    grid = np.stack(np.meshgrid(prices, lights), axis=2).reshape(-1, 2)
    gains = ceiling(grid)
    # Planes overrate distant points, so take the nearest one with most of the gain.
    good = grid[gains >= gains.max() - 0.3 * abs(gains.max())]
    nearest = good[(((good - here) / (high - low)) ** 2).sum(axis=1).argmin()]
    return np.maximum(nearest, _LOWEST), float(gains.max())


def fresh_start(reduction: Reduction, x: Array) -> Start:
    """Guesses for a lone centre. Power along the beam falls with μ and rises with ν."""
    model = reduction.model
    along_beam = np.vdot(model.beam, model.gram @ model.beam).real
    return Start(1e-2, np.array([1e-2, 0.0]), np.array([[1.2, -1], [-1, 1]]) / (2 * along_beam), x)


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """BFGS, damped so that the noise of an inexact sweep cannot make it singular."""
    predicted = curvature @ step
    bend = step @ predicted
    if bend < 1e-14:
        return curvature
    if step @ change < 0.2 * bend:
        change = predicted + (change - predicted) * 0.8 * bend / (bend - step @ change)
    curvature = (
        curvature
        - np.outer(predicted, predicted) / bend
        + np.outer(change, change) / (step @ change)
    )
    return curvature + 1e-3 * np.diag(np.diag(curvature))


def _bounded_step(curvature: Array, slope: Array, least: Array) -> Array:
    """Maximise slope·d - ½·dᵀ·curvature·d over d ≥ least."""
    free = np.linalg.solve(curvature, slope)
    if (free >= least).all():
        return free
    (a, b), (_, c) = curvature
    edges = (
        np.array([max((slope[0] - b * least[1]) / a, least[0]), least[1]]),
        np.array([least[0], max((slope[1] - b * least[0]) / c, least[1])]),
    )
    return max(edges, key=lambda step: slope @ step - step @ curvature @ step / 2)
