"""The model and starting waveform that the local solvers share."""

from dataclasses import replace

import numpy as np

from solvers.problem import Design, Instance
from solvers.problem.classes import merged_classes, radar_class, separate_classes, without_users
from solvers.problem.feasibility import beam_start
from solvers.problem.instance import Array
from solvers.problem.limits import couples_subcarriers
from solvers.problem.radar_beam import optimal_beam
from solvers.problem.scaled import Scaled
from solvers.problem.solution import Problem, Task

_JITTER = 0.02  # so that the elements of one class can part


def local_start(task: Task, positions: Array, *, merge: bool = True) -> tuple[Scaled, Array]:
    """The task's own start, or a beam on every resource element. It may be infeasible.

    Members of a class start alike and a deterministic method keeps them alike, so merging them
    changes only the cost. A start from elsewhere keeps every resource element apart.
    ISAC starts from the radar-only optimum; radar-only itself from the plain steered beam.
    """
    instance = task.instance
    if couples_subcarriers(instance):
        model = limited_model(instance, positions, task.problem)
        if task.start is not None:
            return model, model.from_design(task.start)
        free, x = local_start(replace(task, instance=instance.without_limits), positions)
        return model, limited_start(
            model, free.to_design(x), task.problem, np.random.default_rng(task.seed)
        )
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


def limited_model(instance: Instance, positions: Array, problem: Problem) -> Scaled:
    if couples_subcarriers(instance):
        classes = separate_classes(instance)
        return Scaled(
            instance, positions, without_users(classes) if problem is Problem.RADAR else classes
        )
    return Scaled(
        instance, positions, (radar_class if problem is Problem.RADAR else merged_classes)(instance)
    )


def limited_start(
    model: Scaled, design: Design, problem: Problem, rng: np.random.Generator
) -> Array:
    """A design without the limits, as a scaled waveform to start from."""
    x, instance = model.from_design(design), model.instance
    if not couples_subcarriers(instance):
        return x
    if problem is Problem.RADAR:  # any phases serve radar, and a chirp's have a flat envelope
        count = instance.n_subcarriers
        numbers = np.arange(count).repeat(instance.n_symbols)
        chirp = np.exp(1j * np.pi * numbers * (numbers + count % 2) / count)
        x = np.outer(chirp * model.element_phases.conj(), x[0])
    noise = rng.standard_normal((*x.shape, 2)) @ [1, 1j]
    return x + _JITTER / np.sqrt(2 * instance.n_tx) * noise
