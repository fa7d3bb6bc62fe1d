"""A bound over every array of a rail with steps (Lemma 21).

An array is given as each antenna's whole number of steps from the rail's start.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .balls import Array, Ball
from .fixed import prove_at
from .functions import cis
from .matrices import factorises
from .problem import TOLERANCE, ScaledProblem
from .witness import Part, Run, require

_ARRAYS_AT_ONCE = 2**13


def prove_on_grid(
    problem: ScaledProblem, ratio: float, head: Part, run: Run, *, has_users: bool
) -> None:
    """Prove ISLR ≥ `ratio` on each array: by Lemma 7, or else from that array's own folder."""
    require(problem.step and problem.step > 2 * TOLERANCE, "Lemma 21: the rail has no steps")
    require(not has_users or problem.matrices is None, "Lemma 21: H holds for one array only")
    least = math.ceil((problem.least_gap / problem.step).lower)
    require(least >= 0, "Lemma 21: the least spacing is negative")
    length = math.floor(((problem.rail[1, -1] - problem.start) / problem.step).upper)
    lags = Ball(np.arange(length + 1)[:, None]) * problem.step
    values = (
        cis(lags * problem.rates) * (problem.weights * np.where(problem.in_mainlobe, -ratio, 1))
    ).sum()
    numbers = head.nonnegative("numbers", -1, kind=int)
    multipliers, first, jobs = head.nonnegative("multipliers", numbers.size), 0, []
    for steps in _all_arrays(problem, least, length):
        own, is_here = np.zeros(len(steps)), (first <= numbers) & (numbers < first + len(steps))
        own[numbers[is_here] - first], first = multipliers[is_here], first + len(steps)
        survivors = steps[~_is_screened(problem, values, steps, Ball(own))]
        jobs += [(folder_of(head.path.parent, array), array) for array in survivors]
    run(partial(_prove_survivor, problem, ratio, has_users), jobs)


def folder_of(witness: Path, steps: Iterable[int]) -> Path:
    return witness / "-".join(["array", *map(str, steps)])


def _all_arrays(problem: ScaledProblem, least: int, length: int) -> Iterator[Array]:
    """In lexicographic order and in blocks (count, n_tx). Gaps are at least `least` steps."""
    size, held = problem.n_tx, (0,) * problem.is_pinned
    spare = range(length - least * (size - 1) + 1)
    offsets = itertools.combinations_with_replacement(spare, size - len(held))
    while block := [held + free for free in itertools.islice(offsets, _ARRAYS_AT_ONCE)]:
        yield np.array(block) + least * np.arange(size)


def _is_screened(problem: ScaledProblem, values: Ball, steps: Array, multipliers: Ball) -> Array:
    """Whether B_SL - ratio·B_ML - m·C ≻ 0. `values` has the entry of the first two for each lag."""
    light = multipliers / problem.n_tx
    rows = [
        [values.take(steps[:, j] - steps[:, i]) - light for i in range(j + 1)]
        for j in range(problem.n_tx)
    ]
    for row in rows:
        row[-1] += multipliers * problem.floor
    return factorises(rows)


def _prove_survivor(
    problem: ScaledProblem, ratio: float, has_users: bool, job: tuple[Path, Array]
) -> None:
    positions, head = problem.start + Ball(job[1]) * problem.step, Part(job[0] / "head.npz")
    prove_at(
        problem,
        positions,
        ratio,
        head,
        lambda work, jobs: list(map(work, jobs)),
        has_users=has_users,
    )
