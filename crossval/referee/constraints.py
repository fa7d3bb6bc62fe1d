"""The list of constraints. The verdict, its sentence and the KKT residual all read it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crossval.referee import definitions, limits
from crossval.referee.gradients import (
    ElementGradients,
    FrameGradients,
    Gradients,
    PositionGradients,
    by_element,
)
from solvers.problem import FEASIBILITY_TOLERANCE, Array, Design, Feature, Instance, Problem


class Constraint(NamedTuple):
    """One constraint, as the referee judges it."""

    name: str  # `Assessment` has the field NAME_violation
    heading: str  # in a table
    label: str  # in a sentence
    unit: str  # of the violation, in a sentence
    violation: Callable[[Instance, Design, Problem], float]  # at most 0 if it holds or is not posed
    sentence: Callable[[Instance, Design, Problem], str]  # says where a design violates it
    gradients: Callable[[Instance, Design, Problem], Gradients | None]  # None if it plays no part
    feature: Feature | None = None  # the instances that have it, if not all do


def required_margin(problem: Problem) -> float:
    """The least CI margin of a feasible design. Comm-only asks only for t ≥ 0."""
    return {Problem.ISAC: 1.0, Problem.COMM: 0.0, Problem.RADAR: -np.inf}[problem]


def ci_failures(instance: Instance, design: Design, problem: Problem) -> dict[str, Any]:
    """How many received symbols miss their CI region, and the worst one's place from 1."""
    margins = definitions.ci_margins(instance, design).min(axis=0)
    count = int((required_margin(problem) - margins > FEASIBILITY_TOLERANCE).sum())
    place = np.array(np.unravel_index(margins.argmin(), margins.shape)) + 1
    names = ("ci_failures", "worst_user", "worst_subcarrier", "worst_symbol")
    return dict(zip(names, [count, *place.tolist()], strict=True)) if count else {}


def _ci_violation(instance: Instance, design: Design, problem: Problem) -> float:
    if problem is Problem.RADAR:
        return 0.0
    return required_margin(problem) - definitions.ci_margins(instance, design).min()


def _ci_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    count, user, subcarrier, symbol = ci_failures(instance, design, problem).values()
    return (
        f"CI fails for {count} of the {instance.symbols.size} received symbols; the worst is user "
        f"{user}, subcarrier {subcarrier}, symbol {symbol} (counting from 1)."
    )


def _ci_gradients(instance: Instance, design: Design, problem: Problem) -> Gradients | None:
    def rows(derivative: bool) -> Array:
        found = definitions.ci_rows(instance, design.positions, derivative=derivative)
        found = found.transpose(2, 3, 0, 1, 4).reshape(instance.n_elements, -1, instance.n_tx)
        return np.sqrt(instance.max_power_w) * found

    if problem is Problem.RADAR:
        return None
    margins = by_element(definitions.ci_margins(instance, design))
    level = margins.min() if problem is Problem.COMM else 1.0
    return ElementGradients(margins - level, rows(derivative=False), rows(derivative=True))


def _illumination_violation(instance: Instance, design: Design, problem: Problem) -> float:
    if problem is Problem.COMM or instance.illumination_w <= 0:
        return 0.0
    return 1 - definitions.illumination(instance, design) / instance.min_illumination_w


def _illumination_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    watts = definitions.illumination(instance, design) / instance.n_symbols
    return (
        f"The target gets {watts:.7g} W a symbol, but the scenario has power.illumination_w = "
        f"{instance.illumination_w:g}."
    )


def _illumination_gradients(
    instance: Instance, design: Design, problem: Problem
) -> Gradients | None:
    if problem is Problem.COMM:
        return None
    x = by_element(design.x) / np.sqrt(instance.max_power_w)
    beam = definitions.steering(design.positions, instance.target_deg) / np.sqrt(instance.n_tx)
    at_target = x @ beam.conj()
    along_beam = 2 * np.outer(at_target, beam)
    floor = instance.min_illumination_w / instance.max_power_w / instance.n_tx
    phase_slope = 2j * np.pi * np.sin(np.deg2rad(instance.target_deg))
    by_position = ((phase_slope * along_beam).conj() * x).real.sum(axis=0)
    slack = definitions.energy(at_target) - floor
    return FrameGradients(np.array([slack]), along_beam[None], by_position[None])


