"""What a certificate over a grid of positions consists of."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from solvers.certificate.record import Certificate
from solvers.positions.grid import count_arrays
from solvers.problem import Array, Instance, Problem, decibels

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

    @property
    def islr_db(self) -> float:
        return decibels(self.islr)

    def ratio(self, problem: Problem) -> float:
        """What is proven for this problem. A proof for radar alone holds for ISAC too."""
        return self.islr if problem is Problem.ISAC or self.problem is Problem.RADAR else 0.0


def has_listable_grid(instance: Instance) -> bool:
    """Whether the rail has steps, and few enough arrays to screen each one."""
    return instance.position_step_wavelengths is not None and count_arrays(instance) <= MOST_ARRAYS
