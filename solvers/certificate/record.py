"""What a certificate consists of."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import ClassVar, Self

import numpy as np

from solvers.problem import THESE_POSITIONS, Array, Feature, Instance, Problem, decibels

LEAF = -1
# A leaf's index for the inequality T' ≥ Σ J_i·|s_i|². Cuts, and then copies, count from 1.
JENSEN = 0
ANOTHER_INSTANCE = "it is for a different instance"


class Stall(StrEnum):
    """Why a proof ended short of its target with time left.

    MIXING and LIMITS show that it had to.
    """

    MIXING = "mixing"
    DIM = "dim"
    ACCURACY = "accuracy"
    SIZE = "size"
    ROUNDING = "rounding"
    RAIL = "rail"
    LIMITS = "limits"


class CertificateError(Exception):
    """The certificate does not prove what it states."""


@dataclass(frozen=True, eq=False)
class Cover:
    """A proof that T' ≥ (1 + ISLR)·‖s‖² for every feasible design, where s = Fᴴz̄ ∈ ℂᵏ.

    A cut states T' ≥ Σ j_i·|s_i|² + 2Re(mᴴs) + D. A copy is a cut, shrunk towards s = 0.
    """

    directions: Array  # (n_tx, k): F
    jensen: Array  # (k,): J
    cap: float  # the greatest 1 + ISLR that T' was built for
    drops: Array  # (cuts, k): j
    centres: Array  # (cuts, 2k): m, as interleaved real parts
    shift_units: Array  # (cuts, k)
    shift_steps: Array  # (classes, 2) whole numbers for each unit that is not zero, in order
    multipliers: Array  # (cuts, 2): μ and ν
    offsets: Array  # (cuts,): D
    tolerances: Array  # (cuts,): the accuracy that each was proven to
    least_scale: float  # u₀, the least scale of a copy
    originals: Array  # (copies,): the cut that each copy shrinks
    scales: Array  # (copies,): u
    tree: Array  # the boxes, depth first and lower half first: the axis that is halved, or LEAF
    leaf_cuts: Array  # (leaves, width): the inequalities that each leaf uses
    leaf_weights: Array  # (leaves, width): their weights, not negative


@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that no feasible design at `positions` has a linear ISLR below `islr`.

    Without a `cover` it is the eigenvalue bound, with illumination multiplier `multiplier`.
    `problem` is the problem that the proof was made for. With `power_prices` (1 + n_tx,), the proof
    uses the weighted budget of weighted.py.
    """

    instance: Instance
    positions: Array
    islr: float
    multiplier: float = 0.0
    cover: Cover | None = None
    problem: Problem = Problem.ISAC
    power_prices: Array | None = None
    scope: ClassVar[str] = THESE_POSITIONS

    @property
    def islr_db(self) -> float:
        return decibels(self.islr)

    @property
    def uses_users(self) -> bool:
        return self.cover is not None

    @property
    def bound_ignores(self) -> tuple[str, ...]:
        return ignored_limits(self.instance, is_weighted=self.power_prices is not None)

    def ratio(self, problem: Problem) -> float:
        return 0.0 if problem is Problem.RADAR and self.uses_users else self.islr

    def applied_to(self, instance: Instance, problem: Problem) -> Self:
        if problem is Problem.RADAR and self.uses_users:
            raise CertificateError("it does not hold for the radar problem")
        if instance.fingerprint != self.instance.fingerprint:
            raise CertificateError(ANOTHER_INSTANCE)
        return replace(self, instance=instance)

    def at(self, positions: Array) -> Self:
        """The proof at `positions`, which can differ from its own in the last digits."""
        if not np.allclose(positions, self.positions, rtol=0, atol=1e-12):
            raise CertificateError("it is for different positions")
        return replace(self, positions=positions)


def ignored_limits(instance: Instance, *, is_weighted: bool) -> tuple[str, ...]:
    """The keys of `[limits]` that a bound at one array does not use in full."""
    used = [Feature.ANTENNA_POWER] if is_weighted else []
    return instance.limits_other_than(Feature.POSITION_STEP, *used)