def _power_violation(instance: Instance, design: Design, problem: Problem) -> float:
    return definitions.energy(design.x) / instance.max_power_w - 1


def _power_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    watts = definitions.energy(design.x) / instance.n_symbols
    return (
        f"It uses {watts:.7g} W a symbol, but the scenario has power.budget_w = "
        f"{instance.budget_w:g}."
    )


def _power_gradients(instance: Instance, design: Design, problem: Problem) -> Gradients | None:
    if problem is Problem.COMM:  # where the KKT residual takes power as the objective
        return None
    x = by_element(design.x) / np.sqrt(instance.max_power_w)
    slack = 1 - definitions.energy(x)
    return FrameGradients(np.array([slack]), -2 * x[None], np.zeros((1, instance.n_tx)))


def _position_violation(instance: Instance, design: Design, problem: Problem) -> float:
    return -definitions.position_slack(instance, design.positions).min()


def _position_sentence(instance: Instance, design: Design, problem: Problem) -> str:
    positions, (start, end) = design.positions, instance.rail
    slack = definitions.position_slack(instance, positions)
    worst = int(slack.argmin())
    if worst == 0 and instance.is_pinned:
        what = f"the first antenna is at {positions[0]:.7g} wavelengths, but must stand at 0"
    elif worst == 0:
        what = (
            f"an antenna is at {positions.min():.7g} wavelengths, before "
            f"array.rail_start_wavelengths = {start:g}"
        )
    elif worst == positions.size:
        what = (
            f"an antenna is at {positions.max():.7g} wavelengths, beyond the rail's end at {end:g} "
            f"(array.aperture_wavelengths = {instance.aperture_wavelengths:g})"
        )
    else:
        what = (
            f"antenna {worst + 1} (counting from 1) stands "
            f"{positions[worst] - positions[worst - 1]:.7g} wavelengths after antenna {worst}, "
            "but the scenario has array.min_spacing_wavelengths = "
            f"{instance.min_spacing_wavelengths:g}"
        )
    count = int((slack < -FEASIBILITY_TOLERANCE).sum())
    verb = "fails" if count == 1 else "fail"
    return f"Of the {slack.size} position limits, {count} {verb}: at worst, {what}."


def _position_gradients(instance: Instance, design: Design, problem: Problem) -> Gradients:
    rows = slice(int(instance.is_pinned), None)  # a pinned antenna is no variable
    normals = np.diff(np.eye(instance.n_tx), axis=0, prepend=0, append=0)
    slacks = definitions.position_slack(instance, design.positions)
    return PositionGradients(slacks[rows], normals[rows])


CONSTRAINTS = (
    Constraint("ci", "CI", "CI", "times its threshold", _ci_violation, _ci_sentence, _ci_gradients),
    Constraint(
        "illumination",
        "Illumination",
        "illumination",
        "times its threshold",
        _illumination_violation,
        _illumination_sentence,
        _illumination_gradients,
    ),
    Constraint(
        "power",
        "Power",
        "power",
        "times the budget",
        _power_violation,
        _power_sentence,
        _power_gradients,
    ),
    Constraint(
        "position",
        "Position",
        "the position limits",
        "wavelengths",
        _position_violation,
        _position_sentence,
        _position_gradients,
    ),
    Constraint(
        "antenna_power",
        "Antenna power",
        "an antenna's power",
        "times its limit",
        limits.antenna_violation,
        limits.antenna_sentence,
        limits.antenna_gradients,
        Feature.ANTENNA_POWER,
    ),
    Constraint(
        "papr",
        "PAPR",
        "the PAPR",
        "times its limit",
        limits.papr_violation,
        limits.papr_sentence,
        limits.papr_gradients,
        Feature.PAPR,
    ),
    Constraint(
        "modulus",
        "Constant modulus",
        "constant modulus",
        "times its power",
        limits.modulus_violation,
        limits.modulus_sentence,
        limits.modulus_gradients,
        Feature.CONSTANT_MODULUS,
    ),
    Constraint(
        "position_step",
        "Position step",
        "the position step",
        "wavelengths",
        limits.step_violation,
        limits.step_sentence,
        limits.step_gradients,
        Feature.POSITION_STEP,
    ),
)


def constraints_of(instance: Instance) -> list[Constraint]:
    return [c for c in CONSTRAINTS if c.feature is None or c.feature in instance.features]
