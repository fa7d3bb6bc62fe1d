"""What a certificate over all positions consists of."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from solvers.certificate.record import ANOTHER_INSTANCE, LEAF, CertificateError
from solvers.problem import ALL_POSITIONS, Array, Instance, Problem, decibels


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
    scope: ClassVar[str] = ALL_POSITIONS

    @property
    def uses_users(self) -> bool:
        return bool(self.isac.levels.any() or self.draft.levels.any())

    @property
    def islr_db(self) -> float:
        return decibels(self.ratio(Problem.ISAC))

    @property
    def bound_ignores(self) -> tuple[str, ...]:
        return self.instance.limits_other_than()

    def applied_to(self, instance: Instance, problem: Problem) -> Self:
        """It holds under any limits. Its part for radar alone also holds for any users."""
        if not np.allclose(self.instance.radar_key, instance.radar_key, rtol=1e-11, atol=0):
            raise CertificateError(ANOTHER_INSTANCE)
        self.check_shape()
        if self.instance.without_limits.fingerprint == instance.without_limits.fingerprint:
            return replace(self, instance=instance)
        if self.ratio(problem) > self.ratio(Problem.RADAR):
            raise CertificateError(ANOTHER_INSTANCE)
        return replace(self, instance=instance, isac=Tree(), draft=Tree())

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
