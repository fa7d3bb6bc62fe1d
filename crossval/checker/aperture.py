"""A weak bound over all positions, from the length of the rail alone (Lemma 22)."""

import math

import numpy as np

from .balls import Ball
from .functions import TWO_PI, cis
from .matrices import is_definite
from .problem import ScaledProblem
from .witness import Part, portions, require

_STEP = 2.0**-7  # wavelengths between samples


def prove_by_aperture(problem: ScaledProblem, ratio: float, head: Part) -> None:
    """Prove ISLR ≥ `ratio` for every admissible array, without the users."""
    lobe, rest = np.flatnonzero(problem.in_mainlobe), np.flatnonzero(~problem.in_mainlobe)
    interpolator = Ball(head.get("interpolator", lobe.size + 1, rest.size))
    target_weight, share = Ball(head.nonnegative("target_weight")), Ball(head.nonnegative("share"))
    is_small = is_definite(share * np.eye(lobe.size + 1) - interpolator @ interpolator.H)
    require(is_small and share.mid < 1, "Lemma 22: the interpolator is too large")
    # The target is a last row, with the rate 0.
    rows, is_target = np.append(lobe, 0), np.arange(lobe.size + 1) == lobe.size
    wanted_rates, given_rates = problem.rates.take(rows) * ~is_target, problem.rates.take(rest)
    wanted = problem.weights.take(rows) * ratio * ~is_target + target_weight * is_target
    given = problem.weights.take(rest)
    half = ((Ball(problem.rail[1].max()) - problem.rail[0].min()) / 2).upper
    count = math.ceil(half / _STEP)
    places, greatest = np.clip(_STEP * np.arange(-count, count + 1), -half, half), []
    for some in portions(places.size, problem.in_mainlobe.size):
        sidelobes = cis(given_rates[:, None] * places[some]) * given.sqrt()[:, None]
        mainlobe = cis(wanted_rates[:, None] * places[some]) * wanted.sqrt()[:, None]
        greatest.append((mainlobe - interpolator @ sidelobes).abs2().sum(0).upper.max())
    bend = _bend(wanted, wanted_rates) + share.sqrt() * _bend(given, given_rates)
    error = Ball(np.max(greatest)).sqrt() + bend * (_STEP**2 / 8)
    room = (1 - share) * target_weight * problem.floor - error.abs2()
    require(room.lower > 0, "Lemma 22: the sidelobes do not determine the mainlobe well enough")


def _bend(weights: Ball, rates: Ball) -> Ball:
    """The length of the second derivative of a weighted steering vector."""
    return (weights * (TWO_PI * rates).abs2().abs2()).sum().sqrt()
