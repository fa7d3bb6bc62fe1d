"""From the ISLR to a few directions, and one proven cut on them. Prover and checker share this."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from solvers.element.sweep import Sweep, Sweeper
from solvers.problem import FEASIBILITY_TOLERANCE, Array
from solvers.problem.scaled import Scaled

_ROUNDING = 1e-11  # for sums over classes, and for forming y


class Reduction:
    """Splits B_ML ⪯ FFᴴ + R with R ⪰ 0 and moves R into T, which leaves T' = mean zᴴB'z.

    For every level up to `cap`, T' ≥ level·‖Fᴴz̄‖² then implies T ≥ level·ML. Raises
    ArithmeticError unless both matrix inequalities behind this hold beyond rounding.
    """

    def __init__(self, model: Scaled, directions: Array, jensen: Array, cap: float) -> None:
        self.model, self.directions, self.jensen, self.cap = model, directions, jensen, cap
        size = model.instance.n_tx
        margin = model.data_error * size * np.eye(size)
        rest = model.mainlobe_gram - directions @ directions.conj().T + 4 * margin
        gram = model.gram - cap * rest - 4 * (1 + cap) * margin
        kept = (directions * jensen) @ directions.conj().T
        if not (cap >= 1 and (jensen >= 0).all() and _definite(rest - 2 * margin)):
            raise ArithmeticError("the directions claim more than the mainlobe holds")
        if not _definite(gram - kept - 2 * (1 + cap) * margin):
            raise ArithmeticError("the reduced cost does not dominate the directions")
        self._sweeper = Sweeper(model, gram, tolerant=True)

    @property
    def reach(self) -> Array:
        """Half-widths (2k,) of a box about 0 that holds s for every design within the budget."""
        return np.repeat(np.linalg.norm(self.directions, axis=0), 2) * (
            1 + 2 * FEASIBILITY_TOLERANCE
        )

    def cut(
        self,
        centre: Array,
        multipliers: Array,
        tolerance: float,
        guess: Array,
        max_cells: int,
        threads: int = 1,
    ) -> "Cut":
        """Prove T' ≥ 2Re(mᴴs) + offset for the centre m and the multipliers (μ, ν)."""
        model, (price, light) = self.model, multipliers
        if not light >= 0:
            raise ValueError("the illumination multiplier must not be negative")
        y = self.directions @ np.ascontiguousarray(centre).view(complex) + light / 2 * model.beam
        sweep = self._sweeper(y, price, tolerance, guess, max_cells, threads)
        limits = light * model.floor * (1 - FEASIBILITY_TOLERANCE) - price * (
            1 + FEASIBILITY_TOLERANCE
        )
        y_size = np.linalg.norm(self.directions) * np.linalg.norm(centre) + light
        rounding = (_ROUNDING + model.data_error + 2.0**-52 * len(model.weight)) * (
            model.weight @ np.abs(sweep.lower) + price + 8 * model.instance.n_tx * y_size
        )
        offset = model.weight @ sweep.lower + limits - rounding
        return Cut(float(offset), float(model.weight @ sweep.value + limits), sweep)


@dataclass(frozen=True, eq=False)
class Cut:
    """The proven offset, and the heuristic `estimate` of the most that it could be."""

    offset: float
    estimate: float
    sweep: Sweep


def mainlobe_shares(model: Scaled) -> tuple[Array, Array]:
    """κ in descending order and F (n_tx, n_tx), with B_ML = FFᴴ and B = F·diag(1/κ)·Fᴴ."""
    shares, vectors = eigh(model.mainlobe_gram, model.gram)
    shares, vectors = np.maximum(shares[::-1], 0), vectors[:, ::-1]
    directions = model.gram @ vectors * np.sqrt(shares)
    # With these phases a good design has s near the real axes, which boxes are aligned with.
    return shares, directions * np.exp(-1j * np.angle(model.beam.conj() @ directions))


def leading_reduction(model: Scaled, count: int, cap: float) -> Reduction | None:
    """The reduction to the `count` strongest directions, if rounding leaves room for one."""
    shares, directions = mainlobe_shares(model)
    for room in (1e-7, 1e-5, 1e-3, 1e-1):
        try:
            return Reduction(model, directions[:, :count].copy(), (1 - room) / shares[:count], cap)
        except ArithmeticError:
            continue
    return None


def _definite(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] >= 0)
