"""Local descent over admissible arrays."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from solvers.problem import Array, Instance
from solvers.problem.arrays import movable_antennas, project_positions

_FIRST_STEP = 0.1  # wavelengths; a longer first step would leave the basin
_JOINED = 0.15  # wavelengths from a better optimum, at which a descent is bound for it
_FLATTEST = 0.3  # wavelengths²; the most that a small gradient is stretched


class Candidate(NamedTuple):
    """An array and the logarithm of what is being minimised there."""

    value: float
    positions: Array


class _Abandoned(Exception):
    """SLSQP has no other way to be stopped between two evaluations."""


def descend(
    instance: Instance,
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    steps: int,
    tolerance: float,
    is_pointless: Callable[[Candidate, int], bool] = lambda *_: False,
) -> Candidate:
    """The best array seen by SLSQP. `objective` gives a value (inf if unusable) and gradient.

    It stops early if `is_pointless(best so far, evaluations so far)`.
    """
    start = project_positions(instance, start)
    first = objective(start)
    best, evaluations = Candidate(first[0], start), 1
    free = movable_antennas(instance)
    moving = np.eye(instance.n_tx)[:, free]
    steepness = float(np.linalg.norm(first[1][free]))
    if not np.isfinite(first[0]) or not steepness > 0:
        return best
    # SLSQP starts from a unit Hessian, so the variables are scaled to set its first step.
    scale = np.sqrt(min(_FIRST_STEP / steepness, _FLATTEST))

    def scaled(moves: Array) -> tuple[float, Array]:
        nonlocal best, evaluations
        if not moves.any():
            return first[0], scale * first[1][free]
        if is_pointless(best, evaluations):
            raise _Abandoned
        evaluations += 1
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
    with suppress(_Abandoned):
        minimize(
            scaled,
            np.zeros(moving.shape[1]),
            jac=True,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda m: room + normals @ m,
                "jac": lambda _: normals,
            },
            options={"maxiter": steps, "ftol": tolerance},
        )
    return best


class Race:
    """Many descents, of which those that join a finished one or lag far behind are cut short.

    After `patience` evaluations a descent may lag the best by `lag`; it may lag more before.
    """

    def __init__(self, lag: float, patience: int) -> None:
        self._lag, self._patience = lag, patience
        self.finished: list[Candidate] = []

    @property
    def best(self) -> float:
        return min((candidate.value for candidate in self.finished), default=np.inf)

    def is_pointless(self, leader: Candidate, evaluations: int) -> bool:
        if leader.value > self.best + self._lag * self._patience / max(evaluations - 1, 1e-9):
            return True
        better = [other.positions for other in self.finished if other.value <= leader.value]
        return bool(better) and np.abs(better - leader.positions).max(axis=1).min() < _JOINED


def distinct(candidates: Iterable[Candidate], apart: float, count: int) -> list[Candidate]:
    """The best `count`, dropping any within `apart` wavelengths of a better one."""
    ranked, kept = sorted(candidates, key=lambda candidate: candidate.value), list[Candidate]()
    arrays, left = np.array([candidate.positions for candidate in ranked]), np.arange(len(ranked))
    while left.size and len(kept) < count:
        kept.append(ranked[left[0]])
        left = left[1:][(np.abs(arrays[left[1:]] - arrays[left[0]]) > apart).any(axis=1)]
    return kept


def mirrored(positions: Array) -> Array:
    """The array seen from its other end: the same for radar, different for the users."""
    return positions[0] + positions[-1] - positions[::-1]
