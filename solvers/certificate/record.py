"""What a certificate consists of."""

from dataclasses import dataclass
from enum import StrEnum

from solvers.problem import Array, Instance, Problem, decibels

LEAF = -1
# A leaf's index for the inequality T' ≥ Σ J_i·|s_i|². Cuts, and then copies, count from 1.
JENSEN = 0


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

    @property
    def islr_db(self) -> float:
        return decibels(self.islr)
