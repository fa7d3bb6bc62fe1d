"""Local descent over admissible arrays."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from solvers.problem import Array, Instance
from solvers.problem.arrays import movable_antennas, project_positions

_FIRST_STEP = 0.1  # wavelengths; a longer first step would leave the basin


class Candidate(NamedTuple):
    """An array and the logarithm of what is being minimised there."""

    value: float
    positions: Array


def descend(
    instance: Instance,
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    steps: int,
    tolerance: float,
) -> Candidate:
    """The best array seen by SLSQP. `objective` gives a value (inf if unusable) and gradient."""
    start = project_positions(instance, start)
    first = objective(start)
    best = Candidate(first[0], start)
    free = movable_antennas(instance)
    moving = np.eye(instance.n_tx)[:, free]
    steepness = float(np.linalg.norm(first[1][free]))
    if not np.isfinite(first[0]) or not steepness > 0:
        return best
    # SLSQP starts from a unit Hessian, so the variables are scaled to set its first step.
    scale = np.sqrt(min(_FIRST_STEP / steepness, 0.3))

    def scaled(moves: Array) -> tuple[float, Array]:
        nonlocal best
        if not moves.any():
            return first[0], scale * first[1][free]
        positions = project_positions(instance, start + moving @ (scale * moves))
        value, gradient = objective(positions)
        if not np.isfinite(value):
            return first[0] + 1, np.zeros(moves.size)
        if value < best.value:
            best = Candidate(value, positions)
        return value, scale * gradient[free]

    # The rows are the rail's start, each spacing and the rail's end.
    normals = scale * np.diff(moving, axis=0, prepend=0, append=0)[free]
    room = np.diff(start, prepend=instance.rail[0], append=instance.rail[1])
    room[1:-1] -= instance.min_spacing_wavelengths
    room = room[free]
    minimize(
        scaled,
        np.zeros(moving.shape[1]),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda m: room + normals @ m, "jac": lambda _: normals},
        options={"maxiter": steps, "ftol": tolerance},
    )
    return best


def distinct(candidates: Iterable[Candidate], apart: float, count: int) -> list[Candidate]:
    """The best `count`, dropping any within `apart` wavelengths of a better one."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.value):
        if len(kept) == count:
            break
        others = np.reshape([other.positions for other in kept], (-1, candidate.positions.size))
        if (np.abs(others - candidate.positions).max(axis=1) > apart).all():
            kept.append(candidate)
    return kept


def mirrored(positions: Array) -> Array:
    """The array seen from its other end: the same for radar, different for the users."""
    return positions[0] + positions[-1] - positions[::-1]
