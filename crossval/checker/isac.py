"""The ISAC bound over all positions (Lemmas 15 and 19).

A region is a box with n_tx axes for the positions, one for the illumination u, and 2·(n_tx - 1)
for the real and imaginary parts of s.
"""

from functools import partial

import numpy as np

from .balls import Array, Ball
from .problem import ScaledProblem
from .radar import RadarTest, all_gaps
from .region_cut import corner_bounds
from .series import corner_signs
from .witness import Part, Run, cover, divide, require

EMPTY, RADAR = -2, -1  # why a region holds; any other reason is the number of a cut


def prove_isac(problem: ScaledProblem, ratio: float, head: Part, run: Run) -> None:
    """Prove ISLR ≥ `ratio` for every admissible array, with the users."""
    require(problem.matrices is None, "H says nothing about the channels of other arrays")
    settle = partial(
        _check_regions, RadarTest(problem, ratio, head), float((1 + Ball(ratio)).upper)
    )
    cover(all_regions(problem), settle, head.path.parent, run)


def all_regions(problem: ScaledProblem) -> Array:
    """Lemma 15: the region that holds every feasible design which has an ISLR."""
    beams = np.repeat([[-np.inf], [np.inf]], 2 * problem.n_tx - 2, axis=1)
    return np.hstack([problem.rail, [[np.clip(problem.floor.lower, 0, 1)], [1]], beams])


def _check_regions(radar: RadarTest, energy_ratio: float, part: Part, regions: Array) -> None:
    problem, size = radar.problem, radar.problem.n_tx
    reasons = part.get("reasons", len(regions), kind=int)
    empty = regions[reasons == EMPTY, :, size:]
    nearest = Ball(np.maximum(np.maximum(empty[:, 0, 1:], -empty[:, 1, 1:]), 0))
    needed = (1 + nearest.abs2().sum()) * empty[:, 0, 0]
    require(needed.lower > 1, f"Lemma 15: a region of {part.name} is not empty")
    positions = regions[reasons == RADAR, :, :size]
    gaps, owners = divide(np.tile(all_gaps(problem), (len(positions), 1, 1)), part.section("radar"))
    radar.check(part.section("radar"), gaps, positions[owners])
    spacing_prices = part.nonnegative("spacing_prices", len(regions), size - 1)
    for number in np.unique(reasons[(reasons != EMPTY) & (reasons != RADAR)]):
        cut, chosen = part.section(f"cut{number}"), reasons == number
        bounds = corner_bounds(problem, energy_ratio, cut)
        for region, prices in zip(regions[chosen], spacing_prices[chosen], strict=True):
            holds = least_on_region(problem, cut, bounds, region, prices) >= 0
            require(holds, f"Lemma 19: {cut.name} does not prove the bound on its region")


def least_on_region(
    problem: ScaledProblem, cut: Part, bounds: Array, region: Array, prices: Array
) -> float:
    """Lemma 19: a bound below T - L·ML on `region`, from the cut's `bounds` (V,) at its corners.

    `prices` (n_tx - 1,) ≥ 0 are the multipliers of the limits on the antennas' spacing.
    """
    size, signs = problem.n_tx, corner_signs(problem)
    x = (Ball(region[:, :size]) - cut.get("centre", size)) / cut.nonnegative("half", size)
    (low, high), (own_low, own_high) = region[:, size:], cut.get("region", 2, 2 * size - 1)
    is_inside = (abs(x).upper <= 1).all() and ((own_low <= low) & (high <= own_high)).all()
    require(is_inside, f"Lemma 19: a region is outside {cut.name}")
    ends, antennas = (signs > 0).astype(int), np.arange(size)
    weights = Ball(np.ones((len(signs), len(signs))))
    for i in np.flatnonzero(signs[0]):
        weights *= (1 + x[ends[:, i], i][:, None] * signs[:, i]) / 2
    # A pinned antenna is at its lower end in every corner, which only overstates its room.
    corners = Ball(region[ends, antennas])
    room = corners[:, 1:] - corners[:, :-1] - problem.least_gap
    return float(((weights * bounds).sum() - (room * prices).sum()).lower.min())
