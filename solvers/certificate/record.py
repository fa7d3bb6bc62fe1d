"""What a certificate consists of."""

from dataclasses import dataclass
from enum import StrEnum

from solvers.problem import Array, Instance, Problem, decibels

LEAF = -1
JENSEN = (
    0  # the index, in a leaf, of the inequality T' ≥ Σ J_i·|s_i|²; cuts, then copies, count from 1
)


class Stall(StrEnum):
    """Why a proof ended short of its target with time left. Only MIXING shows that it had to."""

    MIXING = "mixing"
    DIM = "dim"
    ACCURACY = "accuracy"
    SIZE = "size"
    ROUNDING = "rounding"
    RAIL = "rail"


class CertificateError(Exception):
    """The certificate does not prove what it states."""


@dataclass(frozen=True, eq=False)
class Cover:
    """A proof that T' ≥ (1 + ISLR)·‖s‖² for every feasible design, where s = Fᴴz̄ ∈ ℂᵏ.

    `directions` is F (n_tx, k), `jensen` is J (k,), and `cap` is the greatest 1 + ISLR that T'
    was built for. Cut j states T' ≥ Σ drop_ji·|s_i|² + 2Re(m_jᴴs) + offset_j, with `drops`
    (cuts, k), m_j in `centres` (cuts, 2k) as interleaved real parts, (μ, ν) in `multipliers`
    (cuts, 2), and the accuracy that it was proven to in `tolerances`. For each non-zero entry of
    `shift_units` (cuts, k), in order, `shift_steps` has (classes, 2) whole numbers.

    A copy is the cut named in `originals`, shrunk towards s = 0 by its entry in `scales`, which is
    at least `least_scale`.

    `tree` lists boxes depth first, lower half first: the axis that is halved, or LEAF. Each leaf
    has a row of `leaf_cuts` and of non-negative `leaf_weights`.
    """

    directions: Array
    jensen: Array
    cap: float
    drops: Array
    centres: Array
    shift_units: Array
    shift_steps: Array
    multipliers: Array
    offsets: Array
    tolerances: Array
    least_scale: float
    originals: Array
    scales: Array
    tree: Array
    leaf_cuts: Array
    leaf_weights: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that no feasible design at `positions` has a linear ISLR below `islr`.

    Without a `cover` it is the eigenvalue bound, with illumination multiplier `multiplier`.
    `problem` is the problem that the proof was made for.
    """

    instance: Instance
    positions: Array
    islr: float
    multiplier: float = 0.0
    cover: Cover | None = None
    problem: Problem = Problem.ISAC

    @property
    def islr_db(self) -> float:
        return decibels(self.islr)
