"""What a certificate over all positions consists of."""

from dataclasses import dataclass, field

import numpy as np

from solvers.certificate.record import LEAF, CertificateError
from solvers.problem import Array, Instance, Problem, decibels


@dataclass(frozen=True, eq=False)
class Tree:
    """`splits` lists boxes depth first, lower half first: the axis that is halved, or LEAF.

    `levels` has one entry a leaf, 0 where nothing is proven. `work` counts the tests that it took.
    """

    splits: Array = field(default_factory=lambda: np.full(1, LEAF, np.int8))
    levels: Array = field(default_factory=lambda: np.zeros(1))
    work: float = 0.0

    @property
    def ratio(self) -> float:
        """What is proven on the whole box."""
        return float(self.levels.min())


@dataclass(frozen=True, eq=False)
class RailCertificate:
    """No feasible design on any admissible array has a linear ISLR below `ratio(problem)`.

    `radar` divides the gaps, and holds for any users. `isac` divides the positions. `draft` is an
    earlier release's unfinished successor to it, and `positions` the best array known. Neither
    proves anything. `problem` is the problem that the proof was made for. `aperture` is the weak
    bound of `aperture.py`, which is kept only while `radar` is unfinished.
    """

    instance: Instance
    radar: Tree = field(default_factory=Tree)
    isac: Tree = field(default_factory=Tree)
    draft: Tree = field(default_factory=Tree)
    positions: Array | None = None
    problem: Problem = Problem.ISAC
    aperture: float = 0.0

    @property
    def has_users(self) -> bool:
        """Whether any of it depends on the users."""
        return bool(self.isac.levels.any() or self.draft.levels.any())

    @property
    def islr_db(self) -> float:
        return decibels(self.ratio(Problem.ISAC))

    def check_shape(self) -> None:
        """Raise CertificateError unless the leaves of each tree tile its root."""
        gaps, isac_axes = self.instance.n_tx - 1, 3 * self.instance.n_tx - 1
        for tree, axes in ((self.radar, gaps), (self.isac, isac_axes), (self.draft, isac_axes)):
            unvisited = 1 + np.cumsum(np.where(tree.splits == LEAF, -1, 1))
            is_whole = unvisited.size and unvisited[-1] == 0 and unvisited[:-1].all()
            if not (is_whole and LEAF <= tree.splits.min() <= tree.splits.max() < axes):
                raise CertificateError("the tree of boxes is malformed")

    def ratio(self, problem: Problem) -> float:
        return max(
            self.aperture, self.radar.ratio, self.isac.ratio if problem is Problem.ISAC else 0.0
        )
