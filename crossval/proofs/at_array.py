"""A whole proof at one array, as one piece of work for a process or a cluster."""

import math
from dataclasses import dataclass

from crossval.proofs.driver import prove
from crossval.proofs.result import Bound
from crossval.proofs.settings import ProofSettings
from solvers.problem import Task


@dataclass(frozen=True, eq=False)
class ProofAtArray:
    """To within `gap_db` of the best design known. `is_searched` is as in `ProofSettings`."""

    task: Task
    gap_db: float
    is_searched: bool
    python_seconds = math.inf

    def prove(self) -> Bound | str:
        """The bound, or why there is none. One failure must not end a long study."""
        settings = ProofSettings(jobs=1, is_searched=self.is_searched)
        try:
            return prove(self.task, lambda best_db: best_db - self.gap_db, settings)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
