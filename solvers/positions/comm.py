"""The arrays at which CI needs the least power: Comm-only's best, and ISAC's last resort."""

import numpy as np

from solvers.positions.descent import Candidate, descend, distinct
from solvers.problem import Array, Instance
from solvers.problem.arrays import packed_array, random_arrays
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.feasibility import least_ci_power
from solvers.problem.islr import constraint_position_gradient
from solvers.problem.scaled import Scaled

_SCREENED, _REFINED, _FINALISTS = 1000, 40, 4
_SAMPLED_CLASSES = 128


def thriftiest_arrays(
    instance: Instance, rng: np.random.Generator, clock: Clock
) -> list[Candidate]:
    """Local minima of ln(least scaled power), best first."""
    classes = merged_classes(instance)
    full = Scaled(instance, packed_array(instance), classes)
    sample = Scaled(instance, full.positions, classes.sample(_SAMPLED_CLASSES, rng))
    pool = [
        Candidate(least_ci_power(sample.at(positions)).bound, positions)
        for positions in clock.while_running(random_arrays(instance, _SCREENED, rng))
    ]
    for model, count in ((sample, _REFINED), (full, _FINALISTS)):
        starts = clock.while_running(distinct(pool, 0.05, count))
        pool = [_refine(model, start.positions) for start in starts]
    return distinct(pool, 0.05, _FINALISTS)


def _refine(model: Scaled, start: Array) -> Candidate:
    def objective(positions: Array) -> tuple[float, Array]:
        moved = model.at(positions)
        least = least_ci_power(moved)
        weighted = model.weight[:, None] * least.multipliers
        gradient = -constraint_position_gradient(moved, least.x, weighted, 0.0)
        return float(np.log(least.bound)), gradient / least.bound

    return descend(model.instance, objective, start, 60, 1e-9)
