"""Building blocks for people who write their own solver, in physical units."""

from collections.abc import Callable

import numpy as np

from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee import definitions
from crossval.referee.assessment import as_problem, checked_design, violations
from solvers.problem import FEASIBILITY_TOLERANCE, Array, Design, InputError, Instance, Problem
from solvers.problem.arrays import on_steps
from solvers.problem.classes import separate_classes, without_users
from solvers.problem.clock import Clock
from solvers.problem.scaled import Scaled


def ci_constraints(instance: Instance, positions: Array) -> tuple[Array, float]:
    """h̃ (n_tx, n_subcarriers, n_symbols, 2K) and γ: CI is Re(h̃ᴴx) ≥ γ on each resource element.

    Where the users' thresholds differ, γ is the largest, and the others' rows are scaled up to it.
    """
    threshold = float(definitions.ci_thresholds(instance).max())
    rows = threshold * definitions.ci_rows(instance, positions).transpose(4, 2, 3, 1, 0)
    return rows.reshape(*instance.shape, -1), threshold


def islr_gradient(instance: Instance, design: Design) -> tuple[float, Array, Array]:
    """The linear ISLR, its gradient ∂/∂Re x + j·∂/∂Im x, and its gradient in the positions.

    This is the solvers' FFT-free form. Report `verify`'s number, not this one.
    """
    from solvers.problem.islr import islr, islr_position_gradient

    model, x = _scaled(instance, design)
    here = islr(model, x)
    by_x = model.to_design(here.gradient).x * instance.n_elements / instance.max_power_w
    return here.value, by_x, islr_position_gradient(model, x, here)


def restore_feasibility(instance: Instance, design: Design) -> Design | None:
    """A nearby design that meets CI, illumination and the scenario's limits, or None.

    It has the same positions. With `position_step_wavelengths`, they move to the nearest steps.
    """
    from solvers.problem.feasibility import restore

    design = checked_design(instance, design)
    model, x = _scaled(instance, Design(design.x, on_steps(instance, design.positions)))
    restored = restore(model, x)
    return None if restored is None else model.to_design(restored)


def dinkelbach_subproblem(
    scenario: ScenarioSource,
    design: Design,
    ratio: float,
    *,
    problem: Problem | str = Problem.ISAC,
    damping: float = 0.1,
    backend: str = "scs",
) -> Design | None:
    """Minimise the convex model of ISL - ratio·ML about a feasible `design`, at its positions.

    `ratio` is linear, not in dB, and `damping` weighs the squared step. Returns the cone
    program's solution, made exactly feasible, or None if the back end finds none. Every point
    between it and `design` is feasible.
    """
    from solvers.methods.dinkelbach import fixed_ratio_step
    from solvers.problem.feasibility import restore

    instance, problem = load_scenario(scenario), as_problem(problem)
    if (
        backend not in ("scs", "clarabel")
        or problem is Problem.COMM
        or not (ratio >= 0 and damping >= 0)
    ):
        raise InputError("expected scs or clarabel, isac or radar, and a ratio and damping from 0")
    if instance.constant_modulus or instance.papr_db is not None:
        raise InputError(
            "limits.papr_db and limits.constant_modulus have no place in a cone program"
        )
    model, x = _scaled(instance, design, users=problem is Problem.ISAC)
    if (
        max(violations(instance, checked_design(instance, design), problem).values())
        > FEASIBILITY_TOLERANCE
    ):
        raise InputError("the model is built about a feasible design; see restore_feasibility")
    step = fixed_ratio_step(model, x, ratio, damping, backend, Clock())
    if step is not None and (
        instance.has_waveform_limits or model.violation(step) > FEASIBILITY_TOLERANCE / 10
    ):
        step = restore(model, step)
    return None if step is None else model.to_design(step)


def check_gradient(
    function: Callable[[Array], float],
    gradient: Array,
    point: Array,
    *,
    directions: int = 8,
    seed: int = 0,
) -> float:
    """The relative error of `gradient` at `point`, against central differences.

    For a complex point the gradient is ∂/∂Re + j·∂/∂Im, which is twice the Wirtinger ∂/∂x*.
    A correct one gives under 1e-6, a missing factor of 2 gives 0.5, and a wrong sign gives 2.
    """
    point, gradient = np.asarray(point), np.asarray(gradient)
    if gradient.shape != point.shape:
        raise InputError(f"the gradient has shape {gradient.shape}, but the point {point.shape}")
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((directions, *point.shape))
    steps = steps + 1j * rng.standard_normal(steps.shape) if np.iscomplexobj(point) else steps
    claimed = np.array([np.vdot(gradient, step).real for step in steps])
    errors = []
    for length in (np.sqrt(np.mean(np.abs(point) ** 2)) or 1.0) * np.logspace(-7, -4, 4):
        slopes = [
            (function(point + length * s) - function(point - length * s)) / (2 * length)
            for s in steps
        ]
        scale = np.max([np.linalg.norm(slopes), np.linalg.norm(claimed), 1e-300])
        errors.append(np.linalg.norm(slopes - claimed) / scale)
    return float(np.min(errors))


def _scaled(instance: Instance, design: Design, users: bool = True) -> tuple[Scaled, Array]:
    design, classes = checked_design(instance, design), separate_classes(instance)
    classes = classes if users else without_users(classes)
    model = Scaled(instance, design.positions, classes)
    return model, model.from_design(design)
