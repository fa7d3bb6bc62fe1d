"""The growing set of proven cuts."""

import numpy as np

from solvers.certificate.boxes import Claims
from solvers.certificate.deepening import Found, Hint
from solvers.certificate.record import JENSEN, Cover
from solvers.certificate.reduction import Reduction
from solvers.problem import Array
from solvers.problem.compiled import example, kernel

_FIRST_ROOM = 256
_COPY_MARGIN = 1e-11  # above the checker's own
_INSIDE = 0.15  # of its depth: how well a copy must hold the point that it is made for
_KEPT_DEPTH = 0.5  # of the depth that shrinking alone would leave; the price of power takes more
_LARGEST_SCALE = 0.995  # a copy nearer than this to its cut adds nothing


class CutPool:
    """Proven cuts as rows, after Jensen's inequality. They hold at every energy ratio.

    Each keeps the `Hint` with which it was found, to start its neighbours from.
    """

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, self.hints = reduction, list[Hint | None]([None])
        count = reduction.jensen.size
        self._drops, self._centres = (
            np.zeros((_FIRST_ROOM, count)),
            np.zeros((_FIRST_ROOM, 2 * count)),
        )
        self._squares, self._slopes = np.zeros((2, _FIRST_ROOM, 0))
        self._units, self._steps = np.zeros((_FIRST_ROOM, count)), dict[int, Array]()
        self.bytes_held = 0
        self._multipliers = np.zeros((_FIRST_ROOM, 2))
        self._offsets, self._tolerances, self._depths = np.zeros((3, _FIRST_ROOM))
        self._limits, self._scales = np.zeros((2, _FIRST_ROOM))
        self._originals = np.zeros(_FIRST_ROOM, np.int64)
        self._drops[JENSEN], self._energy_ratio = reduction.jensen, 1.0

    def __len__(self) -> int:
        return len(self.hints) - 1

    @property
    def claims(self) -> Claims:
        rows = slice(len(self.hints))
        return Claims(
            self._squares[rows], self._slopes[rows], self._offsets[rows], self._depths[rows]
        )

    def aim_at(self, energy_ratio: float, branched: int) -> None:
        """State the claims for this energy ratio, on the first `branched` directions.

        That count must never fall. Cuts drop the other directions whole, so those add nothing.
        """
        if 2 * branched != self._squares.shape[1]:
            self._squares, self._slopes = np.zeros((2, len(self._offsets), 2 * branched))
            self.hints = [hint and hint.widened(branched) for hint in self.hints]
        self._energy_ratio = energy_ratio
        self._restate(slice(len(self.hints)))

    def hints_for(self, rows: Array, weights: Array) -> list[tuple[int, Hint]]:
        pairs = zip(rows.tolist(), weights.tolist(), strict=True)
        return [(weight, hint) for row, weight in pairs if (hint := self.hints[row])]

    def add(self, found: Found) -> int:
        """Returns the cut's row."""
        row, (shape, trial, _) = self._new_row(found.hint), found
        self._drops[row], self._centres[row] = shape.drops, shape.centre
        self._units[row] = units = shape.shifts.units
        self._steps[row] = shape.shifts.steps[units != 0]
        self._multipliers[row], self._tolerances[row] = trial.multipliers, trial.tolerance
        self._offsets[row], self._originals[row] = trial.offset, row
        self._limits[row] = self.reduction.limits(
            shape.drops, shape.centre, units, trial.multipliers
        )
        self.bytes_held += found.hint.shifts.steps.nbytes + self._steps[row].nbytes
        self._restate(slice(row, row + 1))
        return row

    def add_copy(self, point: Array) -> int | None:
        """The row of a shrunken copy of some cut that holds `point` well, if there is one."""
        least = self.reduction.least_scale
        original, scale = _best_copy(self.claims, self._limits, self._originals, point, least)
        if original == JENSEN:
            return None
        hint = self.hints[original]
        row = self._new_row(hint and hint.shrunk(scale))
        offset, limits = self._offsets[original], self._limits[original]
        self._drops[row], self._centres[row] = (
            self._drops[original],
            scale * self._centres[original],
        )
        self._offsets[row] = scale * (scale * (offset - limits) + limits)
        self._offsets[row] -= _COPY_MARGIN * scale * (abs(offset) + abs(limits))
        self._originals[row], self._scales[row] = original, scale
        self._restate(slice(row, row + 1))
        return row

    def cover(self, splits: Array, cuts: Array, weights: Array) -> Cover:
        """The proof with this tree, keeping only the cuts that some leaf uses."""
        named = np.flatnonzero(np.bincount(cuts.ravel()))
        copies = named[self._originals[named] != named]
        proven = np.setdiff1d(self._originals[named], JENSEN)
        number = np.zeros(len(self.hints), np.int32)
        number[np.append(proven, copies)] = 1 + np.arange(proven.size + copies.size)
        return Cover(
            self.reduction.directions,
            self.reduction.jensen,
            self.reduction.cap,
            self._drops[proven],
            self._centres[proven],
            self._units[proven],
            np.concatenate([np.zeros(0, np.int8), *(self._steps[row].ravel() for row in proven)]),
            self._multipliers[proven],
            self._offsets[proven],
            self._tolerances[proven],
            self.reduction.least_scale,
            number[self._originals[copies]] - 1,
            self._scales[copies],
            splits.copy(),
            number[cuts],
            weights.copy(),
        )

    def _new_row(self, hint: Hint | None) -> int:
        if len(self.hints) == len(self._offsets):
            for name, rows in vars(self).items():
                if isinstance(rows, np.ndarray):
                    setattr(self, name, np.concatenate([rows, np.zeros_like(rows)]))
        self.hints.append(hint)
        return len(self.hints) - 1

    def _restate(self, rows: slice) -> None:
        axes = self._squares.shape[1]
        self._squares[rows] = squares = (
            self._drops[rows, : axes // 2].repeat(2, axis=1) - self._energy_ratio
        )
        self._slopes[rows] = slopes = self._centres[rows, :axes]
        lifts = slopes**2 / np.maximum(-squares, 1e-300)
        self._depths[rows] = self._offsets[rows] + lifts.sum(axis=1)


@kernel(
    (
        Claims(example(float, 2), example(float, 2), example(float, 1), example(float, 1)),
        example(float, 1),
        example(np.int64, 1),
        example(float, 1),
        1.0,
    )
)
def _best_copy(
    claims: Claims, limits: Array, originals: Array, point: Array, least_scale: float
) -> tuple[int, float]:
    """The cut and scale whose copy is greatest at `point`, of those that hold it well inside."""
    best, best_scale, most = JENSEN, 1.0, 0.0
    for j in range(1, claims.offsets.size):
        if originals[j] != j:
            continue
        bend, linear, square = 0.0, limits[j], claims.offsets[j] - limits[j]
        for a in range(point.size):
            bend += claims.squares[j, a] * point[a] ** 2
            linear += 2 * claims.centres[j, a] * point[a]
        if square >= 0:
            continue
        scale = min(max(-linear / (2 * square), least_scale), 1.0)
        value = bend + scale * (linear + scale * square)
        depth = scale * (scale * (claims.depths[j] - limits[j]) + limits[j])
        is_deep = depth > _KEPT_DEPTH * scale**2 * claims.depths[j]
        if value > max(most, _INSIDE * depth) and is_deep and scale < _LARGEST_SCALE:
            best, best_scale, most = j, scale, value
    return best, best_scale
