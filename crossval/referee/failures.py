"""Which constraints a design violates, and where."""

from typing import Any

import numpy as np

from crossval.referee import definitions
from crossval.referee.assessment import Assessment, required_margin
from solvers.problem import FEASIBILITY_TOLERANCE, Design, Instance, Problem


def ci_failures(instance: Instance, design: Design, problem: Problem) -> dict[str, Any]:
    """How many received symbols miss their CI region, and the worst one's place from 1."""
    margins = definitions.ci_margins(instance, design).min(axis=0)
    count = int((required_margin(problem) - margins > FEASIBILITY_TOLERANCE).sum())
    place = np.array(np.unravel_index(margins.argmin(), margins.shape)) + 1
    names = ("ci_failures", "worst_user", "worst_subcarrier", "worst_symbol")
    return dict(zip(names, [count, *place.tolist()], strict=True)) if count else {}


def describe_violations(
    instance: Instance, design: Design, problem: Problem, score: Assessment
) -> str:
    violated = [
        (f"{name} by {value:.3g} {unit}", detail)
        for name, value, unit, detail in (
            ("CI", score.ci_violation, "of its threshold", _ci(instance, design, problem)),
            (
                "illumination",
                score.illumination_violation,
                "of its threshold",
                f"The target gets {score.illumination_w:.7g} W a symbol, against "
                f"power.illumination_w = {instance.illumination_w:g}.",
            ),
            (
                "power",
                score.power_violation,
                "of the budget",
                f"It uses {score.power_w:.7g} W a symbol, against power.budget_w = "
                f"{instance.budget_w:g}.",
            ),
            (
                "the position limits",
                score.position_violation,
                "wavelengths",
                _rail(instance, design),
            ),
        )
        if value > FEASIBILITY_TOLERANCE
    ]
    amounts, details = zip(*violated, strict=True)
    return (
        f"Infeasible: it violates {', '.join(amounts)} (tolerance {FEASIBILITY_TOLERANCE:g}). "
        + " ".join(details)
    )


def _ci(instance: Instance, design: Design, problem: Problem) -> str:
    count, user, subcarrier, symbol = [*ci_failures(instance, design, problem).values()] or [0] * 4
    return (
        f"CI fails for {count} of the {instance.symbols.size} received symbols; the worst is user "
        f"{user}, subcarrier {subcarrier}, symbol {symbol} (counting from 1)."
    )


def _rail(instance: Instance, design: Design) -> str:
    positions, (start, end) = design.positions, instance.rail
    slack = definitions.position_slack(instance, positions)
    worst = int(slack.argmin())
    if worst == 0 and instance.is_pinned:
        what = f"the first antenna is at {positions[0]:.7g} wavelengths, but is pinned at 0"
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
            f"against array.min_spacing_wavelengths = {instance.min_spacing_wavelengths:g}"
        )
    count = int((slack < -FEASIBILITY_TOLERANCE).sum())
    return (
        f"Of the {slack.size} position limits, {count} fail{'s' * (count == 1)}: at worst, {what}."
    )
