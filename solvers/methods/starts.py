"""The model and starting waveform that the local solvers share."""

from solvers.problem.classes import merged_classes, radar_class, separate_classes
from solvers.problem.feasibility import beam_start
from solvers.problem.instance import Array
from solvers.problem.radar_beam import optimal_beam
from solvers.problem.scaled import Scaled
from solvers.problem.solution import Problem, Task


def local_start(task: Task, positions: Array, *, merge: bool = True) -> tuple[Scaled, Array]:
    """The task's own start, or a beam on every resource element. It may be infeasible.

    Members of a class start alike and a deterministic method keeps them alike, so merging them
    changes only the cost. A start from elsewhere keeps every resource element apart.
    ISAC starts from the radar-only optimum; radar-only itself from the plain steered beam.
    """
    instance = task.instance
    if task.problem is Problem.RADAR:
        model = Scaled(instance, positions, radar_class(instance))
        beam = model.beam
        if task.start is not None:  # Theorem 2's compression
            x = task.start.x.reshape(instance.n_tx, -1)
            beam = x @ (x.conj().T @ model.beam)
        return model, beam[None] / model.power(beam[None]) ** 0.5
    if task.start is not None:
        model = Scaled(instance, positions, separate_classes(instance))
        return model, model.from_design(task.start)
    model = Scaled(instance, positions, (merged_classes if merge else separate_classes)(instance))
    beam = optimal_beam(model).beam if task.problem is Problem.ISAC else model.beam
    return model, beam_start(model, beam)
