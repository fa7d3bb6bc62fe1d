"""From the ISLR to a few directions, and one cut on them (covering bound, steps 1 to 3)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from solvers.certificate.shifts import Shifts, add_shifts
from solvers.element.sweep import Gram, Sweep, Sweeper
from solvers.problem import FEASIBILITY_TOLERANCE, Array
from solvers.problem.scaled import Scaled

_ROUNDING = 1e-11  # for sums over classes, and for forming y
_LONGEST_SHIFT = 363  # units: the diagonal of the square that two 8-bit steps span
_LEAST_SCALE = 2.0**-14
_FEWEST_TO_SCALE = 16  # resource elements


class Reduction:
    """Splits B_ML ⪯ FFᴴ + R with R ⪰ 0 and moves R into T, which leaves T' = mean zᴴB'z.

    For every energy ratio L up to `cap`, T' ≥ L·‖Fᴴz̄‖² then implies T ≥ L·ML. Raises
    ArithmeticError unless both matrix inequalities behind this hold beyond rounding.
    """

    def __init__(
        self, model: Scaled, directions: Array, jensen: Array, cap: float, least_scale: float = 1.0
    ) -> None:
        self.model, self.directions, self.jensen, self.cap = model, directions, jensen, cap
        if not _LEAST_SCALE <= least_scale <= 1:
            raise ValueError("the least scale of a copy is out of range")
        size = model.instance.n_tx
        margin = model.data_error * size * np.eye(size)
        rest = model.mainlobe_gram - directions @ directions.conj().T + 4 * margin
        gram = model.gram - cap * rest - 4 * (1 + cap) * margin
        kept = (directions * jensen) @ directions.conj().T
        if not (cap >= 1 and (jensen >= 0).all() and _definite(rest - 2 * margin)):
            raise ArithmeticError("the directions claim more than the mainlobe holds")
        if not _definite(gram - kept - 2 * (1 + cap) * margin):
            raise ArithmeticError("the reduced cost does not dominate the directions")
        self._gram, self._sweeper = gram, Sweeper(model, tolerant=True, most_power=1 / least_scale)
        self.least_scale = least_scale if self._sweeper.keeps_ci else 1.0
        self._size = float(np.linalg.norm(directions))
        self._rounding = _ROUNDING + model.data_error + 2.0**-52 * len(model.weight)

    @property
    def reach(self) -> Array:
        """Half-widths (2k,) of a box about 0 that holds s for every design within the budget."""
        return np.repeat(np.linalg.norm(self.directions, axis=0), 2) * (
            1 + 2 * FEASIBILITY_TOLERANCE
        )

    def shape(self, drops: Array, centre: Array, shifts: Shifts) -> "Shape":
        """Build a cut's `Shape` from its drops (k,), its centre (2k,) and its shifts."""
        if not ((drops >= 0) & (drops <= self.jensen)).all():
            raise ValueError("a cut drops more than its directions hold")
        weight, dropped = self.model.weight, self.directions * drops
        shifted = np.zeros((drops.size, weight.size), complex)
        add_shifts(*shifts, weight, 1.0, shifted)
        linear_terms = (
            self.directions @ np.ascontiguousarray(centre).view(complex) - shifted.T @ dropped.T
        )
        gram = self._sweeper.diagonalised(self._gram - dropped @ self.directions.conj().T)
        forgone = float(drops @ (shifted.real**2 + shifted.imag**2) @ weight)
        return Shape(drops, centre, shifts, shifted, gram, linear_terms, forgone)

    def cut(
        self, shape: "Shape", multipliers: Array, effort: "Effort", guess: Array | Sweep
    ) -> "Cut":
        """Prove T' ≥ Σ drop_i·|s_i|² + 2Re(mᴴs) + offset, with the multipliers (μ, ν)."""
        model, (price, light) = self.model, multipliers.tolist()
        if not light >= 0:
            raise ValueError("the illumination multiplier must not be negative")
        linear_terms = shape.linear_terms + light / 2 * model.beam
        search = effort.tolerance, guess, effort.max_cells, effort.threads
        sweep = self._sweeper(shape.gram, linear_terms, price, *search)
        rest = self.limits(shape.drops, shape.centre, shape.shifts.units, multipliers)
        rest -= shape.forgone * (1 + self._rounding)
        # Where a class cannot meet CI, its bound can exceed its best cost by an amount that depends
        # on `guess`. Neither the check nor the audit could repeat that part.
        lower = np.minimum(sweep.lower, sweep.value) if effort.is_stored else sweep.lower
        offset = model.weight @ (lower - self._rounding * np.abs(lower)) + rest
        return Cut(float(offset), float(model.weight @ sweep.value + rest), sweep)

    def limits(self, drops: Array, centres: Array, units: Array, multipliers: Array) -> Array:
        """ν·ι - μ, less the margins that grow with a design's power. For one cut, or for rows."""
        price, light = multipliers.T
        tolerant = light * self.model.floor * (1 - FEASIBILITY_TOLERANCE)
        tolerant -= price * (1 + FEASIBILITY_TOLERANCE)
        shift_size = _LONGEST_SHIFT * (drops * np.abs(units)).sum(axis=-1)
        y_size = self._size * (np.abs(centres).sum(axis=-1) + shift_size) + light
        return tolerant - self._rounding * (price + 8 * self.model.instance.n_tx * y_size)


class Shape(NamedTuple):
    """Everything in a cut that does not depend on (μ, ν), for k directions."""

    drops: Array  # (k,): j
    centre: Array  # (2k,): m, as real parts
    shifts: Shifts
    shifted: Array  # (k, classes): σ, the shifts as numbers
    gram: Gram  # B″
    linear_terms: Array  # (classes, n_tx): y, without ν
    forgone: float  # Σ j_i·mean|σ_i|²


class Effort(NamedTuple):
    """How closely to bound each class, with how many cells at most, on how many threads.

    The offset of a cut that `is_stored` must be proven again later.
    """

    tolerance: float
    max_cells: int
    threads: int = 1
    is_stored: bool = False


class Cut(NamedTuple):
    """The proven offset, and the heuristic `estimate` of the most that it could be."""

    offset: float
    estimate: float
    sweep: Sweep


def mainlobe_shares(model: Scaled) -> tuple[Array, Array]:
    """κ in descending order and F (n_tx, n_tx), with B_ML = FFᴴ and B = F·diag(1/κ)·Fᴴ."""
    shares, vectors = eigh(model.mainlobe_gram, model.gram)
    shares, vectors = np.maximum(shares[::-1], 0), vectors[:, ::-1]
    directions = model.gram @ vectors * np.sqrt(shares)
    # With these phases a good design has s near the negative real axes. Boxes are aligned with
    # those, and reach the bright designs first, whose cuts can be copied for the dimmer ones.
    return shares, -directions * np.exp(-1j * np.angle(model.beam.conj() @ directions))


def leading_reduction(model: Scaled, count: int, cap: float) -> Reduction | None:
    """The reduction to the `count` strongest directions, if rounding leaves room for one."""
    shares, directions = mainlobe_shares(model)
    # On a small frame, the limit on one element's power is worth more than copies of cuts are.
    least_scale = _LEAST_SCALE if model.instance.n_elements >= _FEWEST_TO_SCALE else 1.0
    for room in (1e-7, 1e-5, 1e-3, 1e-1):
        try:
            return Reduction(
                model, directions[:, :count].copy(), (1 - room) / shares[:count], cap, least_scale
            )
        except ArithmeticError:
            continue
    return None


def _definite(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] >= 0)
