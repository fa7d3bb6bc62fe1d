"""The problem that a proof at one array really bounds, where the transmitter has limits.

That relaxed problem has one power budget and no other limit. No proof can pass its optimum.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.record import Certificate
from solvers.certificate.weighted import cheapest_prices, model_of
from solvers.methods.decomposition.limited import best_within_limits
from solvers.methods.decomposition.waveform import best_waveform, feasible_waveform
from solvers.methods.starts import limited_model
from solvers.problem import Array, Design, Instance, Problem, decibels
from solvers.problem.classes import merged_classes, radar_class
from solvers.problem.clock import Clock
from solvers.problem.feasibility import least_power
from solvers.problem.islr import islr
from solvers.problem.limits import antenna_shares
from solvers.problem.radar_beam import optimal_beam
from solvers.problem.scaled import Scaled

_EVEN_SHARE = 0.02  # of the weights, so that none is 0
_CLOSEST_DB = 0.02  # a level nearer than this to the relaxed optimum is not worth its time


class Relaxed(NamedTuple):
    """`design` is the best known for the relaxed problem. If none is known, `islr_db` is infinite,
    and `design` is only a start for the prover."""

    certificate: Certificate  # the eigenvalue bound, with the relaxed problem's prices
    design: Design
    islr_db: float


def relaxed_at(
    instance: Instance,
    positions: Array,
    problem: Problem,
    clock: Clock,
    prices: Array | None = None,
) -> Relaxed:
    """Solve the relaxed problem that these `prices` give.

    Without them, the budget is the user's.
    """
    certificate = Certificate(instance, positions, 0.0, problem=problem, power_prices=prices)
    model = model_of(certificate, radar_class(instance))
    ratio, multiplier = eigenvalue_bound(model)
    certificate = replace(certificate, islr=ratio, multiplier=multiplier)
    x: Array | None = np.array([optimal_beam(model).beam])
    if problem is Problem.ISAC:
        model = replace(model, classes=merged_classes(instance))
        thriftiest, x = least_power(model, of_interest=1.0), None
        if thriftiest.bound <= 1:
            best = best_waveform(model, clock)
            model, x = best.model, feasible_waveform(best, clock)
        if x is None:
            start = replace(model, classes=merged_classes(instance)).to_design(thriftiest.x)
            return Relaxed(certificate, start, np.inf)
    assert x is not None
    return Relaxed(certificate, model.to_design(x), decibels(islr(model, x).value))


def tightened(plain: Relaxed, clock: Clock) -> Relaxed:
    """The relaxation with a weighted budget, if the antennas' power is limited."""
    instance, positions, problem = (
        plain.certificate.instance,
        plain.certificate.positions,
        plain.certificate.problem,
    )
    if (shares := antenna_shares(instance)) is None:
        return plain
    unweighted = np.append(1.0, 0 * shares)
    plain = plain._replace(certificate=replace(plain.certificate, power_prices=unweighted))
    if plain.islr_db == np.inf or (_powers(instance, plain.design) <= shares).all():
        return plain
    prices = cheapest_prices(_multipliers(plain, shares, clock), shares)
    best = relaxed_at(instance, positions, problem, clock, prices)
    return max(plain, best, key=lambda relaxed: relaxed.islr_db)


def within_reach(target_db: Callable[[float], float], best_db: float) -> Callable[[float], float]:
    """The level to prove, given the relaxed optimum. `best_db` is the best ISLR within the limits.

    It is the level that the caller wants, unless the relaxed optimum rules that out.
    """
    wanted_db = target_db(best_db) if np.isfinite(best_db) else np.inf

    def reachable_db(relaxed_db: float) -> float:
        if wanted_db <= relaxed_db - _CLOSEST_DB:
            return wanted_db
        return min(wanted_db, target_db(relaxed_db))

    return reachable_db


def _multipliers(plain: Relaxed, shares: Array, clock: Clock) -> Array:
    """Weights (n_tx,) from the best design that keeps to the antennas' `shares`."""
    instance, problem = plain.certificate.instance, plain.certificate.problem
    convex = replace(instance.without_limits, antenna_w=tuple(shares * instance.budget_w))
    model: Scaled = limited_model(convex, plain.certificate.positions, problem)
    prices = best_within_limits(
        model, model.from_design(plain.design), problem, clock
    ).antenna_prices
    if not prices.max() > 0:
        return np.ones(shares.size)
    return np.asarray((1 - _EVEN_SHARE) * prices / prices.mean() + _EVEN_SHARE)


def _powers(instance: Instance, design: Design) -> Array:
    """Each antenna's share of the budget."""
    return np.asarray((np.abs(design.x) ** 2).sum(axis=(1, 2)) / instance.max_power_w)
