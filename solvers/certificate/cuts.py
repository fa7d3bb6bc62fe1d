"""The growing set of proven cuts."""

import numpy as np

from solvers.certificate.multipliers import Attempt
from solvers.problem import Array


class CutPool:
    """Proven cuts, as rows. One proven for fewer directions also holds for more."""

    def __init__(self) -> None:
        self.centres = np.empty((0, 0))
        self.offsets, self.tolerances = np.empty(0), np.empty(0)
        self.multipliers, self.hints = np.empty((0, 2)), np.empty((0, 2))
        self.curvatures: list[Array] = []

    def __len__(self) -> int:
        return len(self.offsets)

    def widen(self, axes: int) -> None:
        self.centres = np.pad(self.centres, ((0, 0), (0, axes - self.centres.shape[1])))

    def add(self, centre: Array, attempt: Attempt) -> None:
        self.centres = np.vstack([self.centres, centre])
        self.offsets = np.append(self.offsets, attempt.offset)
        self.tolerances = np.append(self.tolerances, attempt.tolerance)
        self.multipliers = np.vstack([self.multipliers, attempt.multipliers])
        self.hints = np.vstack([self.hints, attempt.hint])
        self.curvatures.append(attempt.curvature)

    def depths(self, level: float) -> Array:
        """level·radius² of each cut's ball; not positive where it has none."""
        return np.einsum("ja,ja->j", self.centres, self.centres) / level + self.offsets
