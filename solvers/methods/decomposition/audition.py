"""Choosing an array under the transmitter's limits, which can change the order of the arrays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.methods.decomposition.limited import best_within_limits
from solvers.methods.starts import limited_model, limited_start
from solvers.positions.descent import Candidate, distinct
from solvers.problem import Array, Design, Task
from solvers.problem.clock import Clock

_ELEMENTS = 128  # of the short frame on which the arrays are compared
_MOST_TRIED, _FINALISTS = 10, 2
_SAME_ARRAY = 0.1  # wavelengths
_CONTENDER = 0.04  # in ln ISLR: what a short frame and a rough descent can misjudge


def finalists(
    task: Task,
    arrays: list[Array],
    unlimited: Callable[[Task], Design | None],
    clock: Clock,
    *,
    movable: bool,
) -> list[Array]:
    """The one or two of `arrays` that do best under the limits. `unlimited` solves without them."""
    instance, rng = task.instance, np.random.default_rng(task.seed)
    count = int(np.clip(_ELEMENTS // instance.n_subcarriers, 1, instance.n_symbols))
    short = replace(instance, n_symbols=count, symbols=instance.symbols[..., :count].copy())
    listed = distinct(
        map(Candidate, range(len(arrays)), arrays), _SAME_ARRAY * movable, _MOST_TRIED
    )
    scored = []
    for _, positions in clock.while_running(listed):
        design = unlimited(replace(task, instance=short.without_limits, positions=positions))
        if design is not None:
            model = limited_model(short, positions, task.problem)
            start = limited_start(model, design, task.problem, rng)
            found = best_within_limits(
                model, start, task.problem, clock, movable=movable, rough=True
            )
            scored.append(Candidate(np.log(found.score), found.model.positions))
    best = distinct(scored, _SAME_ARRAY * movable, _FINALISTS)
    return [c.positions for c in best if c.value <= best[0].value + _CONTENDER] or arrays[:1]
