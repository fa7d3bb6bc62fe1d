"""What a certificate over a grid of positions consists of."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

from solvers.certificate.record import (
    ANOTHER_INSTANCE,
    Certificate,
    CertificateError,
    ignored_limits,
)
from solvers.positions.grid import count_arrays
from solvers.problem import ALL_POSITIONS, Array, Instance, Problem, decibels

MOST_ARRAYS = 50_000_000
Steps = tuple[int, ...]  # each antenna's whole number of steps from the rail's start


@dataclass(frozen=True, eq=False)
class GridCertificate:
    """No feasible design on any array of the grid has a linear ISLR below `islr`.

    `arrays` has a certificate for each array on which radar alone does not prove that.
    `positions` is the best array known, which proves nothing.
    """

    instance: Instance
    islr: float = 0.0
    arrays: Mapping[Steps, Certificate] = field(default_factory=dict)
    problem: Problem = Problem.ISAC
    positions: Array | None = None
    scope: ClassVar[str] = ALL_POSITIONS

    @property
    def islr_db(self) -> float:
        return decibels(self.islr)

    @property
    def uses_users(self) -> bool:
        return any(own.uses_users for own in self.arrays.values())

    @property
    def bound_ignores(self) -> tuple[str, ...]:
        is_weighted = any(own.power_prices is not None for own in self.arrays.values())
        return ignored_limits(self.instance, is_weighted=is_weighted)

    def ratio(self, problem: Problem) -> float:
        return self.islr if problem is Problem.ISAC or self.problem is Problem.RADAR else 0.0

    def applied_to(self, instance: Instance, problem: Problem) -> Self:
        if problem is Problem.RADAR and self.problem is Problem.ISAC:
            raise CertificateError("it does not hold for the radar problem")
        if instance.fingerprint != self.instance.fingerprint:
            raise CertificateError(ANOTHER_INSTANCE)
        return replace(self, instance=instance)


def has_listable_grid(instance: Instance) -> bool:
    """Whether the rail has steps, and few enough arrays to screen each one."""
    return instance.position_step_wavelengths is not None and count_arrays(instance) <= MOST_ARRAYS
